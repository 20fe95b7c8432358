"""A continuous-time model as rates and payoffs that are constant within each cycle.

People enter a state throughout a cycle, so during a later one, tunnel slot `j` holds times in
state from `j - 1` to `j + 1` cycles, with a triangular weight. Slot 0 is this cycle's entrants.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hexjax.engines.shared.cycles import Grid, hazard_between, tabulate
from hexjax.model.flat import Flat, Phase
from hexjax.model.profiles import Profile
from hexjax.numerics.arrays import is_concrete
from hexjax.numerics.clocks import marked
from hexjax.numerics.quadrature import gauss
from hexjax.survival.stay import integrate_stay

_NODES = 8
_MOST_LATE_HAZARD = 4.0  # a cycle, after the first in a state; see `_tempered`


class SlotTables(NamedTuple):
    """What depends on the state clock alone, by slot. Payoffs are as `cycles.tabulate` gives."""

    hazards: list[Any]  # by exit: events a year from its state-clock parts, or None
    rates: list[Any]  # by column
    lumps: list[list[Any]]  # by exit, then column


def point_masses(flat: Flat) -> Iterator[str]:
    """Refusals of laws that no rate can stand for."""
    for place, _, law in flat.laws():
        if any(mark.kind == "atom" for mark in law.marks()):
            yield f"an event at a fixed time, under exact embedding ({place})"


def slot_tables(phase: Phase, grid: Grid, slots: int) -> SlotTables:
    """Each slot's rates, as events over exposure, and payoffs, as means over that exposure."""
    if phase.settles() <= 0:
        nothing = [None] * len(phase.rates)
        return SlotTables([None] * len(phase.exits), nothing, [nothing] * len(phase.exits))
    steady = [
        (i, part)
        for i, law in enumerate(phase.exits)
        for part in law.parts()
        if "model" not in part.clocks
    ]
    factors = [f for payoff in phase.payoffs for f, _ in payoff.separate()]  # type: ignore[attr-defined]
    # With fixed laws XLA would work out these tables while compiling, which takes seconds.
    cuts, length = jax.lax.optimization_barrier(grid.at(np.arange(1.0, slots))), grid.at(slots)
    laws = [part for _, part in steady]
    stay = integrate_stay(laws, factors, 0.0, length, 0.0, _NODES, cuts, limit=length)

    position = stay.u / grid.cycle
    slot = jnp.floor(position).astype(int)

    def by_slot(values: Array) -> Array:
        upper = values * (position - slot)
        sums = jax.ops.segment_sum(jnp.stack([values - upper, upper], axis=1), slot, slots)
        return sums[:, 0] + jnp.pad(sums[:-1, 1], (1, 0))

    exposure = by_slot(stay.years)
    # Past the end of a stay there is nothing to divide by: carry the last slot that has people.
    last = jnp.maximum(jnp.sum(exposure > 1e-13 * exposure[0]) - 1, 0)
    source = jnp.minimum(jnp.arange(slots), last)

    def per_year(values: Array) -> Array:
        return by_slot(values)[source] / exposure[source]

    def means(row: tuple[Profile | None, ...]) -> list[Any]:
        return [tabulate(z, lambda f: per_year(stay.years * f.at(stay.u, 0.0))) for z in row]

    def hazard(exit: int) -> Array | None:
        own = [stay.exits[n] for n, (i, part) in enumerate(steady) if i == exit and part.clocks]
        return per_year(sum(own[1:], own[0])) if own else None

    hazards = [hazard(exit) for exit in range(len(phase.exits))]
    if any(hazard is not None for hazard in hazards):
        hazards = _tempered(hazards, per_year(sum(stay.exits[1:], stay.exits[0])), grid)
    return SlotTables(hazards, means(phase.rates), [means(row) for row in phase.lumps])


def _tempered(hazards: list[Any], total: Float[Array, " slot"], grid: Grid) -> list[Any]:
    """Rates by slot, held down where a stay ends just inside a slot and has no exposure there.

    Such a rate has no bound, and would set the sub-steps of every cycle. Stays much shorter than
    a cycle keep their rates: that of slot 1 is at most twice that of slot 0.
    """
    most = jnp.maximum(_MOST_LATE_HAZARD / grid.cycle, 2 * total[0])
    scale = most / jnp.maximum(total, most)
    return [None if hazard is None else hazard * scale for hazard in hazards]


def cycle_hazards(
    phase: Phase, tables: SlotTables, grid: Grid, slot: ArrayLike, t: ArrayLike, length: ArrayLike
) -> list[Array]:
    """Each exit's rate times `length`, in the cycle that starts at `t`, for the given slots.

    `tables.hazards` must already be those of `slot`. An exit with no state clock is a scalar.
    """

    def both_clocks(part: Any) -> Array:
        # Entry is taken at the middle of its cycle, so slot 0 has seen half a cycle.
        fresh = jnp.asarray(slot) == 0
        u = jnp.where(fresh, 0.0, (jnp.asarray(slot) - 0.5) * grid.cycle)
        seen = jnp.where(fresh, jnp.asarray(length) / 2, length)
        entry = jnp.maximum(t + (length - seen) - u, 0.0)
        return jnp.where(fresh, 2.0, 1.0) * hazard_between(part, u, u + seen, entry)

    def total(law: Any, table: Array | None) -> Array:
        hazard = jnp.zeros(()) if table is None else table * length
        for part in law.parts():
            if "state" not in part.clocks:
                hazard += part.stay_cumulative(length, t)
            elif "model" in part.clocks:
                hazard += both_clocks(part)
        return hazard

    return [total(law, table) for law, table in zip(phase.exits, tables.hazards, strict=True)]


def cycle_mean(profile: Profile, grid: Grid, t: ArrayLike, length: ArrayLike) -> Float[Array, ""]:
    """The mean of a model-clock profile over `length` years from the boundary `t`."""
    if not profile.clocks:
        return profile.at(0.0, 0.0)
    breaks = marked(profile, "model", until=grid.at(grid.count))
    if is_concrete(breaks) and np.all(grid.on_boundary(np.asarray(breaks))):
        # Smooth within every cycle: a few points do, however long its table of steps is.
        points = 1 if profile.stepwise else min(6, 2 + math.ceil(2 * grid.cycle))
        nodes, weights = jnp.asarray(np.stack(gauss(points)))
        return jnp.sum(weights * profile.at(0.0, t + length * nodes))
    span = jnp.where(jnp.asarray(length) > 0, length, grid.cycle)
    return profile.integral(0.0, t, t + span) / span
