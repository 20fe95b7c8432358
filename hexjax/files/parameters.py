"""Parameter tables: a row for each parameter, with its value and its uncertainty."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from hexjax.errors import DataError, ModelError, unknown
from hexjax.files.columns import Column, checked, find, matching, recorded, refusal
from hexjax.files.numbers import Cell, is_missing, is_percent, parse
from hexjax.files.opening import open_table
from hexjax.files.source import PathLike, listed
from hexjax.files.stated_distributions import FAMILIES, Numbers, stated_parameter
from hexjax.files.table import Sheet, as_text, words
from hexjax.model.distributions.columns import split, to_arrays
from hexjax.model.distributions.notes import Note, with_note

_NAME = ("name", "parametername", "variablename", "parameter", "param", "variable", "input")
_DISTRIBUTION = ("distribution", "dist", "psadistribution", "family")
_EXAMPLE = "{'name': 1, 'value': 2, 'distribution': 3, 'se': 4}"
_POSITIONAL = ("param", "parameter", "par", "p", "arg", "distparam", "shape")


def _bounds(*sides: str) -> tuple[str, ...]:
    forms = ("{}", "{}95", "{}ci", "{}95ci", "ci{}", "95ci{}", "{}bound", "{}limit")
    return tuple(form.format(side) for side in sides for form in forms)


_NUMBERS = {
    "value": ("value", "base", "basecase", "basecasevalue", "basevalue", "mean", "estimate"),
    "se": ("se", "standarderror", "stderror", "stderr", "sd", "standarddeviation"),
    "low": (*_bounds("lower", "low"), "lcl", "lci", "25", "0025", "min", "minimum"),
    "high": (*_bounds("upper", "high"), "ucl", "uci", "975", "0975", "max", "maximum"),
    **{name: (name,) for name in ("alpha", "beta", "shape", "scale", "rate", "meanlog", "sdlog")},
    "first": tuple(f"{word}1" for word in _POSITIONAL),
    "second": tuple(f"{word}2" for word in _POSITIONAL),
}
_INTERVAL = ("interval", "ci", "95ci", "ci95", "95interval", "95confidenceinterval", "range")
_FIXED = {"fixed", "constant", "none", "deterministic", "notvaried"}
_ALIASES = {"lnorm": "lognormal", "lognorm": "lognormal", "norm": "normal", "unif": "uniform"}
_ARGUMENTS = {"a": "alpha", "b": "beta", "shape1": "alpha", "shape2": "beta", "sd": "se"}
_ARGUMENTS |= {"min": "low", "max": "high"}
_WRITTEN_OUT = re.compile(r"(beta|gamma|norm|normal|uniform|dirichlet)\s*\(\s*[-\d.]", re.I)
_SPREAD = re.compile(r"±.*\d.*|\(?-?\d*[.,]\d+ *(-|\u2013|to) *\d*[.,]?\d+\)?")

_LABEL = ("label", "description", "parameterlabel", "parameterdescription")
_SOURCE = ("source", "sources", "datasource", "reference", "references", "citation")
_CONFIDENTIAL = ("confidential", "isconfidential", "confidentiality", "inconfidence", "cic")
_OPEN = {"", "no", "n", "false", "f", "0", "none", "public", "notconfidential"}
_SECRET = {"yes", "y", "true", "t", "1", "x", "confidential", "con", "cic", "aic"}

_ROLES = ("name", "distribution", *_NUMBERS, "interval", "label", "source", "confidential")


def read_parameters(
    path: PathLike,
    *,
    columns: Mapping[str, Column | None] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, Any]:
    """Read a table of parameters, for `hx.Model(parameters=...)`.

    The columns are `name`, `value` and `distribution`; then `se`, or `low` and `high` of a 95%
    interval, or natural parameters such as `alpha` and `beta`. The value is always the base case.
    `label`, `source` and `confidential` are as in `hx.parameter`, and other columns are ignored.
    `columns` gives the heading or position of any of these, as in `{"value": "Wert", "se": 4}`;
    "first" and "second" are a distribution's own two numbers.
    Rows called `p[0]`, `p[1]`, ... make one array.
    `sheet`, `decimal` and `encoding` are as in `read_table`.
    """
    table = open_table(
        path, sheet, decimal, encoding, checked(columns, _ROLES), lambda t: matching(t, _NAME)
    )
    if (column := find(table, "name", _NAME)) is None:
        raise refusal(table, "needs a column called 'name'", _EXAMPLE)
    table = _without_headings(table, column)
    names, notes, distribution = table.texts(column), _notes(table), _distribution_column(table)
    families = _families(table, distribution)
    numbers = _numbers(table, distribution, families)
    _check_unread(table, families)
    rows_of: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        if name in names[:row]:
            first = table.rows[names.index(name)]
            raise table.error(row, column, f"{name!r} is on row {first} too; keep one.")
        rows_of.setdefault(split(name)[0], []).append(row)
    parameters = {}
    for name, rows in rows_of.items():
        try:
            if len({(families[row], *numbers[row]) for row in rows}) > 1:
                raise DataError("all elements need one distribution, stated in one way.")
            stated = {
                what: to_arrays(pd.DataFrame({names[r]: [numbers[r][what]] for r in rows}))[name][0]
                for what in numbers[rows[0]]
            }
            doubts: list[str] = []
            made = stated_parameter(families[rows[0]], stated, doubts.append)
            in_order = sorted(rows, key=lambda row: split(names[row])[1])
            parameters[name] = with_note(made, _joined([notes[row] for row in in_order]))
        except (DataError, ModelError) as error:
            raise table.error(rows[0], None, f"parameter {name!r}: {error}") from None
        for doubt in doubts:
            table.warn(rows[0], None, f"parameter {name!r}: {doubt}")
    return recorded(parameters, table)


def _without_headings(table: Sheet, column: int) -> Sheet:
    """The table without rows such as "Costs", which hold only a name and head the next rows."""
    others = [cells for i, cells in enumerate(table.columns) if i != column]
    bare = [row for row in range(len(table.rows) - 1) if all(not as_text(c[row]) for c in others)]
    if not (bare and others):
        return table
    names = listed(table.columns[column][row] for row in bare)
    table.warn(bare[0], None, f"rows with nothing but a name are taken as headings: {names}.")
    return table.take([row for row in range(len(table.rows)) if row not in bare])


def _notes(table: Sheet) -> list[Note]:
    """Each row's label, source and mark of confidence."""

    def place(role: str, headings: tuple[str, ...]) -> int | None:
        # Of two columns of sources the first will do, as no number depends on it.
        twins = [] if role in table.named else matching(table, headings)[:1]
        return table.use(twins[0], role) if twins else find(table, role, headings)

    def texts(column: int | None) -> list[str]:
        cells = [""] * len(table.rows) if column is None else table.columns[column]
        return ["" if is_missing(cell) else as_text(cell) for cell in cells]

    column = place("confidential", _CONFIDENTIAL)
    marks = ["".join(words(text)) for text in texts(column)]
    # Hiding too much is the safer mistake, so any mark but a plain "no" counts.
    for row in [row for row, mark in enumerate(marks) if mark not in _OPEN | _SECRET][:1]:
        table.warn(row, column, "this is taken to mean confidential; write 'yes' or 'no'.")
    rows = zip(texts(place("label", _LABEL)), texts(place("source", _SOURCE)), marks, strict=True)
    return [Note(label, source, mark not in _OPEN) for label, source, mark in rows]


