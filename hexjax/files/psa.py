"""PSA samples from other tools: long, wide, net benefits, or SAVI's three files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd
from jaxtyping import Float

from hexjax.errors import DataError
from hexjax.files.frames import check_distinct
from hexjax.files.source import PathLike, listed
from hexjax.files.table import Table, key, open_table, words
from hexjax.runs.result import Result

_DRAW = ("draw", "sample", "sim", "simulation", "nsim", "iteration", "iter", "run", "index", "id")
_STRATEGY = (
    *("strategy", "strategyname", "strategynames", "strategyid"),
    *("intervention", "treatment", "arm", "option", "comparator"),
)
_COST = ("cost", "costs", "totalcost", "totalcosts")
_QALYS = ("qalys", "qaly", "totalqalys", "totalqaly")
_LIFE_YEARS = ("lifeyears", "lys", "ly")
_EFFECT = ("effect", "effects", *_QALYS, "effectiveness", "eff", *_LIFE_YEARS)  # in preference
_NET_BENEFIT = ("nmb", "nb", "netbenefit", "netmonetarybenefit")
_INCREMENT = re.compile(r"(inc|incr|incremental|delta|diff|difference|δ)(\W|_|$)", re.IGNORECASE)
_MAYBE_INCREMENT = re.compile(r"d(\W|_|$)", re.IGNORECASE)  # d_cost, or the cost of strategy D
_SUMMARIES = {"mean", "average", "median", "sd", "se", "stdev", "min", "max", "total"}
_SUMMARIES |= {"minimum", "maximum", "deterministic", "basecase"}
_FEWEST_COUNTED = 10  # rows, before a column of 1, 2, 3, ... can be no coincidence

Columns = dict[str, tuple[str, int]]  # a strategy in lower case: its spelling, and its column


@dataclass(frozen=True)
class _Sample:
    strategies: list[str]
    cost: Float[np.ndarray, "draw strategy"]
    effect: Float[np.ndarray, "draw strategy"]
    parameters: pd.DataFrame  # indexed by the file's draw labels, if it has any
    effect_heading: str | None  # None for net benefits


def read_psa(
    path: PathLike,
    effects: PathLike | None = None,
    parameters: PathLike | None = None,
    *,
    strategies: Sequence[str] | None = None,
    wtp: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Result:
    """Read another tool's PSA sample, for `hx.ceac`, `hx.evppi` and the rest.

    Args:
        path: A long table (draw, strategy, cost, effect), a wide one (cost_A, qalys_A, ...; or
            net benefits, nb_A, ...), whose other columns are parameters; or SAVI's costs.
        effects: SAVI's effects: a column per strategy, as in the costs.
        parameters: A table with a row per draw and a column per parameter.
        strategies: The strategies to keep, in order; or new names for all that the file has.
        wtp: The threshold at which a file's net benefits were computed. They are held as
            negative costs, and answer for that threshold alone; with `wtp`, any other is refused.
        sheet, decimal, encoding: As in `read_table`.
    """

    def table(file: PathLike) -> Table:
        return open_table(file, sheet, decimal, encoding, suits=lambda t: t.matching(*_DRAW))

    first = table(path)
    if effects is not None:
        sample = _separate(first, table(effects))
    elif first.matching(*_STRATEGY) and first.matching(*_COST, *_NET_BENEFIT):
        sample = _long(first)
    else:
        sample = _wide(first, strategies)
    if wtp is not None and sample.effect_heading is not None:
        raise DataError(f"{first.name} has costs and effects; wtp= is only for net benefits.")
    inputs = sample.parameters
    if parameters is not None:
        inputs = _joined(inputs, table(parameters), first.name)
    names, kept = _chosen(sample.strategies, strategies, first.name)
    inputs = inputs.reset_index(drop=True)
    result = Result.from_arrays(
        sample.cost[:, kept], sample.effect[:, kept], names, inputs if inputs.size else None
    )
    info = {**result.info, "source": first.name}
    if sample.effect_heading is None:
        return replace(result, info={**info, "net_benefit": True, "wtp": wtp and float(wtp)})
    return replace(result, info=info, effects=(_effect_name(sample.effect_heading),))


def _effect_name(heading: str) -> str:
    """What the effects are, if their heading says, for the labels of plots and reports."""
    for name, spellings in [("qalys", _QALYS), ("life_years", _LIFE_YEARS)]:
        if key(heading) in spellings or _strategy_in(heading, spellings):
            return name
    return "effect"


def _chosen(
    found: list[str], wanted: Sequence[str] | None, name: str
) -> tuple[list[str], list[int]]:
    if wanted is None or set(wanted) <= set(found):
        return list(wanted or found), [found.index(strategy) for strategy in wanted or found]
    moved = any(new in found and new != old for new, old in zip(wanted, found, strict=False))
    if len(wanted) != len(found) or moved:
        raise DataError(
            f"{name} has the strategies {listed(found)}; strategies= must choose among them, "
            f"or give {len(found)} new names in that order."
        )
    return list(wanted), list(range(len(found)))


def _draws(table: Table) -> pd.Index:
    """Each row's draw label if the table has any, else its position."""
    if (column := table.find(*_DRAW)) is None:
        return pd.RangeIndex(len(table.rows))
    labels = table.numbers(column) if table.is_numeric(column) else table.texts(column)
    return pd.Index(labels, name="draw")


