"""The sections of a report that say what was modelled, how well, and how to do it again."""

import inspect
import textwrap
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hexjax
from hexjax.decision.precision import monte_carlo_error
from hexjax.engines.base import Simulation
from hexjax.model.discount import describe as describe_discount
from hexjax.model.model import Model
from hexjax.report import plot, structure
from hexjax.report.document import Block, Code, Picture, Table, facts
from hexjax.report.plot.states import diagram_height
from hexjax.report.study import Study
from hexjax.report.wording import describe, figure
from hexjax.runs.choice import capable
from hexjax.runs.result import Result
from hexjax.runs.run import run

_KINDS = {
    "multistate": "Multi-state, in continuous time",
    "chain": "Markov chain",
    "partition": "Partitioned survival: shares come from the curves, not from transitions",
}
_DEFAULT_INTEGRATION = "Trapezoid (half-cycle correction); continuous for an embedded Multistate"


def model_structure(study: Study) -> Iterator[Block]:
    if (model := study.model) is None:
        return
    stated = structure.stated(model)
    yield facts("Setting", _setting(model, stated[0], study.base or study.main))
    yield Picture("States and transitions.", partial(plot.diagram, model), diagram_height(model))
    whose = " for the population's first patient" * (len(model._patients) > 1)
    note = f"At the base values{whose}. Time is in years, since entering the state unless stated."
    yield Table("Transitions", structure.transitions(model.strategies, stated), note)
    yield Table(
        "Payoffs", structure.payoffs(model.strategies, stated), f"At the base values{whose}."
    )


def _setting(model: Model, first: Any, result: Result) -> dict[str, str]:
    horizon = model.horizon
    rows = {
        "Structure": _KINDS[first.kind],
        "Cycle": _years(first.cycle) if first.cycle else "",
        "Strategies": ", ".join(model.strategies),
        "Start": ", ".join(
            state if len(first.start) == 1 else f"{state} ({describe(share)})"
            for state, share in first.start.items()
        ),
        "Counted as dead": _dead(result),
        "Horizon": "Set for each patient" if callable(horizon) else _years(float(horizon)),
        "Discounting": _discounting(describe_discount(model.discount)),
        "Population": f"{len(model._patients):,} patients or profiles" * (len(model._patients) > 1),
    }
    return {name: text for name, text in rows.items() if text}


def _dead(result: Result) -> str:
    return "" if result.dead is None else ", ".join(result.dead) or "Nobody"


def _years(years: float) -> str:
    return "Lifetime" if np.isinf(years) else f"{figure(years)} year{'s' * (years != 1)}"


def _discounting(rates: dict[str, Any]) -> str:
    def side(rate: Any) -> str:
        if isinstance(rate, list):
            return ", ".join(f"{100 * value:g}% from year {start:g}" for start, value in rate)
        return f"{100 * rate:g}%"

    compounded = ", compounded continuously" * rates["continuous"]
    return f"Costs {side(rates['costs'])}; effects {side(rates['effects'])} a year{compounded}"


def parameters(study: Study) -> Iterator[Block]:
    if (model := study.model) is not None and model.parameters:
        yield Table("Parameters", structure.parameters(model), mixed=True)
        if model.correlations:
            rows = [(a, b, float(r)) for (a, b), r in model.correlations.items()]
            yield Table("Correlations", pd.DataFrame(rows, columns=["Of", "With", "Correlation"]))
    elif study.psa is not None and (draws := study.psa.parameters) is not None and draws.size:
        draws = draws.select_dtypes("number")
        columns = {"Mean": draws.mean(), "2.5%": draws.quantile(0.025)}
        frame = pd.DataFrame(columns | {"97.5%": draws.quantile(0.975)}).rename_axis("Parameter")
        yield Table("Parameters", frame.reset_index(), "From the PSA's draws.", mixed=True)


def cohort(study: Study) -> Iterator[Block]:
    traced = next((r for r in (study.psa, study.base) if r and r.trace is not None), None)
    traced = traced or study.traced
    if traced is None or traced.trace is None:
        return
    trace = traced.trace
    # The axis ends once the cohort has settled.
    moving = np.abs(trace.occupancy - trace.occupancy[..., -1:, :]).max(-1) > 0.003
    last = np.flatnonzero(moving.reshape(-1, len(trace.times)).any(0)).max(initial=-2)
    end = trace.times[min(last + 1, len(trace.times) - 1)]

    def until_settled(draw: Any, *arguments: Any, ax: Any) -> None:
        draw(traced, *arguments, ax=ax).set_xlim(right=end or None)

    bands = " Bands hold 95% of the draws." * traced.is_psa
    bands += " From simulated patients." * (traced.covariance is not None)
    if study.model is not None and np.ptp(np.minimum(study.model._horizons, end)):
        bands += " Patients past their own horizon are shown where they last were."
    if trace.dead:
        yield Picture(f"Survival.{bands}", partial(until_settled, plot.survival))
    alike: dict[bytes, list[str]] = {}
    for k, name in enumerate(traced.strategies):
        alike.setdefault(np.round(trace.occupancy[..., k, :, :], 9).tobytes(), []).append(name)
    for names in alike.values():
        draw = partial(until_settled, plot.occupancy, names[0])
        yield Picture(f"The cohort under {' or '.join(names)}.{bands}", draw, 3.2)


