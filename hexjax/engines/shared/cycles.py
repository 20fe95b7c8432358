"""Discrete time: the grid of cycles, integration weights and probabilities per cycle."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from hexjax.errors import ModelError, unknown
from hexjax.model.flat import Phase
from hexjax.model.profiles import Profile
from hexjax.numerics.arrays import is_concrete

RULES = ("start", "end", "trapezoid", "simpson")
Integration = str | tuple[float, ...]

_ROUNDING = 1e-6  # of a cycle: how near a boundary counts as on it
# The extended Simpson rule is the trapezoid with these shifts in its first and last cycles.
_SIMPSON_ENDS = (-7 / 48, 4 / 48, -1 / 48, 0.0)


@dataclasses.dataclass(frozen=True)
class Grid:
    """`count` cycles of `cycle` years, between boundaries 0 to `count`."""

    cycle: float
    count: int

    @classmethod
    def covering(cls, years: float, cycle: float) -> "Grid":
        return cls(cycle, max(1, math.ceil(years / cycle - _ROUNDING)))

    def at(self, boundary: Any) -> Any:
        """The time of a boundary. Twelve monthly cycles make exactly one year."""
        a_year = round(1 / self.cycle)
        return boundary / a_year if abs(a_year * self.cycle - 1) < 1e-12 else boundary * self.cycle

    @property
    def times(self) -> Float[np.ndarray, " boundary"]:
        # In NumPy, as XLA would turn the division into an inexact multiplication.
        return self.at(np.arange(self.count + 1.0))

    def on_boundary(self, time: Any) -> Any:
        xp = np if is_concrete(time) else jnp
        cycles = time / self.cycle
        return abs(cycles - xp.round(cycles)) <= _ROUNDING + 4 * xp.finfo(cycles.dtype).eps * cycles


class Weights(NamedTuple):
    """What counts at each boundary. `before` and `after` are in cycles, and add to its weight."""

    before: Float[Array, " boundary"]  # stands for the cycle that ends here
    after: Float[Array, " boundary"]  # stands for the cycle that starts here
    once: Float[Array, " boundary"]  # of one-off payoffs


def as_integration(integration: Any) -> Integration | None:
    """A rule's name, or explicit weights as a tuple."""
    if isinstance(integration, str) and integration not in RULES:
        raise unknown("integration rule", integration, RULES)
    if integration is None or isinstance(integration, str):
        return integration
    try:
        weights = np.asarray(integration, dtype=float)
    except (TypeError, ValueError):
        weights = np.array(np.nan)
    if weights.ndim != 1 or not np.all(np.isfinite(weights) & (weights >= 0)):
        raise ModelError(
            f"integration must be one of {RULES}, or a list of weights that are finite and not "
            "negative, one for each cycle boundary."
        )
    return tuple(weights.tolist())


def boundary_weights(integration: Integration, grid: Grid, horizon: ArrayLike) -> Weights:
    """The weights of a rule, which are 0 after `horizon` (a whole number of cycles)."""
    xp: Any = np if is_concrete(horizon) else jnp
    if not isinstance(integration, str):
        given = xp.asarray(integration)
        return Weights(xp.zeros_like(given), given, given)
    k = xp.arange(grid.count + 1.0)
    cycles = xp.round(horizon / grid.cycle)
    # Each cycle is shared between its two ends, so every rule gives a whole cycle its length.
    early = _early_share(integration, k, cycles, xp)
    after, late = xp.where(k < cycles, early, 0.0), xp.where(k < cycles, 1 - early, 0.0)
    return Weights(xp.roll(late, 1), after, xp.where(k <= cycles, 1.0, 0.0))


def _early_share(rule: str, k: Any, cycles: Any, xp: Any) -> Any:
    if rule != "simpson":
        return {"start": 1.0, "end": 0.0, "trapezoid": 0.5}[rule]

    def shift(from_end: Any) -> Any:
        return xp.asarray(_SIMPSON_ENDS)[xp.clip(from_end, 0, 3).astype(int)]

    extended = 0.5 + shift(k) - shift(cycles - 1 - k)
    return xp.where((cycles < 7) & (cycles % 2 == 0), (1 + k % 2) / 3, extended)


