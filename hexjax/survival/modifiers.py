"""Treatment effects on the time scale and on the odds scale."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from hexjax.numerics.arrays import frozen, is_concrete, number
from hexjax.numerics.clocks import Mark
from hexjax.survival.fields import Check, Real, parameter, positive
from hexjax.survival.law import Law, Times, has_atoms, is_start
from hexjax.survival.one_clock import EPSILON, OneClock, shared_clock


class Accelerated(Law):
    """Survival `S(factor * t)`: a factor of 2 halves every quantile."""

    law: Law
    factor: Real = parameter("acceleration factor")

    def checks(self) -> list[Check]:
        shared_clock([self.law], "acceleration")
        return [*self.law.checks(), positive(self, "factor")]

    def marks(self) -> list[Mark]:
        return [
            mark._replace(times=mark.times / self.factor, shift=mark.shift / self.factor)
            for mark in self.law.marks()
        ]

    def settles(self) -> float:
        if self.law.settles() > 0 and is_concrete(self.factor):
            return self.law.settles() / float(self.factor.min())
        return super().settles()

    def cautions(self, until: Real) -> list[Check]:
        return self.law.cautions(until * self.factor.max())

    def landmarks(self, entry: Real) -> Times:
        return self.law.landmarks(self._entry_below(entry)) / frozen(self.factor)

    def in_steps(self, u: Real, entry: Real) -> Any:
        return self.law.in_steps(self.factor * u, self._entry_below(entry))

    def _entry_below(self, entry: Real | None) -> Real | None:
        return entry if entry is None or is_start(entry) else self.factor * entry

    def stay_cumulative(self, u: Real, entry: Real) -> Times:
        if has_atoms(self.law):  # dividing by the factor and multiplying again can fall short
            u = u + 3 * EPSILON * (u + entry)
        return self.law.stay_cumulative(self.factor * u, self._entry_below(entry))

    def stay_hazard(self, u: Real, entry: Real) -> Times:
        return self.factor * self.law.stay_hazard(self.factor * u, self._entry_below(entry))

    def stay_inverse(self, level: Real, entry: Real) -> Times:
        u = self.law.stay_inverse(level, self._entry_below(entry))
        return jnp.where(u == jnp.inf, jnp.inf, jnp.where(u == jnp.inf, 0.0, u) / self.factor)


class OddsRatio(OneClock):
    """The odds of having had the event, `(1 - S) / S`, multiplied by `ratio`."""

    law: Law
    ratio: Real
    clock: str = eqx.field(static=True)

    def __init__(self, law: Law, *, ratio: Real) -> None:
        self.law, self.ratio = law, number(ratio, "odds ratio")
        self.clock = shared_clock([law], "an odds ratio")

    def checks(self) -> list[Check]:
        return [*self.law.checks(), positive(self, "ratio")]

    def _H(self, t: Real) -> Times:
        return _with_odds(self.law.stay_cumulative(t, 0.0), self.ratio)

    def _h(self, t: Real) -> Times:
        failed = -jnp.expm1(-self.law.stay_cumulative(t, 0.0))
        return self.law.stay_hazard(t, 0.0) * self.ratio / (1 + (self.ratio - 1) * failed)

    def _inverse(self, level: Real) -> Times:
        return self.law.stay_inverse(_with_odds(level, 1 / self.ratio), 0.0)


def _with_odds(level: Real, ratio: Real) -> Times:
    return level + jnp.log1p((1 - ratio) * jnp.expm1(-level))
