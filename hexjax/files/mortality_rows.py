"""Which rows of a life table are data, and of which year, sex and measure."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from hexjax.errors import DataError
from hexjax.files.ages import age_band
from hexjax.files.columns import find
from hexjax.files.mortality_columns import (
    kind_named,
    sex_named,
)
from hexjax.files.numbers import is_number
from hexjax.files.source import listed
from hexjax.files.table import Sheet, as_text

_PERIOD = re.compile(r"(?<!\d)((?:1[6-9]|2[01])\d\d)(?:\s*(?:\W|_|to)\s*(\d{4}|\d\d))?(?!\d)")


def period_in(label: object) -> tuple[int, int] | None:
    """The first and last year of "2015", "2017-2019", "2017 to 19"."""
    if (match := _PERIOD.search(str(label))) is None:
        return None
    first, last = match[1], match[2] or match[1]
    end = int(first[: 4 - len(last)] + last)
    return int(first), end + 100 * (end < int(first))


def of_year(labels: Sequence[str], year: object, name: str) -> list[str]:
    """The labels of the period asked for; a single year may lie inside just one period."""
    periods = {label: period_in(label) or label for label in labels}
    if year is None:
        if len(set(periods.values())) > 1:
            raise DataError(f"{name} has the years {listed(periods)}; choose one with year=.")
        return list(periods)
    wanted = period_in(year) or str(year)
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


def with_sections(table: Sheet, ages: list[int]) -> Sheet:
    """The rows of data. A year or a sex that heads a run of them becomes a column of labels."""
    kept, sections, now = [], [], {"year": "", "sex": ""}
    for row, cells in enumerate(zip(*table.columns, strict=True)):
        texts = [text for text in map(as_text, cells) if text]
        alone = texts[0] if len(texts) == 1 else ""
        if _PERIOD.fullmatch(alone) or sex_named(alone):
            now = now | {"sex" if sex_named(alone) else "year": alone}
        elif any(map(is_number, texts)) or (len(texts[0]) < 20 and age_band(cells[ages[0]])):
            kept.append(row)
            sections.append(now)
    if left := sorted(set(table.rows) - {table.rows[row] for row in kept}):
        table.notes.append(f"Row(s) {listed(left)} hold no data.")
    table = table.take(kept)
    # The label of the first run may stand above the header.
    above = [as_text(cell) for row in table.above for cell in row]
    tests: dict[str, Callable[[str], Any]] = {"year": _PERIOD.fullmatch, "sex": sex_named}
    for what, test in tests.items():
        if any(labels := [section[what] for section in sections]):
            first = next((text for text in reversed(above) if test(text)), "unlabelled")
            column = [label or first for label in labels]
            table = replace(table, header=[*table.header, what], columns=[*table.columns, column])
    return table


def _labels(
    table: Sheet, role: str, headings: Sequence[str], test: Callable[[str], Any]
) -> int | None:
    """The column so named or headed; or else one whose every cell is such a label."""
    if (column := find(table, role, headings)) is not None or role in table.named:
        return column
    for column in set(table.used()) - set(table.roles):
        labels = set(table.columns[column])
        # A column that is "F" or "Total" throughout may be about anything.
        varied = role != "sex" or {"female", "male"} <= set(map(sex_named, labels))
        if 2 * len(labels) <= len(table.rows) and varied and all(test(as_text(x)) for x in labels):
            return table.use(column, role)
    return None


def rows_of_year(table: Sheet, sheet: str, year: object) -> Sheet:
    headings = ("year", "period", "calendaryear", "timeperiod")
    if (column := _labels(table, "year", headings, _PERIOD.fullmatch)) is not None:
        labels = table.texts(column)
        chosen = of_year(list(dict.fromkeys(labels)), year, table.name)
        return table.take([i for i, label in enumerate(labels) if label in chosen])
    spans = [[x if _PERIOD.fullmatch(x) else "" for x in row] for row in table.groups()[:2]]
    for over in [table.header, *(row for row in spans if not row[0])]:
        if dated := [label for label in over if period_in(label)]:
            if year is None and set(table.named) - {"age"}:
                return table
            others = set(dated) - set(of_year(dated, year, table.name))
            pairs = zip(over, table.columns, strict=True)
            return replace(table, columns=[[""] * len(c) if h in others else c for h, c in pairs])
    if year is not None:
        texts = [sheet, *(str(cell) for row in table.above for cell in row)]
        if not (stated := [match[0] for text in texts for match in _PERIOD.finditer(text)]):
            raise DataError(f"{table.name} does not say which year it is for; leave out year=.")
        of_year(stated[:1] if period_in(sheet) else stated, year, table.name)
    return table


def by_sex_and_measure(table: Sheet) -> list[tuple[str | None, str, Sheet]]:
    """The rows of each sex and measure, where columns of labels say which a row is for."""
    sexes: list[str | None] = [None] * len(table.rows)
    # A column that where= has settled may hold codes such as 1 and 2.
    settled = {i for i, role in table.roles.items() if role.startswith("kept")}
    if (column := _labels(table, "sex", ("sex", "gender"), sex_named)) is not None:
        labels = table.texts(column)
        sexes = [sex_named(label) for label in labels]
        if None in sexes and column not in settled:
            row = sexes.index(None)
            fix = f"write female, male or total, or pass where={ {column + 1: labels[row]} }"
            raise table.error(row, column, f"{labels[row]!r} does not say which sex; {fix}.")
    measures = [""] * len(table.rows)
    for column in table.used():
        labels = [as_text(cell) for cell in table.columns[column]]
        if (
            2 * len(set(labels)) <= len(labels)
            and all(labels)
            and any(map(kind_named, set(labels)))
        ):
            measures = table.texts(table.use(column, "measure"))
            break
    rows: dict[tuple[str | None, str], list[int]] = {}
    for row, part in enumerate(zip(sexes, measures, strict=True)):
        rows.setdefault(part, []).append(row)
    return [(*part, table.take(own)) for part, own in rows.items()]
