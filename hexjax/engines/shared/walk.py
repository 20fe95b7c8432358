"""Follow a patient from event to event, by inverting each competing cumulative hazard."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hexjax.engines.base import BAD_HAZARD, DIVERGES, OK, TOO_MANY_EVENTS
from hexjax.engines.shared.patient import GONE, SLACK, Course, Patient, lump_sums, pick
from hexjax.engines.shared.stages import Place, Stage, circuits, holding
from hexjax.model.discount import Decline
from hexjax.model.profiles import ONE, Constant, Profile
from hexjax.numerics.loops import _anywhere as anywhere
from hexjax.survival.law import Law
from hexjax.survival.stay import FOREVER

_BOUNDLESS = 1e20  # a payoff this large was earned for ever


@dataclasses.dataclass(frozen=True)
class Walk:
    """A patient's course in continuous time. The first three methods say how time passes."""

    course: Course
    max_events: int

    def wait(self, law: Law, level: Array, entry: Array) -> Float[Array, ""]:
        """The time in state at which a law strikes."""
        return law.stay_inverse(level, entry)

    def accrued(self, rate: Profile, entry: Array, length: Array, discount: Decline) -> Array:
        """What a yearly amount adds up to over a stay."""
        return rate.integral(entry, 0.0, length, discount)

    def paid(self, lump: Profile, entry: Array, length: Array, discount: Decline) -> Array:
        """What a one-off amount at the end of a stay is worth."""
        return lump.at(length, entry + length) * discount.factor(entry + length)

    def follow(self, patient: Patient) -> Patient:
        """Pass once through the stages in order, going round only where the model loops."""
        for circuit, loops in circuits(self.course.flat):
            patient = self._loop(circuit, patient) if loops else self._sweep(circuit, patient)
        return patient

    def _loop(self, circuit: list[Stage], patient: Patient) -> Patient:
        def again(patient: Patient) -> Patient:
            patient = self._sweep(circuit, patient)
            goes_on = (patient.fault.code == OK) & self.course.counts(patient.past.entry)
            return patient._replace(phase=jnp.where(goes_on, patient.phase, GONE))

        # A sweep leaves alone those who are elsewhere, so a batch can go round as one.
        return jax.lax.while_loop(lambda p: anywhere(holding(circuit, p.phase)), again, patient)

    def _sweep(self, circuit: list[Stage], patient: Patient) -> Patient:
        for stage in circuit:
            patient = self._stay(patient, stage.place(patient.phase, patient.past))
        return patient

    def _stay(self, patient: Patient, place: Place) -> Patient:
        """One stay, for a patient who is at this place. Any other comes back unchanged."""
        course, entry, here = self.course, patient.past.entry, place.here
        wait, exit, sound = self._first_event(patient, place)
        end = jnp.minimum(course.setting.horizon, FOREVER)
        moves = here & (entry + wait <= end * SLACK) & (wait < FOREVER)
        length = jnp.maximum(jnp.minimum(wait, end - entry), 0.0)
        earned = self._earned(place, entry, length)
        patient = patient.earning(here, place.state, earned)
        patient = patient.failing(here & ~(sound & place.valid), BAD_HAZARD, place.state)
        if math.isinf(course.setting.limit):
            endless = here & (end == FOREVER) & self._endless(place, earned)
            patient = patient.failing(endless, DIVERGES, place.state)
        if place.targets:
            discounts = course.discounts()
            due = lump_sums(place, exit, lambda x, c: self.paid(x, entry, length, discounts[c]))
            patient = patient.earning(moves, pick(exit, place.targets), due)
            patient = course.move(patient, place, moves, exit, entry + length)
            patient = patient.failing(
                patient.events > self.max_events, TOO_MANY_EVENTS, place.state
            )
        return patient._replace(phase=jnp.where(here & ~moves, GONE, patient.phase))

    def _first_event(self, patient: Patient, place: Place) -> tuple[Array, Array, Array]:
        """The time to the first event, its exit, and whether every law gave a time."""
        visit = patient.past.visits[place.state] - 1
        first, exit, sound = jnp.asarray(jnp.inf), jnp.int32(0), jnp.asarray(True)
        for j, law in enumerate(place.phase.exits):
            for k, part in enumerate(law.parts()):
                level = self.course.streams.level(k, place.transitions[j], visit)
                wait = self.wait(part, level, patient.past.entry)
                sooner = wait * SLACK < first  # so a tie goes to the one listed first
                first, exit = jnp.where(sooner, wait, first), jnp.where(sooner, j, exit)
                sound &= wait >= 0
        return first, exit, sound

    def _earned(self, place: Place, entry: Array, length: Array) -> list[Any]:
        years: dict[int, Array] = {}  # by side of the discounting: constants share one integral
        earned: list[Any] = []
        for rate, discount in zip(place.phase.rates, self.course.discounts(), strict=True):
            if isinstance(rate, Constant):
                if id(discount) not in years:
                    years[id(discount)] = self.accrued(ONE, entry, length, discount)
                earned.append(rate.value * years[id(discount)])
            else:
                earned.append(None if rate is None else self.accrued(rate, entry, length, discount))
        return earned

    def _endless(self, place: Place, earned: list[Any]) -> Array:
        """Whether this stay earned without bound, or a stay here is expected to."""
        endless, layout = jnp.asarray(False), self.course.flat.layout
        if place.phase.rates[len(layout.costs) + layout.effects.index("life_years")] is not None:
            # A tail that is too heavy for a mean need not show itself in any one patient.
            far, zero = jnp.asarray(FOREVER), jnp.zeros(())
            spent = sum(law.stay_cumulative(far, zero) for law in place.phase.exits)
            endless = spent + self.course.setting.discount.effects.exponent(far) < jnp.log(far)
        for amount in earned:
            endless |= amount is not None and ~(jnp.abs(amount) < _BOUNDLESS)
        return endless
