import numpy as np
import pytest
from scipy import stats

import hexjax as hx

PEAK = stats.norm.pdf(0)  # the EVPPI of a centred normal increment, per standard deviation


def structure(p, strategy, patient):
    gain = p.x + p.y + p.beta[0] + 2 * p.beta[1] + 10 * (p.mix[1] - 0.3)
    payoff = {hx.START: gain if strategy == "new" else 0.0}
    return hx.Chain("on", 1, {("on", "dead"): 1.0}, effects={"qalys": payoff})


def model_of(correlations=None, **changes):
    parameters = {
        "x": hx.normal(0, 1),
        "y": hx.normal(0, 1),
        "idle": hx.normal(0, 1),
        "beta": hx.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]),
        "mix": hx.dirichlet([2, 3, 5]),
    }
    options = {"discount": 0, "horizon": 1, "correlations": correlations}
    return hx.Model(structure, ["old", "new"], parameters | changes, **options)


@pytest.mark.parametrize(
    ("names", "rho", "known"),
    [
        ("x", 0, PEAK),
        (["x", "y"], 0, PEAK * 2**0.5),
        ("idle", 0, 0),
        ("x", 0.8, PEAK * 1.8),
        ("beta[0]", 0, PEAK * 2.2),
        ("beta", 0.8, PEAK * 7.4**0.5),
        ("mix[2]", 0, stats.beta(5, 5).expect(lambda s: max(6 * (1 - s) - 3, 0))),
    ],
)
def test_against_closed_forms(names, rho, known):
    model = model_of({("x", "y"): rho} if rho else None)
    found = hx.nested_evppi(model, names, 1, outer=2000, inner=150)
    assert abs(found.value - known) < 3 * found.se < 0.15


def test_calibrated_parameters_go_together_or_are_refused():
    x = np.random.default_rng(0).normal(size=500)
    model = model_of(**hx.joint_draws({"x": x, "y": -x}))
    assert hx.nested_evppi(model, ["x", "y"], 1, outer=200).value < 0.05
    with pytest.raises(hx.ModelError, match=r"\['x'\].*Name all of \['x', 'y'\]"):
        hx.nested_evppi(model, "x", 1)


def test_a_checkpoint_gives_the_same_answer(tmp_path):
    runs = [
        hx.nested_evppi(model_of(), "x", [1, 2], outer=80, checkpoint=folder).value.tolist()
        for folder in (None, tmp_path, tmp_path)
    ]
    assert runs[0] == runs[1] == runs[2] and len(list(tmp_path.iterdir())) == 2
