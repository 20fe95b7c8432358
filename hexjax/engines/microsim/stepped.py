"""A patient who moves at most once a cycle, at its end: a Chain, or naive embedding."""

import dataclasses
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
from hexjax.engines.shared.patient import Course, Patient, lump_sums, pick
from hexjax.engines.shared.stages import Place, Stage, holding, stages
from hexjax.engines.shared.streams import MOVE
from hexjax.model.profiles import Profile
from hexjax.numerics.loops import _anywhere as anywhere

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
            # The whole batch stops together, so that its cycle remains a single number.
            counts = holding(found, patient.phase) & self.course.counts(self._time(boundary))
            return anywhere(counts & (patient.fault.code == OK)) & (boundary <= self.grid.count)

        def advance(carry: tuple[Array, Patient]) -> tuple[Array, Patient]:
            return carry[0] + 1, self._cycle(found, *carry)

        _, patient = jax.lax.while_loop(running, advance, (jnp.int32(0), patient))
        if math.isfinite(self.course.setting.limit):
            return patient
        setting, end = self.course.setting, self.grid.at(self.grid.count)
        left = holding(found, patient.phase) & (setting.horizon > end)
        factor = jnp.max(jnp.stack([side.factor(end) for side in setting.discount.sides]))
        return patient.failing(left & (factor > _NEGLIGIBLE), DIVERGES, -1)

    def _cycle(self, found: list[Stage], boundary: Int[Array, ""], patient: Patient) -> Patient:
        """Count the patient at a boundary, then go through the cycle that follows it."""
        weights = Weights(*(jnp.asarray(part)[boundary] for part in self.weights))
        t, end = self._time(boundary), self._time(boundary + 1)
        age = jnp.round((t - patient.past.entry) / self.grid.cycle)
        if self.memory is not None:
            age = jnp.minimum(age, self.memory - 1)
        u, later = self.grid.at(age), self.grid.at(age + 1)
        cycles = jnp.minimum(
            jnp.round(self.course.setting.horizon / self.grid.cycle), self.grid.count
        )
        number = self.course.streams.uniform(MOVE, 0, boundary)
        straddles = patient.events == 0
        if self.memory is not None:
            straddles &= boundary < self.memory
        places = [stage.place(patient.phase, patient.past) for stage in found]
        for place in places:
            here = place.here & (boundary <= cycles)
            earned = [
                None
                if rate is None
                else self.grid.cycle
                * discount.factor(t)
                * at_boundary(rate, u, t, straddles, weights, self.sided)
                for rate, discount in zip(place.phase.rates, self.course.discounts(), strict=True)
            ]
            patient = patient.earning(here, place.state, earned)
            patient = patient.failing(
                here & ~jnp.asarray(place.valid), BAD_HAZARD, place.state, boundary
            )
            if place.targets or place.phase.stay is not None:
                place = place._replace(here=here & (boundary < cycles))
                patient = self._leave(patient, place, number, boundary, u, later, t, end)
        return patient

    def _leave(
        self, patient: Patient, place: Place, number: Array, boundary: Array, *times: Array
    ) -> Patient:
        """`times` are the time in state at the cycle's start and end, then the model time."""
        (u, later, t, end), phase = times, place.phase
        chances = exit_probabilities(phase, exit_tables(phase, u, later), u, t, end)
        wrong = invalid(chances, None if phase.stay is None else phase.stay.at(u, t))
        patient = patient.failing(place.here & wrong, BAD_PROBABILITY, place.state, boundary)
        if not chances:
            return patient
        # The exit listed last takes the lowest numbers. It is usually death, which then takes
        # the same numbers in every state and strategy.
        bound, exit = jnp.zeros(()), jnp.int32(len(chances) - 1)
        for chance in reversed(chances):
            bound += chance
            exit -= number > bound
        moves, side = place.here & (exit >= 0), -1 if self.sided else 0
        once, discounts = jnp.asarray(self.weights.once)[boundary + 1], self.course.discounts()

        def paid(lump: Profile, column: int) -> Array:
            value = lump.at(nudged(later, side), nudged(end, side))
            return once * discounts[column].factor(end) * value

        patient = patient.earning(moves, pick(exit, place.targets), lump_sums(place, exit, paid))
        return self.course.move(patient, place, moves, exit, end)

    def _time(self, boundary: Int[Array, ""]) -> Float[Array, ""]:
        return jnp.asarray(self.grid.at(np.arange(self.grid.count + 3.0)))[boundary]
