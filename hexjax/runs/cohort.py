"""Solve every strategy for every row of the population with a deterministic engine."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hexjax.engines.base import FAILED_CHECK, OK, Engine, Fault, Setting, Solution
from hexjax.engines.shared.stays import STACK_FROM
from hexjax.model.flat import Flat, Phase
from hexjax.numerics.arrays import is_concrete
from hexjax.numerics.clocks import timed_in
from hexjax.numerics.stacking import stack_map, stacked_map
from hexjax.runs.job import Job, Kind, Rows
from hexjax.runs.outcomes import Outcomes, gather

_ROWS_AT_ONCE = 16


class _Tally(NamedTuple):
    """Some rows of the population, summed up."""

    means: tuple[Any, Any, Any]  # payoffs, occupancy and flows: [subgroup, strategy, ...]
    fault: Fault  # the first, by strategy
    row: Int[Array, " strategy"]
    error: Float[Array, " strategy"]  # the largest
    crossed: Bool[Array, " strategy"]

    def merged(self, other: "_Tally") -> "_Tally":
        return _Tally(
            jax.tree.map(jnp.add, self.means, other.means),
            self.fault.otherwise(other.fault),
            jnp.where(self.fault.code != OK, self.row, other.row),
            jnp.maximum(self.error, other.error),
            self.crossed | other.crossed,
        )


def solve_cohort(engine: Engine, job: Job, values: dict[str, Any]) -> Outcomes:
    tallies = [_tally_kind(engine, job, kind, values) for kind in job.kinds]
    (payoffs, occupancy, flows), fault, row, error, crossed = functools.reduce(
        _Tally.merged, tallies
    )
    return gather(job, payoffs, fault, row, error, crossed, occupancy, flows)


def failed_check(flat: Flat) -> Fault:
    """Whether any of the flat model's checks fails. The host finds out which."""

    def valid(phase: Phase) -> Bool[Array, ""]:
        parts = timed_in([phase.exits, phase.rates, phase.lumps])
        return _all([holds for part in parts for holds, _ in part.checks()])

    holds = _all([*flat.conditions, *stack_map(valid, flat.phases, STACK_FROM)])
    return Fault.where(~holds, FAILED_CHECK)


def _all(conditions: list[Any]) -> Bool[Array, ""]:
    open_ones = [jnp.all(x) for x in conditions if not (is_concrete(x) and np.all(x))]
    return functools.reduce(jnp.logical_and, open_ones) if open_ones else jnp.array(True)


def occupancy_from(
    flat: Flat, flows: Float[Array, "time transition"]
) -> Float[Array, "time state"]:
    origins, targets = np.array(flat.layout.transitions, dtype=int).reshape(-1, 2).T
    start = jnp.broadcast_to(flat.start(), (len(flows), len(flat.layout.states)))
    return start.at[:, targets].add(flows).at[:, origins].add(-flows)


def _tally_kind(engine: Engine, job: Job, kind: Kind, values: dict[str, Any]) -> _Tally:
    def solve(row: Rows) -> Solution:
        one = functools.partial(_solve, engine, job.setting(row))
        return stacked_map(one, job.flats(kind, values, row))

    def tally(rows: Rows) -> _Tally:
        return _tally(jax.vmap(solve)(rows), rows, len(job.subgroups))

    count = len(kind.rows.weight)
    if count <= _ROWS_AT_ONCE:
        return tally(kind.rows)
    # Blocks keep memory flat. The last is filled with copies of the first row, of weight 0.
    index = np.arange(count + -count % _ROWS_AT_ONCE).reshape(-1, _ROWS_AT_ONCE)
    blocks = jax.tree.map(lambda x: jnp.asarray(x)[np.where(index < count, index, 0)], kind.rows)
    blocks = Rows(**{**vars(blocks), "weight": blocks.weight * (index < count)})
    block = jax.jit(jax.checkpoint(tally))
    shapes = jax.eval_shape(block, jax.tree.map(lambda x: x[0], blocks))
    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    return jax.lax.scan(lambda total, rows: (total.merged(block(rows)), None), nothing, blocks)[0]


def _solve(engine: Engine, setting: Setting, flat: Flat) -> Solution:
    """An engine's solution, with the model's own checks and nothing left out."""
    solution = engine.solve(flat, setting)
    fault, occupancy = failed_check(flat), solution.occupancy
    if occupancy is None and solution.flows is not None:
        occupancy = occupancy_from(flat, solution.flows)
    return solution._replace(
        fault=fault if solution.fault is None else fault.otherwise(solution.fault),
        error=jax.lax.stop_gradient(jnp.asarray(solution.error, dtype=float)),
        crossed=jnp.asarray(solution.crossed),
        occupancy=occupancy,
    )


def _tally(solutions: Any, rows: Rows, subgroups: int) -> _Tally:
    """Sum up solutions whose axes start [row, strategy]."""
    weights = rows.weight[None, :] * (rows.group[None, :] == np.arange(subgroups)[:, None])

    def mean(values: Array) -> Array:
        return jnp.sum(weights[(..., *[None] * (values.ndim - 1))] * values[None], axis=1)

    first = jnp.argmax(solutions.fault.code != OK, axis=0)
    chosen = np.arange(len(rows.weight))[:, None] == first[None, :]

    def pick(values: Array) -> Array:
        return jnp.sum(jnp.where(chosen, values, 0), axis=0, dtype=jnp.int32)

    return _Tally(
        jax.tree.map(mean, (solutions.payoffs, solutions.occupancy, solutions.flows)),
        jax.tree.map(pick, solutions.fault),
        pick(rows.position[:, None]),
        jnp.max(solutions.error, axis=0),
        jnp.any(solutions.crossed, axis=0),
    )
