"""Fits against flexsurv and msm on public data."""

import json

import numpy as np
import pandas as pd
import pytest

from hexjax import fitting
from hexjax import survival as sv

STAYS = {"id": "patient_id", "start": "time_start", "stop": "time_stop", "event": "status"}
VISITS = {"id": "patient_id", "state": "state", "time": "time", "unit": "years"}
LAWS = {
    "exp": sv.Exponential,
    "weibull": sv.Weibull,
    "gompertz": sv.Gompertz,
    "gamma": sv.Gamma,
    "lnorm": sv.LogNormal,
    "llogis": sv.LogLogistic,
    "gengamma": sv.GeneralisedGamma,
    **{
        f"spline_2_{scale}": fitting.spline(2, scale=scale)
        for scale in ("hazard", "odds", "normal")
    },
}


def table(shared, name):
    return pd.read_csv(shared / "data" / "files" / f"{name}.csv")


def reference(shared, name):
    return json.loads((shared / "data" / "reference" / f"{name}.json").read_text())


def agree(fit, estimate, se, log_likelihood):
    assert log_likelihood - 1e-3 < fit.log_likelihood < log_likelihood + 1e-2
    assert (abs(fit.estimate - estimate) / se).max(skipna=False) < 0.01
    assert abs(fit.se / se - 1).max(skipna=False) < 0.01


@pytest.mark.parametrize("name", LAWS)
def test_breast_cancer_in_years_and_days(shared, name):
    data, wanted = table(shared, "breast_cancer"), reference(shared, "breast_cancer_fits")[name]
    data["days"] = data["years"] * 365.25
    years, days = (
        fitting.fit_survival(data, "group", law=LAWS[name], time=unit, event="event", unit=unit)
        for unit in ("years", "days")
    )
    typed = fitting.from_coefficients(
        dict(zip(wanted["names"], wanted["estimate"], strict=True)),
        np.diag(np.square(wanted["se"])),
        law=fitting.spline(knots=wanted["knots"], scale=name[9:])
        if "knots" in wanted
        else LAWS[name],
        unit="years",
        levels={"group": ["Good", "Medium", "Poor"]},
    )
    agree(years, typed.estimate.to_numpy(), typed.se.to_numpy(), wanted["loglik"])
    assert years.aic == pytest.approx(wanted["aic"], abs=2e-3)
    assert days.log_likelihood + 299 * np.log(365.25) == pytest.approx(
        years.log_likelihood, abs=1e-6
    )
    for key, value in vars(years.law(group="Poor")).items():
        if isinstance(value, np.ndarray):
            assert getattr(days.law(group="Poor"), key) == pytest.approx(value, rel=1e-5)
            assert getattr(typed.law(group="Poor"), key) == pytest.approx(value, abs=5e-3)


def test_ranking_follows_flexsurv(shared):
    data, wanted = table(shared, "breast_cancer"), reference(shared, "breast_cancer_fits")
    ranking = fitting.compare_survival(data, "group", time="years", event="event", unit="years")
    expected = sorted(fit["aic"] for name, fit in wanted.items() if "spline" not in name)
    assert ranking.summary()["aic"].tolist() == pytest.approx(expected, abs=2e-3)
    assert ranking.best.name == "Generalised gamma"
    assert ranking.best.bic == pytest.approx(2 * 787.568342 + 5 * np.log(686))


def test_oncology_transitions(shared):
    formula = "C(strategy, contr.treatment('SOC')) + female + age"
    formulas = {("Stable", "Progression"): formula, ("Stable", "Death"): formula}
    formulas["Progression", "Death"] = "female + age"
    options = {"law": sv.Weibull, "clock": "state", "unit": "years", **STAYS}
    fit = fitting.fit_multistate(table(shared, "onc3"), formulas, **options)
    for key, part in fit.fits.items():
        wanted = reference(shared, "onc3_weibull_fits")["_".join(key).lower()]
        se = np.sqrt(np.diag(wanted["covariance"]))
        agree(part, wanted["estimate"], se, wanted["loglik"])
        assert (
            np.abs((part.covariance.to_numpy() - wanted["covariance"]) / np.outer(se, se)).max()
            < 0.01
        )


def test_oncology_pfs_and_os(shared):
    data = fitting.pfs_os(table(shared, "onc3"), **STAYS).query("strategy == 'SOC'")
    wanted = {
        "pfs": [0.7565596793, 1.7998699545, -0.13632452],
        "os": [0.8573549713, 2.5304180506, -0.0670380067],
    }
    for end, estimate in wanted.items():
        columns = {"time": f"{end}_time", "event": f"{end}_event"}
        fit = fitting.fit_survival(data, "female", law=sv.Weibull, unit="years", **columns)
        assert (abs(fit.estimate - estimate) / fit.se).max() < 0.01


@pytest.mark.parametrize("name", ["onc3_panel", "cav_panel"])
def test_panel_data_follows_msm(shared, name):
    data = table(shared, name)
    if name == "onc3_panel":
        data, exact, deviance = data.query("strategy == 'SOC'"), (), 2423.3365
        moves = [("Stable", "Progression"), ("Stable", "Death"), ("Progression", "Death")]
        rates = [0.3468033, 0.0083792, 0.1192228]
    else:
        exact, deviance, moves = (
            4,
            3968.7979,
            [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)],
        )
        rates = [0.127874, 0.042485, 0.225101, 0.342594, 0.040268, 0.130624, 0.306458]
    fit = fitting.fit_panel(
        data.sample(frac=1, random_state=0), transitions=moves, exact=exact, **VISITS
    )
    assert fit.log_likelihood == pytest.approx(-deviance / 2, abs=1e-3)
    assert (abs(fit.estimate - np.log(rates)) / fit.se).max() < 0.01
