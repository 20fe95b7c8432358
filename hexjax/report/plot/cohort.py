"""The cohort over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hexjax.errors import ModelError
from hexjax.report.plot import style
from hexjax.runs.result import Result
from hexjax.runs.result_tables import bounds
from hexjax.runs.trace import Trace


def occupancy(
    result: Result, strategy: str | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """The share of the cohort in each state, for one strategy: by default the first.

    The result must have been run with `times=`. A PSA adds bands for `level` of its draws.
    """
    trace = _trace(result)
    k = 0 if strategy is None else result.position(strategy)
    shares = {state: trace.occupancy[..., k, :, i] for i, state in enumerate(trace.states)}
    return _over_time(ax, trace, shares, level, f"Share of the cohort: {result.strategies[k]}")


def survival(result: Result, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The share alive under each strategy. The result is as for `occupancy`."""
    trace = _trace(result)
    alive = {name: trace.survival()[..., k, :] for k, name in enumerate(result.strategies)}
    return _over_time(ax, trace, alive, level, "Share alive")


def _trace(result: Result) -> Trace:
    if not isinstance(result, Result) or result.trace is None:
        raise ModelError("This plot needs a result with a trace: pass times= to hx.run or hx.psa.")
    return result.trace


def _over_time(
    ax: Axes | None, trace: Trace, series: Mapping[str, Any], level: float, y: str
) -> Axes:
    ax, legend = style.axes(ax), {}
    for i, (name, values) in enumerate(series.items()):
        draws = np.atleast_2d(values)
        (legend[name],) = ax.plot(trace.times, draws.mean(0), **style.line(i))
        if len(draws) > 1:
            low, high = bounds(draws, level)
            ax.fill_between(trace.times, low, high, color=style.colour(i), alpha=0.2, linewidth=0)
    ax.margins(x=0)
    ax.set_ylim(-0.02, 1.02)
    return style.finish(ax, "Time (years)", y, legend)
