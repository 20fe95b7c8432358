"""Each layout of a PSA, lowered to the outcomes under each name and the parameters by draw."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hexjax.errors import DataError
from hexjax.files.columns import (
    find,
    position,
    refusal,
    suggest_where,
)
from hexjax.files.frames import check_distinct
from hexjax.files.increments import Values
from hexjax.files.psa_columns import (
    EFFECTS,
    VERSUS,
    Outcome,
    best,
    is_increment,
    outcomes,
    preferred,
)
from hexjax.files.source import listed
from hexjax.files.table import Sheet, key, words

DRAW = ("draw", "sample", "sim", "simulation", "nsim", "iteration", "iter", "run", "index", "id")
_STRATEGY = (
    *("strategy", "strategyname", "strategynames", "strategyid"),
    *("intervention", "treatment", "arm", "option", "comparator"),
)
QUANTITIES = ("cost", *EFFECTS, "net_benefit")
_SETS = ([("cost",), EFFECTS], [("net_benefit",)], [("c",), ("e",)])  # each makes a PSA
_HARM = re.compile(r"\b(dalys?|deaths|cases|infections|ylls?|ylds?)\b(?!.*(avert|avoid|prevent))")
_SUMMARIES = {"mean", "average", "median", "sd", "se", "stdev", "min", "max", "total"}
_SUMMARIES |= {"minimum", "maximum", "deterministic", "basecase"}
_FEWEST_COUNTED = 10  # rows, before a column of 1, 2, 3, ... can be no coincidence
_EXAMPLE = (
    "{'strategy': 2, 'cost': 3, 'qalys': 4}, or, where a row is a draw, "
    "columns={'cost': {'A': 1, 'B': 2}, 'qalys': {'A': 3, 'B': 4}}. "
    "Costs and effects in two files need effects="
)


@dataclass(frozen=True)
class _Sample:
    values: dict[str, Values]  # cost and effect, or net benefit, by strategy or increment
    parameters: pd.DataFrame  # indexed by the file's draw labels, if it has any
    quantity: str  # of the last outcome


def _draws(table: Sheet) -> pd.Index:
    """Each row's draw label if the table has any, else its position."""
    if (column := find(table, "draw", DRAW)) is None:
        return pd.RangeIndex(len(table.rows))
    labels = table.numbers(column) if table.is_numeric(column) else table.texts(column)
    return pd.Index(labels, name="draw")


def _frame(table: Sheet, skip: Sequence[int] = (), *, blanks: bool = False) -> pd.DataFrame:
    """The table's columns of numbers, by draw."""
    skipped = {*skip, find(table, "draw", DRAW)}
    columns = [i for i in table.used() if i not in skipped and table.is_numeric(i)]
    check_distinct(table, [table.label(i) for i in columns])
    values = {table.label(i): table.numbers(i, blanks=blanks) for i in columns}
    if values and _counts_rows(values[first := next(iter(values))]):
        del values[first]
    return pd.DataFrame(values, index=_draws(table))


def _counts_rows(values: np.ndarray) -> bool:
    """Whether a first column only numbers the draws, whatever its heading."""
    return len(values) >= _FEWEST_COUNTED and values[0] in (0, 1) and all(np.diff(values) == 1)


def _one_row_a_draw(table: Sheet, skip: Sequence[int] = ()) -> pd.DataFrame:
    for column in table.used()[:1]:  # where a spreadsheet labels its rows
        cells = table.columns[column]
        for row, cell in enumerate(() if isinstance(cells, np.ndarray) else cells):
            if isinstance(cell, str) and cell[:1].isalpha() and key(cell) in _SUMMARIES:
                raise table.error(row, column, f"{cell!r} is no draw; remove the row.")
    frame = _frame(table, skip)
    if frame.index.has_duplicates:
        row = int(np.argmax(frame.index.duplicated()))
        raise table.error(row, find(table, "draw", DRAW), "this draw is on an earlier row too.")
    return frame


def _aligned(index: pd.Index, table: Sheet, other: str) -> pd.DataFrame:
    """A second file's rows in the order of `index`: by draw label where both files have one."""
    frame = _one_row_a_draw(table)
    if len(frame) != len(index):
        raise DataError(f"{table.name} has {len(frame):,} draws but {other} has {len(index):,}.")
    if index.name is None or frame.index.name is None:
        return frame.set_axis(index)
    if len(absent := index.difference(frame.index)):
        raise DataError(f"{table.name} lacks draw {absent[0]} of {other}.")
    return frame.loc[index]


def with_parameters(inputs: pd.DataFrame, table: Sheet, other: str) -> pd.DataFrame:
    given = _aligned(inputs.index, table, other)
    _record_parameters(table, given)
    return pd.concat([given, inputs.drop(columns=given.columns, errors="ignore")], axis=1)


def _record_parameters(table: Sheet, inputs: pd.DataFrame) -> pd.DataFrame:
    for column in table.used():
        if table.label(column) in inputs:
            table.use(column, "parameter")
    return inputs


