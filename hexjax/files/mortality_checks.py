"""Check what a life table's labels say against its numbers, which read alike in any language.

Survivors l give each row's deaths d, its probability q = d / l and, nearly, its central rate
m = d / (width * mean of l). A column that reproduces those deaths is that q or m, at some scale.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hexjax.errors import DataError
from hexjax.files.mortality_columns import Mortality
from hexjax.files.mortality_rates import HIGHEST_RATE, ByAge, by_age

_SCALES = (1.0, 100.0, 1000.0, 10_000.0, 100_000.0)
_FEWEST = 5  # ages, below which agreement may be chance
# Shares of all deaths that a column puts at the wrong age. Rounding leaves under the first, and
# mistaking m for q gives about 0.04. Rates over five-year bands can miss by nearly the second.
_AGREES, _DISAGREES = 0.01, 0.15

Values = dict[int, tuple[ByAge, ByAge]]


def checked_by_numbers(found: list[Mortality]) -> list[Mortality]:
    """The columns of one population, with the kinds and scales that their numbers show."""
    values: Values = {}
    for i, column in enumerate(found):
        with suppress(DataError):  # it is named if this column comes to be used
            values[i] = by_age(column)[1::2]
    found = [_by_last_age(x, values[i][1]) if i in values else x for i, x in enumerate(found)]
    falling = [i for i, (_, x) in values.items() if len(x) >= _FEWEST and (np.diff(x) <= 0).all()]
    named = [i for i in falling if found[i].kind == "survivors"]
    for i in set(values) - set(falling):
        x = found[i]
        fits = [
            (miss, kind, per, j)
            for j in named or falling
            if np.array_equal(values[i][0], values[j][0]) and found[j].table.name == x.table.name
            for miss, kind, per in _misses(*values[j], values[i][1])
        ]
        if not fits or x.basis == "user":
            continue
        miss, kind, per, j = min(fits)
        as_labelled = min((f[0] for f in fits if f[1:3] == (x.kind, x.per)), default=np.inf)
        if miss < _AGREES and kind == "deaths":
            found[i] = replace(x, kind="deaths")
        elif miss < _AGREES and as_labelled > max(_AGREES, 3 * miss):
            found[i] = replace(x, kind=kind, per=per, basis="numbers")
        elif named and x.kind in ("rate", "probability") and _DISAGREES < as_labelled < np.inf:
            found[i] = replace(x, basis=f"{x.basis}, but it disagrees with the survivors")
        if miss < _AGREES and (kind != "deaths" or values[j][1][0] in _SCALES):
            found[j] = replace(found[j], kind="survivors")
    # Actuaries' tables have an M(x) that is no rate.
    absurd = {
        i
        for i, (_, x) in values.items()
        if found[i].kind == "rate" and x[0] / found[i].per > HIGHEST_RATE
    }
    return [x for i, x in enumerate(found) if i not in absurd and x.kind != "deaths"] or found


def _misses(ages: ByAge, alive: ByAge, column: ByAge) -> list[tuple[float, str, float]]:
    """How far the column is from the survivors' deaths, as each kind and at each scale."""
    deaths = -np.diff(alive)
    if not deaths.any():
        return []
    at_risk = {"probability": alive[:-1], "rate": np.diff(ages) * (alive[:-1] - deaths / 2)}
    implied = {(k, per): column[:-1] / per * n for k, n in at_risk.items() for per in _SCALES}
    implied["deaths", 1.0] = column[:-1]
    return [(np.abs(x - deaths).sum() / deaths.sum(), *what) for what, x in implied.items()]


def _by_last_age(x: Mortality, values: ByAge) -> Mortality:
    """A column that ends at exactly 1, certain death, is of probabilities."""
    closed = len(values) > 1 and values[-1] == x.per and (values[:-1] < x.per).all()
    if not closed or x.basis == "user":
        return x
    if x.basis == "layout":
        return replace(
            x, kind="probability", basis="last value" + ", not its layout" * bool(x.kind)
        )
    if x.kind == "rate" and (x.basis == "heading" or values[-2] < x.per / 2):
        return replace(x, basis=f"{x.basis}, but it ends at exactly 1 as probabilities do")
    return x
