"""From patient data to an ICER table: the three analyses of Incerti and Jansen's hesim paper.

The paper's figures are means of 1,000 draws. Each must lie within four Monte Carlo standard errors
of ours, plus its rounding.
"""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hexjax as hx
from hexjax import fitting
from hexjax import survival as sv

DRUG = {"SOC": 2_000, "New 1": 12_000, "New 2": 15_000}
STAYS = {"id": "patient_id", "start": "time_start", "stop": "time_stop", "event": "status"}
EXITS = [("Stable", "Progression"), ("Stable", "Death")]
ARM = "C(strategy, contr.treatment('SOC'))"
VALUES = {
    "utility": hx.beta(mean=[0.8, 0.6], se=[0.02, 0.05]),
    "medical": hx.gamma(mean=[2_000, 9_500], se=[2_000, 9_500]),
}
SETTING = {
    "strategies": list(DRUG),
    "discount": hx.Discount(costs=0.03, effects=0.03, continuous=True),
}
COHORT = pd.DataFrame({"age": [55, 65] * 2, "female": [1, 1, 0, 0], "subgroup": list("FFMM")})


def payoffs(p, strategy, second_line=1_500):
    return {
        "costs": {
            "drug": {"Stable": DRUG[strategy], "Progression": second_line},
            "medical": {"Stable": p.medical[0], "Progression": p.medical[1]},
        },
        "effects": {"qalys": {"Stable": p.utility[0], "Progression": p.utility[1]}},
    }


def individual(files):
    formulas = dict.fromkeys(EXITS, f"{ARM} + female + age") | {
        ("Progression", "Death"): "female + age"
    }
    trial = pd.read_csv(files / "onc3.csv")
    fit = fitting.fit_multistate(
        trial, formulas, law=sv.Weibull, clock="state", unit="years", **STAYS
    )

    def structure(p, strategy, patient):
        second_line = hx.Steps([0, 0.25], [1_500, 1_200], clock="state")
        transitions = p.fit.transitions(patient, strategy=strategy)
        return hx.Multistate("Stable", transitions, **payoffs(p, strategy, second_line))

    model = hx.Model(
        structure,
        parameters={"fit": fit, **VALUES},
        population=pd.read_csv(files / "onc3_patients.csv"),
        horizon=lambda patient: 100 - patient.age,
        **SETTING,
    )
    return hx.psa(model, draws=1000, seed=1, engine=hx.DES(patients=1000, seed=1))


def partitioned(files):
    trial = fitting.pfs_os(pd.read_csv(files / "onc3.csv"), **STAYS)
    fits, effects = {}, {}
    for end in ("pfs", "os"):
        options = {
            "law": sv.Weibull,
            "time": f"{end}_time",
            "event": f"{end}_event",
            "unit": "years",
        }
        fits[end] = fitting.fit_survival(trial.query("strategy == 'SOC'"), "female", **options)
        # The paper treats these log time ratios as evidence from elsewhere.
        arms = fitting.fit_survival(trial, f"female + {ARM}", **options)
        effects[f"{end}_gain"] = hx.multivariate_normal(
            arms.estimate[-2:], arms.covariance.iloc[-2:, -2:]
        )

    def structure(p, strategy, patient):
        def curve(fit, gain):
            new = list(DRUG).index(strategy)
            return fit.law(patient).accelerate(jnp.exp(-gain[new - 1]) if new else 1.0)

        curves = {"Stable": curve(p.pfs, p.pfs_gain), "Progression": curve(p.os, p.os_gain)}
        return hx.Partition(curves, **payoffs(p, strategy))

    parameters = {**fitting.bootstrap(fits, 500, seed=1), **effects, **VALUES}
    model = hx.Model(structure, parameters=parameters, population=COHORT, horizon=30, **SETTING)
    return hx.psa(model, draws=500, seed=1)


def cohort(files):
    visits = pd.read_csv(files / "onc3_panel.csv").query("strategy == 'SOC'")
    columns = {"id": "patient_id", "state": "state", "time": "time", "unit": "years"}
    fit = fitting.fit_panel(
        visits, "age + female", transitions=[*EXITS, ("Progression", "Death")], **columns
    )
    risks = hx.lognormal(
        median=[[1, 1], [0.8, 0.9], [0.71, 0.85]], sdlog=[[0, 0], [0.03, 0.02], [0.04, 0.03]]
    )

    def structure(p, strategy, patient):
        probabilities = p.fit.probabilities(patient, cycle=0.25)
        for move, risk in zip(EXITS, p.risks[list(DRUG).index(strategy)], strict=True):
            probabilities[move] *= risk
        return hx.Chain("Stable", 0.25, probabilities, **payoffs(p, strategy))

    parameters = {"fit": fit, "risks": risks, **VALUES}
    model = hx.Model(structure, parameters=parameters, population=COHORT, horizon=30, **SETTING)
    return hx.psa(model, draws=1000, seed=1)


def agrees(result, qalys, drug, medical):
    draws = result.overall[..., :3]
    error = draws.std(axis=0) * np.sqrt(1 / len(draws) + 1 / 1000)
    gap = np.abs(draws.mean(axis=0) - np.transpose([drug, medical, qalys]))
    assert np.all(gap < 4 * error + [0.5, 0.5, 0.005])
    assert hx.icers(result)["status"].iloc[0] == "frontier"


def test_individual(shared):
    result = individual(shared / "data" / "files")
    agrees(result, [6.58, 7.10, 7.52], [15_352, 78_465, 105_306], [46_784, 46_222, 46_840])


def test_partitioned(shared):
    result = partitioned(shared / "data" / "files")
    agrees(
        result.subgroup("F"), [6.10, 6.61, 6.96], [15_225, 66_473, 88_466], [52_296, 52_717, 53_138]
    )
    agrees(
        result.subgroup("M"), [6.51, 7.05, 7.42], [16_247, 74_027, 98_691], [52_677, 52_709, 52_874]
    )


def test_cohort(shared):
    result = cohort(shared / "data" / "files")
    agrees(result, [5.56, 5.92, 6.14], [13_862, 46_196, 60_714], [62_515, 62_011, 61_636])


def test_the_bundled_trial_against_quadrature():
    from scipy import integrate, stats

    from hexjax.examples.trial import disease, model

    def years_stable(age, new):
        b = disease.estimate.to_numpy()
        progression = stats.weibull_min(np.exp(b[0]), scale=np.exp(b[1] + b[2] * new + b[3] * age))
        death = stats.weibull_min(np.exp(b[4]), scale=np.exp(b[5] + b[6] * age))
        return integrate.quad(
            lambda t: (progression.sf(12 * t) * death.sf(12 * t)) / 1.035**t, 0, 60
        )[0]

    years = [
        np.dot([0.25, 0.5, 0.25], [years_stable(a, new) for a in (50, 60, 70)]) for new in (0, 1)
    ]
    assert hx.run(model).overall[:, 0] == pytest.approx(np.multiply(years, [2_000, 12_000]))
