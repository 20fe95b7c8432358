"""Tables as DataFrames: populations, trial data and digitised curves."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from hexjax.errors import DataError
from hexjax.files.numbers import is_missing
from hexjax.files.source import PathLike
from hexjax.files.table import Table, as_text, open_table, words

_IDENTIFIER = re.compile(r"0\d+|\d{16,}")  # as a number it would lose digits
_TIME = {"time", "t", "x", "years", "year", "months", "month", "weeks", "week", "days", "day"}
_SURVIVAL = {"survival", "surv", "s", "y", "os", "pfs", "probability", "proportion", "percent"}


def read_table(
    path: PathLike,
    *,
    columns: Collection[str] = (),
    text: Collection[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a population, trial data or any other table from CSV, TSV, aligned text or xlsx.

    Headings become names that work as attributes and in formulas: "Age at entry" is
    `age_at_entry`. Empty cells are NaN. A word in a column of numbers is an error.

    Args:
        path: The file.
        columns: Columns that must be there. They are named as spelt here, such as "BMI".
        text: Columns to keep exactly as typed: codes with digits, or "Aa" as against "aa".
        sheet: The sheet of a workbook, where several hold tables.
        decimal: "." or ",", where the file does not show which it uses.
        encoding: The code page of a text file that is neither Unicode nor Western European.
    """
    table = open_table(path, sheet, decimal, encoding)
    columns, text = ([x] if isinstance(x, str) else x for x in (columns, text))
    names = {column: _attribute(table.header[column]) for column in _named_columns(table)}
    check_distinct(table, list(names.values()))
    position = {name: column for column, name in names.items()}
    for name in (*columns, *text):
        if _attribute(name) not in position:
            raise DataError(f"{table.name} has no column {name!r}; {table.describe_header()}.")
    names |= {position[_attribute(name)]: name for name in columns}
    kept = {position[_attribute(name)] for name in text}
    return pd.DataFrame({name: _values(table, i, i in kept) for i, name in names.items()})


def _named_columns(table: Table) -> list[int]:
    """The columns with a heading, which every column with values must have."""
    if not any(table.header):
        raise DataError(f"{table.name} has no header row; add one that names the columns.")
    for column in (used := table.used()):
        if not table.header[column]:
            raise DataError(f"{table.name}: column {column + 1} has values but no heading.")
    return [
        i for i, name in enumerate(table.header) if i in used or (name and name != "Unnamed: 0")
    ]


def check_distinct(table: Table, names: list[str]) -> None:
    """Refuse two columns that would get one name."""
    index = pd.Index(names)
    if index.has_duplicates:
        raise DataError(f"{table.name} has two columns called {index[index.duplicated()][0]!r}.")


def _attribute(heading: str) -> str:
    return "_".join(words(heading)) or heading


def _values(table: Table, column: int, keep_text: bool) -> Any:
    cells = table.columns[column]
    keep_text = keep_text or any(isinstance(c, str) and _IDENTIFIER.fullmatch(c) for c in cells)
    if keep_text or not table.is_numeric(column):
        texts = ["" if is_missing(cell) and not keep_text else as_text(cell) for cell in cells]
        if not keep_text and {text.upper() for text in texts} <= {"TRUE", "FALSE", ""}:
            return np.array([text.upper() == "TRUE" if text else np.nan for text in texts])
        return [
            text or None for text in (texts if keep_text else table.one_spelling(column, texts))
        ]
    try:
        values = table.numbers(column, blanks=True)
    except DataError as error:
        name = _attribute(table.header[column])
        raise DataError(f"{error} If the column holds labels, pass text=[{name!r}].") from None
    whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    return values.astype(np.int64) if whole else values


def read_curve(
    path: PathLike,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the points of a digitised survival curve, as the columns `time` and `survival`.

    The file may have no header. The points come back as they were digitised, in the file's
    units and order: cleaning them is part of the reconstruction, which reports what it changed.
    A column that names each point's arm or group is kept as `arm`.
    """
    table = open_table(path, sheet, decimal, encoding)
    numeric = [column for column in table.used() if table.is_numeric(column)]
    time, survival = (_headed(table, numeric, names) for names in (_TIME, _SURVIVAL))
    if len(numeric) == 2 and (time is None or survival is None or time == survival):
        time, survival = numeric[::-1] if numeric[0] == survival != time else numeric
    if time is None or survival is None or time == survival:
        raise DataError(
            f"{table.name} needs one column of 'time' and one of 'survival'; "
            f"{table.describe_header()}."
        )
    curve = pd.DataFrame({"time": table.numbers(time), "survival": table.numbers(survival)})
    for column in set(table.used()) - {time, survival}:
        if words(table.header[column])[-1:] in (["arm"], ["group"], ["strategy"], ["treatment"]):
            curve["arm"] = table.texts(column)
    return curve


def _headed(table: Table, columns: list[int], names: set[str]) -> int | None:
    found = [column for column in columns if names & set(words(table.header[column])[:2])]
    return found[0] if len(found) == 1 else None
