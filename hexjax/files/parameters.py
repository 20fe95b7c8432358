"""Parameter tables: a row for each parameter, with its value and its uncertainty."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hexjax.errors import DataError, ModelError, unknown
from hexjax.files.numbers import is_missing, is_percent, parse
from hexjax.files.source import PathLike, listed
from hexjax.files.table import Table, as_text, open_table, words
from hexjax.model import distributions
from hexjax.model.distributions.columns import split, to_arrays
from hexjax.model.distributions.notes import Note, with_note

_NAME = ("name", "parametername", "variablename", "parameter", "param", "variable", "input")
_DISTRIBUTION = ("distribution", "dist", "psadistribution", "family")


def _bounds(*sides: str) -> tuple[str, ...]:
    forms = ("{}", "{}95", "{}ci", "{}95ci", "ci{}", "95ci{}", "{}bound", "{}limit")
    return tuple(form.format(side) for side in sides for form in forms)


_NUMBERS = {
    "value": ("value", "base", "basecase", "basecasevalue", "basevalue", "mean", "estimate"),
    "se": ("se", "standarderror", "stderror", "stderr", "sd", "standarddeviation"),
    "low": (*_bounds("lower", "low"), "lcl", "lci", "25", "0025", "min", "minimum"),
    "high": (*_bounds("upper", "high"), "ucl", "uci", "975", "0975", "max", "maximum"),
    **{name: (name,) for name in ("alpha", "beta", "shape", "scale", "rate", "meanlog", "sdlog")},
}
_INTERVAL = ("interval", "ci", "95ci", "ci95", "95interval", "95confidenceinterval", "range")
_FIXED = {"fixed", "constant", "none", "deterministic", "notvaried"}
# For each family, the meaning of the numbers in "Beta(2, 98)".
_FAMILIES = {
    "beta": ("alpha", "beta"),
    "gamma": ("alpha", "beta"),
    "lognormal": ("meanlog", "sdlog"),
    "normal": ("mean", "se"),
    "uniform": ("low", "high"),
    "dirichlet": ("alpha",),
}

_LABEL = ("label", "description", "parameterlabel", "parameterdescription")
_SOURCE = ("source", "sources", "datasource", "reference", "references", "citation")
_CONFIDENTIAL = ("confidential", "isconfidential", "confidentiality", "inconfidence", "cic")
_OPEN = {"", "no", "n", "false", "f", "0", "none", "public", "notconfidential"}
_SECRET = {"yes", "y", "true", "t", "1", "x", "confidential", "con", "cic", "aic"}

_NEARLY_ALL = 1 - 1e-6

Numbers = dict[str, Any]


def read_parameters(
    path: PathLike,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, Any]:
    """Read a table of parameters, for `hx.Model(parameters=...)`.

    The columns are `name`, `value` and `distribution`; then `se`, or `low` and `high` of a 95%
    interval, or natural parameters such as `alpha` and `beta`. The value is always the base case.
    `label`, `source` and `confidential` are as in `hx.parameter`, and other columns are ignored.
    Rows called `p[0]`, `p[1]`, ... make one array.
    `sheet`, `decimal` and `encoding` are as in `read_table`.
    """
    table = open_table(path, sheet, decimal, encoding, suits=lambda t: t.matching(*_NAME))
    column = table.require(*_NAME)
    table = _without_headings(table, column)
    names, families = table.texts(column), _families(table)
    numbers, notes = _numbers(table, families), _notes(table)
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
            made = _parameter(families[rows[0]], stated)
            in_order = sorted(rows, key=lambda row: split(names[row])[1])
            parameters[name] = with_note(made, _joined([notes[row] for row in in_order]))
        except (DataError, ModelError) as error:
            raise table.error(rows[0], None, f"parameter {name!r}: {error}") from None
    return parameters


def _without_headings(table: Table, column: int) -> Table:
    """The table without rows such as "Costs", which hold only a name and head the next rows."""
    others = [cells for i, cells in enumerate(table.columns) if i != column]
    bare = [row for row in range(len(table.rows) - 1) if all(c[row] == "" for c in others)]
    if not (bare and others):
        return table
    names = listed(table.columns[column][row] for row in bare)
    table.warn(bare[0], None, f"rows with nothing but a name are taken as headings: {names}.")
    return table.take([row for row in range(len(table.rows)) if row not in bare])


def _notes(table: Table) -> list[Note]:
    """Each row's label, source and mark of confidence."""

    def texts(*headings: str) -> list[str]:
        columns = [table.columns[column] for column in table.matching(*headings)]
        cells = columns[0] if columns else [""] * len(table.rows)
        return ["" if is_missing(cell) else as_text(cell) for cell in cells]

    marks = ["".join(words(text)) for text in texts(*_CONFIDENTIAL)]
    # Hiding too much is the safer mistake, so any mark but a plain "no" counts.
    for row in [row for row, mark in enumerate(marks) if mark not in _OPEN | _SECRET][:1]:
        column = table.matching(*_CONFIDENTIAL)[0]
        table.warn(row, column, "this is taken to mean confidential; write 'yes' or 'no'.")
    rows = zip(texts(*_LABEL), texts(*_SOURCE), marks, strict=True)
    return [Note(label, source, mark not in _OPEN) for label, source, mark in rows]


def _joined(notes: list[Note]) -> Note:
    """One note for the rows of an array, which is confidential if any of them is."""
    labels, sources = zip(*(note.of_element(0) for note in notes), strict=True)
    label, source = (x[0] if len(set(x)) == 1 else x for x in (labels, sources))
    return Note(label, source, any(note.confidential for note in notes))