def _frame(table: Table, skip: Sequence[int] = (), *, blanks: bool = False) -> pd.DataFrame:
    """The table's columns of numbers, by draw."""
    skipped = {*skip, table.find(*_DRAW)}
    columns = [i for i in table.used() if i not in skipped and table.is_numeric(i)]
    check_distinct(table, [table.label(i) for i in columns])
    values = {table.label(i): table.numbers(i, blanks=blanks) for i in columns}
    if values and _counts_rows(values[first := next(iter(values))]):
        del values[first]
    return pd.DataFrame(values, index=_draws(table))


def _counts_rows(values: np.ndarray) -> bool:
    """Whether a first column only numbers the draws, whatever its heading."""
    return len(values) >= _FEWEST_COUNTED and values[0] in (0, 1) and all(np.diff(values) == 1)


def _one_row_a_draw(table: Table, skip: Sequence[int] = ()) -> pd.DataFrame:
    for column in table.used()[:1]:  # where a spreadsheet labels its rows
        for row, cell in enumerate(table.columns[column]):
            if isinstance(cell, str) and cell[:1].isalpha() and key(cell) in _SUMMARIES:
                raise table.error(row, column, f"{cell!r} is no draw; remove the row.")
    frame = _frame(table, skip)
    if frame.index.has_duplicates:
        row = int(np.argmax(frame.index.duplicated()))
        raise table.error(row, table.find(*_DRAW), "this draw is on an earlier row too.")
    return frame


def _aligned(index: pd.Index, table: Table, other: str) -> pd.DataFrame:
    """A second file's rows in the order of `index`: by draw label where both files have one."""
    frame = _one_row_a_draw(table)
    if len(frame) != len(index):
        raise DataError(f"{table.name} has {len(frame):,} draws but {other} has {len(index):,}.")
    if index.name is None or frame.index.name is None:
        return frame.set_axis(index)
    if len(absent := index.difference(frame.index)):
        raise DataError(f"{table.name} lacks draw {absent[0]} of {other}.")
    return frame.loc[index]


def _joined(inputs: pd.DataFrame, table: Table, other: str) -> pd.DataFrame:
    given = _aligned(inputs.index, table, other)
    return pd.concat([given, inputs.drop(columns=given.columns, errors="ignore")], axis=1)


