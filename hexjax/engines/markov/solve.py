"""From a flat model to a solution: the cycles, the trace, faults and the lifetime remainder."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from hexjax.engines.base import BAD_PROBABILITY, DIVERGES, SOLVER_FAILED, Fault, Setting, Solution
from hexjax.engines.markov.blocks import Blocks
from hexjax.engines.markov.chain import Stepped, starts_apart
from hexjax.engines.markov.cohort import NEVER, Cohort, Frame, followed
from hexjax.engines.markov.embedded import Embedded
from hexjax.engines.markov.ledger import Ledger
from hexjax.engines.shared.cycles import Grid
from hexjax.engines.shared.cyclic import Scheme
from hexjax.model.flat import Flat, Phase

MOST_REMAINDER = 0.01  # beyond this share of a total, a lifetime run has not converged


def solve(scheme: Scheme, flat: Flat, setting: Setting) -> Solution:
    step = _stepper(scheme, flat, setting)
    frame, count = step.frame, scheme.grid.count
    times = np.minimum(setting.times or (), scheme.grid.at(count))
    whole = scheme.grid.on_boundary(times)
    cycles = times / scheme.grid.cycle
    stops = np.where(whole, np.round(cycles), np.floor(cycles)).astype(int)
    late = _late_stops(count) if frame.lifetime else np.zeros(0, dtype=int)

    def keep(cohort: Cohort) -> Any:
        books = cohort.books if frame.lifetime else None
        return books, cohort.flows, None if whole.all() else cohort.people

    start = frame.starting(step.slots, setting.times is not None)
    end, (books, flows, people) = _run(step, start, np.concatenate([stops, late]), keep)
    flows, people = jax.tree.map(lambda x: x[: len(times)], (flows, people))
    if not whole.all():
        flows = _within_cycles(step, start, flows, people, stops, times)

    fault, error = _fault(scheme, frame, end), jnp.zeros(())
    if frame.lifetime:
        error = _remainder(frame, jax.tree.map(lambda x: x[len(times) :], books))
        fault = fault.otherwise(Fault.where(error > MOST_REMAINDER, DIVERGES))
    first = scheme.integration[0] if isinstance(scheme.integration, tuple) else 1.0
    payoffs = frame.ledger.totals(frame.blocks, end.books, first)
    return Solution(payoffs, fault, error, None if setting.times is None else _table(frame, flows))


def remainders(
    scheme: Scheme, flat: Flat, setting: Setting, years: np.ndarray
) -> Float[Array, " years"]:
    """The share of a lifetime total that would be left out by stopping after each of `years`."""
    step = _stepper(scheme, flat, setting, rough=True)
    stops = np.stack([_late_stops(Grid.covering(y, scheme.grid.cycle).count) for y in years])
    _, books = _run(step, step.frame.starting(step.slots, False), stops.ravel(), lambda c: c.books)
    books = jax.tree.map(lambda x: x.reshape(*stops.shape, *x.shape[1:]), books)
    return jax.vmap(lambda late: _remainder(step.frame, late), axis_size=len(years))(books)


def _stepper(
    scheme: Scheme, flat: Flat, setting: Setting, rough: bool = False
) -> Embedded | Stepped:
    lifetime, grid = math.isinf(setting.limit), scheme.grid
    columns = range(len(flat.layout.columns))
    frame = Frame(
        Blocks(
            flat.split_start() if scheme.exact else flat.split_start(starts_apart, Phase.closed)
        ),
        Ledger([setting.discount.side(flat.layout.is_cost(column)) for column in columns]),
        grid,
        _horizon(setting.horizon, grid.at(grid.count)),
        setting.discount,
        scheme.integration,
        scheme.memory,
        lifetime,
    )
    return Embedded(frame, rough) if scheme.exact else Stepped(frame)


def _horizon(own: Any, last: float) -> Any:
    if isinstance(own, jax.Array):
        return jnp.minimum(own, last)
    return np.asarray(min(float(own), last))


def _run(step: Any, start: Cohort, stops: np.ndarray, keep: Any) -> tuple[Cohort, Any]:
    end, kept = followed(step, start, step.frame.cycles(), stops, keep)
    return end, kept if stops.size else (None, None, None)


def _within_cycles(
    step: Any, start: Cohort, flows: Any, people: Any, stops: np.ndarray, times: np.ndarray
) -> Any:
    """The flows at `times`, by a part cycle from the boundary before each."""
    until = jnp.minimum(times, step.frame.horizon)
    parts = step.frame.cycle(stops.astype(np.int32), until)
    step = Embedded(dataclasses.replace(step.frame, integration=None))

    def onward(flows: Any, people: Any, cycle: Any) -> Any:
        return step(start._replace(people=people, flows=flows), cycle).flows

    return jax.vmap(onward)(flows, people, parts)


def _table(frame: Frame, flows: Any) -> Float[Array, "time transition"] | None:
    blocks = frame.blocks
    if not jax.tree.leaves(flows):
        return None
    return jax.vmap(lambda row: blocks.flat.by_transition(blocks.by_edge(row)))(flows)


def _fault(scheme: Scheme, frame: Frame, end: Cohort) -> Fault:
    failed = frame.blocks.by_phase(end.failed)
    state = jnp.asarray(frame.blocks.flat.state_of)[jnp.argmin(failed)]
    code = SOLVER_FAILED if scheme.exact else BAD_PROBABILITY
    fault = Fault.where(failed.min() < NEVER, code, state, failed.min())
    if scheme.integration is None:
        return fault
    return Fault.where(~scheme.grid.on_boundary(frame.horizon), SOLVER_FAILED).otherwise(fault)


def _late_stops(count: int) -> np.ndarray:
    return np.maximum(count - max(1, count // 10) * np.array([2, 1, 0]), 0)


def _remainder(frame: Frame, books: Any) -> Float[Array, ""]:
    """What would follow if the fall between the last two tenths went on, over the total."""
    totals = jax.vmap(lambda own: frame.ledger.totals(frame.blocks, own, 1.0), axis_size=3)(books)
    totals = lax.stop_gradient(totals)
    earlier, later = jnp.abs(jnp.diff(totals, axis=0)).sum(axis=1)
    ratio = jnp.where(later < 0.999 * earlier, later / earlier, 0.999)
    size = jnp.abs(totals[-1]).sum(axis=0)
    return jnp.max(jnp.where(later == 0, 0.0, later * ratio / (1 - ratio) / size))
