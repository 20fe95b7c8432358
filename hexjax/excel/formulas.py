"""Spreadsheet formulas as a graph, before anything has a cell.

A `Term` is a plain number or a `Formula`. A formula without axes is one cell. With an `Axis` it is
the same formula all the way down a column, or along a row; with one of each it is a block. Equal
formulas are one object, so what two strategies share is worked out once.
"""

import contextlib
import contextvars
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from hexjax.errors import ModelError
from hexjax.excel.functions import PLAIN

Term = Any
T = TypeVar("T")

INFINITY = 1e100  # a spreadsheet has none

_made: contextvars.ContextVar[dict[Any, Any]] = contextvars.ContextVar("formulas")


@contextlib.contextmanager
def one_workbook() -> Iterator[None]:
    """The scope within which equal formulas are one object."""
    token = _made.set({})
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _made.reset(token)


def once(key: Any, make: Callable[[], T]) -> T:
    """What `make` gave the first time that this workbook asked for `key`."""
    made = _made.get()
    if key not in made:
        made[key] = make()
    return made[key]


def refusal(what: str, way_out: str) -> ModelError:
    return ModelError(f"A workbook cannot hold {what}. {way_out}")


@dataclasses.dataclass(eq=False)
class Page:
    """A worksheet. Its title is made valid and unique when the workbook is laid out."""

    title: str
    note: str = ""  # without one, the headings are in the first row


@dataclasses.dataclass(eq=False)
class Axis:
    """The rows of a table, or with `across` its columns."""

    page: Page
    size: int
    across: bool = False
    title: str = ""  # of a table that shares its page
    workings: Page | None = None  # where the columns go that are not `shown`
    shown: list["Formula"] = dataclasses.field(default_factory=list)  # the first labels the rows
    totals: dict["Formula", "Formula"] = dataclasses.field(default_factory=dict)  # by column


class Formula:
    """`op` applied to `args`. `detail` is whatever else the operation needs."""

    __slots__ = ("across", "args", "detail", "down", "group", "label", "op")
    __array_ufunc__ = None  # so that `numpy_number * formula` comes to `__rmul__`

    def __init__(
        self, op: str, args: Sequence[Term], detail: Any = None, axes: Iterable[Axis] = ()
    ) -> None:
        self.op, self.args, self.detail = op, tuple(args), detail
        self.label = self.group = ""  # a formula with a label has cells of its own
        self.down: Axis | None = None
        self.across: Axis | None = None
        for axis in (*axes, *(axis for arg in args for axis in axes_of(arg))):
            side = "across" if axis.across else "down"
            if not (op == "range" and axis is detail):
                assert getattr(self, side) in (None, axis), "two tables were mixed"
                setattr(self, side, axis)

    def __bool__(self) -> bool:
        raise TypeError("A formula has no value yet; use `where`.")

    def __neg__(self) -> Term:
        return call("negative", self)

    def __add__(self, other: Term) -> Term:
        return call("+", self, other)

    def __radd__(self, other: Term) -> Term:
        return call("+", other, self)

    def __sub__(self, other: Term) -> Term:
        return call("-", self, other)

    def __rsub__(self, other: Term) -> Term:
        return call("-", other, self)

    def __mul__(self, other: Term) -> Term:
        return call("*", self, other)

    def __rmul__(self, other: Term) -> Term:
        return call("*", other, self)

    def __truediv__(self, other: Term) -> Term:
        return call("/", self, other)

    def __rtruediv__(self, other: Term) -> Term:
        return call("/", other, self)

    def __pow__(self, other: Term) -> Term:
        return call("^", self, other)

    def __rpow__(self, other: Term) -> Term:
        return call("^", other, self)

    def __lt__(self, other: Term) -> Term:
        return call("<", self, other)

    def __le__(self, other: Term) -> Term:
        return call("<=", self, other)

    def __gt__(self, other: Term) -> Term:
        return call(">", self, other)

    def __ge__(self, other: Term) -> Term:
        return call(">=", self, other)


