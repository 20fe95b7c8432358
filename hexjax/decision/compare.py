"""One model on several engines, or on one engine at several resolutions."""

import dataclasses
import time
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hexjax.decision.benefit import ROUNDING, one_threshold
from hexjax.decision.frontier import icers, increments
from hexjax.engines.base import Engine, Simulation
from hexjax.engines.markov import Markov
from hexjax.errors import HexjaxWarning, ModelError
from hexjax.model.model import Model
from hexjax.runs.choice import capable, choose
from hexjax.runs.result import Result
from hexjax.runs.run import run

_YEARLY = (Markov(cycle=1), Markov(cycle=1, embedding="naive"))


class _Run(NamedTuple):
    result: Result | None
    seconds: float
    first_seconds: float
    note: str


def compare_engines(
    model: Model,
    wtp: float | None = None,
    engines: Iterable[Engine] | Mapping[str, Engine] | None = None,
    *,
    reference: Engine | None = None,
    patients: int = 100_000,
    seed: int = 0,
) -> pd.DataFrame:
    """The base case by engine and strategy, and how far each is from the most exact engine.

    By default every engine that can take the model runs, simulations with `patients` and `seed`,
    and for a Multistate also yearly Markov models, embedded and naive. `reference` comes first; it
    is by default the engine that `hx.run` would choose, or without one the first of `engines`.

    `icer` and `nmb` (the net benefit at `wtp`) are against the first strategy. `nmb_error` is `nmb`
    less the reference's, and `distance` the larger relative gap in cost or effect. `decision` is
    the best strategy, or without `wtp` the frontier; `differs` says it is not the reference's.
    Each engine runs twice: `first_seconds` includes compiling and `seconds` does not. `note` holds
    its warnings, or the reason why an engine that was not asked for by name gave nothing.
    """
    wtp = None if wtp is None else one_threshold(wtp)
    named = _labelled(_every_engine(model, patients, seed) if engines is None else engines)
    reference = reference or _most_exact(model) or next(iter(named.values()))
    first = next((name for name, engine in named.items() if engine == reference), _label(reference))
    runs = {
        name: _timed(model, engine, required=engines is not None or name == first)
        for name, engine in {first: reference, **named}.items()
    }
    return _table(runs, runs[first], wtp, "engine", model.strategies)


def convergence(
    model: Model,
    engine: Engine | None = None,
    *,
    cycles: Iterable[float] | None = None,
    patients: Iterable[int] | None = None,
    wtp: float | None = None,
    reference: Engine | None = None,
) -> pd.DataFrame:
    """The table of `compare_engines` for one engine, by cycle length or by number of patients.

    `engine` is by default `Markov` for `cycles`, and for `patients` the first simulation that can
    take the model. Without a deterministic engine, the finest run is the reference.
    """
    if (cycles is None) == (patients is None):
        raise ModelError("Give either cycles=[...], in years, or patients=[...].")
    wtp = None if wtp is None else one_threshold(wtp)
    setting, steps = ("cycle", cycles) if patients is None else ("patients", patients)
    if engine is None:
        simulations = [each for each in capable(model) if isinstance(each, Simulation)]
        engine = Markov() if patients is None or not simulations else simulations[0]
    if not hasattr(engine, setting):
        raise ModelError(f"{choose(model, engine).name} has no setting {setting!r} to vary.")
    values = np.ravel(list(steps) if isinstance(steps, Iterable) else steps).tolist()  # type: ignore[arg-type]
    if not values:
        raise ModelError(f"There is no value of {setting} to try.")
    varied: Any = engine
    runs = {x: _timed(model, dataclasses.replace(varied, **{setting: x})) for x in values}
    reference = reference or _most_exact(model)
    finest = runs[min(values) if setting == "cycle" else max(values)]
    exact = finest if reference is None else _timed(model, reference)
    return _table(runs, exact, wtp, setting, model.strategies)


def _most_exact(model: Model) -> Engine | None:
    return next((each for each in capable(model) if not isinstance(each, Simulation)), None)


