"""The parts of a report, which the page, the Word file and the workbook lay out their own way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from hexjax.report.plot.style import SIZE


@dataclass(frozen=True)
class Table:
    """`mixed` says that a column holds numbers of different scales, each to be rounded alone.

    A `folded` table is too long to read through, so a page shows it only on request. `places` fixes
    the decimals of every number.
    """

    title: str  # also a sheet's name: at most 31 characters, and never the user's text
    frame: pd.DataFrame
    note: str = ""
    mixed: bool = False
    folded: bool = False
    places: int | None = None


@dataclass(frozen=True)
class Picture:
    caption: str
    draw: Callable[..., Any]  # takes ax=
    height: float = SIZE[1]
    width: float = SIZE[0]


@dataclass(frozen=True)
class Code:
    title: str
    text: str
    folded: bool = False


class Caution(str):
    """A paragraph that the reader must not miss."""


class Subheading(str):
    pass


Block = str | Table | Picture | Code

REDACTED = "[redacted]"


def facts(title: str, rows: dict[str, Any]) -> Table:
    """A table of named facts."""
    frame = pd.DataFrame({"Item": list(rows), "Value": [str(value) for value in rows.values()]})
    return Table(title, frame)