def is_formula(term: Term) -> bool:
    return isinstance(term, Formula)


def axes_of(term: Term) -> list[Axis]:
    return [axis for axis in (term.down, term.across) if axis] if is_formula(term) else []


def plain(term: Any) -> Term:
    """A term from anything that holds one, such as a NumPy scalar."""
    term = term.item() if isinstance(term, np.ndarray | np.generic) else term
    if isinstance(term, Formula | bool | str):
        return term
    return max(-INFINITY, min(float(term), INFINITY)) if term == term else node("NA", [])


def node(op: str, args: Sequence[Term], detail: Any = None, axes: Iterable[Axis] = ()) -> Formula:
    """The formula, as it stands."""
    # True equals 1.0 in Python, but not in a spreadsheet.
    key = (op, detail, *axes, *((x,) if isinstance(x, bool) else x for x in args))
    return once(key, lambda: Formula(op, args, detail, axes))


def call(op: str, *args: Term, tidy: bool = True) -> Term:
    """A function of single cells. Without `tidy`, `x * 1` and the like stay as they are."""
    args = tuple(map(plain, args))
    if not any(map(is_formula, args)):
        return plain(PLAIN[op](*args))
    simpler = _simpler(op, args) if tidy or op == "IF" else None
    return node(op, args) if simpler is None else simpler


def _simpler(op: str, args: tuple[Term, ...]) -> Term | None:
    form: Any = (op, *args)
    match form:
        case ("+" | "-", x, 0) | ("+", 0, x) | ("*" | "/" | "^", x, 1) | ("*", 1, x):
            return x
        case ("*", _, 0) | ("*" | "/", 0, _):
            return 0.0
        case ("^", _, 0):
            return 1.0
        case ("-", 0, x) | ("*", -1, x) | ("*", x, -1):
            return -x
        case ("negative", Formula(op="negative", args=(x,))):
            return x
        case ("+", x, Formula(op="negative", args=(y,))):
            return x - y
        case ("+", Formula(op="negative", args=(y,)), x):
            return x - y
        case ("+", x, float(y)) if y < 0:
            return x - -y
        case ("IF", condition, x, y) if not is_formula(condition) or x is y:
            return x if x is y or condition else y
        case ("AND" | "OR", bool(known), x) | ("AND" | "OR", x, bool(known)):
            return x if known == (op == "AND") else known
    return None


exp, ln, where, least, most = (
    functools.partial(call, name) for name in ("EXP", "LN", "IF", "MIN", "MAX")
)


def clip(x: Term, low: Term, high: Term) -> Term:
    return least(most(x, low), high)


def total(terms: Iterable[Term]) -> Term:
    return sum(terms, 0.0)


def every(conditions: Iterable[Term]) -> Term:
    needed = [x for x in dict.fromkeys(conditions) if x is not True]
    # A function takes at most 255 arguments, and a formula should be short.
    while len(needed) > 1:
        needed = [call("AND", *needed[i : i + 6]) for i in range(0, len(needed), 6)]
    return needed[0] if needed else True


def is_zero(term: Term) -> bool:
    return not is_formula(term) and term == 0


def untranslated(what: str, way_out: str) -> Formula:
    """Stands for what has no formula. It is refused only if a result turns out to need it."""
    return node("untranslated", [], (what, way_out))


def labelled(formula: Formula, label: str) -> Formula:
    if not formula.label:
        formula.label = label
        formula.group = "" if axes_of(formula) else _made.get().get("title", "")
    return formula


def working_on(title: str) -> None:
    """Name the sheet that is being built, which tells apart single cells with the same label."""
    _made.get()["title"] = title


def named(term: Term, label: str) -> Term:
    """`term` in cells of its own. Of several labels for one formula, the first stays."""
    term = plain(term)
    if is_formula(term):
        return term if term.label else labelled(node("same", [term]), label)
    return labelled(node("same", [term], label), label)