def _separate(costs: Table, effects: Table) -> _Sample:
    cost = _one_row_a_draw(costs)
    effect = _aligned(cost.index, effects, costs.name)
    if cost.shape != effect.shape:
        raise DataError(
            f"{costs.name} has {cost.shape[1]} strategies ({listed(cost)}) but {effects.name} has "
            f"{effect.shape[1]} ({listed(effect)}). A file of parameters goes in parameters=."
        )
    if any(_strategy_in(name, _EFFECT) for name in cost) and any(
        _strategy_in(name, _COST) for name in effect
    ):
        raise DataError(f"{costs.name} holds effects and {effects.name} costs; swap them.")
    names = [_strategy_in(name, _COST) or name for name in cost.columns]
    others = [(_strategy_in(name, _EFFECT) or name).casefold() for name in effect.columns]
    own = [name.casefold() for name in names]
    if sorted(others) == sorted(own):
        effect = effect.iloc[:, [others.index(name) for name in own]]
    elif any(other in own and other != name for name, other in zip(own, others, strict=True)):
        raise DataError(
            f"{costs.name} has the strategies {listed(cost)} but {effects.name} has "
            f"{listed(effect)}; give them the same headings."
        )
    return _Sample(names, cost.to_numpy(), effect.to_numpy(), cost[[]], effect.columns[0])


def _long(table: Table) -> _Sample:
    strategy = table.require(*_STRATEGY)
    kinds = [_COST, _EFFECT] if table.matching(*_COST) else [_NET_BENEFIT]
    outcomes = [table.require(*names) for names in kinds]
    codes, names = pd.factorize(pd.Index(table.one_spelling(strategy, table.texts(strategy))))
    draws = _draws(table)
    if draws.name is None:
        draws = pd.Index(pd.Series(codes).groupby(codes).cumcount())
    places = pd.MultiIndex.from_arrays([draws, codes])
    if places.has_duplicates:
        raise table.error(
            int(np.argmax(places.duplicated())),
            strategy,
            "this draw and strategy are on an earlier row too; keep one row for each "
            "(one subgroup, category and discount rate).",
        )
    # Labels such as "sim10" keep the file's order, by which another file may be joined.
    order = draws.unique().sort_values() if draws.dtype.kind in "if" else draws.unique()
    values = [pd.Series(table.numbers(column), places).unstack().loc[order] for column in outcomes]
    for draw, code in np.argwhere(values[0].isna().to_numpy())[:1]:
        raise DataError(
            f"{table.name} has no row for strategy {names[code]!r} in draw "
            f"{str(values[0].index[draw]).removesuffix('.0')}."
        )
    # Of the other columns, those that all strategies of a draw share are its parameters.
    by_draw = _frame(table, [strategy, *outcomes], blanks=True).set_axis(draws).groupby(level=0)
    inputs = by_draw.first()
    inputs = inputs.loc[:, (by_draw.nunique() == 1).all() & (inputs.nunique() > 1)]
    arrays = [value.to_numpy() for value in values]
    return _from_outcomes(list(names), arrays, inputs.loc[order], table.header[outcomes[-1]])


def _from_outcomes(
    names: list[str], values: list[np.ndarray], inputs: pd.DataFrame, heading: str
) -> _Sample:
    """From costs and effects, or from net benefits alone."""
    if len(values) == 1:
        return _Sample(names, -values[0], np.zeros_like(values[0]), inputs, None)
    return _Sample(names, values[0], values[1], inputs, heading)


def _strategy_in(heading: str, quantities: Sequence[str]) -> str | None:
    """The strategy of a heading such as "cost_A", "A cost", "Cost (A)" or "costs1"."""
    heading = re.sub(r"\s*\(([£$€]|GBP|USD|EUR)\)", "", heading)
    longest_first = sorted(quantities, key=len, reverse=True)
    quantity = "|".join("[ _.]?".join(name) for name in longest_first)
    for pattern in (
        rf"(?:{quantity}) ?[(\[](.+)[)\]]",
        rf"(?:{quantity})(?:[ _.:-]+|(?=\d)|(?-i:(?<=[a-z])(?=[A-Z])))(.+)",
        rf"(.+?)[ _.:-]+(?:{quantity})",
    ):
        if match := re.fullmatch(pattern, heading, re.IGNORECASE):
            return match[1]
    return None


