"""Four lines of treatment from five drugs: 120 sequences, each with time in line and a life table.

The inputs are made up, in the shape of a pathway model for an advanced cancer. `hx.Renewal` solves
all sequences together: they have 21 distinct stays, and those that begin alike share that work.
Without a life table, mortality is a Gompertz-Makeham curve fitted to US rates;
`build(hx.read_life_table(...))` uses one. `hx.icers(hx.run(model))` gives the frontier.
"""

import itertools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

import hexjax as hx
from hexjax import survival as sv

AGE, AGES, THREE_WEEKS = 62, np.arange(111), 3 / 52
FITTED = sv.LifeTable(ages=AGES, rates=7.249e-4 + 2.590e-5 * np.exp(0.09507 * AGES))
SCALES = {"a": 1.3, "b": 1.1, "c": 0.8, "d": 0.7, "e": 0.9}  # of the time to progression
PRICES = {"a": 70_000, "b": 30_000, "c": 45_000, "d": 12_000, "e": 55_000}  # a year
STOPS = {"a": 2, "e": 2}  # years in the line
# By line: the hazard ratio on progression, the share who go on to the next line, and the utility.
LINES = [(1.0, 0.7, 0.8), (1.3, 0.55, 0.74), (1.6, 0.4, 0.68), (2.0, 0.0, 0.62)]


def progression(p: Any) -> dict[str, sv.Law]:
    return {
        "a": sv.LogLogistic(shape=1.4, scale=p.scale_a),
        "b": sv.Weibull(shape=1.2, scale=p.scale_b),
        "c": sv.LogNormal(meanlog=jnp.log(p.scale_c), sdlog=1.0),
        "d": sv.Weibull(shape=0.9, scale=p.scale_d),
        "e": sv.LogLogistic(shape=1.7, scale=p.scale_e),
    }


def drug_cost(drug: str, doses: bool) -> Any:
    price, stop = PRICES[drug], STOPS.get(drug, math.inf)
    if doses:
        return hx.Schedule(price * THREE_WEEKS, every=THREE_WEEKS, until=stop, clock="state")
    return hx.Steps([0, stop], [price, 0], clock="state") if drug in STOPS else price


def build(
    life_table: sv.LifeTable = FITTED, floored: bool = False, doses: bool = False
) -> hx.Model:
    """The life table is added to the disease's own mortality, or with `floored` is its least."""
    people, ageing = life_table.from_age(AGE), hx.Polynomial([1, -0.004], clock="model")
    in_care, in_line = sv.Weibull(shape=1.1, scale=0.6), sv.LogLogistic(shape=1.2, scale=12.0)
    dies_in_care = in_care.floor(people) if floored else in_care + people
    dies_in_line = in_line.floor(people) if floored else sv.Exponential(rate=0.05) + people

    def structure(p: Any, strategy: str, patient: Any) -> hx.Multistate:
        laws, transitions = progression(p), {}
        drugs, utilities = {}, {"care": 0.5 * ageing}
        other: dict[Any, Any] = {"care": 9_000}
        for number, (drug, (hr, onward, utility)) in enumerate(zip(strategy, LINES, strict=True)):
            line = f"line {number + 1}"
            for target, share in {f"line {number + 2}": onward, "care": 1 - onward}.items():
                if share:
                    transitions[line, target] = laws[drug].hazard_ratio(hr * share)
                    other[line, target] = 1_500
            transitions[line, "dead"] = dies_in_line
            drugs[line], other[line], utilities[line] = (
                drug_cost(drug, doses),
                2_000,
                utility * ageing,
            )
        return hx.Multistate(
            "line 1",
            {**transitions, ("care", "dead"): dies_in_care},
            costs={"drugs": drugs, "other": other},
            effects={"qalys": utilities},
        )

    return hx.Model(
        structure,
        strategies=["".join(order) for order in itertools.permutations(SCALES, len(LINES))],
        parameters={f"scale_{k}": hx.lognormal(median=x, sdlog=0.08) for k, x in SCALES.items()},
        discount=0.035,
        horizon=40,
    )


model = build()