def show(axis: Axis, group: str, label: str, term: Term) -> Formula:
    """`term` as the next column of a table, under the heading of a `group`."""
    term = plain(term)
    op = term.op if is_formula(term) and not term.label else ""
    if op == "listed":  # a copy, as two columns may have the same entries
        column = Formula(op, term.args, term.detail, [axis])
    else:
        column = term if op == "carried" else Formula("same", [term], None, [axis])
    column.label, column.group = label, group
    axis.shown.append(column)
    return column


def listed(axis: Axis, terms: Iterable[Term], fixed: bool = False) -> Formula:
    """A column or row with a term of its own in each cell. `fixed` numbers are not for editing."""
    return node("listed", [plain(term) for term in terms], fixed, [axis])


def counter(axis: Axis, first: int = 0) -> Formula:
    return listed(axis, range(first, first + axis.size), fixed=True)


def own_cell(term: Term, name: str = "") -> Formula:
    """`term` as an entry of a shown list, so that other formulas refer to it there."""
    return labelled(Formula("same", [plain(term)], "entry"), name)


def summed(column: Formula) -> Formula:
    """The total of a shown column, which stands at its head."""
    assert column.down is not None
    column.down.totals[column] = over(column.down, "SUM", column)
    return column.down.totals[column]


def cells(term: Term, axis: Axis) -> Formula:
    """All of `term` along `axis`, as the argument of a function that takes a range."""
    spread = term if axis in axes_of(term) else node("same", [plain(term)], None, [axis])
    return node("range", [spread], axis)


def over(axis: Axis, function: str, *terms: Term) -> Formula:
    """One of `functions.REDUCTIONS`, along an axis."""
    return node(function, [cells(term, axis) for term in terms])


def pick(column: Term, axis: Axis, position: Term) -> Term:
    """The cell of `column` at `position`, counted from 1."""
    if axis not in axes_of(column):
        return column
    return node("INDEX", [cells(column, axis), plain(position)])


def last_reached(x: Term, column: Term, axis: Axis) -> Formula:
    """The position of the last cell of a rising `column` that is at most `x`."""
    return node("MATCH", [plain(x), cells(column, axis), 1.0])


def shifted(term: Term, axis: Axis, by: int, edge: Term) -> Formula:
    """`term` in the previous (-1) or next (1) row or column; `edge` where there is none."""
    return node("shifted", [plain(term), plain(edge)], (axis, by), [axis])


def at_end(term: Term, axis: Axis, otherwise: Term) -> Formula:
    """`term` in the last row or column, and `otherwise` before it."""
    return node("at end", [plain(term), plain(otherwise)], axis, [axis])


def running(term: Term, axis: Axis) -> Formula:
    """The sum of a column down to each row."""
    return node("running", cells(term, axis).args)


def carried(axes: Sequence[Axis]) -> Formula:
    """Cells that depend on the row above, which `carry` defines once they have been used."""
    return Formula("carried", [], None, axes)


def carry(states: Sequence[Formula], firsts: Sequence[Term], nexts: Sequence[Term]) -> None:
    """Each of `states` begins as its first, and is then its next as worked out one row above."""
    for state, first, following in zip(states, firsts, nexts, strict=True):
        state.args, state.detail = (plain(first), plain(following)), tuple(states)


def in_order(
    roots: Iterable[Term], stop: Callable[[Formula], bool] = lambda _: False
) -> list[Formula]:
    """Every formula that `roots` need, each after its arguments unless it is carried."""
    found: list[Formula] = []
    seen: set[Formula] = set()
    waiting = [(root, False) for root in reversed(list(roots))]
    later: list[tuple[Term, bool]] = []
    while waiting or later:
        waiting, later = (waiting, later) if waiting else (later, [])
        term, ready = waiting.pop()
        if ready:
            found.append(term)
        elif is_formula(term) and term not in seen:
            seen.add(term)
            waiting.append((term, True))
            if not stop(term):
                queue = later if term.op == "carried" else waiting
                queue += [(arg, False) for arg in reversed(term.args)]
    return found