def _every_engine(model: Model, patients: int, seed: int) -> list[Engine]:
    able: list[Any] = capable(model) or [choose(model)]  # with none, `choose` says why
    cohort = [each for each in able if not isinstance(each, Simulation)]
    simulations = [each for each in able if isinstance(each, Simulation)]
    if {"Markov", "DES"} <= {each.name for each in able}:
        cohort += _YEARLY
    return cohort + [dataclasses.replace(x, patients=patients, seed=seed) for x in simulations]  # type: ignore[type-var]


def _labelled(engines: Any) -> dict[str, Engine]:
    engines = [engines] if isinstance(engines, Engine) else engines
    listed = list(engines.values() if isinstance(engines, Mapping) else engines)
    if not listed or not all(isinstance(engine, Engine) for engine in listed):
        raise ModelError(f"engines is a list of engines such as hx.Markov(), not {engines!r}.")
    names = engines if isinstance(engines, Mapping) else map(_label, listed)
    return dict(zip(names, listed, strict=True))


def _label(engine: Engine) -> str:
    """The engine as one would write it, with the settings that are not its defaults."""
    plain = type(engine)().settings()
    given = [f"{k}={value!r}" for k, value in engine.settings().items() if value != plain[k]]
    return f"{engine.name}({', '.join(given)})"


def _timed(model: Model, engine: Engine, required: bool = True) -> _Run:
    times = [time.perf_counter()]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HexjaxWarning)
        try:
            for _ in range(2):
                result = run(model, engine)
                times.append(time.perf_counter())
        except ModelError as error:
            if required:
                raise
            return _Run(None, np.nan, np.nan, str(error).splitlines()[0])
    note = " ".join(dict.fromkeys(str(warning.message) for warning in caught))
    return _Run(result, times[2] - times[1], times[1] - times[0], note)


def _table(
    runs: dict[Any, _Run], exact: _Run, wtp: float | None, label: str, strategies: Any
) -> pd.DataFrame:
    assert exact.result is not None
    index, tables = pd.Index(strategies, name="strategy"), {}
    for name, (result, seconds, first_seconds, note) in runs.items():
        columns = {"differs": False} if result is None else _columns(result, exact.result, wtp)
        more = {"seconds": seconds, "first_seconds": first_seconds, "note": note}
        tables[name] = pd.DataFrame({**columns, **more}, index)
    return pd.concat(tables, names=[label])


def _columns(result: Result, exact: Result, wtp: float | None) -> dict[str, Any]:
    columns: dict[str, Any] = {"cost": result.cost, "effect": result.effect}
    columns["icer"] = np.append(np.nan, increments(result)["icer"])
    errors = {"cost_se": result.cost_se, "effect_se": result.effect_se}
    if wtp is not None:
        columns["nmb"] = _benefit(result, wtp)
        errors["nmb_se"] = result.simulation_se(cost=-1, effect=wtp, versus=result.strategies[0])
        errors["nmb_error"] = columns["nmb"] - _benefit(exact, wtp)
    own, true = (np.stack([each.cost, each.effect]) for each in (result, exact))
    size = np.where(true != 0, np.abs(true), np.where(own != 0, np.abs(own), 1.0))
    errors["distance"] = (np.abs(own - true) / size).max(axis=0)
    decision = _decision(result, wtp)
    return {**columns, **errors, "decision": decision, "differs": decision != _decision(exact, wtp)}


def _benefit(result: Result, wtp: float) -> np.ndarray:
    benefit = wtp * result.effect - result.cost
    return benefit - benefit[0]


def _decision(result: Result, wtp: float | None) -> str:
    """The strategies of greatest net benefit or, with no threshold, those on the frontier."""
    if wtp is None:
        return ", ".join(icers(result).query("status == 'frontier'").index)
    benefit = _benefit(result, wtp)
    size = np.max(np.abs(wtp * result.effect) + np.abs(result.cost))
    return ", ".join(np.array(result.strategies)[benefit >= benefit.max() - ROUNDING * size])
