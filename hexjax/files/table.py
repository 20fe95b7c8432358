"""The one table reader that every other reader is built on."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, zip_longest
from typing import Any

import numpy as np
from jaxtyping import Float

from hexjax.errors import DataError, HexjaxWarning
from hexjax.files import layout
from hexjax.files.numbers import Cell, is_missing, is_number, marks_shown, parse
from hexjax.files.source import Grid, PathLike, Source, listed
from hexjax.files.text import ALIGNED

_SAMPLE = 200


def words(label: Cell) -> list[str]:
    """A heading's words in lower case, without its punctuation."""
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", as_text(label)).casefold())


def key(label: Cell) -> str:
    """A heading without case, punctuation or a bracketed unit: "Std. Error (£)" is "stderror"."""
    return "".join(words(re.sub(r"(?<=\S)\s*[(\[].*[)\]]$", "", as_text(label))))


def as_text(cell: Cell) -> str:
    """A cell as it would be typed: a workbook's 2015.0 is "2015"."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


@dataclass(frozen=True)
class Table:
    """Columns of raw cells that remember where they came from, so that errors can say."""

    name: str
    header: Sequence[str]  # all "" if the file has none
    columns: Sequence[Sequence[Cell]]
    rows: Sequence[int]  # as an editor numbers them
    above: Sequence[Sequence[Cell]]  # titles and group names
    separator: str | None
    decimal: str | None

    def label(self, column: int) -> str:
        """The column's heading, or its position if it has none."""
        return self.header[column] or f"column {column + 1}"

    def groups(self) -> list[list[str]]:
        """For each row above the header, nearest first: the label that spans each column."""
        spans: list[list[str]] = []
        for row in reversed(self.above):
            cells = [*map(as_text, row), *[""] * len(self.header)][: len(self.header)]
            if any(cells):
                spans.append(list(accumulate(cells, lambda left, cell: as_text(cell or left))))
        return spans

    def error(self, row: int, column: int | None, problem: str) -> DataError:
        """An error about one row or cell."""
        place = f"{self.name}, row {self.rows[row]}"
        if column is not None:
            place += f", column {self.header[column] or column + 1!r}"
        return DataError(f"{place}: {problem}")

    def warn(self, row: int, column: int | None, doubt: str) -> None:
        """Say how a row or cell was taken."""
        warnings.warn(str(self.error(row, column, doubt)), HexjaxWarning, stacklevel=2)

    def matching(self, *names: str) -> list[int]:
        """The columns under the first of these headings (as `key` spells them) that occurs."""
        keys = [key(heading) for heading in self.header]
        first = next((name for name in names if name in keys), None)
        return [column for column, found in enumerate(keys) if found == first]

    def find(self, *names: str) -> int | None:
        """The one column under the first of these headings that occurs, if any does."""
        columns = self.matching(*names)
        if len(columns) > 1:
            twins = listed(self.header[column] for column in columns)
            raise DataError(f"{self.name} has the columns {twins}; keep or rename one.")
        return columns[0] if columns else None

    def require(self, *names: str) -> int:
        """As `find`, for a column that must be there."""
        if (column := self.find(*names)) is None:
            raise DataError(
                f"{self.name} needs a column called {names[0]!r}; {self.describe_header()}."
            )
        return column

    def describe_header(self) -> str:
        """The headings, for a message."""
        headings = [heading for heading in self.header if heading]
        return f"its columns are {listed(headings)}" if headings else "it has no header row"

    def used(self) -> list[int]:
        """The columns that hold anything, but for the unnamed row numbers of R and pandas."""
        used = [i for i, cells in enumerate(self.columns) if any(cell != "" for cell in cells)]
        if used and any(self.header) and key(self.header[used[0]]) in ("", "unnamed0"):
            labels = [as_text(cell) for cell in self.columns[used[0]]]
            if all(map(str.isdigit, labels)) and len(set(labels)) == len(labels):
                return used[1:]
        return used

    def take(self, rows: Sequence[int]) -> "Table":
        """Some of the rows."""
        columns = [[cells[i] for i in rows] for cells in self.columns]
        return replace(self, columns=columns, rows=[self.rows[i] for i in rows])

    def texts(self, column: int) -> list[str]:
        """A column of names, none of them empty."""
        texts = [as_text(cell) for cell in self.columns[column]]
        if "" in texts:
            raise self.error(texts.index(""), column, "the cell is empty; fill it in.")
        return texts

    def one_spelling(self, column: int, labels: list[str]) -> list[str]:
        """The labels, with "stable" and "Stable." spelt as most rows spell "Stable"."""
        usual: dict[str, str] = {}
        spelt = {}
        for label, _ in Counter(labels).most_common():
            tidy = " ".join(label.split())
            folded = unicodedata.normalize("NFKC", tidy).casefold().removesuffix(".")
            spelt[label] = usual.setdefault(folded, tidy)
        for label in [x for x in spelt if spelt[x] != " ".join(x.split())][:1]:  # once a column
            self.warn(labels.index(label), column, f"{label!r} is taken to mean {spelt[label]!r}.")
        return [spelt[label] for label in labels]

    def is_numeric(self, column: int) -> bool:
        """Whether at least half of the column's values are numbers."""
        cells = self.columns[column]
        sample = [c for c in cells[:: max(1, len(cells) // _SAMPLE)] if not is_missing(c)]
        sample = sample or [cell for cell in cells if not is_missing(cell)]
        return 2 * sum(map(is_number, sample)) >= len(sample)

    def numbers(self, column: int, *, blanks: bool = False) -> Float[np.ndarray, " row"]:
        """A column of finite numbers; if `blanks` are allowed, they are NaN."""
        cells = self.columns[column]
        if (plain := self._plain_numbers(cells)) is not None:
            return plain
        mark = self._decimal_mark(column)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if (value := parse(cell, mark)) is not None:
                values[row] = value
            elif not (blanks and is_missing(cell)):
                found = "the cell is empty" if cell == "" else f"{cell!r} is not a number"
                hint = f" when the decimal mark is {mark!r}" if is_number(cell) else ""
                raise self.error(row, column, f"{found}{hint}; a number is needed here.")
        return values

    def _plain_numbers(self, cells: Sequence[Cell]) -> Float[np.ndarray, " row"] | None:
        """The fast path: cells that are bare numbers, under a decimal mark that is not in doubt."""
        usual = {"."} if self._point_is_usual else set()
        marks = {self.decimal} if self.decimal else self._marks or usual
        joined = "".join(cell for cell in cells if isinstance(cell, str))
        if "_" in joined or any(mark in joined and marks != {mark} for mark in ".,"):
            return None
        if "," in joined:
            cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    @property
    def _point_is_usual(self) -> bool:
        return self.separator in (",", ALIGNED)

    @cached_property
    def _marks(self) -> set[str]:
        sample = (cell for cells in self.columns for cell in cells[:20])
        return marks_shown(sample)

    def _decimal_mark(self, column: int) -> str:
        """The mark that the column proves; or else the rest of the table, or the separator."""
        if self.decimal:
            return self.decimal
        cells = self.columns[column]
        marks = marks_shown(cells)
        if len(marks) == 2:  # the odd one out will be named as no number
            return max(".,", key=lambda mark: sum(parse(c, mark) is not None for c in cells))
        unclear = (i for i, c in enumerate(cells) if parse(c, ".") != parse(c, ","))
        if marks or (row := next(unclear, None)) is None:
            return marks.pop() if marks else "."
        marks = marks_shown(cell for other in self.columns for cell in other)
        if len(marks) == 1:
            return marks.pop()
        if not marks and (self._point_is_usual or re.search("[£$]", str(cells[row]))):
            return "."
        readings = " or ".join(f"{parse(cells[row], mark):g}" for mark in ".,")
        raise self.error(
            row, column, f"{cells[row]!r} may be {readings}; pass decimal='.' or decimal=','."
        )


def from_grid(grid: Grid, decimal: str | None) -> Table:
    """The table in a grid, which may have no rows."""
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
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
    return Table(grid.name, header, columns, [i + 1 for i in body], above, grid.separator, decimal)


def _check_widths(grid: Grid, body: Iterable[int], header: Sequence[str]) -> None:
    """Refuse a row whose cells have slipped sideways."""
    aligned = grid.separator == ALIGNED
    width = max(i for i, heading in enumerate(header, start=1) if heading)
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
    suits: Callable[[Table], Any] = lambda table: True,
) -> Table:
    """A file's one table. Among several sheets, the only one with numbers that `suits`."""
    source = Source(path, encoding)
    tables = {name: from_grid(source.grid(name), decimal) for name in source.sheets(sheet)}
    tables = {name: table for name, table in tables.items() if table.rows}
    for test in (suits, _is_data):
        tables = {name: table for name, table in tables.items() if test(table)} or tables
    if not tables:
        raise DataError(f"{source.name} has no rows of data.")
    if len(tables) > 1:
        raise DataError(f"{source.name} has the sheets {listed(tables)}; choose one with sheet=.")
    return next(iter(tables.values()))


def _is_data(table: Table) -> bool:
    return any(table.header) and any(map(table.is_numeric, table.used()))