def _joined(notes: list[Note]) -> Note:
    """One note for the rows of an array, which is confidential if any of them is."""
    labels, sources = zip(*(note.of_element(0) for note in notes), strict=True)
    label, source = (x[0] if len(set(x)) == 1 else x for x in (labels, sources))
    return Note(label, source, any(note.confidential for note in notes))


def _family(cell: Cell) -> str:
    """The family that a cell names, in our spelling: "dbeta(2, 98)" is "beta"."""
    name = "" if is_missing(cell) else "".join(words(as_text(cell).partition("(")[0]))
    name = name.removesuffix("distribution")
    name = name[1:] if name[:1] in "dr" and name[1:] in {*FAMILIES, *_ALIASES} else name
    return "fixed" if name in _FIXED else _ALIASES.get(name, name)


def _distribution_column(table: Sheet) -> int | None:
    """The column so named or headed; or else the one whose cells mostly name distributions."""
    if (column := find(table, "distribution", _DISTRIBUTION)) is not None:
        return column
    found = []
    for column in set(table.used()) - set(table.roles) if "distribution" not in table.named else ():
        names = [name for name in map(_family, table.columns[column]) if name]
        known = [name for name in names if name in FAMILIES or name == "fixed"]
        if set(known) - {"fixed"} and 2 * len(known) >= len(names):
            found.append(column)
    if len(found) > 1:
        example = f"{ {'distribution': found[0] + 1} }"
        raise refusal(table, "has several columns of distributions", example)
    return table.use(found[0], "distribution") if found else None


