"""How every reader finds its columns, lets the user name them, and records what it read."""

import re
import unicodedata
import weakref
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeVar

from hexjax.errors import DataError
from hexjax.files.source import listed
from hexjax.files.table import Sheet, as_text, key, words

Column = str | int
"""A heading, or a position counted from 1."""

T = TypeVar("T")
_RECORDS: dict[int, tuple[Any, str]] = {}


class ColumnsNotFound(DataError):
    """The file lacks the columns that a reader needs, so it may be of another kind."""


def refusal(table: Sheet, problem: str, example: str) -> ColumnsNotFound:
    """The error for columns that cannot be told, with those that there are and the call."""
    return ColumnsNotFound(
        f"{table.name} {problem}; {table.describe_header()}. Name the columns by heading or "
        f"position, as in columns={example}."
    )


def position(table: Sheet, column: Column) -> int:
    """The index of a column that the user named."""
    if isinstance(column, Integral):
        found = [i for i in range(len(table.header)) if i + 1 == column]
    else:
        found = [i for i, heading in enumerate(table.header) if heading == column]
        found = found or [i for i, h in enumerate(table.header) if words(h) == words(str(column))]
    if len(found) != 1:
        raise DataError(
            f"{table.name} has {'more than one' if found else 'no'} column {column!r}; "
            f"{table.describe_header()}. Give a heading, or a position counted from 1."
        )
    return found[0]


def checked(columns: Any, roles: Iterable[str]) -> dict[str, Any]:
    """The user's `columns=`, once each key is known to be something that the reader takes."""
    roles = list(roles)
    if columns is not None and not (isinstance(columns, Mapping) and set(columns) <= set(roles)):
        raise DataError(f"columns= maps any of {listed(roles, 20)} to a column; got {columns!r}.")
    return dict(columns or {})


def matching(table: Sheet, spellings: Sequence[str]) -> list[int]:
    """The columns under the first of these headings (as `key` spells them) that occurs."""
    keys = [key(heading) for heading in table.header]
    first = next((name for name in spellings if name in keys), None)
    return [column for column, found in enumerate(keys) if found == first]


def find(table: Sheet, role: str, spellings: Sequence[str]) -> int | None:
    """The column for a role: the one that the user named, or else the one so headed."""
    if role in table.named:
        found = [] if table.named[role] is None else [position(table, table.named[role])]
    else:
        taken = {position(table, c) for c in table.named.values() if isinstance(c, Column)}
        found = [column for column in matching(table, spellings) if column not in taken]
    if len(found) > 1:
        twins = listed(table.header[column] for column in found)
        raise refusal(table, f"has the columns {twins} for the {role}", f"{ {role: found[0] + 1} }")
    return table.use(found[0], role) if found else None


def rows_where(table: Sheet, where: Mapping[Column, Any] | None) -> Sheet:
    """The rows that have the given value in each of the given columns."""
    for name, wanted in (where or {}).items():
        column = table.use(position(table, name), f"kept where it is {wanted!r}")
        cells = [as_text(cell) for cell in table.columns[column]]
        if not (rows := [i for i, x in enumerate(cells) if folded(x) == folded(as_text(wanted))]):
            raise DataError(
                f"{table.name}: {table.label(column)!r} is never {wanted!r}; it holds "
                f"{listed(dict.fromkeys(cells))}."
            )
        table = table.take(rows)
    return table


def suggest_where(table: Sheet, first: int, second: int) -> str:
    """How to keep one of two rows that should not both be there."""
    labels = [
        (len(set(cells)), column, as_text(cells[first]))
        for column, cells in enumerate(table.columns)
        if as_text(cells[first]) != as_text(cells[second]) and 2 * len(set(cells)) <= len(cells)
    ]
    if not labels:
        return ""
    _, column, value = min(labels)
    return f" Choose rows with where={ {table.header[column] or column + 1: value} }."


def folded(text: str) -> str:
    """Text in lower case and without accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).casefold().strip()


def recorded(result: T, *tables: Sheet) -> T:
    """The result, with the record of these tables kept for as long as it lives.

    The record is kept beside the result, because inside a life table it would count as part of a
    model, and equal models would no longer share compiled code.
    """
    text, identity = "\n\n".join(dict.fromkeys(map(describe, tables))), id(result)
    # A dict cannot be referred to weakly. It is small, and holding it keeps its id its own.
    holder = result if type(result) is dict else weakref.finalize(result, _RECORDS.pop, identity)
    _RECORDS[identity] = holder, text
    return result


def how_read(result: Any) -> str:
    """Which sheet, rows and columns a reader used for `result`, as what, and what it left."""
    if id(result) not in _RECORDS:
        raise DataError("how_read takes what a reader such as hx.read_psa returned, not a copy.")
    return _RECORDS[id(result)][1]


def describe(table: Sheet) -> str:
    """The record of one table."""
    first, last = min(table.rows), max(table.rows)
    lines = [f"{table.name}: {len(table.rows):,} rows, from row {first} to row {last}"]
    lines += [f"  {table.cite(column)}: {role}" for column, role in sorted(table.roles.items())]
    if left := [table.cite(column) for column in table.used() if column not in table.roles]:
        more = f" and {len(left) - 40} more" if len(left) > 40 else ""
        lines.append(f"  Left unread: {', '.join(left[:40])}{more}")
    return "\n".join([*lines, *(f"  {note}" for note in dict.fromkeys(table.notes))])
