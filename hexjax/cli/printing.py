"""Tables for a terminal."""

import math
from collections.abc import Sequence
from typing import Any

import hexjax as hx

_THRESHOLDS = (20_000.0, 30_000.0, 50_000.0, 100_000.0, 150_000.0)


def decision(result: Any, wtp: Sequence[float] | None) -> None:
    """A result, its ICERs and, for a PSA, the decision's uncertainty at each threshold."""
    if result.info.get("net_benefit"):
        _net_benefit_only(result)
        return
    print(result, end="\n\n")
    icers = hx.icers(result)
    table(icers.drop(columns=[name for name in ("tied_with",) if not icers[name].any()]))
    if result.is_psa:
        thresholds = sorted(set(wtp or _THRESHOLDS))
        curves = hx.ceac(result, thresholds).add_prefix("P(").add_suffix(")")
        curves["best"] = hx.ceaf(result, thresholds)["strategy"]
        curves["EVPI"] = hx.evpi(result, thresholds)
        print("\nBy willingness to pay: the chance that each strategy is best, and the EVPI")
        table(curves.rename(index="{:,.0f}".format))
    elif wtp:
        print()
        table(hx.net_benefit(result, wtp))


def _net_benefit_only(result: Any) -> None:
    """A file of net benefits holds one threshold, and no costs or effects to make ICERs of."""
    summary = hx.net_benefit(result, [0]).set_index("strategy")[["nmb", "nmb_low", "nmb_high"]]
    print(f"Net benefit in {result.draws:,} draws, at the file's own threshold")
    table(summary.assign(probability_best=hx.ceac(result, [0]).iloc[0]))
    print(f"\nEVPI {hx.evpi(result, [0]).iloc[0]:,.6g}")


def table(frame: Any) -> None:
    cells = frame.apply(lambda column: _numbers(column) if column.dtype.kind == "f" else column)
    print(cells.fillna("").to_string(index=frame.index.name is not None or frame.index.nlevels > 1))


def _numbers(column: Any) -> Any:
    """Five significant figures in the largest value, and at most four decimals."""
    largest = max((abs(x) for x in column if math.isfinite(x)), default=0)
    if column.name == "distance":  # between engines, which spans many orders of magnitude
        return column.map(lambda x: "" if math.isnan(x) else f"{x:.1e}")
    decimals = min(max(4 - math.floor(math.log10(largest)), 0), 4) if largest else 0
    return column.map(lambda x: "" if math.isnan(x) else f"{x:,.{decimals}f}")
