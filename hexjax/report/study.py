"""What a report is about: a model, its results, and the further runs that explain them."""

import dataclasses
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

import hexjax
from hexjax.decision.benefit import is_net_benefit, one_threshold
from hexjax.decision.frontier import icers
from hexjax.engines.base import Engine, Simulation
from hexjax.engines.des import DES
from hexjax.errors import HexjaxWarning, ModelError
from hexjax.model.model import Model
from hexjax.report.structure import stated
from hexjax.report.wording import effect_title, effect_unit, in_currency, money
from hexjax.runs.choice import capable
from hexjax.runs.result import Result
from hexjax.runs.run import run

_USUAL_THRESHOLD = 20_000.0
_MOST_PATIENTS = 50_000
_LONGEST_TRACE = 100.0  # years


@dataclasses.dataclass(frozen=True)
class Study:
    """The checked arguments of `write_report` and `write_workbook`."""

    model: Model | None
    base: Result | None
    psa: Result | None
    main: Result  # what the conclusion rests on: the PSA if there is one
    engine: Engine | None  # for further runs
    wtp: float
    wtp_stated: bool
    currency: str
    command: str | None
    cautions: list[str]

    @property
    def net_benefit_only(self) -> bool:
        """Whether the PSA was read from net benefits, so that it has no costs or effects."""
        return is_net_benefit(self.main)

    @property
    def effect(self) -> str:
        return effect_title(self.main.effects[0])

    @property
    def threshold(self) -> str:
        if self.net_benefit_only and not self.wtp_stated:
            return "the threshold of the imported net benefits"
        return f"{money(self.wtp, self.currency)} per {effect_unit(self.main.effects[0])}"

    @cached_property
    def traced(self) -> Result | None:
        """The base case with a trace: simulated for a Multistate, else by the study's engine.

        Simulation shares no method with the exact engines, so it checks them as well; and its
        cost is small and foreseeable, where theirs for a long trace with loops is not.
        """
        if (model := self.model) is None:
            return None
        times, engine = _times(model), self.engine
        able = [each.name for each in capable(model, times)]
        if "DES" in able and not isinstance(engine, Simulation):
            engine = DES(patients=_MOST_PATIENTS)
        return run(model, engine, times=times)

    def priced(self, label: str) -> str:
        return in_currency(label, self.currency)

    def thresholds(self) -> np.ndarray:
        """For curves: well past the threshold, and past the ICERs within reach of it."""
        ratios = icers(self.main)["icer"].dropna()
        within = ratios[ratios <= 10 * self.wtp] if self.wtp else ratios
        return np.linspace(0, max([2.5 * self.wtp, *(1.5 * within)]) or _USUAL_THRESHOLD, 101)


def prepare(
    model: Any, base: Any, psa: Any, engine: Any, wtp: Any, currency: str, command: str | None
) -> Study:
    """Check that the arguments belong together, and run the base case if it is missing."""
    if isinstance(model, Result):  # a result alone may take the model's place
        if (psa if model.is_psa else base) is not None:
            raise ModelError("A result was given twice; the second argument is the model.")
        model, base, psa = (None, base, model) if model.is_psa else (None, model, psa)
    _check(model, base, psa)
    cautions: list[str] = []
    engine = engine or _engine_of(base or psa)
    if model is not None and base is None:
        with noting(cautions):
            base = run(model, engine)
        for caution in cautions:
            warnings.warn(caution, HexjaxWarning, stacklevel=3)
    main = psa or base
    wtp = main.info.get("wtp") if wtp is None else wtp
    k = one_threshold(_USUAL_THRESHOLD if wtp is None else wtp, main)
    further = _affordable(engine)
    return Study(model, base, psa, main, further, k, wtp is not None, currency, command, cautions)


def _affordable(engine: Any) -> Engine | None:
    """The engine for further runs: a one-way analysis repeats a simulation dozens of times."""
    if not isinstance(engine, Simulation):
        return engine
    patients = min(engine.patients, _MOST_PATIENTS)  # type: ignore[attr-defined]
    return dataclasses.replace(engine, patients=patients, target_se=None, wtp=None, keep=())  # type: ignore[type-var]


def _times(model: Model) -> np.ndarray:
    limit = float(model._horizons.max())
    end = _LONGEST_TRACE if np.isinf(limit) else limit
    if cycle := stated(model)[0].cycle:
        cycles = np.floor(end / cycle + 1e-9)
        return cycle * np.unique(np.round(cycles * np.linspace(0, 1, 201) ** 2))
    return end * np.linspace(0, 1, 101) ** 2  # closer together early, where most happens


def _check(model: Any, base: Any, psa: Any) -> None:
    if model is not None and not isinstance(model, Model):
        raise ModelError(f"After the path comes an hx.Model, not a {type(model).__name__}.")
    if base is not None and (not isinstance(base, Result) or base.is_psa):
        raise ModelError("base= takes the result of hx.run.")
    if psa is not None and not (isinstance(psa, Result) and psa.is_psa):
        raise ModelError("psa= takes the result of hx.psa or hx.read_psa.")
    names = {tuple(part.strategies) for part in (model, base, psa) if part is not None}
    if not names:
        raise ModelError("There is nothing to report; give a model, base= or psa=.")
    if len(names) > 1:
        raise ModelError(f"The model and results have different strategies: {sorted(names)}.")


def _engine_of(result: Result | None) -> Engine | None:
    """The engine that gave a result, so that further runs agree with it."""
    kind = getattr(hexjax, result.engine, None) if result else None
    if result is None or not (isinstance(kind, type) and issubclass(kind, Engine)):
        return None
    try:
        return kind(**result.info.get("settings", {}))
    except (TypeError, ModelError):
        raise ModelError(f"The settings of {result.engine} have changed; pass engine=.") from None


@contextmanager
def noting(cautions: list[str]) -> Iterator[None]:
    """Keep hexjax's warnings for the reader of the report."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HexjaxWarning)
        yield
    for warning in caught:
        if not issubclass(warning.category, HexjaxWarning):
            warnings.warn(warning.message, stacklevel=3)
        elif str(warning.message) not in cautions:
            cautions.append(str(warning.message))
