"""Every distinct law and profile, read once on the mesh of its clock."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.engines.renewal.lattice.catalogue import Catalogue
from hexjax.engines.renewal.lattice.mesh import Mesh
from hexjax.engines.renewal.lattice.rule import Lattice, Rule
from hexjax.numerics.arrays import is_concrete
from hexjax.numerics.stacking import stacked_map
from hexjax.survival.fields import eagerly, library
from hexjax.survival.floor import Floored
from hexjax.survival.law import Law
from hexjax.survival.sums import Sum

# Known times are read in batches of one size, so that every lattice on trial shares one program.
_BATCH = 4096


class Readings(NamedTuple):
    """By position in an axis's lists, at `Mesh.times`."""

    cumulative: Float[Array, "law piece point"]
    hazard: Float[Array, "law piece point"]
    profiles: Float[Array, "profile piece point"]


def without_crossings(things: Any) -> Any:
    """Laws whose marks leave out where a floor starts to bind, which takes a search to find.

    The hazard has only a kink there, which the error estimate sees.
    """

    def opened(law: Any) -> Any:
        return Sum(without_crossings((law.law, law.background))) if type(law) is Floored else law

    return jax.tree.map(opened, things, is_leaf=lambda law: type(law) is Floored)


def read(parts: Catalogue, model: Mesh, state: Mesh) -> tuple[Readings, Readings]:
    """The readings on the model clock and on the state clock, with an axis of levels."""
    lists = [(axis.laws[1:], axis.profiles[1:]) for axis in (parts.model, parts.state)]
    times = [mesh.times.ravel() for mesh in (model, state)]
    if is_concrete(lists, times):
        size = -(-max(map(len, times)) // _BATCH) * _BATCH
        batches = np.stack([np.resize(some, size) for some in times]).reshape(2, -1, _BATCH)
        found = [eagerly(_read, lists, list(batch)) for batch in batches.swapaxes(0, 1)]
        flat = jax.tree.map(lambda *some: np.concatenate(some, axis=1), *found)
    else:
        flat = _read(lists, times)

    def shaped(readings: Readings, mesh: Mesh) -> Readings:
        size, shape = mesh.times.size, mesh.times.shape
        return Readings(*(x[:, :size].reshape(-1, *shape).swapaxes(0, 1) for x in readings))

    return shaped(flat[0], model), shaped(flat[1], state)


def _read(lists: Sequence[tuple[list, list]], times: Sequence[Array]) -> list[Readings]:
    return [_along(*pair, jnp.asarray(t)) for pair, t in zip(lists, times, strict=True)]


def _along(laws: list[Law], profiles: list[Any], t: Array) -> Readings:
    def hazards(law: Law) -> list[Array]:
        law = law.prepared(0.0)
        return [
            jnp.broadcast_to(f(t, 0.0), t.shape) for f in (law.stay_cumulative, law.stay_hazard)
        ]

    nothing = jnp.zeros((1, len(t)))
    both = stacked_map(hazards, laws) if laws else [nothing[:0]] * 2
    values = stacked_map(lambda profile: profile(t), profiles) if profiles else nothing[:0]
    rows = [(nothing, both[0]), (nothing, both[1]), (nothing + 1, values)]
    return Readings(*map(jnp.concatenate, rows))


def read_coupled(
    laws: list[Law], lattice: Lattice, rule: Rule, state: Mesh
) -> Float[Array, "level law source piece node"]:
    """The hazards that read both clocks, for entry at each point of each panel of each zoom."""
    places = np.arange(lattice.panels)[None, None, :, None] + rule.points[:, None, None, :]
    entries = (places * lattice.widths[None, :, None, None]).reshape(2, -1, 1)
    nodes = state.times[..., :-3]
    hazards = eagerly(_read_pairs, laws, nodes.reshape(2, 1, -1), entries)
    return library(hazards).reshape(hazards, (2, len(laws), -1, *nodes.shape[1:]))


def _read_pairs(laws: list[Law], u: Array, entries: Array) -> Array:
    shape = jnp.broadcast_shapes(u.shape, entries.shape)
    found = [jnp.broadcast_to(law.stay_hazard(u, entries), shape) for law in laws]
    return jnp.stack(found, axis=1)
