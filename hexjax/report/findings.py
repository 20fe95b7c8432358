"""The sections of a report that say what was found."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from hexjax.decision.benefit import best, net_benefit
from hexjax.decision.curves import ceac, evpi, expected_loss
from hexjax.decision.frontier import icers, increments
from hexjax.decision.information import rank_evppi
from hexjax.decision.sensitivity import one_way
from hexjax.report import plot
from hexjax.report.document import Block, Picture, Table
from hexjax.report.plot.style import height_for
from hexjax.report.study import Study
from hexjax.report.wording import effect_title, effect_unit, money
from hexjax.runs.result import Result
from hexjax.runs.sampling import uncertain

_TOP = 15


def summary(study: Study) -> Iterator[Block]:
    result = study.main
    cost, effect = (np.atleast_2d(x).mean(0) for x in (result.cost, result.effect))
    winners = [result.strategies[i] for i in np.flatnonzero(best(cost, effect, study.wtp))]
    if len(result.strategies) == 1:
        yield f"There is one strategy, {winners[0]}, so nothing is compared."
        return
    basis = f"on average over {result.draws:,} draws" if result.is_psa else "in the base case"
    verb = "has" if len(winners) == 1 else "tie for"
    text = f"At {study.threshold}, {' and '.join(winners)} {verb} the highest net benefit {basis}."
    if result.is_psa:
        chance = ceac(result, study.wtp)[winners].sum(axis=1).iloc[0]
        worth = money(evpi(result, study.wtp).iloc[0], study.currency)
        text += (
            f" That choice is the best in {chance:.1%} of draws, and removing all uncertainty "
            f"would be worth {worth} per patient."
        )
    yield text
    if not (study.wtp_stated or study.net_benefit_only):
        yield f"No threshold was stated for this report, so {study.threshold} is assumed."


def base_case(study: Study) -> Iterator[Block]:
    if study.base is None:
        return
    yield _incremental(study, study.base, "Base case")
    if study.base.covariance is not None:
        errors = {study.priced("Cost SE"): study.base.cost_se}
        errors[f"{study.effect} SE"] = study.base.effect_se
        frame = pd.DataFrame({"Strategy": study.base.strategies, **errors})
        yield Table("Simulation error", frame, "Standard errors from the number of patients.")
    if study.psa is None and len(study.base.strategies) > 1:
        draw = partial(plot.plane, study.base, study.wtp, currency=study.currency)
        yield Picture("The cost-effectiveness plane.", draw)


def _incremental(study: Study, result: Result, title: str) -> Table:
    table = icers(result)
    benefit = net_benefit(result, study.wtp).set_index("strategy")["nmb"]
    ties = table["tied_with"].map(lambda names: f", tied with {names}" * bool(names))
    columns = {
        study.priced("Cost"): table["cost"],
        study.effect: table["effect"],
        study.priced("Incremental cost"): table["incremental_cost"],
        f"Incremental {study.effect}": table["incremental_effect"],
        study.priced("ICER"): table["icer"],
        study.priced("Net benefit"): benefit[table.index],
        "Status": table["status"] + ties,
    }
    note = (
        f"Per patient. Increments and ICERs (per {effect_unit(result.effects[0])}) are against "
        f"the previous strategy on the frontier; net monetary benefit is at {study.threshold}."
    )
    return Table(title, pd.DataFrame(columns).rename_axis("Strategy").reset_index(), note)


def breakdown(study: Study) -> Iterator[Block]:
    result = study.base or study.main
    if study.net_benefit_only or result.engine == "imported":
        return
    headings = [study.priced(f"Cost: {name}") for name in result.costs]
    headings += [effect_title(name) for name in result.effects]

    def table(title: str, values: np.ndarray, note: str = "", **rows: tuple[str, ...]) -> Table:
        index = pd.MultiIndex.from_product(list(rows.values()), names=list(rows))
        frame = pd.DataFrame(values.reshape(len(index), -1), index, headings)
        return Table(title, frame.reset_index(allow_duplicates=True), note)

    means = result.totals.mean(0) if result.is_psa else result.totals
    yield table("By category", np.tensordot(result.shares, means, 1), Strategy=result.strategies)
    if result.by_state is not None:
        values = np.tensordot(result.shares, result.by_state, 1)
        note = "A one-off amount is counted in the state that is entered."
        yield table("By state", values, note, Strategy=result.strategies, State=result.states)
    if len(result.subgroups) > 1:
        parts = {
            f"{name} ({share:.1%})": _incremental(study, result.subgroup(name), "").frame
            for name, share in zip(result.subgroups, result.shares, strict=True)
        }
        frame = pd.concat(parts, names=["Subgroup"]).reset_index("Subgroup")
        yield Table("By subgroup", frame, "Each subgroup's own incremental analysis.")


def sensitivity(study: Study) -> Iterator[Block]:
    model, base = study.model, study.base
    if model is None or base is None or not uncertain(model) or len(model.strategies) < 2:
        return
    table = one_way(model, study.wtp, engine=study.engine)
    again = table.drop_duplicates("strategy").set_index("strategy")["nmb"]
    given = increments(base, study.wtp)["nmb"][again.index]
    if base.covariance is None and not np.allclose(again, given, rtol=1e-3):
        study.cautions.append(
            "The base case given differs from the model's at its base values, which the "
            "parameter table and the one-way analysis use."
        )
    yield "Each parameter in turn is set to the ends of its 95% interval, the others unchanged."
    if "low_option" in table:
        yield "A choice is set to each of its options, of which the two extremes are shown."
    if patients := getattr(study.engine, "patients", None):
        yield f"Every run follows the same {patients:,} simulated patients."
    table = table[table["swing"] > 1e-9 * table["swing"].max()]
    for strategy in (name for name in model.strategies if name in set(table["strategy"])):
        draw = partial(plot.tornado, table, strategy, top=_TOP, currency=study.currency)
        bars = min(_TOP, sum(table["strategy"] == strategy))
        caption = f"{strategy} versus {model.strategies[0]} at {study.threshold}."
        yield Picture(caption, draw, height_for(bars))
    headings = {
        "parameter": "Parameter",
        "strategy": "Strategy",
        "low": "Low",
        "high": "High",
        "nmb": study.priced("Base case"),
        "nmb_low": study.priced("At low"),
        "nmb_high": study.priced("At high"),
    }
    if "low_option" in table:
        chosen = table["low_option"].notna()
        table = table.assign(low=table["low"].mask(chosen), high=table["high"].mask(chosen))
        ends = " (" + table["low_option"].fillna("") + " to " + table["high_option"].fillna("")
        table["parameter"] += (ends + ")").where(chosen, "")
    note = f"Net monetary benefit over {model.strategies[0]}, at {study.threshold}."
    note += " Parameters that make no difference are left out."
    yield Table("One-way analysis", table[list(headings)].rename(columns=headings), note, True)


def uncertainty(study: Study) -> Iterator[Block]:
    if (psa := study.psa) is None:
        return
    if not study.net_benefit_only:
        yield _incremental(study, psa, "PSA means")
    yield _intervals(study, psa)
    if study.net_benefit_only or len(psa.strategies) < 2:
        return
    grid = study.thresholds()
    yield Picture(
        "The cost-effectiveness plane: draws, means and 95% ellipses.",
        partial(plot.plane, psa, study.wtp, currency=study.currency),
    )
    yield Picture(
        "Acceptability curves. The frontier follows the strategy that is best on average.",
        partial(plot.ceac, psa, grid, currency=study.currency),
    )
    yield Picture(
        "Expected loss. The lowest curve is the expected value of perfect information (EVPI).",
        partial(plot.expected_loss, psa, grid, currency=study.currency),
    )


def _intervals(study: Study, psa: Result) -> Table:
    spread = psa.summary()
    columns = {}
    if study.net_benefit_only:
        columns[study.priced("Net benefit")] = -spread["cost"].to_numpy()
    else:
        for name, title in [("cost", study.priced("Cost")), ("effect", study.effect)]:
            columns[f"{title} 2.5%"] = spread[f"{name}_low"].to_numpy()
            columns[f"{title} 97.5%"] = spread[f"{name}_high"].to_numpy()
    columns["Probability best"] = ceac(psa, study.wtp).to_numpy()[0]
    columns[study.priced("Expected loss")] = expected_loss(psa, study.wtp).to_numpy()[0]
    frame = pd.DataFrame({"Strategy": psa.strategies, **columns})
    return Table("PSA spread", frame, f"Probability and loss are at {study.threshold}.")


def information(study: Study) -> Iterator[Block]:
    psa = study.psa
    if psa is None or psa.parameters is None or not psa.parameters.size or len(psa.strategies) < 2:
        return
    if not evpi(psa, study.wtp).iloc[0]:
        yield "One strategy is the best in every draw, so no parameter is worth learning."
        return
    table = rank_evppi(psa, study.wtp)
    draw = partial(plot.evppi, table, top=_TOP, currency=study.currency)
    caption = f"The value of learning each parameter exactly (EVPPI), at {study.threshold}."
    yield Picture(caption, draw, height_for(min(_TOP, len(table))))
    frame = table.reset_index()[["parameter", "evppi", "se", "share"]]
    frame.columns = ["Parameter", study.priced("EVPPI"), study.priced("SE"), "Share of EVPI"]
    yield Table("EVPPI", frame, "Per patient, by regression. Shares need not add up to 1.")
