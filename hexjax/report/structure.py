"""What a model states in its base case, as tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from hexjax.model.distributions import Distribution
from hexjax.model.distributions.columns import labels
from hexjax.model.distributions.options import Choice
from hexjax.model.flat import Named
from hexjax.model.model import Model
from hexjax.model.structures import ANY, REST, START, Branch, Structure
from hexjax.model.views import viewed
from hexjax.report.wording import describe

_MOST_FIXED = 12  # a longer fixed array, such as a life table, gets one row


def stated(model: Model) -> list[Structure]:
    """Each strategy's structure at the base values, for the population's first patient."""
    p = viewed(model.parameters, model.base)
    patient = Named("patient attribute", model._patients.row(0))
    return [model.structure(p, strategy, patient) for strategy in model.strategies]


def transitions(strategies: Sequence[str], structures: Sequence[Structure]) -> pd.DataFrame:
    """A row for each transition, or for each of its forms where strategies differ."""
    rows = _by_strategy(strategies, [structure.edges for structure in structures])
    heading = {"chain": "Probability per cycle", "partition": "Survival curve"}
    table = pd.DataFrame(
        [(*pair, who, what) for pair, who, what in rows],
        columns=["From", "To", "Strategy", heading.get(structures[0].kind, "Time to event")],
    )
    if structures[0].kind == "partition":
        return table.drop(columns="To").rename(columns={"From": "This state or better"})
    return table


def payoffs(strategies: Sequence[str], structures: Sequence[Structure]) -> pd.DataFrame:
    """The same for each cost and effect."""
    entries = [
        {
            (kind, category, _place(where)): amount
            for kind, table in [("Cost", structure.costs), ("Effect", structure.effects)]
            for category, places in table.items()
            for where, amount in places.items()
        }
        for structure in structures
    ]
    rows = [(*key, who, what) for key, who, what in _by_strategy(strategies, entries)]
    return pd.DataFrame(rows, columns=["Kind", "Category", "When", "Strategy", "Amount"])


def parameters(model: Model) -> pd.DataFrame:
    """A row for each parameter, or each element of an array, with its 95% interval."""
    rows: list[tuple[Any, ...]] = []
    for name, base in model.base.items():
        x = model.parameters[name]
        names = labels(name, base.shape)
        if isinstance(x, Choice):
            rows.append((name, np.nan, np.nan, np.nan, repr(x)))
        elif isinstance(x, Distribution):
            text, (low, high) = repr(x).partition("\n")[0], x.interval().reshape(2, -1)
            if terms := list(getattr(x, "estimate", {}).keys()):  # a fit names its coefficients
                names = [f"{label}: {term}" for label, term in zip(names, terms, strict=True)]
            texts = [text] + ["(as above)"] * (len(names) - 1)
            rows += zip(names, np.ravel(base), low, high, texts, strict=True)
        elif base.size > _MOST_FIXED:
            rows.append((name, np.nan, np.nan, np.nan, f"fixed: {describe(np.ravel(base))}"))
        else:
            pairs = zip(names, np.ravel(base), strict=True)
            rows += [(label, value, np.nan, np.nan, "fixed") for label, value in pairs]
    return pd.DataFrame(rows, columns=["Parameter", "Base case", "2.5%", "97.5%", "Distribution"])


def _by_strategy(
    strategies: Sequence[str], entries: Sequence[Mapping[Any, Any]]
) -> Iterator[tuple[Any, str, str]]:
    for key in dict.fromkeys(key for table in entries for key in table):
        waiting = {
            s: table[key] for s, table in zip(strategies, entries, strict=True) if key in table
        }
        while waiting:
            form = next(iter(waiting.values()))
            users = [strategy for strategy, other in waiting.items() if _same(form, other)]
            waiting = {name: other for name, other in waiting.items() if name not in users}
            yield key, "all" if len(users) == len(strategies) else ", ".join(users), _entry(form)


def _same(a: Any, b: Any) -> bool:
    """By value, since descriptions are shortened and may hide a difference."""
    if isinstance(a, Branch) and isinstance(b, Branch):
        return _same(a.probability, b.probability) and _same(a.law, b.law)
    (left, shape), (right, other_shape) = jax.tree.flatten(a), jax.tree.flatten(b)
    return shape == other_shape and all(map(np.array_equal, left, right))  # type: ignore[operator]


def _entry(value: Any) -> str:
    if isinstance(value, Branch):
        chance = value.probability
        when = "otherwise" if chance is REST else f"with probability {describe(chance)}"
        return f"{when}, after {describe(value.law)}"
    return "the rest" if value is REST else describe(value)


def _place(where: Any) -> str:
    if where is START:
        return "once, at the start"
    if isinstance(where, str):
        return f"per year in {where}"
    origin, target = ("any state" if state is ANY else state for state in where)
    return f"on moving from {origin} to {target}"