def _families(table: Sheet, column: int | None) -> list[str]:
    """Each row's family of distributions: "fixed", or "" where none is named."""
    if column is None:
        return [""] * len(table.rows)
    for row, cell in enumerate(table.columns[column]):
        if _family(cell) not in {*FAMILIES, "fixed", ""}:
            raise table.error(row, column, str(unknown("distribution", cell, [*FAMILIES, "fixed"])))
    return [_family(cell) for cell in table.columns[column]]


def _numbers(table: Sheet, distribution: int | None, families: list[str]) -> list[Numbers]:
    """Each row's numbers by their meaning."""
    columns = {what: find(table, what, headings) for what, headings in _NUMBERS.items()}
    if distribution is None and columns["value"] is None:
        raise refusal(table, "needs a column called 'value'", _EXAMPLE)
    interval = find(table, "interval", _INTERVAL)
    for what, column in [*columns.items(), ("interval", interval)]:
        if column is not None and what in ("value", "se", "low", "high", "interval"):
            _check_heading(table, column, what)
            if what != "interval":
                _check_percentages(table, column, columns["value"])
    for what in ("first", "second"):
        if (column := columns[what]) is not None and not (
            any(families) and table.is_numeric(column)
        ):
            del table.roles[column], columns[what]
    read = {what: table.numbers(i, blanks=True) for what, i in columns.items() if i is not None}
    rows = [
        {what: values[row] for what, values in read.items() if not math.isnan(values[row])}
        for row in range(len(table.rows))
    ]
    for row, family in enumerate(families):
        named = "" if distribution is None else as_text(table.columns[distribution][row])
        if distribution is not None and (inside := re.search(r"\((.*)\)", named)):
            meanings = _meanings(table, row, inside[1], family)
            text = re.sub(r"\w+ *= *", "", inside[1])
            rows[row] |= _listed_numbers(table, row, distribution, text, meanings)
        if interval is not None and not is_missing(cell := table.columns[interval][row]):
            rows[row] |= _listed_numbers(table, row, interval, as_text(cell), ("low", "high"))
        pair = [rows[row].pop(what) for what in ("first", "second") if what in rows[row]]
        if set(rows[row]) <= {"value", "low", "high"} and (family or len(pair) == 2):
            rows[row] |= dict(zip(FAMILIES.get(family, ("low", "high")), pair, strict=False))
    return rows