def _by_strategy(table: Table, quantities: Sequence[str]) -> Columns:
    """Each strategy's column, under the most preferred of these quantities."""
    found: Columns = {}
    named = {column: _strategy_in(table.header[column], quantities) for column in table.used()}
    for quantity in quantities:
        for column, name in named.items():
            if name and name == _strategy_in(table.header[column], [quantity]):
                found.setdefault(name.casefold(), (name, column))
    return dict(sorted(found.items(), key=lambda item: item[1][1]))


def _with_one_header(table: Table) -> Table:
    """A header of two rows, strategies over outcomes or the reverse, joined into one."""
    headings, groups = [key(heading) for heading in table.header if heading], table.groups()
    if len(set(headings)) == len(headings) or not groups or len(set(groups[0])) < 2:
        return table
    pairs = zip(groups[0], table.header, strict=True)
    header = [name if key(name) in _DRAW else f"{group} {name}".strip() for group, name in pairs]
    return replace(table, header=header)


def _absolute(table: Table, columns: Columns, paired: list[str]) -> list[str]:
    """Those of `paired` that are strategies, and not increments between strategies."""
    names = [name for name in paired if not _INCREMENT.match(name)]
    certain = [name for name in names if not _MAYBE_INCREMENT.match(name)]
    if not certain or len(certain) == len(names):
        return certain
    values = {name: table.numbers(columns[name][1]) for name in names}
    gaps = [values[a] - values[b] for a, b in permutations(certain, 2)]

    def is_gap(x: np.ndarray) -> bool:
        return any(np.abs(x - gap).max() <= 0.01 * np.abs(x).max() for gap in gaps)

    return [name for name in names if name in certain or not is_gap(values[name])]


def _outcome_columns(table: Table) -> tuple[list[Columns], list[str], list[str]]:
    """The columns of each outcome, the names that have them all, and the strategies among those."""
    for kinds in ([_COST, _EFFECT], [_NET_BENEFIT], [("c",), ("e",)]):
        found = [_by_strategy(table, quantities) for quantities in kinds]
        paired = [name for name in found[0] if all(name in other for other in found)]
        absolute = _absolute(table, found[0], paired)
        if len(absolute) > 1 or (len(paired) == 1 and not absolute):
            return found, paired, absolute
    raise DataError(
        f"{table.name} is no PSA that can be read: {table.describe_header()}. It needs the "
        "columns draw, strategy, cost and effect; or cost_A, effect_A, cost_B, ...; or "
        "nb_A, nb_B, ...; or, for SAVI's files, effects= and parameters=."
    )


def _wide(table: Table, wanted: Sequence[str] | None) -> _Sample:
    table = _with_one_header(table)
    check_distinct(table, [heading for heading in table.header if heading])
    found, paired, absolute = _outcome_columns(table)
    lone = [[table.header[i] for name, (_, i) in f.items() if name not in paired] for f in found]
    if wanted is None and (all(lone) or any("qaly" in name.lower() for name in lone[-1])):
        raise DataError(
            f"{table.name}: {listed(name for names in lone for name in names)} lack a matching "
            "cost or effect column. If they are parameters, list the strategies in strategies=."
        )
    effects = [table.header[found[-1][name][1]] for name in absolute or paired]
    if len(set(map(_effect_name, effects))) > 1:
        raise DataError(f"{table.name}: {listed(effects)} must all be the same kind of effect.")
    values = [np.stack([table.numbers(f[s][1]) for s in absolute or paired], 1) for f in found]
    if not absolute:  # only increments: over a comparator at zero
        values = [np.hstack([np.zeros_like(value), value]) for value in values]
    # Further outcomes, such as life years beside QALYs, are no parameters either.
    outputs = [f[name][1] for f in found for name in paired]
    outputs += [column for _, column in _by_strategy(table, _NET_BENEFIT).values()]
    outputs += [
        column
        for column, heading in enumerate(table.header)
        if "icer" in words(heading)
        or (_strategy_in(heading, _QALYS + _LIFE_YEARS) or "").casefold() in paired
    ]
    names = [found[0][name][0] for name in absolute] or ["comparator", "intervention"]
    return _from_outcomes(names, values, _one_row_a_draw(table, outputs), effects[0])
