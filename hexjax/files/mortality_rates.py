"""From a column of a life table to death rates by age."""

import re
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from hexjax.errors import DataError
from hexjax.files.mortality_columns import Mortality, check_in_years
from hexjax.files.numbers import is_missing, is_number, is_percent
from hexjax.files.table import Table, as_text, words

ByAge = Float[np.ndarray, " age"]

_OLDEST = 150
_HIGHEST_RATE = 12.0  # a month to live; sparse data at age 110 give up to 6


def death_rates(found: Mortality) -> tuple[ByAge, ByAge]:
    """The age at which each row starts, and its death rate a year."""
    check_in_years(found.table, found.age)
    check_in_years(found.table, found.column)
    table = _in_order(found.table, found.age, found.column)
    ages, widths = _bands(table, found.age)
    percent = np.array([is_percent(cell) for cell in table.columns[found.column]])
    values = table.numbers(found.column) / np.where(percent, 1.0, found.per)
    rates = _as_rates(replace(found, table=table), values, widths)
    # A table is closed by a certain death, or by ages at which nobody was seen to die. Neither
    # is a rate to carry on with, and a last rate of 0 would make everyone left immortal.
    usable = np.flatnonzero(np.isfinite(rates) & (rates > 0))
    if not len(usable):
        raise DataError(f"{table.name}: {table.label(found.column)!r} holds no death rates.")
    rates = rates[: usable[-1] + 1]
    _demand(table, found.column, np.isfinite(rates), "nobody survives this age, yet rows follow.")
    return ages[: len(rates)], rates


def _demand(table: Table, column: int, ok: np.ndarray, problem: str) -> None:
    if not ok.all():
        raise table.error(int(np.argmin(ok)), column, problem)


def _in_order(table: Table, age: int, column: int) -> Table:
    """The rows by age, without the oldest ages where they have no value."""
    pairs = enumerate(zip(table.columns[age], table.columns[column], strict=True))
    rows = [row for row, pair in pairs if pair != ("", "")]
    rows.sort(key=lambda row: _age_band(table, row, age)[0])
    while len(rows) > 1 and is_missing(table.columns[column][rows[-1]]):
        rows.pop()
    return table.take(rows)


def _bands(table: Table, column: int) -> tuple[ByAge, ByAge]:
    """Each row's first age and its width, which for an open band is infinite."""
    bands = np.array([_age_band(table, row, column) for row in range(len(table.rows))], dtype=float)
    ages, ends = bands.T
    _demand(table, column, (ages >= 0) & (ages <= _OLDEST), "this is no age in years.")
    widths = np.diff(ages)
    twice = "this age is on another row too; keep the rows of one year, sex and place."
    _demand(table, column, np.append(True, widths > 0), twice)
    # "60-65" may be followed by "65-70" as well as by "66-70".
    meets = np.isnan(ends[:-1]) | np.isin(ends[:-1] - ages[1:], (0, 1))
    _demand(table, column, meets, "this band does not end where the next one starts.")
    if np.isnan(ends[:-1]).all() and len(widths) > 3:
        hole = (widths[1:-1] > 1) & (widths[:-2] == 1) & (widths[2:] == 1)
        _demand(table, column, np.append(True, ~hole), "the row for the next age is missing.")
    last = widths[-1] if len(widths) else 1.0
    if not np.isnan(ends[-1]):
        last = ends[-1] - ages[-1] - (len(ages) > 1 and ends[-2] - ages[-1] == 1)
    return ages, np.append(widths, last)


def _as_rates(found: Mortality, values: ByAge, widths: ByAge) -> ByAge:
    table, column = found.table, found.column
    _demand(table, column, values >= 0, "mortality cannot be negative.")
    if found.kind == "rate":
        problem = "this is too high for a death rate; if it is per 1,000, say so in the heading."
        _demand(table, column, values <= _HIGHEST_RATE, problem)
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        if found.kind == "survivors":
            _demand(table, column, np.append(True, np.diff(values) <= 0), "survivors cannot rise.")
            return np.log(values[:-1] / values[1:]) / widths[:-1]
        _demand(table, column, values <= 1, "a probability cannot be above 1; see kind=.")
        return -np.log1p(-values) / _years_at_risk(found, widths)


def _years_at_risk(found: Mortality, widths: ByAge) -> ByAge | float:
    """The years that each probability is for."""
    heading = found.table.label(found.column)
    spelt = " ".join(words(heading))
    if found.kind == "annual probability":
        return 1.0
    if span := re.search(r"\b([1-9]\d?) (year|yr)s? (prob|risk|death|mortality)", spelt):
        return float(span[1])
    # A plain qx at every fifth age may be an extract from a table of single years.
    banded = not all(is_number(cell) for cell in found.table.columns[found.age][:-1])
    abridged = banded or list(widths[:2]) == [1, 4]
    says_band = re.search(r"q ?x" if abridged else r"\b[n5] ?q ?x", spelt)
    if np.any(widths[:-1] != 1) and not (found.stated or says_band):
        raise DataError(
            f"{found.table.name} does not say whether {heading!r} is for a year or a whole age "
            "band; pass kind='annual probability', or kind='probability' for the band."
        )
    return np.where(np.isinf(widths), 1.0, widths)  # in an open band it can only be for a year


def _age_band(table: Table, row: int, column: int) -> tuple[float, float | None]:
    """Where a row's ages start, and where they end if it says: "1-4" is (1, 5)."""
    cell = as_text(table.columns[column][row])
    label = re.sub(r"\b(aged?|years?|yrs?|old|of)\b|(?<=\d)y\b", "", cell.lower()).strip()
    number = r"(\d+(?:[.,]\d+)?)"

    def value(text: str) -> float:
        return float(text.replace(",", "."))

    if match := re.fullmatch(rf"(?:<|under|less than) *{number}", label):
        return 0.0, value(match[1])
    if match := re.fullmatch(rf"{number} *(?:[-\u2013\u2014]|to) *{number}", label):
        return value(match[1]), value(match[2]) + 1
    if match := re.fullmatch(rf"{number} *(?:\+|plus|(?:and|or|&) \w+)|(?:>=|≥) *{number}", label):
        return value(match[1] or match[2]), float("inf")
    try:
        return value(label), None
    except ValueError:
        is_date = re.match(r"\d{4}-\d\d-\d\d|\d+-[a-z]{3}$|[a-z]{3}-\d+$", label)
        hint = " A spreadsheet has turned this band into a date; store it as text." * bool(is_date)
        raise table.error(
            row, column, f"{cell!r} is no age or band such as 60, 60-64 or 85+.{hint}"
        ) from None
