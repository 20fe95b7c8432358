"""What a target measures. Each is a function from outcomes to an array `[strategy, time]`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from hexjax.errors import ModelError, unknown
from hexjax.model.layout import matches
from hexjax.model.structures import ANY
from hexjax.runs.outcomes import Outcomes
from hexjax.runs.trace import Trace

ByTime = Float[Array, "strategy time"]


@dataclasses.dataclass(frozen=True)
class Share:
    """The share in the states `of`, among those in the states `among`; by default, everyone."""

    of: str | Sequence[str]
    among: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "of", _states(self.of))
        object.__setattr__(self, "among", None if self.among is None else _states(self.among))

    def __call__(self, outcomes: Outcomes) -> ByTime:
        trace = _trace(self, outcomes)
        if self.among is None:
            return trace.share(self.of)
        share = trace.prevalence(self.of, self.among)
        if outside := [state for state in self.of if state not in self.among]:
            raise ModelError(f"{self} counts {outside}, so `among` must include them.")
        return share


@dataclasses.dataclass(frozen=True)
class Alive:
    """The share of the cohort that is alive."""

    def __call__(self, outcomes: Outcomes) -> ByTime:
        return _trace(self, outcomes).survival()


@dataclasses.dataclass(frozen=True)
class Events:
    """Transitions per member of the starting cohort, up to each time; with no times, in all."""

    origin: Any = ANY
    target: Any = ANY

    def __call__(self, outcomes: Outcomes) -> Float[Array, "strategy *time"]:
        if outcomes.trace is not None:
            return outcomes.trace.events(self.origin, self.target)
        move = (self.origin, self.target)
        chosen = np.array([float(matches(move, pair)) for pair in outcomes.transitions])
        if not chosen.any():
            raise unknown("transition", move, outcomes.transitions)
        return outcomes.events @ chosen


@dataclasses.dataclass(frozen=True)
class Incidence:
    """Transitions per person-year in `among` (by default the living), in the `over` years that
    end at each time.

    Person-years come from the trapezoid rule in `steps` steps, by default one a year.
    """

    origin: Any = ANY
    target: Any = ANY
    among: str | Sequence[str] | None = None
    over: float = 1.0
    steps: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "among", None if self.among is None else _states(self.among))
        if not 0 < self.over < math.inf or (self.steps is not None and self.steps < 1):
            raise ModelError(f"{self}: over and steps must be positive.")

    def grid(self, times: np.ndarray) -> np.ndarray:
        """The times at which the cohort is read: a row for each window."""
        if times.min() < self.over * (1 - 1e-9):
            raise ModelError(
                f"{self} is measured over the {self.over:g} year(s) before each time, so it has "
                f"no value at {times.min():g}. Give the time at which each window ends."
            )
        steps = self.steps or math.ceil(self.over)
        return np.maximum(times[:, None] + np.linspace(-self.over, 0, steps + 1), 0)

    def __call__(self, outcomes: Outcomes) -> ByTime:
        """`outcomes` are at the times of `grid`, row after row."""
        trace = _trace(self, outcomes)
        steps = self.steps or math.ceil(self.over)
        shape = (len(trace.strategies), -1, steps + 1)
        events = trace.events(self.origin, self.target).reshape(shape)
        at_risk = trace.survival() if self.among is None else trace.share(self.among)
        at_risk = at_risk.reshape(shape)
        years = (at_risk[..., 1:] + at_risk[..., :-1]).sum(-1) * self.over / steps / 2
        return (events[..., -1] - events[..., 0]) / (years + (years <= 0))


@dataclasses.dataclass(frozen=True)
class Total:
    """A total over the horizon: a category of cost or effect, "life_years", "cost" or "effect".

    `discounted` has no default: observed totals are seldom discounted, and reported ones often are.
    """

    of: str
    discounted: bool = dataclasses.field(kw_only=True)

    def __call__(self, outcomes: Outcomes) -> Float[Array, " strategy"]:
        columns = outcomes.layout.columns
        if self.of in columns:
            return outcomes.shares @ outcomes.totals[..., columns.index(self.of)]
        if self.of not in ("cost", "effect"):
            raise unknown("total", self.of, ("cost", "effect", *columns))
        return getattr(outcomes, self.of)


def _states(names: str | Sequence[str]) -> tuple[str, ...]:
    states = (names,) if isinstance(names, str) else tuple(names)
    if not states:
        raise ModelError("A list of states needs at least one.")
    return states


def _trace(quantity: Any, outcomes: Outcomes) -> Trace:
    if outcomes.trace is None:
        raise ModelError(f"{quantity} needs times.")
    return outcomes.trace
