"""Survival regression against likelihoods written with SciPy, and what it refuses."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import hexjax as hx
from hexjax import fitting
from hexjax import survival as sv


def trial(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"arm": rng.choice(["a", "b", "c"], n), "age": rng.normal(60, 8, n)})
    true = 3 * np.exp(0.4 * (data["arm"] == "b")) * rng.weibull(1.4, n)
    time = np.minimum(true, rng.uniform(2, 9, n))
    return data.assign(time=time, event=time == true, stage=rng.integers(1, 4, n))


def fit(data, formula="1", law=sv.Weibull, **options):
    options = {"time": "time", "event": "event", "unit": "years"} | options
    return fitting.fit_survival(data, formula, law=law, **options)


def is_maximum(found, log_likelihood):
    """The same value, no slope, and the same curvature as an independent likelihood."""
    x, steps = found.estimate.to_numpy(), 1e-3 * np.diag(found.se)

    def slope(at):
        return np.array([log_likelihood(at + h) - log_likelihood(at - h) for h in steps]) / 2e-3

    assert log_likelihood(x) == pytest.approx(found.log_likelihood, abs=1e-7)
    assert np.abs(slope(x)).max() < 1e-3
    information = -np.array([slope(x + h) - slope(x - h) for h in steps]) / 2e-3
    assert np.diag(np.linalg.inv(information)) == pytest.approx(1, abs=1e-2)


def test_intervals_truncation_weights_and_a_covariate_on_the_shape():
    data, rng = trial(), np.random.default_rng(1)
    binned, b = data["event"] & (data.index % 2 == 0), data["arm"] == "b"
    data["upper"] = np.where(
        binned, np.ceil(data["time"]), np.where(data["event"], data["time"], np.inf)
    )
    data["time"] = np.where(binned, np.floor(data["time"]), data["time"])  # some are left-censored
    data["entry"] = data["time"] * rng.uniform(-0.5, 0.5, len(data)).clip(0)
    data["w"] = rng.uniform(0, 2, len(data))
    options = {"event": None, "upper": "upper", "entry": "entry", "weights": "w"}
    found = fit(data, "age", ancillary={"shape": "I(arm == 'b')"}, **options)

    def log_likelihood(x):
        law = stats.weibull_min(np.exp(x[0] + x[1] * b), scale=np.exp(x[2] + x[3] * data["age"]))
        between = law.sf(data["time"]) - law.sf(data["upper"])
        chance = np.where(data["upper"] == data["time"], law.pdf(data["time"]), between)
        return data["w"] @ np.log(chance / law.sf(data["entry"]))

    is_maximum(found, log_likelihood)


@pytest.mark.parametrize("mixture", [True, False])
def test_cure_models_with_background_mortality(mixture):
    rng, arm = np.random.default_rng(2), np.arange(500) % 2
    true = np.where(rng.random(500) < 0.2 + 0.2 * arm, np.inf, rng.exponential(300, 500))
    true = np.minimum(true, rng.exponential(1e4, 500))
    data = pd.DataFrame(
        {"time": np.minimum(true, 2500), "event": true < 2500, "arm": arm, "h": 1e-4}
    )
    found = fit(
        data, "arm", fitting.cure(sv.Exponential, mixture=mixture), background="h", unit="days"
    )

    def curves(x, t, arm):
        cured, law = 1 / (1 + np.exp(-x[0] - x[1] * arm)), stats.expon(scale=np.exp(-x[2]))
        survival = cured + (1 - cured) * law.sf(t) if mixture else cured ** law.cdf(t)
        return survival, law.pdf(t) * ((1 - cured) / survival if mixture else -np.log(cured))

    def log_likelihood(x):
        survival, hazard = curves(x, data["time"], arm)
        return np.sum(np.log(survival) + data["event"] * np.log(hazard + 1e-4))

    is_maximum(found, log_likelihood)
    assert found.law(arm=1).survival(2.0) == pytest.approx(curves(found.base, 730.5, 1)[0])


def test_piecewise_rates_are_events_over_exposure():
    data = trial().assign(time=lambda d: np.ceil(d["time"] * 12))  # some events fall on the break
    law = fit(data, law=fitting.piecewise([0, 24]), unit="months").law()
    early = data["time"] <= 24
    events = np.array([data["event"][early].sum(), data["event"][~early].sum()])
    months = np.array([data["time"].clip(upper=24).sum(), (data["time"] - 24).clip(0).sum()])
    assert law.rates == pytest.approx(12 * events / months)
    assert law.starts == pytest.approx([0, 2])


def test_a_fractional_polynomial_of_power_zero_is_a_weibull():
    data = trial().assign(time=lambda d: d["time"] * 12)
    laws = fitting.fractional_polynomial([0]), sv.WeibullPH, sv.Weibull
    fits = [fit(data, "arm", law, unit="months") for law in laws]
    for other in fits[:2]:
        assert other.log_likelihood == pytest.approx(fits[2].log_likelihood, abs=1e-6)
        assert other.law(arm="b").survival(2.0) == pytest.approx(fits[2].law(arm="b").survival(2.0))


@pytest.mark.parametrize("seed", range(8))
def test_any_shape_and_scale_converges(seed):
    rng = np.random.default_rng(seed)
    shape, scale = np.exp(rng.uniform(-1.2, 2.5)), 10 ** rng.uniform(-3, 5)
    true = scale * rng.weibull(shape, 120)
    time = np.minimum(true, np.quantile(true, rng.uniform(0.3, 1)))
    event = time == true
    data = pd.DataFrame({"time": time, "event": event, "income": rng.normal(3e6, 1e4, 120)})

    def score(k):
        x = np.log(time / scale)
        return 1 / k + x[event].mean() - np.average(x, weights=np.exp(k * x))

    assert fit(data).law().shape == pytest.approx(optimize.brentq(score, 0.05, 50))
    laws = [sv.WeibullPH, sv.Gompertz, sv.Gamma, sv.LogNormal, sv.LogLogistic]
    options = {"time": "time", "event": "event", "unit": "days"}
    assert (
        fitting.compare_survival(data, "income", laws=laws, **options).summary()["converged"].all()
    )


def test_a_falling_gompertz_hazard_leaves_survivors():
    level = np.random.default_rng(3).exponential(size=20_000)
    time = np.minimum(-5 * np.log(np.maximum(1 - 2 * level, 1e-9)), 30)
    law = fit(pd.DataFrame({"time": time, "event": time < 30}), law=sv.Gompertz).law()
    assert law.survival(1e3) == pytest.approx(0.6065, abs=0.01)


@pytest.mark.parametrize(
    "formula",
    [
        "arm * center(age) + C(stage)",
        "0 + arm:C(stage) + poly(age, 3)",
        "C(arm, contr.sum) + scale(np.log(age)):arm + I((age > 60) & (stage == 2))",
        "C(arm, contr.treatment('c')) + sqrt(age) + {np.maximum(`age` - 60, 0) ** 2}",
    ],
)
def test_traced_patients_get_formulaics_row(formula):
    from formulaic import model_matrix

    data = trial()
    found = fit(data, formula, sv.Exponential)
    expected = np.exp(model_matrix(formula, data, context={"sqrt": np.sqrt}) @ found.base)
    for row in data.head(3).itertuples():

        def rate(coefficients, age, stage, arm=row.arm):
            return found.view(coefficients).law({"age": age, "stage": stage}, arm=arm).rate

        assert jax.jit(rate)(found.base, row.age, row.stage) == pytest.approx(expected[row.Index])
        assert found.law(row).rate == pytest.approx(expected[row.Index])


def test_a_category_of_numbers_can_be_traced():
    found = fit(trial().astype({"stage": "category"}), "stage")
    scale = jax.jit(lambda stage: found.law(stage=stage).scale)
    assert scale(3) == pytest.approx(np.exp(found.base[1] + found.base[3]))
    assert np.isnan(scale(4))


def test_kaplan_meier_follows_scipy():
    data = trial().assign(time=lambda d: d["time"].round(1) + 0.1)
    ours = fit(data).kaplan_meier(by="arm").query("group == 'b' and 0 < survival < 1")
    arm = data[data["arm"] == "b"]
    theirs = stats.ecdf(stats.CensoredData.right_censored(arm["time"], ~arm["event"])).sf
    interval = theirs.confidence_interval(method="log-log")
    for name, curve in {"survival": theirs, "lower": interval.low, "upper": interval.high}.items():
        assert ours[name].to_numpy() == pytest.approx(curve.evaluate(ours["time"]))


def test_kaplan_meier_with_late_entry_and_weights():
    data = pd.DataFrame(
        {"a": [0, 0, 2, 1], "t": [2, 5, 3, 4], "e": [1, 0, 1, 1], "w": [1, 2, 1, 1]}
    )
    curve = fitting.kaplan_meier(data, time="t", event="e", entry="a", weights="w")
    assert curve["at_risk"].tolist() == [3, 4, 4, 3, 2]
    assert curve["survival"].tolist() == pytest.approx([1, 3 / 4, 9 / 16, 3 / 8, 3 / 8])


def test_mean_curves_average_over_patients():
    data = trial()
    found = fit(data, "age", sv.Exponential)
    each = np.exp(-2 * np.exp(found.base[0] + found.base[1] * data["age"]))
    expected = each.groupby(data["arm"]).mean().to_dict()
    assert found.survival([0, 2], by="arm").loc[2].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        ({"age": lambda d: d["age"].mask(d.index == 7)}, "age", r"'age' has missing.*index 7\)"),
        ({"arm": lambda d: d["arm"].mask(d.index < 2)}, "arm", "'arm' has missing values in 2"),
        ({"time": lambda d: d["time"] - 1}, "1", "negative times"),
        ({"time": lambda d: d["time"].round()}, "1", "event is at time 0"),
        ({"event": lambda d: d["event"] + 1}, "1", "neither 0 nor 1"),
        ({"event": 0}, "1", "no events"),
        (
            {"event": lambda d: d["event"] & (d["arm"] != "c")},
            "arm + age",
            r"determine scale:arm\[T.c\]\.",
        ),
        ({"months": lambda d: 12 * d["age"]}, "age + arm + months", "Collinear terms: age, months"),
        ({"time": 5.0, "event": 1}, "1", "all fall at one time"),
        ({"age": lambda d: d["age"].astype(str).mask(d.index == 3, "n/a")}, "age", "'n/a'"),
        ({"arm": "a"}, "arm", "'a' in every row"),
        ({}, "agee", "Did you mean 'age'"),
        ({}, "log(stage - 1)", "is not finite"),
        ({}, "I(age - age.mean())", r"'age.mean\(\)' in .* cannot be evaluated"),
        ({}, "bs(age, df=4)", "cannot be evaluated for a patient"),
        ({}, "time ~ age", "covariates only"),
    ],
)
def test_bad_data_is_named(change, formula, message):
    with pytest.raises((hx.DataError, hx.ModelError), match=message):
        fit(trial().assign(**change), formula)


@pytest.mark.parametrize(
    ("patient", "message"),
    [
        ({"arm": "d", "stage": 1}, "'d', a level that the fit has not seen.*'a', 'b', 'c'"),
        ({"arm": "a", "stage": 4}, "4, a level that the fit has not seen"),
        ({"arm": "a"}, "needs the covariate 'stage'"),
        ({"arm": "a", "stages": 1}, "Did you mean 'stage'"),
    ],
)
def test_bad_patients_are_named(patient, message):
    with pytest.raises(hx.ModelError, match=message):
        fit(trial(), "arm + C(stage)").law(**patient)


def test_an_unseen_level_in_a_population_is_named():
    def structure(p, strategy, patient):
        return hx.Partition({"alive": p.fit.law(patient)})

    parameters, cohort = {"fit": fit(trial(), "C(stage)")}, pd.DataFrame({"stage": [1.0, 2.0, 4.5]})
    with pytest.raises(hx.ModelError, match=r"4\.5, a level that the fit has not seen"):
        hx.run(hx.Model(structure, ["a"], parameters, discount=0, horizon=1, population=cohort))


def test_a_missing_end_of_an_interval_is_not_to_be_dropped():
    data = trial().assign(upper=lambda d: d["time"].where(d["event"]))
    with pytest.raises(hx.DataError, match="give inf"):
        fit(data, event=None, upper="upper")


def test_a_family_that_fails_is_listed():
    data = trial().assign(event=True)  # nobody is cured
    laws = [fitting.cure(sv.Exponential), fitting.piecewise([0, 99]), sv.Weibull]
    with pytest.warns(hx.HexjaxWarning, match="does not determine cured|99 to inf has no events"):
        ranking = fitting.compare_survival(
            data, laws=laws, time="time", event="event", unit="years"
        )
    assert ranking.summary()["converged"].tolist() == [True, False, False]


def test_typed_coefficients_keep_their_covariance():
    names = ["shape", "scale", "groupB", "I(age^2):groupB", "shape(groupB)"]
    estimate = pd.Series([0.1, 2.0, 0.3, 1e-4, -0.2], names)
    covariance = pd.DataFrame(np.diag([1, 2, 3, 0, 5]) * 1e-2, names, names).iloc[::-1, ::-1]
    options = {"law": sv.Weibull, "unit": "months", "levels": {"group": ["A", "B"]}}
    typed = fitting.from_coefficients(estimate, covariance, **options)
    law = typed.law(group="B", age=50)
    assert (law.shape, law.scale) == pytest.approx((np.exp(-0.1), np.exp(2.55) / 12))
    draws = typed.sample(np.random.default_rng(0), 20_000)
    assert draws.var(axis=0) == pytest.approx([0.01, 0.05, 0.02, 0.03, 0], rel=0.05)
    with pytest.raises(hx.ModelError, match="'scale' is not among"):
        fitting.from_coefficients(estimate.drop("scale"), None, **options)
    with pytest.raises(hx.ModelError, match="reference level of 'group'"):
        fitting.from_coefficients(estimate, None, **options | {"levels": {"group": list("ABC")}})


def test_a_logical_covariate_is_read_as_r_names_it():
    typed = fitting.from_coefficients(
        {"rate": 0.0, "oldTRUE": 1.0},
        None,
        law=sv.Exponential,
        unit="years",
        levels={"old": [False, True]},
    )
    assert [typed.law(old=old).rate for old in (False, True)] == pytest.approx([1, np.e])


def test_a_fit_can_be_typed_back_in():
    found = fit(trial(), "arm * log(age)", ancillary={"shape": "C(stage)"})
    options = {
        "law": sv.Weibull,
        "unit": "years",
        "levels": {"arm": list("abc"), "stage": [1, 2, 3]},
    }
    typed = fitting.from_coefficients(found.estimate, found.covariance, **options)
    ours, theirs = (x.law(arm="c", age=55, stage=2) for x in (typed, found))
    assert (ours.shape, ours.scale) == pytest.approx(np.array([theirs.shape, theirs.scale]))
