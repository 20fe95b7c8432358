"""Numbers, units and parts of a model, as a reader of a report would write them."""

import dataclasses
import math
from typing import Any

import numpy as np

from hexjax.model import profiles
from hexjax.numerics.clocks import marked
from hexjax.survival.life_table import Ageing, LifeTable
from hexjax.survival.ratios import HazardRatio
from hexjax.survival.sums import Sum

DEFAULT_TITLE = "Cost-effectiveness analysis"

_EFFECTS = {
    "qaly": ("QALY", "QALYs"),
    "daly": ("DALY", "DALYs"),
    "life_year": ("life year", "Life years"),
    "effect": ("unit of effect", "Effect"),
}
_CLOCKS = {"model": "model time", "state": "time in state"}
_MOST_LISTED = 6


def effect_unit(name: str) -> str:
    """One of an effect: "QALY" for "qalys"."""
    return _EFFECTS.get(name.lower().removesuffix("s"), (f"unit of {name}", name))[0]


def effect_title(name: str) -> str:
    """An effect as a heading: "QALYs" for "qalys"."""
    return _EFFECTS.get(name.lower().removesuffix("s"), (name, name))[1]


def in_currency(label: str, currency: str) -> str:
    return f"{label} ({currency})" if currency else label


def money(amount: float, currency: str) -> str:
    """An amount with a sign before it or a code after it: "£20,000", "20,000 EUR"."""
    return f"{figure(amount)} {currency}" if currency.isalpha() else f"{currency}{figure(amount)}"


def figure(value: float, digits: int = 4) -> str:
    """At least `digits` significant figures, with thousands marked."""
    if abs(value) >= 10 ** (digits - 1) and abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def decimals(values: np.ndarray, digits: int = 4) -> int:
    """Decimal places for a column: `digits` significant figures in its largest value."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return max(digits - 1 - math.floor(math.log10(largest)), 0) if largest else 0


def describe(thing: Any) -> str:
    """A law, profile or value in one line."""
    match thing:
        case profiles.Constant():
            return describe(thing.value)
        case profiles.Profile() if thing.stepwise and len(thing.clocks) == 1:
            return _steps(thing)
        case profiles.Sum():
            return f"({describe(thing.left)} + {describe(thing.right)})"
        case profiles.Product():
            return f"{describe(thing.left)} \u00d7 {describe(thing.right)}"
        case Sum():
            return " + ".join(map(describe, thing.laws))
        case HazardRatio():
            law = f"({describe(thing.law)})" if isinstance(thing.law, Sum) else describe(thing.law)
            return f"{law}, hazard ratio {describe(thing.hr)}"
        case Ageing():
            return f"life table from age {describe(thing.age)}"
        case LifeTable():
            return "life table"
        case str():
            return thing
    return _record(thing) if dataclasses.is_dataclass(thing) else _plain(thing)


def _steps(profile: profiles.Profile) -> str:
    """A step function by its values, however it was put together."""
    (clock,) = profile.clocks
    starts = np.union1d(0.0, np.maximum(marked([profile], clock, ("break",)), 0))
    values = np.broadcast_to(profile.at(starts, starts), starts.shape)
    steps = [f"{figure(v)} from {figure(t)}" for t, v in zip(starts, values, strict=True)]
    shown = steps if len(steps) <= _MOST_LISTED else [*steps[:2], "...", steps[-1]]
    return f"[{'; '.join(shown)} years of {_CLOCKS[clock]}]"


def _record(thing: Any) -> str:
    fields = {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
    if "fn" in fields:
        return f"a function of {_CLOCKS[fields['clock']]}" if "clock" in fields else "a function"
    shown = [
        f"{name}={describe(value)}"
        for name, value in sorted(fields.items(), key=lambda field: field[0] == "clock")
        if value is not None and not name.startswith("_")
        if name != "clock" or value != "state" or isinstance(thing, profiles.Profile)
    ]
    return f"{type(thing).__name__}({', '.join(shown)})"


def _plain(value: Any) -> str:
    if not isinstance(value, list | tuple):
        if not (isinstance(value, int | float) or hasattr(value, "__array__")):
            return "a function" if callable(value) else str(value)
        if np.ndim(value) == 0:
            return figure(float(value), 5)
        value = np.asarray(value).tolist()
    items = [describe(item) for item in value[:_MOST_LISTED]]
    return f"[{', '.join(items)}{f', ... {len(value)} in all' * (len(value) > _MOST_LISTED)}]"
