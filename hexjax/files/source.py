"""Open a text file, a workbook or a data file as named sheets, within the size limits."""

import io
import os
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hexjax.errors import DataError
from hexjax.files import formats, text
from hexjax.files.numbers import Cell, Percent

PathLike = str | os.PathLike[str]

MAX_BYTES = 250_000_000
MAX_CELLS = 20_000_000

_NO_TABLES = {b"%PDF": "a PDF", b"\x89PNG": "a picture", b"$FL2": "an SPSS file"}


@dataclass(frozen=True)
class Grid:
    """The cells of one text file or sheet. Row `i` is the one an editor numbers `i + 1`."""

    name: str
    rows: Sequence[Sequence[Cell]]
    separator: str | None = None


def existing(path: PathLike) -> Path:
    """The path, once it is known to be a file."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise DataError(f"{file} is a folder; name a file in it.")
    if not file.exists():
        raise DataError(f"There is no file {file} (looking from {Path.cwd()}).")
    return file


class DataFile:
    """A file's sheets, each read when asked for. A text file has one, named ""."""

    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        file = existing(path)
        self.name, self._encoding = file.name, encoding
        self._check_size(file.stat().st_size)
        try:
            with file.open("rb") as stream:
                self._data = stream.read(MAX_BYTES + 1)  # a pipe has no size to ask for
        except OSError as error:
            raise DataError(f"Cannot read {file}: {error.strerror}.") from None
        self._check_size(len(self._data))
        self._data = formats.unpacked(self._data, self.name, MAX_BYTES)
        self._check_size(len(self._data))
        for signature, kind in _NO_TABLES.items():
            if self._data.startswith(signature):
                raise DataError(f"{self.name} is {kind}; save the table as .xlsx or CSV.")
        limits = self.check_cells, self._check_size
        self.frames = formats.data_frames(self._data, self.name, encoding, *limits)
        self._visible = dict.fromkeys(self.frames or [""], True)
        self.text: str | None = None
        self._book = self._other_book = None
        if self._data.startswith(b"\xd0\xcf\x11\xe0"):
            self._open_other("an old (.xls) workbook")
        elif self._data.startswith(b"PK\x03\x04"):
            self._open_zipped()
        elif self.frames is None:
            self.text = text.decode(self._data, encoding, self.name)

    def sheets(self, wanted: str | None = None, *, partly: bool = False) -> list[str]:
        """The sheet called `wanted` (or, `partly`, those that begin so); or else all visible."""
        names = list(self._visible)
        if wanted is None:
            return [name for name in names if self._visible[name]]
        if names == [""]:
            raise DataError(f"{self.name} holds one table and has no sheets; leave out sheet=.")
        for name in names:
            if name.strip().casefold() == str(wanted).strip().casefold():
                return [name]
        begun = [name for name in names if name.casefold().startswith(str(wanted).casefold())]
        if partly and begun:
            return begun
        raise DataError(f"{self.name} has no sheet {wanted!r}; it has {listed(names)}.")

    def title(self, sheet: str) -> str:
        """What messages call a sheet."""
        return f"{self.name}, sheet {sheet!r}" if sheet else self.name

    def grid(self, sheet: str, characters: int | None = None) -> Grid:
        """The cells of one sheet; of text, only the lines within so many characters."""
        if self.text is not None:
            head = self.text[:characters].rpartition("\n")[0] if characters else self.text
            rows, separator = text.split(head, self.name)
            self.check_cells(self.text.count(separator) if separator != text.ALIGNED else 0)
            return Grid(self.name, list(self._limited(rows)), separator)
        if self._other_book is not None:
            try:
                found = self._other_book.get_sheet_by_name(sheet)
            except Exception as error:
                raise self._damaged() from error
            self.check_cells((found.total_height + 1) * (found.total_width + 1))
            cells = found.to_python(skip_empty_area=False)
            return Grid(self.title(sheet), [[_cell(value) for value in row] for row in cells])
        stored = self._rows(self._book, sheet)
        if any(None in row for row in stored):
            # A formula that was never calculated must not pass for an empty cell.
            stored = [
                [_uncalculated(f) if v is None else v for v, f in zip(*pair, strict=True)]
                for pair in zip(stored, self._rows(self._formulas, sheet), strict=True)
            ]
        return Grid(self.title(sheet), [[_cell(v) for v in row] for row in stored])

    @cached_property
    def _formulas(self) -> Any:
        return self._open(values=False)

    def _open_zipped(self) -> None:
        try:
            with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
                members = {member.filename: member.file_size for member in archive.infolist()}
        except Exception as error:
            raise self._damaged() from error
        self._check_size(sum(members.values()))
        if {"xl/workbook.bin", "content.xml"} & set(members):
            self._open_other("an .xlsb or .ods workbook")
        else:
            self._book = book = self._open(values=True)
            self._visible = {s.title: s.sheet_state == "visible" for s in book.worksheets}

    def _open_other(self, kind: str) -> None:
        calamine = formats.library("python_calamine", self.name, kind)
        try:
            self._other_book = book = calamine.load_workbook(io.BytesIO(self._data))
        except Exception as error:
            raise self._damaged() from error
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        self._visible = {s.name: s.visible == calamine.SheetVisibleEnum.Visible for s in sheets}

    def _open(self, *, values: bool) -> Any:
        import openpyxl

        try:
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                return openpyxl.load_workbook(
                    io.BytesIO(self._data), read_only=True, data_only=values
                )
        except Exception as error:  # openpyxl lets through whatever its parsers raise
            raise self._damaged() from error

    def _rows(self, book: Any, sheet: str) -> list[Sequence[Any]]:
        book[sheet].reset_dimensions()  # some programs record a wrong size
        try:
            with warnings.catch_warnings(action="ignore"):
                cells = self._limited(book[sheet].iter_rows())
                return [[_stored(cell) for cell in row] for row in cells]
        except DataError:
            raise
        except Exception as error:
            raise self._damaged() from error

    def _damaged(self) -> DataError:
        return DataError(f"{self.name} is damaged, has a password or is no workbook; save it anew.")

    def _limited(self, rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
        cells = 0
        for row in rows:
            cells += len(row) or 1
            self.check_cells(cells)
            yield row

    def check_cells(self, cells: int) -> None:
        """Refuse a table with too many cells."""
        if cells > MAX_CELLS:
            raise DataError(f"{self.name} is over the limit of {MAX_CELLS:,} cells; split it.")

    def _check_size(self, size: int) -> None:
        if size > MAX_BYTES:
            raise DataError(
                f"{self.name} holds {size / 1e6:,.0f} MB or more, over the limit of "
                f"{MAX_BYTES / 1e6:,.0f} MB; keep only the rows and columns that are needed."
            )


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, with the middle of a long list left out."""
    shown = [repr(name) for name in names]
    return ", ".join(shown if len(shown) <= most else [*shown[: most - 2], "...", shown[-1]])


def _stored(cell: Any) -> Any:
    if isinstance(cell.value, int | float) and "%" in cell.number_format:
        return Percent(cell.value)
    # A formula whose value is the empty text has the type "str" and no value.
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _uncalculated(formula: Any) -> str | None:
    if formula is None or str(formula).upper().startswith("=HYPERLINK"):
        return None
    return f"{formula} (never calculated: open and save the workbook)"


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return value
    if isinstance(value, int) and abs(value) < 2**53:
        return float(value)
    return "" if value is None else text.clean(str(value)).strip()
