"""Hazards that are constant between given times."""

import math
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from hexjax.numerics.arrays import is_concrete
from hexjax.numerics.clocks import Mark
from hexjax.survival.fields import (
    Check,
    Real,
    increasing,
    library,
    not_negative,
    parameter,
    same_length,
)
from hexjax.survival.law import Times
from hexjax.survival.one_clock import OneClock, clock_field
from hexjax.survival.parametric import time_at_rate


def rank(edges: Real, x: Real, side: Literal["left", "right"] = "right") -> Int[Array, "..."]:
    """How many of the sorted `edges` are at most `x` (below `x`, for the left side)."""
    if not len(edges):
        return jnp.zeros(np.shape(x), int)
    if is_concrete(edges, x):
        return jnp.asarray(np.searchsorted(edges, x, side))
    if (
        side == "right"
        and is_concrete(edges)
        and np.array_equal(edges, round(edges[0]) + np.arange(len(edges)))
    ):
        # Whole years, as in most life tables, need no search.
        return jnp.clip(jnp.floor(x) - edges[0] + 1, 0, len(edges)).astype(int)
    method = "compare_all" if len(edges) <= 40 else "scan"
    return jnp.searchsorted(jnp.asarray(edges), x, side=side, method=method)


def _totals(starts: Real, rates: Real) -> Array:
    xp = library(starts, rates)
    return jnp.asarray(xp.concatenate([xp.zeros(1), xp.cumsum(rates[:-1] * xp.diff(starts))]))


def step_rate(starts: Real, rates: Real, t: Real) -> Times:
    """The rate in force at `t`."""
    return jnp.asarray(rates)[jnp.maximum(rank(starts, t) - 1, 0)]


def step_cumulative(starts: Real, rates: Real, t: Real) -> Times:
    """The integral of the rates from the first start to `t`."""
    i = jnp.maximum(rank(starts, t) - 1, 0)
    return _totals(starts, rates)[i] + jnp.asarray(rates)[i] * (t - jnp.asarray(starts)[i])


def step_inverse(starts: Real, rates: Real, level: Real) -> Times:
    """When the integral of the rates first reaches a positive `level`."""
    totals = _totals(starts, rates)
    i = jnp.maximum(rank(totals, level, "left") - 1, 0)
    return jnp.asarray(starts)[i] + time_at_rate(level - totals[i], jnp.asarray(rates)[i])


class PiecewiseExponential(OneClock):
    """The hazard is `rates[i]` from `starts[i]` on. The first start is 0; the last rate lasts."""

    starts: Real = parameter("starts")
    rates: Real = parameter("rates")
    clock: str = clock_field()

    def checks(self) -> list[Check]:
        same_length(self, "starts", "rates")
        from_zero = (self.starts[0] == 0, "PiecewiseExponential: starts must begin with 0")
        return [from_zero, increasing(self, "starts"), not_negative(self, "rates")]

    @property
    def clocks(self) -> frozenset[str]:
        return frozenset({self.clock} if len(self.starts) > 1 else ())

    @property
    def gentle(self) -> bool:
        return True

    def marks(self) -> list[Mark]:
        return [Mark("break", self.clock, self.starts[1:])] if self.clocks else []

    def settles(self) -> float:
        return last_time(self, self.starts)

    def _H(self, t: Real) -> Times:
        return step_cumulative(self.starts, self.rates, t)

    def _h(self, t: Real) -> Times:
        return step_rate(self.starts, self.rates, t)

    def _inverse(self, level: Real) -> Times:
        return step_inverse(self.starts, self.rates, level)


def last_time(law: OneClock, times: Real) -> float:
    """When a law that stops changing after the last of `times` has no more use for its clock."""
    if "state" not in law.clocks:
        return 0.0
    return float(np.max(times)) if is_concrete(times) else math.inf
