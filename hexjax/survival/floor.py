"""A hazard that never falls below another, such as general-population mortality."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hexjax.errors import ModelError
from hexjax.numerics.arrays import is_concrete
from hexjax.numerics.clocks import Mark
from hexjax.survival.fields import Check, Real, eagerly
from hexjax.survival.law import Law, Times, as_law, has_atoms, stay_marks
from hexjax.survival.tabulated import Tabulated, from_zero, gained

# The hazards are taken to cross at most once between these times and the laws' own marks.
_GRID = np.concatenate(
    [np.geomspace(1e-7, 0.03, 8), np.geomspace(0.07, 130, 42), np.geomspace(200, 1e5, 6)]
)
_REPORTED = 6  # crossings that engines are told of, when their number is not known in advance


class Floored(Tabulated):
    """The larger of two hazards. Between crossings it is one law, so nothing needs quadrature."""

    law: Law
    background: Law

    def checks(self) -> list[Check]:
        if has_atoms(as_law(self.background, "a floor")) or has_atoms(self.law):
            raise ModelError(
                "a floor compares hazards, which Fixed and KaplanMeier lack; apply it to the "
                "parametric part before splicing or adding"
            )
        return super().checks()

    @property
    def gentle(self) -> bool:
        return len(self.clocks) < 2 and self.law.gentle and self.background.gentle

    def settles(self) -> float:
        return max(self.law.settles(), self.background.settles())

    def marks(self) -> list[Mark]:
        if not self.clocks:
            return []
        # With two clocks the crossings move with the time of entry: those from 0 are a hint.
        kind, clock = ("break", *self.clocks) if len(self.clocks) == 1 else ("bend", "state")
        times = eagerly(_first_crossings, self)
        times = times[times < np.inf] if is_concrete(times) else times[:_REPORTED]
        times = times if is_concrete(times) else jnp.where(times < jnp.inf, times, 0.0)
        return [*super().marks(), Mark(kind, clock, times)]

    def stay_hazard(self, u: Real, entry: Real) -> Times:
        own, least = self.law.stay_hazard(u, entry), self.background.stay_hazard(u, entry)
        return jnp.where(own < least, least, own)

    def _pieces(self, entry: Real) -> Float[Array, " cuts"]:
        return from_zero(stay_marks([self.law, self.background], entry, ("break", "bend")), _GRID)

    def _crossings(self, cuts: Array, entry: Real) -> tuple[Array, Array]:
        """Whether the hazards cross in each piece, and where. The error in H is the square."""

        def excess(u: Array) -> Array:
            gap = self.law.stay_hazard(u, entry) - self.background.stay_hazard(u, entry)
            return jax.lax.stop_gradient(gap)

        def halve(bracket: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
            lo, hi, at_lo, at_hi = bracket
            middle = (lo + hi) / 2
            value = excess(middle)
            later = (value > 0) == (at_lo > 0)
            right, left = (middle, hi, value, at_hi), (lo, middle, at_lo, value)
            return tuple(jnp.where(later, a, b) for a, b in zip(right, left, strict=True)), None

        cuts = jax.lax.stop_gradient(cuts)
        lo, hi = cuts[:-1] + 1e-9 * jnp.diff(cuts), cuts[1:] - 1e-9 * jnp.diff(cuts)
        start = (lo, hi, *excess(jnp.stack([lo, hi])))
        crossed = (start[2] > 0) != (start[3] > 0)
        lo, hi, at_lo, at_hi = jax.lax.scan(halve, start, length=10)[0]
        return crossed, lo + (hi - lo) * at_lo / jnp.where(crossed, at_lo - at_hi, 1.0)

    def _cuts(self, entry: Real) -> Float[Array, " cuts"]:
        cuts = self._pieces(entry)
        crossed, times = self._crossings(cuts, entry)
        inner = jnp.where(crossed, times, (cuts[:-1] + cuts[1:]) / 2)
        return jnp.append(jnp.stack([cuts[:-1], inner], axis=1).ravel(), cuts[-1])

    def _gain(self, lo: Array, hi: Array, entry: Real) -> Times:
        own, least = gained(self.law, lo, hi, entry), gained(self.background, lo, hi, entry)
        middle = (lo + hi) / 2  # decides even for a piece of no width, which has a derivative
        lower = self.law.stay_hazard(middle, entry) < self.background.stay_hazard(middle, entry)
        return jnp.where(lower, least, own)


def _first_crossings(law: Floored) -> Float[Array, " cuts"]:
    """The crossings for entry at time 0, in order and padded with inf."""
    crossed, times = law._crossings(law._pieces(0.0), 0.0)
    return jnp.sort(jnp.where(crossed, times, jnp.inf))