def checks(study: Study) -> Iterator[Block]:
    rows: dict[str, str] = {}
    for label, result in [("Base case", study.base), ("PSA", study.psa)]:
        rows |= {f"{label}: {name}": fact for name, fact in _run_facts(result).items()}
    if study.model is None and (dead := _dead(study.main)):  # With a model, its setting says so.
        rows["Counted as dead"] = dead
    yield facts("Runs", rows)
    psa = study.psa
    if psa is not None and psa.draws > 1 and len(psa.strategies) > 1:
        table = monte_carlo_error(psa, study.wtp)
        names = {"incremental nmb": "Net benefit less the best", "probability": "Probability best"}
        table["quantity"] = table["quantity"].map(names | {"evpi": "EVPI"})
        table = table.drop(columns="margin").assign(enough=np.where(table["enough"], "yes", "no"))
        table.columns = ["Quantity", "Strategy", "Value", "SE", "Draws needed", "Enough"]
        note = (
            "Enough draws settle the sign of a net benefit, a probability to 0.01 and the EVPI "
            "to 5%, each with 95% confidence."
        )
        yield Table("Monte Carlo error", table, note, mixed=True)


def second_opinion(study: Study) -> Iterator[Block]:
    """The base case again by another method, which shows error that one engine cannot see."""
    if (model := study.model) is None or (base := study.base) is None:
        return
    able = capable(model)
    if able and able[0].name != base.engine and not isinstance(able[0], Simulation):
        other = run(model, able[0])
    elif len(able) > 1 and structure.stated(model)[0].kind == "multistate" and study.traced:
        other = study.traced
    else:
        return
    if other.engine == base.engine:
        return
    columns: dict[str, Any] = {"Strategy": base.strategies}
    for name, title in [("cost", study.priced("Cost")), ("effect", study.effect)]:
        columns[title] = getattr(other, name)
        columns[f"{title}: difference"] = getattr(other, name) - getattr(base, name)
        if (se := np.hypot(getattr(other, f"{name}_se"), getattr(base, f"{name}_se"))).any():
            columns[f"{title}: SE"] = se
    note = f"The same model by {other.engine}, and its difference from {base.engine}'s base case."
    if other.covariance is not None or base.covariance is not None:
        note += " Simulation alone explains a difference of up to two or three SEs."
    yield Table("Second engine", pd.DataFrame(columns), note, mixed=True)


def _run_facts(result: Result | None) -> dict[str, str]:
    if result is None:
        return {}
    info = result.info
    rows = {"engine": _engine_code(result).removeprefix("hx."), "source": info.get("source", "")}
    if info.get("settings", {}).get("integration", "") is None:
        rows["integration"] = _DEFAULT_INTEGRATION
    if result.error is not None and result.error.any():  # 0 says nothing of a cycle's error
        rows["largest estimated relative error"] = f"{np.max(result.error):.1e}"
    if "discount" in info:
        rows["discounting"] = _discounting(info["discount"]) if info["discount"] else "None"
    if result.is_psa:
        sampling = [f"{name} {info[name]}" for name in ("method", "seed") if name in info]
        rows["draws"] = ", ".join([f"{result.draws:,}", *sampling])
        rows["invalid draws dropped"] = info.get("dropped", "")
    rows["runs in which survival curves cross"] = info.get("crossed") or ""
    return {name: str(fact) for name, fact in rows.items() if fact != ""}


def _engine_code(result: Result, exact: bool = False) -> str:
    if "settings" not in result.info:
        return result.engine
    settings = [
        f"{name}={describe(value) if isinstance(value, list) and not exact else repr(value)}"
        for name, value in result.info["settings"].items()
        if value is not None
    ]
    return f"hx.{result.engine}({', '.join(settings)})"


def reproduction(study: Study) -> Iterator[Block]:
    versions = {"hexjax": hexjax.__version__} | study.main.info.get("versions", {})
    yield "Computed with " + ", ".join(f"{name} {v}" for name, v in versions.items()) + "."
    if study.command:
        yield Code("Command", study.command)
    if calls := [_call(r) for r in (study.base, study.psa) if r and "settings" in r.info]:
        yield Code("In Python", "\n".join(calls))
    if study.model is not None:
        try:
            source = textwrap.dedent(inspect.getsource(study.model.structure))
        except (OSError, TypeError):  # typed at a prompt, or no plain function
            return
        yield Code("The structure function", source, folded=True)


def _call(result: Result) -> str:
    info = result.info
    options = [f"engine={_engine_code(result, exact=True)}"]
    options += ["discounted=False"] * (info.get("discount", True) is None)
    if not result.is_psa:
        return f"base = hx.run(model, {', '.join(options)})"
    drawn = [f"{name}={info[name]!r}" for name in ("draws", "seed", "method") if name in info]
    options += ["invalid='drop'"] * bool(info.get("dropped"))
    options += ["precision='float32'"] * (info.get("precision") == "float32")
    drawn = drawn if "seed" in info else ["draws=table_of_draws"]
    return f"psa = hx.psa(model, {', '.join(drawn + options)})"
