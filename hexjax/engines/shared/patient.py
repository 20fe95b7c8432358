"""One simulated patient: where they are, what they have earned and what has happened to them."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hexjax.engines.base import Fault, Setting
from hexjax.engines.shared.stages import Place
from hexjax.engines.shared.streams import BRANCH, START, Streams
from hexjax.model.flat import Flat
from hexjax.model.history import Past

GONE = -1  # the phase of someone who is followed no further
SLACK = 1 + 1e-12  # times that differ by rounding alone are the same time
_FORGOTTEN = 40.0  # the discount's exponent beyond which nothing is left


class Patient(NamedTuple):
    """The compiler drops whatever part of this nobody asks for."""

    phase: Int[Array, ""]
    past: Past
    origin: Int[Array, ""]  # the state at time 0
    events: Int[Array, ""]
    totals: tuple[Float[Array, ""], ...]  # by column; apart, so that each is a vector in a batch
    by_state: Float[Array, "state column"]
    flows: Float[Array, "time transition"]
    log_times: Float[Array, " slot"]
    log_transitions: Int[Array, " slot"]
    fault: Fault

    def failing(self, failed: Any, code: int, state: Any, cycle: Any = -1) -> "Patient":
        return self._replace(fault=self.fault.otherwise(Fault.where(failed, code, state, cycle)))

    def earning(self, when: Any, state: Any, amounts: Sequence[Any]) -> "Patient":
        """Book an amount or None for each column to a state, if `when`."""
        if all(amount is None for amount in amounts):
            return self
        due = [jnp.where(when, 0.0 if amount is None else amount, 0.0) for amount in amounts]
        there = jnp.arange(len(self.by_state)) == state
        return self._replace(
            totals=tuple(total + amount for total, amount in zip(self.totals, due, strict=True)),
            by_state=self.by_state + jnp.where(there[:, None], jnp.stack(due)[None, :], 0.0),
        )


@dataclasses.dataclass(frozen=True)
class Course:
    """What stays the same while one patient is followed under one strategy."""

    flat: Flat
    setting: Setting
    streams: Streams
    slots: int = 0  # how many events to log

    def begin(self, initial_weight: Any = 1.0) -> Patient:
        """The patient at time 0, having paid what is due then."""
        flat, layout = self.flat, self.flat.layout
        phase = self._first_phase()
        state = _look_up(flat.state_of, phase)
        attributes = flat.memory.attributes if flat.memory is not None else {}
        past = Past(
            (jnp.arange(len(layout.states)) == state).astype(jnp.int32),
            jnp.int32(-1),
            jnp.zeros(()),
            {name: jnp.asarray(value) for name, value in attributes.items()},
        )
        patient = Patient(
            phase,
            past,
            state,
            events=jnp.int32(0),
            totals=(jnp.zeros(()),) * len(layout.columns),
            by_state=jnp.zeros((len(layout.states), len(layout.columns))),
            flows=jnp.zeros((len(self.setting.times or ()), len(layout.transitions))),
            log_times=jnp.zeros(self.slots),
            log_transitions=jnp.full(self.slots, -1, dtype=jnp.int32),
            fault=Fault.where(False),
        )
        amounts = [None if amount is None else initial_weight * amount for amount in flat.initial]
        return patient.earning(True, state, amounts)

    def move(
        self, patient: Patient, place: Place, moves: Bool[Array, ""], exit: Any, time: Any
    ) -> Patient:
        """Leave `place` by an exit at model time `time`, if `moves`."""
        target, transition = pick(exit, place.targets), pick(exit, place.transitions)
        past = patient.past
        visits = past.visits + (moves & (jnp.arange(len(past.visits)) == target))
        attributes = past.attributes
        if self.flat.memory is not None:
            after = self.flat.memory.after(past, place.state, target, time)
            attributes = {name: jnp.where(moves, after[name], attributes[name]) for name in after}
        previous = jnp.where(moves, place.state, past.previous).astype(jnp.int32)
        seen = moves & (time <= np.array(self.setting.times or ()) * SLACK)
        taken = jnp.arange(patient.flows.shape[1]) == transition
        slot = moves & (jnp.arange(self.slots) == patient.events)
        return patient._replace(
            phase=jnp.where(moves, self._phase_on_entering(target, visits), patient.phase),
            past=Past(visits, previous, jnp.where(moves, time, past.entry), attributes),
            events=patient.events + moves,
            flows=patient.flows + (seen[:, None] & taken[None, :]),
            log_times=jnp.where(slot, time, patient.log_times),
            log_transitions=jnp.where(slot, transition, patient.log_transitions).astype(jnp.int32),
        )

    def counts(self, time: Any) -> Any:
        """False once a lifetime run has been discounted to nothing."""
        if math.isfinite(self.setting.limit):
            return True
        exponents = [side.exponent(time) for side in self.setting.discount.sides]
        return functools.reduce(jnp.minimum, exponents) < _FORGOTTEN

    def discounts(self) -> list[Any]:
        """The `Decline` of each column."""
        discount, layout = self.setting.discount, self.flat.layout
        columns = range(len(layout.columns))
        return [discount.sides[discount.side(layout.is_cost(column))] for column in columns]

    def _first_phase(self) -> Int[Array, ""]:
        phases = self.flat.phases
        starting = [i for i, phase in enumerate(phases) if phase.starts]
        if len(starting) == 1:
            return jnp.int32(starting[0])
        bounds = jnp.cumsum(jnp.stack([phases[i].start for i in starting]))
        return _look_up(starting, jnp.sum(self.streams.uniform(START) * bounds[-1] > bounds[:-1]))

    def _phase_on_entering(self, state: Any, visits: Int[Array, " state"]) -> Int[Array, ""]:
        """The phase of a state; of a state with branches, one drawn by their shares."""
        flat = self.flat
        rows = [
            [i for i, of in enumerate(flat.state_of) if of == s]
            for s in range(len(flat.layout.states))
        ]
        first = _look_up([row[0] if row else GONE for row in rows], state)
        width = max(map(len, rows))
        if width == 1:
            return first
        # Short rows repeat their last phase, so that it does not matter what lies beyond it.
        table = np.array([(row + (row[-1:] or [GONE]) * width)[:width] for row in rows], np.int32)
        shares = jnp.stack([phase.share for phase in flat.phases])
        bounds = jnp.cumsum(shares[table[:, :-1]], axis=1)[state]
        branch = jnp.sum(self.streams.uniform(BRANCH, state, visits[state] - 1) > bounds)
        return jnp.asarray(table)[state, branch]


def pick(index: Any, options: Sequence[Any]) -> Any:
    """`options[index]`, for a few options and a traced index."""
    chosen = options[0]
    for i, option in enumerate(options[1:], 1):
        chosen = jnp.where(index == i, option, chosen)
    return chosen


def lump_sums(place: Place, exit: Any, value: Any) -> list[Any]:
    """By column, `value(profile, column)` of the payoff on leaving by `exit`; None if none."""
    return [
        None
        if all(lump is None for lump in lumps)
        else pick(exit, [0.0 if lump is None else value(lump, column) for lump in lumps])
        for column, lumps in enumerate(zip(*place.phase.lumps, strict=True))
    ]


def _look_up(table: Sequence[int], index: Any) -> Int[Array, ""]:
    if list(table) == list(range(len(table))):
        return jnp.asarray(index, dtype=jnp.int32)
    return jnp.asarray(table, dtype=jnp.int32)[index]
