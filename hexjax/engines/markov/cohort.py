"""The scan over cycles that chains and embedded models share."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from hexjax.engines.markov.blocks import Blocks
from hexjax.engines.markov.ledger import Books, Ledger
from hexjax.engines.shared.cycles import Grid, Integration, Weights, boundary_weights
from hexjax.model.discount import Discounting
from hexjax.model.flat import Phase

NEVER = np.iinfo(np.int32).max


class Cohort(NamedTuple):
    """Where everyone is at a boundary, and what has happened so far. Lists are by block."""

    people: list[Array]  # a number, or a vector by slot for a tunnel
    books: list[Books]
    flows: list[list[Array]] | None  # by exit, undiscounted; only for a trace
    failed: list[Int[Array, ""]]  # the first cycle that went wrong, or NEVER


class Cycle(NamedTuple):
    """One step of the scan: the boundary at `start`, and the cycle that follows it."""

    number: Int[Array, ""]
    start: Float[Array, ""]
    end: Float[Array, ""]  # at most the horizon
    weights: Weights | None  # before and after `start`, and of one-offs at `end`
    factors: Float[Array, " side"]  # of discounting, at `start`
    forces: Float[Array, " side"]  # the discount rate integrated over the cycle


@dataclasses.dataclass(frozen=True)
class Frame:
    """What stays the same throughout one solve."""

    blocks: Blocks
    ledger: Ledger
    grid: Grid
    horizon: Any
    discount: Discounting
    integration: Integration | None  # None: inside the exponential
    memory: int | None
    lifetime: bool

    def cycle(self, index: Any, until: Any) -> Cycle:
        """Cycles by their index, cut short at `until`, without weights."""
        xp: Any = np if isinstance(until, np.ndarray | float) else jnp
        start = self.grid.at(index * 1.0)
        end = xp.maximum(xp.minimum(self.grid.at(index + 1.0), until), start)
        spent, later = (
            jnp.stack([side.exponent(t) for side in self.discount.sides], axis=-1)
            for t in (start, end)
        )
        return Cycle(index, start, end, None, jnp.exp(-spent), later - spent)

    def cycles(self) -> Cycle:
        """Every step. A rule that counts at boundaries ends on a cycle of no length."""
        index = np.arange(self.grid.count + (self.integration is not None), dtype=np.int32)
        if self.integration is None:
            return self.cycle(index, self.horizon)
        before, after, once = boundary_weights(self.integration, self.grid, self.horizon)
        xp: Any = np if isinstance(once, np.ndarray) else jnp
        last = xp.asarray(self.grid.times)[xp.round(self.horizon / self.grid.cycle).astype(int)]
        weights = Weights(before, after, xp.append(once[1:], 0.0))
        return self.cycle(index, last)._replace(weights=weights)

    def starting(self, slots: Callable[[Phase], int], traced: bool) -> Cohort:
        def people(phase: Phase) -> Array:
            start = jnp.asarray(phase.start, dtype=float)
            return jnp.pad(start[None], (0, slots(phase) - 1)) if is_tunnel(phase) else start

        flows = self.blocks.map(lambda phase: [jnp.zeros(()) for _ in phase.exits])
        failed = self.blocks.map(lambda _: jnp.asarray(NEVER, dtype=jnp.int32))
        books = self.blocks.map(self.ledger.open)
        return Cohort(self.blocks.map(people), books, flows if traced else None, failed)


def is_tunnel(phase: Phase) -> bool:
    """Whether people in this phase must be told apart by when they entered it."""
    return phase.entered and phase.settles() > 0


def aged(people: Float[Array, " slot"], entering: Any) -> Float[Array, " slot"]:
    """A tunnel one cycle on. Its last slot keeps those who are there."""
    slots = np.arange(len(people))
    # XLA vectorises a pad, and not a concatenation.
    moved = jnp.where(slots == 0, entering, lax.pad(people, jnp.zeros(()), [(1, -1, 0)]))
    return moved + jnp.where(slots == slots[-1], people, 0.0)


def followed(
    step: Callable[[Cohort, Cycle], Cohort],
    cohort: Cohort,
    cycles: Cycle,
    stops: np.ndarray,
    keep: Callable[[Cohort], Any],
) -> tuple[Cohort, Any]:
    """The cohort at the end, and `keep` of it after each of `stops` steps, on a leading axis."""
    wanted, back = np.unique(stops, return_inverse=True)
    # Each step writes to the next stop's row, so memory does not grow with the cycles.
    rows = np.searchsorted(wanted, np.arange(len(cycles.number)) + 1).astype(np.int32)
    kept = keep(cohort) if wanted.size else None
    kept = jax.tree.map(lambda x: jnp.broadcast_to(x, (wanted.size + 1, *jnp.shape(x))), kept)

    def advance(carry: tuple[Cohort, Any], now: tuple[Cycle, Any]) -> tuple[Any, None]:
        (cohort, kept), (cycle, row) = carry, now
        cohort = step(cohort, cycle)
        if wanted.size:
            kept = jax.tree.map(
                lambda all, x: lax.dynamic_update_index_in_dim(all, x, row, 0), kept, keep(cohort)
            )
        return (cohort, kept), None

    (cohort, kept), _ = lax.scan(advance, (cohort, kept), (cycles, rows))
    return cohort, jax.tree.map(lambda x: x[back], kept)


def added(flows: Any, more: Any) -> Any:
    return None if flows is None else jax.tree.map(jnp.add, flows, more)
