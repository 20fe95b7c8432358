"""One stay in a state under competing laws, as a quadrature rule.

The expected value of anything earned by the year is `(stay.years * f(stay.u)).sum()`, and of
anything earned on leaving by edge `e` is `(stay.exits[e] * f(stay.u)).sum()`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hexjax.numerics.arrays import is_concrete
from hexjax.numerics.clocks import Timed, marked
from hexjax.numerics.quadrature import composite, ordered
from hexjax.survival.law import Law, has_atoms

# Pieces end where a cumulative hazard, or the discount's exponent, reaches these levels.
_LEVELS = np.array([0.003, 0.06, 0.5, 2.0, 6.0, 14.0, 32.0])
# A heavy tail still adds years when hardly anyone is left.
_LIFETIME_LEVELS = np.append(_LEVELS, [80.0])
_ONSET = 0.002
FOREVER = 1e30
_KINDS = ("atom", "break", "bend")


class Stay(NamedTuple):
    """Undiscounted expectations for one person who enters a state."""

    u: Float[Array, " nodes"]
    """Times in the state: a raveled [node, piece] array, then the cuts if a law has atoms."""
    years: Float[Array, " nodes"]
    """Quadrature weight times the chance of still being there."""
    exits: Float[Array, "edges nodes"]
    """The chance of leaving by each edge at each node."""
    remaining: Float[Array, ""]
    """The chance of still being there at the last cut."""
    defect: Float[Array, ""]
    """How far the rule missed the exact fall in survival, before `exits` was rescaled to it."""
    cuts: Float[Array, " cuts"]
    """The ends of the pieces. The last is the length asked for, unless nothing later matters."""

    def tail(self) -> "Stay":
        """A one-node rule for the size of what lies past the last cut of a lifetime.

        It gives the integrand there on a logarithmic scale, which vanishes if the sum converges.
        """
        end, exits = self.cuts[-1:], jnp.zeros_like(self.exits[:, :1])
        return jax.lax.stop_gradient(self._replace(u=end, years=self.remaining * end, exits=exits))


def stay_cuts(
    laws: Sequence[Law],
    payoffs: Sequence[Timed],
    entry: ArrayLike,
    length: ArrayLike,
    rate: ArrayLike,
    extra: ArrayLike | None = None,
    *,
    limit: float = math.inf,
    model_kinds: Sequence[str] = _KINDS,
) -> Float[Array, " cuts"]:
    """Sorted times in the state, from 0, between which every integrand is smooth and tame.

    `length` is the time left, a concrete `inf` for a lifetime. `rate` holds one or more continuous
    discount rates; the cuts stop where even the lowest has left nothing. `extra` adds cuts.
    `limit` is a static bound on the horizon, beyond which fixed marks are dropped, and
    `model_kinds` leaves out the marks on the model clock that `extra` already holds.
    """
    length = length if _is_lifetime(length) else jnp.where(length > 0, length, 0.0)
    levels = _level_cuts(laws, entry, length, rate)
    end = (
        levels[-1] if _is_lifetime(length) else jnp.where(length <= levels[-1], length, levels[-1])
    )
    things = [*laws, *payoffs]
    # Of equal cuts the first carries the derivative of a jump, so those that can move go first.
    marks = []
    for kind in _KINDS:
        marks.append(marked(things, "state", (kind,), limit))
        if kind in model_kinds:
            marks.append(marked(things, "model", (kind,), limit) - entry)
    if extra is not None:
        marks.append(jnp.ravel(extra))
    loose = [mark for mark in marks if mark.size] + _own_cuts(laws, entry, rate)
    inner = jnp.concatenate([*loose, levels[:-1]])
    inner = jnp.where(inner < end, jnp.where(inner > 0, inner, 0.0), end)
    return jnp.concatenate([jnp.zeros(1), ordered(inner) if loose else inner, end[None]])


def integrate_stay(
    laws: Sequence[Law],
    payoffs: Sequence[Timed],
    entry: ArrayLike,
    length: ArrayLike,
    rate: ArrayLike,
    nodes: int,
    extra: ArrayLike | None = None,
    *,
    limit: float = math.inf,
    model_kinds: Sequence[str] = _KINDS,
) -> Stay:
    """The stay of someone who enters at model time `entry`, with `nodes` points a piece.

    The other arguments are those of `stay_cuts`. Of point masses at one time, the first law's wins.
    """
    cuts = stay_cuts(
        laws, payoffs, entry, length, rate, extra, limit=limit, model_kinds=model_kinds
    )
    u, weights = composite(cuts, _nodes_a_piece(nodes, len(cuts) - 1), _is_lifetime(length))
    # A piece of no width still has a derivative, which belongs to the right of its cut.
    slack = _slack(cuts, entry)
    u = u + jnp.where(jnp.diff(cuts) <= slack[1:], slack[1:], 0.0)[None, :]
    years = weights * jnp.exp(-_cumulatives(laws, u, entry).sum(axis=0))
    hazards = _stacked([law.stay_hazard(u, entry) for law in laws], u)

    atoms = any(map(has_atoms, laws))
    after = _cumulatives(laws, cuts + slack, entry)
    before = _just_before(laws, cuts, slack, entry) if atoms else after
    start, stop = after[:, :-1].sum(axis=0), before[:, 1:].sum(axis=0)
    exits, defect = _rescaled(hazards * years[None], jnp.exp(-start) * -jnp.expm1(start - stop))

    u, years, exits = u.ravel(), years.ravel(), exits.reshape(len(laws), u.size)
    if atoms:
        u = jnp.concatenate([u, cuts + slack])
        years = jnp.concatenate([years, jnp.zeros_like(cuts)])
        exits = jnp.concatenate([exits, _jumps(before, after)], axis=1)
    return Stay(u, years, exits, jnp.exp(-after[:, -1].sum()), defect, cuts)


def _is_lifetime(length: ArrayLike) -> bool:
    return is_concrete(length) and bool(np.isinf(np.asarray(length)))


def _level_cuts(laws: Sequence[Law], entry: ArrayLike, length: ArrayLike, rate: ArrayLike) -> Array:
    """For each level, when the first of the laws, the discount or the horizon reaches it."""
    lifetime = _is_lifetime(length)
    laws, entry, length, rate = _frozen((laws, entry, length, rate))
    levels = _LIFETIME_LEVELS if lifetime else _LEVELS
    cuts = jnp.minimum(levels / jnp.maximum(jnp.min(rate), 0.0), FOREVER)
    if not lifetime:
        cuts = jnp.minimum(cuts, length * levels / levels[-1])
    for law in laws:
        for part in law.parts():
            cuts = jnp.fmin(cuts, part.stay_inverse(levels, entry))
    # Just past each level, so that a law that ends there keeps its own, differentiable, cut.
    return jax.lax.stop_gradient(cuts * (1 + 1e-6))


def _own_cuts(laws: Sequence[Law], entry: ArrayLike, rate: ArrayLike) -> list[Array]:
    """Cuts for what the shared levels can step over: a late, steep law; a second discount rate."""
    laws, entry, rate = _frozen((laws, entry, rate))
    parts = [part for law in laws for part in law.parts()]
    rough = [part for part in parts if not part.gentle] if len(parts) > 1 else []
    cuts = [part.stay_inverse(np.array([_ONSET]), entry) * (1 + 1e-6) for part in rough]
    if np.size(rate) > 1:
        cuts.append(np.array([1.0, 5.0, 20.0]) / jnp.maximum(jnp.max(rate), 0.0))
    return [jax.lax.stop_gradient(cut) for cut in cuts]


def _frozen(tree: Any) -> Any:
    """Stop gradients, leaving concrete values concrete."""
    return jax.tree.map(lambda x: x if is_concrete(x) else jax.lax.stop_gradient(x), tree)


def _nodes_a_piece(nodes: int, pieces: int) -> int:
    return nodes if pieces <= 40 else math.ceil(nodes * 2 / 3)


def _slack(cuts: Array, entry: ArrayLike) -> Array:
    """A step past each cut that survives the rounding of `entry + u`."""
    step = 8 * jnp.finfo(cuts.dtype).eps * (cuts + entry)
    return jax.lax.stop_gradient(jnp.where(cuts > 0, step, 0.0))


def _stacked(values: Sequence[Array], like: Array) -> Array:
    rows = [jnp.broadcast_to(value, like.shape) for value in values]
    return jnp.stack(rows) if rows else jnp.zeros((0, *like.shape))


def _cumulatives(laws: Sequence[Law], u: Array, entry: ArrayLike) -> Array:
    return _stacked([law.stay_cumulative(u, entry) for law in laws], u)


def _just_before(laws: Sequence[Law], cuts: Array, slack: Array, entry: ArrayLike) -> Array:
    """Cumulative hazards left of each cut, never behind the last cut: a jump counts once."""
    step = jnp.maximum(-slack[1:], (cuts + slack)[:-1] - cuts[1:])
    before = _cumulatives(laws, cuts[1:] + jax.lax.stop_gradient(step), entry)
    return jnp.concatenate([jnp.zeros((len(laws), 1)), before], axis=1)


def _jumps(before: Array, after: Array) -> Array:
    """The point mass of each law at each cut, taken from those whom earlier laws left."""
    jump = after - before
    spent = before.sum(axis=0, keepdims=True) + jnp.cumsum(jump, axis=0) - jump
    return jnp.exp(-spent) * -jnp.expm1(-jump)


def _rescaled(exits: Array, drop: Array) -> tuple[Array, Array]:
    """Exits that add up to each piece's fall in survival, so that loops lose nobody."""
    total = exits.sum(axis=(0, 1))
    usable = total > 1e3 * jnp.finfo(total.dtype).eps
    scale = jnp.where(usable, drop / jnp.where(usable, total, 1.0), 1.0)
    return exits * scale[None, None, :], jax.lax.stop_gradient(jnp.abs(total - drop).sum())
