"""Life tables as statistics offices publish them."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from hexjax.errors import DataError, HexjaxWarning
from hexjax.files.mortality_columns import (
    KINDS,
    Mortality,
    age_columns,
    check_kind,
    mortality_columns,
    sex_named,
    with_age_heading,
)
from hexjax.files.mortality_rates import ByAge, death_rates
from hexjax.files.source import PathLike, Source, listed
from hexjax.files.table import Table, from_grid, key
from hexjax.survival.life_table import LifeTable

_PERIOD = re.compile(r"(?<!\d)((?:1[6-9]|2[01])\d\d)(?:\s*(?:\W|_|to)\s*(\d{4}|\d\d))?(?!\d)")


def read_life_table(
    path: PathLike,
    sex: str | Mapping[str, float] | None = None,
    *,
    year: int | str | None = None,
    kind: str | None = None,
    mix_age: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> LifeTable:
    """Read death rates by age: an ONS workbook, HMD text, or a plain table.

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
        sheet, decimal, encoding: As in `read_table`.
    """
    shares, kind = _shares(sex), check_kind(kind)
    if mix_age is not None and len(shares) < 2:
        raise DataError("mix_age is for a mix, such as sex={'female': 0.6, 'male': 0.4}.")
    source = Source(path, encoding)
    found = [
        part
        for name, table in _tables(source, sheet, year, decimal).items()
        for column in mortality_columns(table, name)
        for part in _by_sex(column)
    ]
    if not found:
        raise DataError(f"{source.name} has ages but no column of mortality, such as mx or qx.")
    rates = [death_rates(_of_kind(_of_sex(found, name), kind)) for name in shares]
    return _mixed(rates, list(shares.values()), mix_age)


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


def _period(label: object) -> tuple[int, int] | None:
    """The first and last year of "2015", "2017-2019", "2017 to 19"."""
    if (match := _PERIOD.search(str(label))) is None:
        return None
    first, last = match[1], match[2] or match[1]
    end = int(first[: 4 - len(last)] + last)
    return int(first), end + 100 * (end < int(first))


def _of_year(labels: Sequence[str], year: object, name: str) -> list[str]:
    """The labels of the period asked for; a single year may lie inside just one period."""
    periods = {label: _period(label) or label for label in labels}
    if year is None:
        if len(set(periods.values())) > 1:
            raise DataError(f"{name} has the years {listed(periods)}; choose one with year=.")
        return list(periods)
    wanted = _period(year) or str(year)
    if exact := [label for label, period in periods.items() if period == wanted]:
        return exact
    around = [
        label
        for label, period in periods.items()
        if isinstance(period, tuple)
        and isinstance(wanted, tuple)
        and period[0] <= wanted[0] == wanted[1] <= period[1]
    ]
    if len({periods[label] for label in around}) == 1:
        return around
    raise DataError(
        f"{name} has no single table for year={year!r}; choose from {listed(around or periods)}."
    )


def _tables(
    source: Source, sheet: str | None, year: object, decimal: str | None
) -> dict[str, Table]:
    """By sheet, the rows of the year asked for, wherever there is a column of ages."""
    names = source.sheets(sheet)
    dated = [name for name in names if _period(name)]
    if len(dated) > 1:  # choosing first saves reading forty sheets
        names = _of_year(dated, year, source.name)
    tables = {name: with_age_heading(from_grid(source.grid(name), decimal)) for name in names}
    aged = {name: table for name, table in tables.items() if age_columns(table) and table.rows}
    if not any(table.rows for table in tables.values()):
        raise DataError(f"{source.name} has no rows of data.")
    if not aged:
        first = next(iter(tables.values()))
        raise DataError(f"{first.name} needs a column called 'age'; {first.describe_header()}.")
    return {name: _rows_of_year(table, name, year) for name, table in aged.items()}


def _rows_of_year(table: Table, sheet: str, year: object) -> Table:
    if (column := table.find("year", "period", "calendaryear", "timeperiod")) is not None:
        labels = table.texts(column)
        chosen = _of_year(list(dict.fromkeys(labels)), year, table.name)
        return table.take([i for i, label in enumerate(labels) if label in chosen])
    if dated := [heading for heading in table.header if _period(heading)]:
        others = set(dated) - set(_of_year(dated, year, table.name))
        pairs = zip(table.header, table.columns, strict=True)
        return replace(table, columns=[[""] * len(c) if h in others else c for h, c in pairs])
    if year is not None:
        texts = [sheet, *(str(cell) for row in table.above for cell in row)]
        if not (stated := [match[0] for text in texts for match in _PERIOD.finditer(text)]):
            raise DataError(f"{table.name} does not say which year it is for; leave out year=.")
        _of_year(stated[:1] if _period(sheet) else stated, year, table.name)
    return table


def _by_sex(found: Mortality) -> list[Mortality]:
    """One part for each sex, where a column says which sex each row is for."""
    table = found.table
    if (column := table.find("sex", "gender")) is None:
        return [found]
    labels = table.texts(column)
    sexes = {label: sex_named(label) for label in dict.fromkeys(labels)}
    for label, sex in sexes.items():
        if sex is None:
            problem = f"{label!r} does not say which sex; write female, male or total."
            raise table.error(labels.index(label), column, problem)
    return [
        replace(
            found, sex=sex, table=table.take([i for i, x in enumerate(labels) if sexes[x] == sex])
        )
        for sex in dict.fromkeys(sexes.values())
    ]


def _of_sex(found: list[Mortality], sex: str | None) -> list[Mortality]:
    name = found[0].table.name
    sexes = list(dict.fromkeys(column.sex for column in found if column.sex))
    if sex is None and len(sexes) > 1:
        raise DataError(f"{name} has the sexes {listed(sexes)}; choose one, or a mix, with sex=.")
    if sex is None or (sex == "total" and not sexes):
        return [column for column in found if column.sex] or found
    if not sexes:
        in_name = sex_named(re.sub(r"\b\w\b", "", name.replace("_", " ")))
        if in_name != sex:
            doubt = f"{name} does not say which sex it is for; its one table is used as {sex}."
            warnings.warn(doubt, HexjaxWarning, stacklevel=2)
        return found
    if sex not in sexes:
        mix = " For both, give shares: sex={'female': 0.5, 'male': 0.5}." * (sex == "total")
        raise DataError(f"{name} has no table for sex={sex!r}, only {listed(sexes)}.{mix}")
    return [column for column in found if column.sex == sex]


def _of_kind(found: list[Mortality], kind: str | None) -> Mortality:
    """The one column to use, with its kind settled."""
    for wanted in [kind] if kind else KINDS:
        if chosen := [column for column in found if column.kind == wanted]:
            break
    else:
        # The user's word settles a column that is silent, or that has the wrong name: "rate" is
        # often said of probabilities. But mx is never a probability, nor qx a rate.
        settled = "nqx|n?[ml]x" if kind == "annual probability" else "n?[mql]x"
        chosen = [c for c in found if not re.fullmatch(settled, key(c.table.header[c.column]))]
        if kind == "annual probability":
            chosen = [column for column in chosen if column.kind == "probability"] or chosen
        if not chosen:
            kinds = listed(dict.fromkeys(column.kind for column in found))
            raise DataError(f"{found[0].table.name} has no {kind!r}, only {kinds}.")
    first = chosen[0]
    if len({column.table.name for column in chosen}) > 1:
        places = listed(dict.fromkeys(column.table.name for column in chosen))
        raise DataError(f"There are life tables in {places}; choose one with sheet=.")
    if len(chosen) > 1:
        headings = listed(column.table.label(column.column) for column in chosen)
        raise DataError(
            f"{first.table.name}: any of {headings} may be the mortality. Call the one to use mx "
            "(rates) or qx (probabilities), with its sex, as in 'female mx'."
        )
    if kind is None and first.kind is None:
        raise DataError(
            f"{first.table.name} does not say whether {first.table.label(first.column)!r} holds "
            "rates or probabilities; pass kind='rate' or kind='probability'."
        )
    return replace(first, kind=kind, stated=True) if kind else first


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