def _outcomes(table: Sheet) -> list[Outcome]:
    """The columns that the user named, and by their headings those of any other outcome."""
    given = [
        Outcome(position(table, column), quantity, str(name))
        for quantity, named in table.named.items()
        if quantity in QUANTITIES and named is not None
        for name, column in (named.items() if isinstance(named, Mapping) else [("", named)])
    ]
    settled = {*table.named, *(EFFECTS if set(table.named) & set(EFFECTS) else ())}
    if "net_benefit" in table.named:
        settled.add("cost")
    return given + [x for x in outcomes(table) if x.quantity not in settled]


def _numbers(table: Sheet, x: Outcome) -> np.ndarray:
    role = {"c": "cost", "e": "effect"}.get(x.quantity, x.quantity)
    return table.numbers(table.use(x.column, role + f" of {x.strategy!r}" * bool(x.strategy)))


def _one_quantity(table: Sheet, effects: Sequence[Outcome]) -> str:
    if len({x.quantity for x in effects}) > 1:
        headings = listed(table.label(x.column) for x in effects)
        raise DataError(f"{table.name}: {headings} must all be the same kind of effect.")
    return effects[0].quantity


def from_two_files(costs: Sheet, effects: Sheet) -> _Sample:
    cost = _one_row_a_draw(costs)
    effect = _aligned(cost.index, effects, costs.name)
    if (
        any(x.quantity in EFFECTS for x in outcomes(costs))
        and any(x.quantity == "cost" for x in outcomes(effects))
        and "cost" not in costs.named
        and costs.name != effects.name
    ):
        raise DataError(f"{costs.name} holds effects and {effects.name} costs; swap them.")
    left, right = _of_file(costs, cost, ("cost",)), _of_file(effects, effect, EFFECTS)
    if len(left) != len(right) or not left:
        raise DataError(
            f"{costs.name} has {len(left)} strategies ({listed(cost)}) but {effects.name} has "
            f"{len(right)} ({listed(effect)}). A file of parameters goes in parameters=."
        )
    if set(left) == set(right):
        right = {name: right[name] for name in left}
    elif any(other in left and other != name for name, other in zip(left, right, strict=True)):
        raise DataError(
            f"{costs.name} has the strategies {listed(cost)} but {effects.name} has "
            f"{listed(effect)}; give them the same headings."
        )
    quantity = _one_quantity(effects, list(right.values()))
    said = " ".join(words(" ".join([effects.name, *effect])))
    if quantity == "effect" and not set(effects.named) - {"draw"} and (harm := _HARM.search(said)):
        effects.doubt(
            f"more is taken to be better, though it speaks of {harm[0]}. If less is better, name "
            "its columns as in columns={'dalys': {'A': 1, 'B': 2}}."
        )
    values = {}
    for c, e in zip(left.values(), right.values(), strict=True):
        costs.use(c.column, f"cost of {c.strategy!r}")
        effects.use(e.column, f"{quantity} of {c.strategy!r}")
        pair = cost[costs.label(c.column)], effect[effects.label(e.column)]
        values[c.strategy] = np.column_stack(pair)
    return _Sample(values, cost[[]], quantity)


def _of_file(table: Sheet, frame: pd.DataFrame, quantities: Sequence[str]) -> dict[str, Outcome]:
    """By strategy, the columns of a file of one outcome, whose headings may be bare names."""
    found = {x.column: x for x in reversed(_outcomes(table)) if x.quantity in quantities}
    if not set(table.named) & set(quantities):
        usual = next(iter(found.values())).quantity if found else quantities[0]
        bare = [i for i in table.used() if table.label(i) in frame and i not in found]
        found |= {i: Outcome(i, usual, table.label(i)) for i in bare}
    named = [replace(x, strategy=x.strategy or table.label(i)) for i, x in sorted(found.items())]
    return {name: best(table, rivals) for name, rivals in preferred(named, quantities).items()}


def from_one_file(table: Sheet, wanted: Sequence[str] | None) -> _Sample:
    """Costs and effects in one table, long or wide."""
    # In a long table a bracket holds a unit or a perspective, and no strategy.
    plain = [
        re.sub(r"\s*[(\[](?!.*(discount|avert)).*[)\]]$", "", h, flags=re.I) for h in table.header
    ]
    found = _outcomes(replace(table, header=plain) if not table.named else table)
    for name in ("", "inc"):
        for kinds in _SETS:
            ranked = [preferred(found, quantities).get(name, []) for quantities in kinds]
            if all(ranked) and (strategy := _strategy_column(table)) is not None:
                return _long(table, strategy, [best(table, rivals) for rivals in ranked])
    return _wide(table, wanted)


