"""Which engines can take a model, and which is used when none is given."""

import dataclasses
import importlib
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from hexjax.engines.base import Engine, Setting, Simulation
from hexjax.errors import ModelError
from hexjax.model.flat import Flat
from hexjax.model.model import Model
from hexjax.model.occupancy import Occupancy
from hexjax.numerics.arrays import is_concrete
from hexjax.runs.job import Job, Kind, Rows, make_job
from hexjax.tracing.internals import eval_context

# The most exact first. Named, so that only the engines that are tried get imported.
_ENGINES = {
    "multistate": ("mgf.MGF", "deq.DEQ", "renewal.Renewal", "markov.Markov"),
    "chain": ("markov.Markov",),
    "partition": ("partitioned.PartitionedSurvival",),
}
_SIMULATIONS = ("des.DES", "microsim.Microsim")
_MOST_KEPT = 256

_kept: dict[Any, Any] = {}


def choose(model: Model, engine: Engine | None = None, times: Any = None) -> Engine:
    """`engine` if it can represent the model; if none is given, the most exact one that can."""
    return _choose(make_job(model, times), model, engine)


def capable(model: Model, times: Any = None) -> list[Engine]:
    """Every engine that can represent the model, with default settings, the most exact first."""
    return list(_capable(make_job(model, times), model))


def plan(
    model: Model,
    engine: Engine | None,
    times: Any = None,
    discounted: bool = True,
    values: dict[str, Any] | None = None,
) -> tuple[Engine, Job]:
    """The engine to compile, and the job to give it. A simulation's seed moves into the job.

    Settings that the engine leaves open are made to suit `values`, by default the base case.
    """
    job = make_job(model, times, discounted, getattr(engine, "seed", None) or 0)
    if isinstance(engine, Simulation):
        engine = dataclasses.replace(engine, seed=0)  # type: ignore[type-var]
    engine = _choose(job, model, engine)
    return _prepared(engine, job, model.base if values is None else values), job


def concrete(job: Job, values: dict[str, Any], position: int) -> tuple[list[Flat], Setting]:
    """The flat models of one row of the population, with every value known."""
    kind = next(kind for kind in job.kinds if position in kind.rows.position)
    index = int(np.flatnonzero(kind.rows.position == position)[0])
    row = jax.tree.map(lambda column: np.asarray(column)[index], kind.rows)
    with eval_context():
        flats = _flats(job, kind, values, row)
    return jax.tree.map(np.asarray, flats), job.setting(row)


def extreme_rows(job: Job) -> list[int]:
    """Rows that bracket the population: of each kind, the least and most of each attribute."""
    rows = {
        int(kind.rows.position[end(column)])
        for kind in job.kinds
        for column in jax.tree.leaves((kind.rows.position, kind.rows.attributes, kind.rows.horizon))
        for end in (np.argmin, np.argmax)
    }
    return sorted(rows)


def inspect(job: Job, model: Model, question: Any, *settings: Any) -> list[Any]:
    """All that `question(flat, setting, *settings)` yields, from static facts; remembered."""
    key = (jax.tree.structure(job), question, *settings)
    if key not in _kept:
        answers: list[Any] = []

        def ask(job: Job, values: dict[str, Any]) -> None:
            for kind in job.kinds:
                row = jax.tree.map(lambda column: column[0], kind.rows)
                for flat in job.flats(kind, values, row):
                    answers.extend(question(flat, job.setting(row), *settings))

        jax.eval_shape(ask, job, model.base)
        _remember(key, list(dict.fromkeys(answers)))
    return _kept[key]


@jax.jit
def _flats(job: Job, kind: Kind, values: dict[str, Any], row: Rows) -> list[Flat]:
    return job.flats(kind, values, row)


def _remember(key: Any, value: Any) -> None:
    if len(_kept) >= _MOST_KEPT:
        _kept.pop(next(iter(_kept)))
    _kept[key] = value


def _choose(job: Job, model: Model, engine: Engine | None) -> Engine:
    if len(model._patients) > 1 and inspect(job, model, _interactions):
        raise ModelError(
            "A hazard that depends on occupancy needs one cohort, but the rows of a population "
            "are solved apart and would not infect each other. Make the groups states."
        )
    if engine is None:
        engine = next(_capable(job, model, simulations=False), None)
        return engine or _refuse(job, model, "No deterministic engine can", _nearest(job, model))
    if not isinstance(engine, Engine):
        raise ModelError(f"engine must be an engine such as hx.Markov(), not {engine!r}.")
    if _objections(job, model, engine):
        _refuse(job, model, f"{engine.name} cannot", engine)
    return engine


def _refuse(job: Job, model: Model, who: str, engine: Engine) -> Engine:
    objections = [text.rstrip(".") for text in _objections(job, model, engine)]
    listed = "; ".join(objections[:3]) + (
        f"; and {len(objections) - 3} more" * (len(objections) > 3)
    )
    others = ", ".join(f"hx.{other.name}()" for other in _capable(job, model))
    advice = f"Engines that can take this model: {others}." if others else "No other engine can."
    raise ModelError(f"{who} represent {listed}. {advice}")


def _nearest(job: Job, model: Model) -> Engine:
    engines = _defaults(_ENGINES[inspect(job, model, _kind)[0]])
    return min(engines, key=lambda engine: len(_objections(job, model, engine)))


def _capable(job: Job, model: Model, simulations: bool = True) -> Iterator[Engine]:
    names = (*_ENGINES[inspect(job, model, _kind)[0]], *(_SIMULATIONS if simulations else ()))
    return (engine for engine in _defaults(names) if not _objections(job, model, engine))


def _defaults(names: Iterable[str]) -> Iterator[Engine]:
    for module, name in (path.split(".") for path in names):
        yield getattr(importlib.import_module(f"hexjax.engines.{module}"), name)()


def _objections(job: Job, model: Model, engine: Engine) -> list[str]:
    return inspect(job, model, _engine_objections, engine)


def _engine_objections(flat: Flat, setting: Setting, engine: Engine) -> list[str]:
    return engine.objections(flat, setting)


def _kind(flat: Flat, setting: Setting) -> list[str]:
    return [flat.kind]


def _interactions(flat: Flat, setting: Setting) -> list[str]:
    return [place for place, _, law in flat.laws() if isinstance(law, Occupancy)]


def _prepared(engine: Engine, job: Job, values: dict[str, Any]) -> Engine:
    """The engine with the settings that it reads off one case."""
    if not engine.needs_base_case(job.setting(job.kinds[0].rows)):
        return engine
    # Under jax.grad alone values are known, and the slope should be that of the plain run.
    job, values = jax.tree.map(
        lambda x: x if is_concrete(x) else jax.lax.stop_gradient(x), (job, values)
    )
    leaves = jax.tree.leaves((job, values))
    if not is_concrete(leaves):
        return engine
    key = (jax.tree.structure(job), engine, *(np.asarray(leaf).tobytes() for leaf in leaves))
    if key not in _kept:
        cases = [concrete(job, values, row) for row in extreme_rows(job)]
        with eval_context():
            _remember(key, engine.prepared([f for flats, _ in cases for f in flats], cases[0][1]))
    return _kept[key]
