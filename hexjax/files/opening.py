"""From a file to the one table in it that a reader wants."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from hexjax.errors import DataError
from hexjax.files import bulk, layout
from hexjax.files.columns import Column, position
from hexjax.files.source import DataFile, Grid, PathLike, listed
from hexjax.files.table import Sheet, as_text
from hexjax.files.text import ALIGNED

_HEAD = 100_000  # characters that show the layout of a long text file


def read_sheet(source: DataFile, name: str, decimal: str | None, as_typed: bool = False) -> Sheet:
    """The table in one sheet, which may have no rows. `as_typed` keeps text files' numerals."""
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if source.frames is not None:
        return _from_frame(source.title(name), source.frames[name])
    if not as_typed and len(source.text or "") > 2 * _HEAD:
        with suppress(DataError):  # the head may end inside a quotation
            grid = source.grid(name, _HEAD)
            head = _from_grid(grid, decimal)
            regular = head.rows and head.rows[-1] == len(grid.rows) and grid.separator != ALIGNED
            if regular and (table := bulk.extended(head, source.text or "")):
                source.check_cells(len(table.rows) * len(table.header))
                return table
    return _from_grid(source.grid(name), decimal)


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    columns = [
        column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "iuf" and not (column.dtype.kind != "f" and column.max() > 2**53)
        else ["" if absent else str(x) for x, absent in zip(column, column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    header, rows = list(map(str, frame.columns)), range(1, len(frame) + 1)
    return Sheet(name, header, columns, rows, [], None, ".", stored=frame)


def _from_grid(grid: Grid, decimal: str | None) -> Sheet:
    at, body = layout.locate(grid.rows)
    header = [] if at is None else [" ".join(as_text(cell).split()) for cell in grid.rows[at]]
    rows = [grid.rows[i] for i in body]
    if header and rows and grid.separator is not None:
        # R's write.table gives its row names no heading. With commas it may be "1,200" instead.
        numbered = (len(r) == len(header) + 1 and r[0] == str(n) for n, r in enumerate(rows, 1))
        if grid.separator != "," and all(numbered):
            header = ["", *header]
        _check_widths(grid, body, header)
    columns = list(zip_longest(*rows, fillvalue=""))
    columns += [("",) * len(rows)] * (len(header) - len(columns))
    header += [""] * (len(columns) - len(header))
    above = grid.rows[: at if at is not None else body[0] if body else 0]
    table = Sheet(grid.name, header, columns, [i + 1 for i in body], above, grid.separator, decimal)
    below = range(body[-1] + 1 if body else 0, len(grid.rows))
    if left := [i + 1 for i in below if any(cell != "" for cell in grid.rows[i])]:
        table.notes.append(f"Left as notes or a total: row(s) {listed(left)}.")
    return table


def _check_widths(grid: Grid, body: Sequence[int], header: Sequence[str]) -> None:
    """Refuse a row whose cells have slipped sideways."""
    aligned = grid.separator == ALIGNED
    width = max(i for i, heading in enumerate(header, start=1) if heading)
    if all(len(grid.rows[i]) <= len(header) for i in body) and all(
        any(grid.rows[i][width:]) for i in body
    ):
        return  # a last column with an empty heading, such as one of flags
    for i in body:
        row = grid.rows[i]
        if any(row[width:]) or (aligned and len(row) < width):
            fix = "write NA in empty cells" if aligned else "name every column"
            raise DataError(
                f"{grid.name}, row {i + 1} has {len(row)} cells under {width} headings; {fix}, "
                f"and put quotes round values that contain {grid.separator!r}."
            )


def open_table(
    path: PathLike,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
    named: Mapping[str, Any] | None = None,
    suits: Callable[[Sheet], Any] = lambda table: True,
    as_typed: bool = False,
) -> Sheet:
    """A file's one table. Among several sheets, the only one with numbers that `suits`."""
    source = DataFile(path, encoding)
    tables = {name: read_sheet(source, name, decimal, as_typed) for name in source.sheets(sheet)}
    tables = {name: replace(t, named=named or {}) for name, t in tables.items() if t.rows}
    for test in (_has_named, suits, _is_data):
        tables = {name: table for name, table in tables.items() if test(table)} or tables
    if not tables:
        raise DataError(f"{source.name} has no rows of data.")
    if len(tables) > 1:
        raise DataError(f"{source.name} has the sheets {listed(tables)}; choose one with sheet=.")
    return next(iter(tables.values()))


def _has_named(table: Sheet) -> bool:
    try:
        for column in table.named.values():
            if isinstance(column, Column):
                position(table, column)
    except DataError:
        return False
    return True


def _is_data(table: Sheet) -> bool:
    return any(table.header) and any(map(table.is_numeric, table.used()))