def _meanings(table: Sheet, row: int, arguments: str, family: str) -> tuple[str, ...]:
    """What the numbers in "Gamma(100, 10)" or "Gamma(shape=100, rate=0.1)" stand for."""
    names = [_ARGUMENTS.get(name, name) for name in re.findall(r"(\w+) *=", arguments.lower())]
    if strange := set(names) - {*_NUMBERS, "mean"}:
        raise table.error(row, None, f"a {family} distribution takes no {listed(strange)}.")
    names = ["value" if name == "mean" and family != "normal" else name for name in names]
    return tuple(names) or FAMILIES.get(family, ())


def _check_unread(table: Sheet, families: list[str]) -> None:
    """Warn of a column that was not read, and may state the uncertainty of a fixed parameter."""
    if "distribution" in table.named:
        return
    for column in sorted(set(table.used()) - set(table.roles)):
        cells = [as_text(c) for c, f in zip(table.columns[column], families, strict=True) if not f]
        numbers = table.is_numeric(column) and not any(families) and not _is_count_or_year(cells)
        if numbers or any(_WRITTEN_OUT.search(c) or _SPREAD.fullmatch(c) for c in cells):
            table.doubt(
                f"column {table.cite(column)} is not read, and may state an uncertainty. Name it, "
                f"as in columns={ {'se' if numbers else 'distribution': column + 1} }; or, if "
                "there is none, pass columns={'distribution': None}."
            )


def _is_count_or_year(cells: list[str]) -> bool:
    counted = [str(row) for row in range(1, len(cells) + 1)]
    return cells == counted or all(re.fullmatch(r"(19|20)\d\d|", cell) for cell in cells)


def _listed_numbers(
    table: Sheet, row: int, column: int, text: str, meanings: tuple[str, ...]
) -> Numbers:
    """The numbers in one cell: "2, 98" or "(0.5 to 0.9)"."""
    text = text.strip("()[] ")
    for separator in (";", r"\bto\b", r"(?<=[\d%]) *[-\u2013\u2014]", ", ", ","):
        if len(parts := re.split(separator, text)) == len(meanings):
            break
    else:
        raise table.error(row, column, f"expected {len(meanings)} numbers, not {text!r}.")
    columns = [[*cells, *[""] * len(parts)] for cells in table.columns]
    columns[column] = [*[""] * len(table.rows), *(part.strip() for part in parts)]
    # The pieces are read as cells of this table, so that they share its decimal mark.
    pieces = replace(table, columns=columns, rows=[*table.rows, *[table.rows[row]] * len(parts)])
    values = pieces.numbers(column, blanks=True)[len(table.rows) :]
    return dict(zip(meanings, values, strict=True))


def _check_heading(table: Sheet, column: int, what: str) -> None:
    """Refuse a heading that puts its numbers on another scale, or at another level."""
    heading = table.header[column]
    if {"log", "ln"} & set(words(heading)):
        raise DataError(
            f"{table.name}: {heading!r} is on the log scale; give those numbers in columns "
            "called 'meanlog' and 'sdlog'."
        )
    levels = set(re.findall(r"([\d.,]+) ?%", heading.replace(",", ".")))
    if what in ("low", "high", "interval") and levels - {"95", "2.5", "97.5"}:
        raise DataError(f"{table.name}: {heading!r} must be for a 95% interval.")


def _check_percentages(table: Sheet, column: int, value: int | None) -> None:
    """Refuse percentages that may be shares of the value, or points, or not divided by 100."""
    in_heading = re.search(r"[^\d\s]\s*%", table.header[column])
    for row, cell in enumerate(table.columns[column]):
        if is_missing(cell):
            continue
        if in_heading and not is_percent(cell):
            raise table.error(row, column, "write the % in the cell, not in the heading.")
        if value is None or is_percent(cell) == is_percent(table.columns[value][row]):
            continue
        if is_percent(cell):
            problem = "a percentage here may be relative or absolute; give it in the value's units."
            raise table.error(row, column, problem)
        if (parse(cell, ".") or parse(cell, ",") or 0) > 1:
            raise table.error(row, column, "the value is a percentage; write this as one too.")