def _families(table: Table) -> list[str]:
    """Each row's family of distributions: "fixed", or "" where none is named."""
    if (column := table.find(*_DISTRIBUTION)) is None:
        return [""] * len(table.rows)
    families = []
    for row, cell in enumerate(table.columns[column]):
        family = "" if is_missing(cell) else "".join(words(as_text(cell).partition("(")[0]))
        family = {"lnorm": "lognormal", "norm": "normal", "unif": "uniform"}.get(family, family)
        if family and family not in {*_FAMILIES, *_FIXED}:
            raise table.error(
                row, column, str(unknown("distribution", cell, [*_FAMILIES, "fixed"]))
            )
        families.append("fixed" if family in _FIXED else family)
    return families


def _numbers(table: Table, families: list[str]) -> list[Numbers]:
    """Each row's numbers by their meaning."""
    columns = {what: table.find(*headings) for what, headings in _NUMBERS.items()}
    if not table.matching(*_DISTRIBUTION):
        table.require(*_NUMBERS["value"])
    distribution, interval = table.find(*_DISTRIBUTION), table.find(*_INTERVAL)
    for what, column in [*columns.items(), ("interval", interval)]:
        if column is not None and what in ("value", "se", "low", "high", "interval"):
            _check_heading(table, column, what)
            if what != "interval":
                _check_percentages(table, column, columns["value"])
    read = {what: table.numbers(i, blanks=True) for what, i in columns.items() if i is not None}
    rows = [
        {what: values[row] for what, values in read.items() if not math.isnan(values[row])}
        for row in range(len(table.rows))
    ]
    for row, family in enumerate(families):
        named = "" if distribution is None else as_text(table.columns[distribution][row])
        if distribution is not None and (inside := re.search(r"\((.*)\)", named)):
            meanings = _FAMILIES.get(family, ())
            rows[row] |= _listed_numbers(table, row, distribution, inside[1], meanings)
        if interval is not None and not is_missing(cell := table.columns[interval][row]):
            rows[row] |= _listed_numbers(table, row, interval, as_text(cell), ("low", "high"))
    return rows


def _listed_numbers(
    table: Table, row: int, column: int, text: str, meanings: tuple[str, ...]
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


def _check_heading(table: Table, column: int, what: str) -> None:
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


def _check_percentages(table: Table, column: int, value: int | None) -> None:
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


def _parameter(family: str, x: Numbers) -> Any:
    value = x.get("value")
    if family in ("", "fixed"):
        if value is None:
            raise DataError("it has no value.")
        if not family and any(np.any(x[what]) for what in x if what != "value"):
            raise DataError("it has an uncertainty but no distribution; name one, or 'fixed'.")
        return value if np.ndim(value) else float(value)
    make: Callable[..., Any] = getattr(distributions, family)
    if family == "dirichlet" and "alpha" not in x:
        raise DataError("a Dirichlet needs each element's count in a column called 'alpha'.")
    if family == "uniform":
        if not {"low", "high"} <= set(x):
            raise DataError("a uniform distribution needs 'low' and 'high'.")
        return _holding(make(x["low"], x["high"], base=value), value, _NEARLY_ALL)
    if natural := _natural(family, x):
        # "lognormal(1.2, 0.3)" is often a median or a mean where a meanlog belongs.
        level = 0.95 if family == "lognormal" else _NEARLY_ALL
        return _holding(make(**natural, base=value), value, level)
    if "se" in x and value is not None:
        return make(mean=value, se=x["se"])
    if {"low", "high"} <= set(x):
        centre = "median" if family == "lognormal" else "mean"
        return make(**{centre: value}, interval=(x["low"], x["high"]))
    own = " and ".join(map(repr, ("shape", "scale") if family == "gamma" else _FAMILIES[family]))
    raise DataError(
        f"a {family} distribution needs a value and 'se', or 'low' and 'high'"
        + ("." if family == "normal" else f", or {own}.")
    )


def _natural(family: str, x: Numbers) -> Numbers:
    """The natural parameters that the row states."""
    if family == "gamma" and {"alpha", "beta"} <= set(x):
        # Spreadsheets mean a scale by beta and statisticians a rate; the value tells which.
        means = {"scale": x["alpha"] * x["beta"], "rate": x["alpha"] / x["beta"]}
        fits = [
            k for k, mean in means.items() if np.allclose(mean, x.get("value", np.nan), 0.05, 0)
        ]
        if not fits:
            raise DataError(
                "a gamma's second number may be a scale or a rate, and the value settles "
                "neither; use the columns 'shape' and 'scale' or 'rate'."
            )
        best = min(fits, key=lambda k: np.max(np.abs(means[k] - x["value"])))
        return {"shape": x["alpha"], best: x["beta"]}
    if family == "lognormal" and "sdlog" in x and "meanlog" not in x:
        return {"median": x.get("value"), "sdlog": x["sdlog"]}
    names = ("shape", "scale", "rate") if family == "gamma" else _FAMILIES[family]
    return {name: x[name] for name in names if name in x} if names[0] in x else {}


def _holding(made: Any, value: Any, level: float) -> Any:
    """The distribution, once the stated value is known to be plausible under it."""
    low, high = made.interval(level)
    slack = 1e-5 * (high - low) + 1e-9 * np.abs(high)
    if value is not None and np.any((value < low - slack) | (value > high + slack)):
        raise DataError(f"its value lies outside its distribution, {made!r}.")
    return made
