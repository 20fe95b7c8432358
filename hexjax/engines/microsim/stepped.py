"""A patient who moves at most once a cycle, at its end: a Chain, or naive embedding."""

import dataclasses
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hexjax.engines.base import BAD_HAZARD, BAD_PROBABILITY, DIVERGES, OK
from hexjax.engines.shared.cycles import (
    Grid,
    Weights,
    exit_probabilities,
    exit_tables,
    invalid,
    nudged,
)
from hexjax.engines.shared.patient import Course, Patient
from hexjax.engines.shared.stages import Place, Stage, holding, stages
from hexjax.engines.shared.streams import MOVE
from hexjax.model.discount import Decline
from hexjax.model.profiles import Profile
from hexjax.numerics.loops import anywhere

_NEGLIGIBLE = 1e-5  # a discount factor at which a lifetime run may leave people behind


def at_boundary(
    rate: Profile, u: Any, t: Any, straddles: Any, weights: Weights, sided: bool
) -> Float[Array, ""]:
    """A yearly payoff times its weight in cycles.

    A named rule reads a payoff that steps here on either side, each for its own cycle. The state
    clock has two sides only if it `straddles` the boundary: not for those who arrive on it.
    """
    if not (sided and rate.marks()):
        return (weights.before + weights.after) * rate.at(u, t)
    early, late = (
        rate.at(jnp.where(straddles, nudged(u, side), u), nudged(t, side)) for side in (-1, 1)
    )
    return weights.before * early + weights.after * late


@dataclasses.dataclass(frozen=True)
class Stepped:
    course: Course
    grid: Grid
    weights: Weights
    sided: bool  # whether the weights are those of a named rule
    memory: int | None

    def follow(self, patient: Patient) -> Patient:
        found = stages(self.course.flat)

        def running(carry: tuple[Array, Patient]) -> Array:
            boundary, patient = carry
            busy = holding(found, patient.phase) & (patient.fault.code == OK)
            # The whole batch stops together, so that its cycle remains a single number.
            return anywhere(
                busy & (boundary <= self._last) & self.course.counts(self._time(boundary))
            )

        def advance(carry: tuple[Array, Patient]) -> tuple[Array, Patient]:
            return carry[0] + 1, self._cycle(found, *carry)

        _, patient = jax.lax.while_loop(running, advance, (jnp.int32(0), patient))
        if math.isfinite(self.course.setting.limit):
            return patient
        setting, end = self.course.setting, self.grid.at(self.grid.count)
        left = holding(found, patient.phase) & (setting.horizon > end)
        factor = jnp.max(jnp.stack([side.factor(end) for side in setting.discount.sides]))
        return patient.failing(left & (factor > _NEGLIGIBLE), DIVERGES, -1)

    @property
    def _last(self) -> Array:
        """The boundary at this patient's horizon."""
        return jnp.minimum(
            jnp.round(self.course.setting.horizon / self.grid.cycle), self.grid.count
        )

    def _cycle(self, found: list[Stage], boundary: Int[Array, ""], patient: Patient) -> Patient:
        """Count the patient at a boundary, then go through the cycle that follows it."""
        weights = Weights(*(jnp.asarray(part)[boundary] for part in self.weights))
        t = self._time(boundary)
        age = jnp.round((t - patient.entry) / self.grid.cycle)
        straddles = patient.events == 0
        if self.memory is not None:
            age, straddles = jnp.minimum(age, self.memory - 1), straddles & (age < self.memory)

        def worth(rate: Profile, discount: Decline) -> Array:
            value = at_boundary(rate, self.grid.at(age), t, straddles, weights, self.sided)
            return self.grid.cycle * discount.factor(t) * value

        # Places are found before anyone moves, so that nobody moves twice.
        for place in [stage.place(patient.phase, patient.past) for stage in found]:
            here, earned = (
                place.here & (boundary <= self._last),
                self.course.valued(place.phase.rates, worth),
            )
            patient = patient.earning(here, place.state, earned)
            patient = patient.failing(
                here & ~jnp.asarray(place.valid), BAD_HAZARD, place.state, boundary
            )
            patient = self._leave(
                patient, place._replace(here=here & (boundary < self._last)), boundary, age
            )
        return patient

    def _leave(self, patient: Patient, place: Place, boundary: Array, age: Array) -> Patient:
        """The cycle after `boundary`, for someone who has spent `age` cycles in the state."""
        phase, u, later = place.phase, self.grid.at(age), self.grid.at(age + 1)
        t, end = self._time(boundary), self._time(boundary + 1)
        chances = exit_probabilities(phase, exit_tables(phase, u, later), u, t, end)
        wrong = invalid(chances, None if phase.stay is None else phase.stay.at(u, t))
        patient = patient.failing(place.here & wrong, BAD_PROBABILITY, place.state, boundary)
        if not chances:
            return patient
        # The exit listed last takes the lowest numbers. It is usually death, which then takes
        # the same numbers in every state and strategy.
        number, exit = self.course.streams.uniform(MOVE, 0, boundary), jnp.int32(len(chances) - 1)
        for bound in itertools.accumulate(reversed(chances)):
            exit -= number > bound
        once, side = jnp.asarray(self.weights.once)[boundary + 1], -1 if self.sided else 0

        def worth(lump: Profile, discount: Decline) -> Array:
            return once * discount.factor(end) * lump.at(nudged(later, side), nudged(end, side))

        return self.course.move(patient, place, place.here & (exit >= 0), exit, end, worth)

    def _time(self, boundary: Int[Array, ""]) -> Float[Array, ""]:
        return jnp.asarray(self.grid.at(np.arange(self.grid.count + 3.0)))[boundary]
