"""Curves against the threshold."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from hexjax.decision import curves, information
from hexjax.decision.benefit import thresholds, with_effects
from hexjax.errors import ModelError
from hexjax.report.plot import style
from hexjax.report.wording import effect_unit, in_currency
from hexjax.runs.result import Result

_BAND: style.Look = {
    "color": "#BBBBBB",
    "linewidth": 7,
    "alpha": 0.6,
    "zorder": 1.5,
    "solid_capstyle": "butt",
}


def ceac(psa: Result, wtp: Any, *, currency: str = "", ax: Axes | None = None) -> Axes:
    """Each strategy's probability of being the best, with the frontier (CEAF) shaded."""
    wtp = _range(psa, wtp)
    table, frontier = curves.ceac(psa, wtp), curves.ceaf(psa, wtp)
    legend = _lines(ax := style.axes(ax), table)
    for name in table:  # a band each, so that the frontier jumps where the decision changes
        chosen = frontier["probability"].where(frontier["strategy"] == name)
        (legend["Best on average (frontier)"],) = ax.plot(wtp, chosen, **_BAND)
    ax.set_ylim(-0.02, 1.02)
    return _finish(ax, psa, currency, "Probability of being cost-effective", legend)


def expected_loss(psa: Result, wtp: Any, *, currency: str = "", ax: Axes | None = None) -> Axes:
    """The net benefit that each strategy forgoes on average. The lowest curve is the EVPI."""
    table = curves.expected_loss(psa, _range(psa, wtp))
    legend = _lines(ax := style.axes(ax), table)
    (legend["Least loss (EVPI)"],) = ax.plot(table.index, table.min(axis=1), **_BAND)
    style.thousands(ax.yaxis)
    return _finish(ax, psa, currency, in_currency("Expected loss per patient", currency), legend)


def evpi(
    psa: Result,
    wtp: Any,
    parameters: Sequence[str | Sequence[str]] = (),
    *,
    currency: str = "",
    ax: Axes | None = None,
) -> Axes:
    """The EVPI, and the EVPPI of each of `parameters`: a name, or a list learnt together."""
    wtp = _range(psa, wtp)
    table = {"EVPI": curves.evpi(psa, wtp)}
    for names in [parameters] if isinstance(parameters, str) else parameters:
        label = names if isinstance(names, str) else ", ".join(names)
        table[f"EVPPI: {label}"] = information.evppi(psa, names, wtp).value
    legend = _lines(ax := style.axes(ax), pd.DataFrame(table))
    style.thousands(ax.yaxis)
    ax.set_ylim(bottom=0)
    label = in_currency("Value of perfect information per patient", currency)
    return _finish(ax, psa, currency, label, legend if len(legend) > 1 else {})


def _range(psa: Result, wtp: Any) -> Any:
    with_effects(psa)
    values = thresholds(wtp).unique().sort_values().to_numpy()
    if len(values) < 2:
        raise ModelError("A curve needs several thresholds, such as wtp=range(0, 50_001, 1000).")
    return values


def _lines(ax: Axes, table: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): ax.plot(table.index, column, **style.line(i))[0]
        for i, (name, column) in enumerate(table.items())
    }


def _finish(ax: Axes, psa: Result, currency: str, y: str, legend: dict[str, Any]) -> Axes:
    style.thousands(ax.xaxis)
    ax.margins(x=0)
    unit = f"{currency or 'cost'} per {effect_unit(psa.effects[0])}"
    return style.finish(ax, f"Threshold ({unit})", y, legend)
