"""Hazard ratios that vary with either clock, such as a waning treatment effect."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.errors import ModelError
from hexjax.numerics.arrays import huge, is_concrete
from hexjax.numerics.clocks import Timed, marked
from hexjax.numerics.quadrature import gauss
from hexjax.survival.fields import Check, Real, eagerly
from hexjax.survival.law import Law, Times, has_atoms, stay_marks
from hexjax.survival.one_clock import EPSILON
from hexjax.survival.parametric import time_at_rate
from hexjax.survival.piecewise import rank
from hexjax.survival.sums import HazardRatio, Sum, scaled_leap
from hexjax.survival.tabulated import Table, Tabulated, from_zero, gained

# A profile's time scale is unknown, so there are cuts at every scale. They avoid round numbers,
# where a tie with a break would take half of its derivative.
_SCALES = 1.0137 * np.array(
    [1e-5, 3e-4, 5e-3, 0.04, 0.2, 0.7, 2, 4.5, 9, 16, 26, 40, 60, 85, 120, 200, 500, 2e3, 2e4, 1e6]
)
_NODES = 12


def hazard_ratio(law: Law, hr: Any) -> Law:
    """Scale each summand by itself, so that each keeps its closed-form inverse."""
    if isinstance(hr, Timed) and not hasattr(hr, "stepwise"):
        raise ModelError(f"a hazard ratio must be a number or a profile, not {type(hr).__name__}")
    scaled = [
        VaryingRatio(part, hr) if isinstance(hr, Timed) else HazardRatio(part, hr=hr)
        for part in law.parts()
    ]
    return scaled[0] if len(scaled) == 1 else Sum(tuple(scaled))


class VaryingRatio(Tabulated):
    """A law's hazard times a profile.

    Each piece takes the law's own cumulative hazard times the profile's hazard-weighted mean,
    which is exact for steps and hardly feels a hazard that is infinite at 0.
    """

    law: Law
    profile: Any

    def settles(self) -> float:
        return max(self.law.settles(), self.profile.settles())

    def checks(self) -> list[Check]:
        # A smooth profile may turn negative only past the horizon, which `cautions` knows.
        lowest = eagerly(_lowest, self.profile, np.asarray(1e6 if self.profile.stepwise else 0.0))
        return [*super().checks(), (lowest >= 0, "a hazard ratio must not be negative")]

    def cautions(self, until: float) -> list[str]:
        own = "a hazard ratio falls below 0 within the time followed, and is taken as 0 there"
        span = np.asarray(min(until, 120.0))
        negative = is_concrete(self.profile) and eagerly(_lowest, self.profile, span) < -1e-12
        return super().cautions(until) + [own] * bool(negative)

    def stay_hazard(self, u: Real, entry: Real) -> Times:
        return self._ratio(u, entry) * self.law.stay_hazard(u, entry)

    def _ratio(self, u: Real, entry: Real) -> Times:
        ratio = jnp.broadcast_to(self.profile.at(u, entry + u), jnp.shape(u))
        return jnp.clip(jnp.where(ratio < 0, 0.0, ratio), max=huge())

    def _cuts(self, entry: Real) -> Float[Array, " cuts"]:
        atoms = stay_marks([self.law], entry, ("atom",))
        if self.profile.stepwise:
            return from_zero(atoms, stay_marks([self.profile], entry, ("break",)))
        # Where the law's own hazard gathers, in case that is narrower than the fixed scales.
        levels = np.array([] if self.law.gentle else [1e-4, 0.02, 0.3, 1.5, 6.0])
        own = jax.lax.stop_gradient(self.law.stay_inverse(levels, entry)) if levels.size else levels
        return from_zero(atoms, stay_marks([self], entry, ("break", "bend")), own, _SCALES)

    def _mean_ratio(self, lo: Array, hi: Array, entry: Real) -> Times:
        if self.profile.stepwise:
            return self._ratio((lo + hi) / 2, entry)
        x, weights = (part.reshape(-1, *[1] * lo.ndim) for part in gauss(_NODES))
        power = jnp.where(lo > 0, 1.0, 4.0)[None]  # crowds the nodes towards time 0
        u = lo[None] + (hi - lo)[None] * jnp.where(power > 1, x**4, x)
        mass = (
            weights
            * jnp.where(power > 1, x**3, 1.0)
            * (self.law.stay_hazard(u, entry) + huge() ** -0.6)
        )
        mass /= jax.lax.stop_gradient(mass.max(axis=0, keepdims=True))
        return (mass * self._ratio(u, entry)).sum(axis=0) / mass.sum(axis=0)

    def _gain(self, lo: Array, hi: Array, entry: Real) -> Times:
        return gained(self.law, lo, hi, entry) * self._mean_ratio(lo, hi, entry)

    def _steps(self, cuts: Array, entry: Real) -> Float[Array, " cuts"]:
        if not has_atoms(self.law):
            return super()._steps(cuts, entry)
        before = cuts[1:] - jax.lax.stop_gradient(16 * EPSILON * (cuts[1:] + entry))
        before = jnp.where(before < cuts[:-1], cuts[:-1], before)
        left = jnp.concatenate([jnp.zeros(1), self.law.stay_cumulative(before, entry)])
        leaps = scaled_leap(self.law.stay_cumulative(cuts, entry) - left, self._ratio(cuts, entry))
        return leaps.at[1:].add(self._gain(cuts[:-1], before, entry))

    def _reach(self, table: Table, level: Real) -> Times:
        if not self.profile.stepwise or has_atoms(self.law):
            return super()._reach(table, level)
        cuts, totals, entry = table
        ratios = self._mean_ratio(cuts, jnp.append(cuts[1:], cuts[-1] + 1), entry)
        i = jnp.maximum(rank(totals, level, "left") - 1, 0)
        more = time_at_rate(level - totals[i], ratios[i])
        wanted = self.law.stay_cumulative(cuts, entry)[i] + jnp.where(ratios[i] > 0, more, 0.0)
        u = jnp.where(ratios[i] > 0, self.law.stay_inverse(wanted, entry), jnp.inf)
        return jnp.where(level <= 0, 0.0, u)


def _lowest(profile: Any, until: Array) -> Float[Array, ""]:
    """The profile's least value at its breaks and on a grid, for any time of entry."""

    def grid(clock: str) -> Array:
        breaks = jnp.clip(jnp.asarray(marked([profile], clock)), 0.0, until)
        return jnp.concatenate([breaks, until * np.linspace(0, 1, 33)])

    u, t = grid("state")[:, None], grid("model")[None, :]
    return jnp.min(
        profile.at(jnp.minimum(u, t), t) if len(profile.clocks) > 1 else profile.at(u, t)
    )
