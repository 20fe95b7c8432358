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
from hexjax.engines.markov.cohort import NEVER, Cohort, Setup, followed
from hexjax.engines.markov.doses import paid_by
from hexjax.engines.markov.embedded import Embedded
from hexjax.engines.markov.ledger import Ledger
from hexjax.engines.shared.cycles import Grid
from hexjax.engines.shared.cyclic import Scheme
from hexjax.model.flat import Flat, Phase

MOST_REMAINDER = 0.01  # beyond this share of a total, a lifetime run has not converged


def solve(scheme: Scheme, flat: Flat, setting: Setting) -> Solution:
    step = _stepper(scheme, flat, setting)
    setup, grid = step.setup, scheme.grid
    times = np.minimum(setting.times or (), grid.at(grid.count))
    whole, stops = grid.on_boundary(times), np.floor(grid.position(times)).astype(int)
    late = _late_stops(grid.count) if setup.lifetime else np.zeros(0, dtype=int)

    def keep(cohort: Cohort) -> Any:
        books = cohort.books if setup.lifetime else None
        return books, cohort.flows, None if whole.all() else cohort.people

    start = step.begun(setup.starting(step.slots, setting.times is not None))
    end, kept, seen = followed(step, start, setup.cycles(), np.concatenate([stops, late]), keep)
    books, flows, people = kept or (None, None, None)
    flows, people = jax.tree.map(lambda x: x[: len(times)], (flows, people))
    if not whole.all():
        flows = _within_cycles(step, start, flows, people, stops, times)

    fault, error = _fault(scheme, setup, end), jnp.zeros(())
    if setup.lifetime:
        books = jax.tree.map(lambda x: x[len(times) :], books)
        error = _remainder(_totals(setup, books, seen, grid.at(late * 1.0)))
        fault = fault.otherwise(Fault.where(error > MOST_REMAINDER, DIVERGES))
    books = jax.tree.map(lambda x: x[None], end.books)
    payoffs = _totals(setup, books, seen, np.array([math.inf]))[0]
    return Solution(payoffs, fault, error, None if setting.times is None else _table(setup, flows))


def remainders(
    scheme: Scheme, flat: Flat, setting: Setting, years: np.ndarray
) -> Float[Array, " years"]:
    """The share of a lifetime total that would be left out by stopping after each of `years`."""
    step = _stepper(scheme, flat, setting, rough=True)
    stops = np.stack([_late_stops(Grid.covering(y, scheme.grid.cycle).count) for y in years])
    setup = step.setup
    start = step.begun(setup.starting(step.slots, False))
    _, books, seen = followed(step, start, setup.cycles(), stops.ravel(), lambda c: c.books)
    totals = _totals(setup, books, seen, setup.grid.at(stops.ravel() * 1.0))
    return jax.vmap(_remainder)(totals.reshape(*stops.shape, *totals.shape[1:]))


def _stepper(
    scheme: Scheme, flat: Flat, setting: Setting, rough: bool = False
) -> Embedded | Stepped:
    lifetime, grid = math.isinf(setting.limit), scheme.grid
    flat = scheme.fitted(flat)
    columns = range(len(flat.layout.columns))
    setup = Setup(
        Blocks(
            flat.split_start() if scheme.exact else flat.split_start(starts_apart, Phase.closed)
        ),
        Ledger([setting.discount.side(flat.layout.is_cost(column)) for column in columns]),
        grid,
        _horizon(setting.horizon, grid.at(grid.count)),
        setting.discount,
        scheme.integration,
        lifetime,
    )
    return Embedded(setup, rough) if scheme.exact else Stepped(setup)


def _horizon(own: Any, last: float) -> Any:
    if isinstance(own, jax.Array):
        return jnp.where(own <= last, own, last)
    return np.asarray(min(float(own), last))


def _totals(
    setup: Setup, books: Any, seen: Any, times: np.ndarray
) -> Float[Array, "time state column"]:
    """Totals from the books at each of `times`, with the payments made before it."""
    blocks, rule = setup.blocks, setup.integration
    first = rule[0] if isinstance(rule, tuple) else 1.0
    totals = jax.vmap(lambda own: setup.ledger.totals(blocks, own, first), axis_size=len(times))
    if not jax.tree.leaves(seen):
        return totals(books)
    seen = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), seen)
    paid = blocks.by_phase(blocks.map(lambda phase, own: paid_by(setup, phase, own, times), seen))
    return totals(books) + blocks.flat.by_state(paid).swapaxes(0, 1)


def _within_cycles(
    step: Any, start: Cohort, flows: Any, people: Any, stops: np.ndarray, times: np.ndarray
) -> Any:
    """The flows at `times`, by a part cycle from the boundary before each."""

    def onward(flows: Any, people: Any, stop: Any, time: Any) -> Any:
        setup = dataclasses.replace(step.setup, horizon=jnp.minimum(time, step.setup.horizon))
        cycle = jax.tree.map(lambda x: jnp.asarray(x)[stop], setup.cycles())
        cycle = cycle._replace(end=jnp.where(stop < setup.grid.count, cycle.end, cycle.start))
        return type(step)(setup)(start._replace(people=people, flows=flows), cycle)[0].flows

    return jax.vmap(onward)(flows, people, stops, times)


def _table(setup: Setup, flows: Any) -> Float[Array, "time transition"] | None:
    blocks = setup.blocks
    if not jax.tree.leaves(flows):
        return None
    return jax.vmap(lambda row: blocks.flat.by_transition(blocks.by_edge(row)))(flows)


def _fault(scheme: Scheme, setup: Setup, end: Cohort) -> Fault:
    failed = setup.blocks.by_phase(end.failed)
    state = jnp.asarray(setup.blocks.flat.state_of)[jnp.argmin(failed)]
    code = SOLVER_FAILED if scheme.exact else BAD_PROBABILITY
    return Fault.where(failed.min() < NEVER, code, state, failed.min())


def _late_stops(count: int) -> np.ndarray:
    return np.maximum(count - max(1, count // 10) * np.array([2, 1, 0]), 0)


def _remainder(totals: Float[Array, "3 state column"]) -> Float[Array, ""]:
    """What would follow if the fall between the last two tenths went on, over the total."""
    totals = lax.stop_gradient(totals)
    earlier, later = jnp.abs(jnp.diff(totals, axis=0)).sum(axis=1)
    ratio = jnp.where(later < 0.999 * earlier, later / earlier, 0.999)
    size = jnp.abs(totals[-1]).sum(axis=0)
    return jnp.max(jnp.where(later == 0, 0.0, later * ratio / (1 - ratio) / size))
