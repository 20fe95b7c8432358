"""Life tables as statistics offices publish them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from hexjax.errors import DataError
from hexjax.files.ages import age_columns
from hexjax.files.columns import Column, checked, recorded, refusal, rows_where
from hexjax.files.mortality_checks import checked_by_numbers
from hexjax.files.mortality_columns import (
    KINDS,
    Mortality,
    check_kind,
    mortality_columns,
    sex_named,
)
from hexjax.files.mortality_rates import ByAge, death_rates
from hexjax.files.mortality_rows import (
    by_sex_and_measure,
    of_year,
    period_in,
    rows_of_year,
    with_sections,
)
from hexjax.files.opening import read_sheet
from hexjax.files.source import DataFile, PathLike, listed
from hexjax.files.table import Sheet, key
from hexjax.survival.life_table import LifeTable

_EXAMPLE = "{'age': 1, 'probability': 2}"


def read_life_table(
    path: PathLike,
    sex: str | Mapping[str, float] | None = None,
    *,
    year: int | str | None = None,
    kind: str | None = None,
    mix_age: float | None = None,
    columns: Mapping[str, Column] | None = None,
    where: Mapping[Column, Any] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> LifeTable:
    """Read death rates by age: a statistics office's life table, or a plain one.

    Args:
        path: The file.
        sex: "female", "male" or "total" in any usual spelling, or shares such as
            `{"female": 0.6, "male": 0.4}`. Needed where the file has more than one.
        year: A year or period, such as "2017-2019", where the file has more than one.
        kind: Where the file does not say, "rate" (mx), "probability" (qx: of dying within the
            row's ages), "annual probability" or "survivors" (lx). Where it has several, the
            one to use; rates by default.
        mix_age: The age at which a cohort has the shares in `sex`, which then drift as one sex
            outlives the other. By default they hold at every age.
        columns: The heading or position of "age", "sex" or "year"; and of the mortality, under its
            kind or its sex: `{"age": 1, "probability": 3}`, `{"female": "K", "male": "M"}`.
        where: The rows to keep, as in `{"country": "Sweden"}`.
        sheet: The sheet, or the start of the names of one sheet for each sex.
        decimal, encoding: As in `read_table`.
    """
    shares, kind = _shares(sex), check_kind(kind)
    if mix_age is not None and len(shares) < 2:
        raise DataError("mix_age is for a mix, such as sex={'female': 0.6, 'male': 0.4}.")
    named = checked(columns, ["age", "sex", "year", "female", "male", "total", *KINDS])
    source, found = DataFile(path, encoding), []
    for name, table in _tables(source, sheet, year, list(shares), decimal, named).items():
        ages = age_columns(table)
        table = rows_of_year(rows_where(with_sections(table, ages), where), name, year)
        for label, measure, part in by_sex_and_measure(table):
            found += [
                replace(x, sex=label or x.sex) for x in mortality_columns(part, ages, name, measure)
            ]
    if not found:
        raise refusal(table, "has ages but no column of mortality, such as mx or qx", _EXAMPLE)
    chosen = [_of_kind(checked_by_numbers(_of_sex(found, name)), kind) for name in shares]
    life = _mixed([_joined(parts) for parts in chosen], list(shares.values()), mix_age)
    return recorded(life, *(x.table for parts in chosen for x in parts))


def _shares(sex: object) -> dict[str | None, float]:
    if sex is None:
        return {None: 1.0}
    given = dict(sex) if isinstance(sex, Mapping) else {sex: 1.0}
    shares = {sex_named(name) if isinstance(name, str) else None: x for name, x in given.items()}
    if None in shares or len(shares) < len(given):
        raise DataError(
            "sex must be 'female', 'male', 'total', or shares such as "
            f"{{'female': 0.6, 'male': 0.4}}; not {sex!r}."
        )
    valid = all(isinstance(share, Real) and 0 <= float(share) <= 1 for share in shares.values())
    if not valid or abs(sum(shares.values()) - 1) > 1e-6:
        raise DataError(f"The shares in sex={sex!r} must lie from 0 to 1 and add up to 1.")
    return shares


def _tables(
    source: DataFile,
    sheet: str | None,
    year: object,
    sexes: list[str | None],
    decimal: str | None,
    named: dict[str, Any],
) -> dict[str, Sheet]:
    """By sheet, the tables that have a column of ages. Choosing by name saves reading forty."""
    names = source.sheets(sheet, partly=True)
    if len(dated := [name for name in names if period_in(name)]) > 1:
        names = of_year(dated, year, source.name)
    if set(sexes) <= set(map(sex_named, names)) - {None}:
        names = [name for name in names if sex_named(name) in sexes]
    tables = {name: replace(read_sheet(source, name, decimal), named=named) for name in names}
    if not (tables := {name: table for name, table in tables.items() if table.rows}):
        raise DataError(f"{source.name} has no rows of data.")
    if not (aged := {name: table for name, table in tables.items() if age_columns(table)}):
        raise refusal(next(iter(tables.values())), "needs a column called 'age'", _EXAMPLE)
    return aged


def _of_sex(found: list[Mortality], sex: str | None) -> list[Mortality]:
    table = found[0].table
    name, sexes = table.name, list(dict.fromkeys(column.sex for column in found if column.sex))
    if sex is None and len(sexes) > 1:
        raise DataError(f"{name} has the sexes {listed(sexes)}; choose one, or a mix, with sex=.")
    if sex is None or (sex == "total" and not sexes):
        return [column for column in found if column.sex] or found
    if not sexes:
        if sex_named(re.sub(r"\b\w\b", "", name.replace("_", " "))) != sex:
            table.doubt(f"it does not say which sex it is for; its one table is used as {sex}.")
        return found
    if sex not in sexes:
        mix = " For both, give shares: sex={'female': 0.5, 'male': 0.5}." * (sex == "total")
        raise DataError(f"{name} has no table for sex={sex!r}, only {listed(sexes)}.{mix}")
    return [column for column in found if column.sex == sex]


def _of_kind(found: list[Mortality], kind: str | None) -> list[Mortality]:
    """The column to use, with its kind settled; or several that continue one another."""
    # A title speaks for every column, so it counts only where no column speaks for itself.
    own = [x for x in found if x.kind and not x.basis.startswith(("title", "layout"))]
    for among, wanted in product([own, found], [kind] if kind else KINDS):
        if chosen := [column for column in among if column.kind == wanted]:
            break
    else:
        # The user's word settles a column that is silent, or that has the wrong name: "rate" is
        # often said of probabilities. But mx is never a probability, nor qx a rate.
        settled = "nqx|n?[ml]x" if kind == "annual probability" else "n?[mql]x"
        chosen = [column for column in found if not re.fullmatch(settled, key(column.heading))]
        if kind == "annual probability":
            chosen = [column for column in chosen if column.kind == "probability"] or chosen
        if not chosen:
            kinds = listed(dict.fromkeys(column.kind for column in found))
            raise DataError(
                f"{found[0].table.name} has no {kind!r}, only {kinds}; or use columns=."
            )
    first, table = chosen[0], chosen[0].table
    if len(places := dict.fromkeys(column.table.name for column in chosen)) > 1:
        raise DataError(f"There are life tables in {listed(places)}; choose one with sheet=.")
    if len({column.table.columns[column.age][0] for column in chosen}) < len(chosen):
        headings = listed(column.heading for column in chosen)
        example = f"{ {kind or first.kind or 'probability': first.column + 1} }"
        raise refusal(table, f"has {headings}, of which any may be the mortality", example)
    if kind is None and first.kind is None:
        raise DataError(
            f"{table.name} does not say whether {first.heading!r} holds "
            "rates or probabilities; pass kind='rate' or kind='probability'."
        )
    if kind is None and "," in first.basis:
        table.doubt(
            f"{first.heading!r} is read as a {first.kind} by its {first.basis}. Settle it with "
            f"columns={ {first.kind: first.column + 1} } or kind=."
        )
    return [replace(x, kind=kind, basis="user") for x in chosen] if kind else chosen


def _joined(parts: list[Mortality]) -> tuple[ByAge, ByAge]:
    """The rates of a column, or of several that a printed page sets side by side."""
    for x in parts:
        x.table.use(x.age, "age")
        per = f" per {x.per:,g}" * (x.per != 1)
        basis = "as asked" if x.basis == "user" else f"by its {x.basis}"
        x.table.use(x.column, f"{x.kind}{per}, {x.sex or 'sex not stated'} ({basis})")
    ages, rates = map(np.concatenate, zip(*map(death_rates, parts), strict=True))
    if (np.diff(ages) <= 0).any():
        raise refusal(parts[0].table, "has several tables for the same ages", _EXAMPLE)
    return ages, rates


def _mixed(parts: list[tuple[ByAge, ByAge]], shares: list[float], at: float | None) -> LifeTable:
    """The mean rate of several tables; from age `at`, that of a cohort whose mix drifts."""
    first = max(ages[0] for ages, _ in parts)
    ages = np.unique(np.concatenate([ages[ages >= first] for ages, _ in parts]))
    if at is not None:
        if not first <= at <= ages[-1]:
            raise DataError(f"mix_age={at} is outside the table's ages, {first:g} to {ages[-1]:g}.")
        ages = np.union1d(ages, np.arange(first, ages[-1]))  # the mix drifts inside wide bands
    rates = np.stack([r[np.searchsorted(a, ages, side="right") - 1] for a, r in parts])
    if at is None:
        return LifeTable(ages=ages, rates=np.asarray(shares) @ rates)
    edges = np.append(ages, ages[-1] + 1)
    lived = np.pad(np.cumsum(rates * np.diff(edges), axis=1), [(0, 0), (1, 0)])
    lived -= np.array([[np.interp(at, edges, row)] for row in lived])
    alive = np.asarray(shares) @ np.exp(-lived)
    return LifeTable(ages=ages, rates=-np.diff(np.log(alive)) / np.diff(edges))
