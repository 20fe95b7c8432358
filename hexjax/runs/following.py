"""The further runs that a report or an audit makes of a model, at a cost that can be foreseen."""

import dataclasses
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hexjax.engines.base import Engine, Simulation
from hexjax.engines.des import DES
from hexjax.errors import HexjaxWarning
from hexjax.model.model import Model
from hexjax.model.stated import stated
from hexjax.runs.choice import capable
from hexjax.runs.result import Result
from hexjax.runs.run import run

MOST_PATIENTS = 50_000  # a share of them is then known to within half a point
LANDMARKS = (1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 20.0, 30.0)  # years at which survival is quoted
_LONGEST_TRACE = 100.0  # years


def follow(model: Model, engine: Engine | None) -> Result:
    """The base case with a trace: simulated for a Multistate, else by `engine`.

    Simulation shares no method with the exact engines, so it checks them as well; and its cost is
    small and foreseeable, where theirs for a long trace with loops is not.
    """
    times = _times(model)
    able = [each.name for each in capable(model, times)]
    if "DES" in able and not isinstance(engine, Simulation):
        engine = DES(patients=MOST_PATIENTS)
    return run(model, engine, times=times)


def affordable(engine: Any, patients: int = MOST_PATIENTS) -> Engine | None:
    """The engine for dozens of further runs: a simulation gets fewer patients and keeps nothing."""
    if not isinstance(engine, Simulation):
        return engine
    patients = min(engine.patients, patients)  # type: ignore[attr-defined]
    return dataclasses.replace(engine, patients=patients, target_se=None, wtp=None, keep=())  # type: ignore[type-var]


def _times(model: Model) -> np.ndarray:
    """Times that are closer together early, where most happens, with the landmarks among them."""
    limit = float(model._horizons.max())
    end = _LONGEST_TRACE if np.isinf(limit) else limit
    landmarks = np.array([year for year in LANDMARKS if year <= end])
    if cycle := stated(model)[0].cycle:
        cycles = np.floor(end / cycle + 1e-9)
        spread = np.append(cycles * np.linspace(0, 1, 201) ** 2, landmarks / cycle)
        return cycle * np.unique(np.minimum(np.round(spread), cycles))
    return np.union1d(np.round(end * np.linspace(0, 1, 101)[:-1] ** 2, 9), [*landmarks, end])


@contextmanager
def noting(cautions: list[str]) -> Iterator[None]:
    """Keep hexjax's warnings in `cautions`, each once, in place of showing them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HexjaxWarning)
        yield
    for warning in caught:
        if not issubclass(warning.category, HexjaxWarning):
            warnings.warn(warning.message, stacklevel=3)
        elif str(warning.message) not in cautions:
            cautions.append(str(warning.message))