def _strategy_column(table: Sheet) -> int | None:
    """The column so named or headed; or else the only one of text whose labels take turns."""
    if (column := find(table, "strategy", _STRATEGY)) is not None or "strategy" in table.named:
        return column
    texts = [i for i in table.used() if not table.is_numeric(i)]
    counts = {i: pd.Series(table.columns[i]).value_counts() for i in texts}
    even = [i for i, n in counts.items() if len(n) > 1 and n.min() == n.max() > 1]
    return table.use(even[0], "strategy") if len(even) == 1 else None


def _long(table: Sheet, strategy: int, found: list[Outcome]) -> _Sample:
    codes, names = pd.factorize(pd.Index(table.one_spelling(strategy, table.texts(strategy))))
    draws = _draws(table)
    if draws.name is None:
        draws = pd.Index(pd.Series(codes).groupby(codes).cumcount())
    places = pd.MultiIndex.from_arrays([draws, codes])
    if places.has_duplicates:
        row = int(np.argmax(places.duplicated()))
        fix = suggest_where(table, list(places).index(places[row]), row)
        raise table.error(
            row,
            strategy,
            "this draw and strategy are on an earlier row too; keep one row for each (one subgroup"
            f", category and discount rate).{fix}",
        )
    # Labels such as "sim10" keep the file's order, by which another file may be joined.
    order = draws.unique().sort_values() if draws.dtype.kind in "if" else draws.unique()
    values = np.stack(
        [pd.Series(_numbers(table, x), places).unstack().loc[order] for x in found], -1
    )
    for draw, code in np.argwhere(np.isnan(values[..., 0]))[:1]:
        raise DataError(
            f"{table.name} has no row for strategy {names[code]!r} in draw "
            f"{str(order[draw]).removesuffix('.0')}."
        )
    # Of the other columns, those that all strategies of a draw share are its parameters.
    outputs = [strategy, *(x.column for x in found)]
    by_draw = _frame(table, outputs, blanks=True).set_axis(draws).groupby(level=0)
    inputs = by_draw.first()
    inputs = inputs.loc[order, (by_draw.nunique() == 1).all() & (inputs.nunique() > 1)]
    labels = [f"{found[0].strategy} {name}".strip() for name in names]
    by_name = dict(zip(labels, values.swapaxes(0, 1), strict=True))
    return _Sample(by_name, _record_parameters(table, inputs), found[-1].quantity)


def with_one_header(table: Sheet) -> Sheet:
    """A header of two rows, strategies over outcomes or the reverse, joined into one."""
    headings, groups = [h.casefold() for h in table.header if h], table.groups()
    if len(set(headings)) == len(headings) or not groups or len(set(groups[0])) < 2:
        return table
    pairs = zip(groups[0], table.header, strict=True)
    header = [name if key(name) in DRAW else f"{group} {name}".strip() for group, name in pairs]
    return replace(table, header=header)


def _wide(table: Sheet, wanted: Sequence[str] | None) -> _Sample:
    check_distinct(table, [heading for heading in table.header if heading])
    found = _outcomes(table)
    for kinds in _SETS:
        ranked = [preferred(found, quantities) for quantities in kinds]
        paired = [name for name in ranked[0] if all(name in other for other in ranked)]
        paired = [name for name in paired if name] or (paired if table.named else [])
        if len(paired) > 1 or any(is_increment(x) or x in ("d", "") for x in paired):
            break
    else:
        raise refusal(table, "is no PSA that can be read", _EXAMPLE)
    unpaired = [[x[0] for name, x in r.items() if name and name not in paired] for r in ranked]
    lone = [[table.header[x.column] for x in own if x.quantity != "dalys"] for own in unpaired]
    for x in (
        x for own in unpaired for x in own if VERSUS.match(x.strategy) or x.quantity == "dalys"
    ):
        table.doubt(
            f"column {table.cite(x.column)} has no partner, so it is no strategy's outcome."
        )
    if wanted is None and (all(lone) or any("qaly" in name.lower() for name in lone[-1])):
        raise DataError(
            f"{table.name}: {listed(name for names in lone for name in names)} lack a matching "
            "cost or effect column. If they are parameters, list the strategies in strategies=."
        )
    chosen = [[best(table, rivals[name]) for rivals in ranked] for name in paired]
    absolute = [pair for pair in chosen if not is_increment(pair[0].strategy)]
    quantity = _one_quantity(table, [pair[-1] for pair in absolute or chosen])
    values = {
        pair[0].strategy or "intervention": np.column_stack([_numbers(table, x) for x in pair])
        for pair in chosen
    }
    # Further outcomes, such as life years beside QALYs, are no parameters either.
    outputs = [*table.roles, *(i for i, h in enumerate(table.header) if "icer" in words(h))]
    outputs += [
        x.column
        for x in outcomes(table)
        if (x.quantity == "net_benefit" and x.strategy)
        or (x.quantity in QUANTITIES and x.strategy.casefold() in [*paired, "inc"])
    ]
    return _Sample(values, _record_parameters(table, _one_row_a_draw(table, outputs)), quantity)