def grid_refusals(
    integration: Integration, grid: Grid, horizon: ArrayLike, limit: float
) -> Iterator[str]:
    """Why a horizon does not suit a rule that counts people at cycle boundaries."""
    if math.isfinite(limit) and not grid.on_boundary(np.float64(limit)):
        nearest = grid.at(max(1, round(limit / grid.cycle)))
        yield (
            f"a part cycle (the horizon of {limit:g} years is {limit / grid.cycle:.8g} cycles; "
            f"the nearest whole number is horizon={nearest!r})"
        )
    elif isinstance(integration, str):
        return
    elif math.isinf(limit) or not is_concrete(horizon):
        yield "explicit weights without one fixed, finite horizon (name an integration rule)"
    elif len(integration) != grid.count + 1:
        yield (
            f"{len(integration)} integration weights for {grid.count} cycles (give "
            f"{grid.count + 1}, one for each boundary)"
        )


def slot_count(phase: Phase, grid: Grid, memory: int | None, spread: bool = False) -> int:
    """How many cycles in the state a phase tells apart. The last slot holds everyone after.

    With `spread`, people enter throughout a cycle, and so take one more to settle.
    """
    if phase.settles() <= 0:
        return 1
    needed = math.ceil(min(phase.settles() / grid.cycle, grid.count) - _ROUNDING) + 1 + spread
    return min(needed, grid.count + 1, memory or needed)


def nudged(time: ArrayLike, side: int) -> Float[Array, "..."]:
    """Just before (-1) or after (1) `time`, by a little more than a rounding error."""
    times = jnp.asarray(time)
    step = jnp.finfo(times.dtype).eps * (256 if times.dtype == jnp.float64 else 8)
    return times * (1 + side * step) if side else times


def tabulate(profile: Profile | None, read: Callable[[Profile], Any]) -> list[Any] | None:
    """The state-clock factors of a profile, read once for use in every cycle."""
    if profile is None or "state" not in profile.clocks:
        return None
    return [read(factor) for factor, _ in profile.separate()]


def combine(profile: Profile, table: list[Any] | None, read: Callable[[Profile], Any]) -> Any:
    """A profile's value, from what `tabulate` gave and a reading of its model-clock factors."""
    if table is None:
        return read(profile)
    return sum(value * read(g) for value, (_, g) in zip(table, profile.separate(), strict=True))


def hazard_between(law: Any, u: ArrayLike, later: ArrayLike, entry: ArrayLike) -> Array:
    """The hazard accrued between two times in state. A point mass at 0 is in the first cycle."""
    if jnp.ndim(entry):  # a law takes one time of entry
        return jax.vmap(functools.partial(hazard_between, law))(
            *jnp.broadcast_arrays(u, later, entry)
        )
    before = jnp.where(jnp.asarray(u) > 0, law.stay_cumulative(u, entry), 0.0)
    return law.stay_cumulative(later, entry) - before


def exit_tables(phase: Phase, u: ArrayLike, later: ArrayLike) -> list[Any]:
    """What `exit_probabilities` can work out ahead, for times in state `u` to `later`."""
    return [
        tabulate(exit, lambda f: f.at(u, 0.0))
        if isinstance(exit, Profile)
        else sum(hazard_between(p, u, later, 0.0) for p in exit.parts() if p.clocks == {"state"})
        for exit in phase.exits
    ]


def exit_probabilities(
    phase: Phase, tables: list[Any], u: ArrayLike, t: ArrayLike, end: ArrayLike
) -> list[Array]:
    """The chance of each exit in the cycle from model time `t` to `end`, at times in state `u`.

    A chain's profile is read at the start. A law gives `1 - exp(-dH)`, as if it had no rivals.
    """
    length = jnp.asarray(end) - t

    def naive(law: Any, hazard: Any) -> Array:
        for part in law.parts():
            if "state" not in part.clocks:
                hazard += hazard_between(part, 0.0, length, t)
            elif "model" in part.clocks:
                hazard += hazard_between(part, u, u + length, jnp.maximum(t - jnp.asarray(u), 0.0))
        return -jnp.expm1(-hazard)

    return [
        combine(exit, table, lambda g: g.at(0.0, t))
        if isinstance(exit, Profile)
        else naive(exit, table)
        for exit, table in zip(phase.exits, tables, strict=True)
    ]


def invalid(probabilities: Sequence[Array], stay: Array | None = None) -> Bool[Array, "..."]:
    """Whether a state's exits are not probabilities, or a stated `stay` fails to complete them."""
    left = jnp.asarray(1.0 - sum(probabilities))
    slack = max(1e-9, 16 * float(jnp.finfo(left.dtype).eps))
    valid = left >= -slack
    for probability in probabilities:
        valid &= probability >= -slack
    if stay is not None:
        valid &= jnp.abs(stay - left) <= max(1e-6, slack)
    return ~valid
