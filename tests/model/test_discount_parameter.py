"""A discount rate that is a parameter."""

import math

import jax
import numpy as np
import pytest

import hexjax as hx
from hexjax import survival as sv


def structure(p, strategy, patient):
    law = sv.Exponential(rate=0.1 if strategy == "new" else 0.2)
    return hx.Multistate("ill", {("ill", "dead"): law}, costs={"care": {"ill": 100}})


MODEL = hx.Model(
    structure, ["old", "new"], {"r": hx.uniform(low=0, high=0.06)}, discount="r", horizon=math.inf
)


def years(r):
    return 1 / (np.array([0.2, 0.1]) + np.log1p(np.asarray(r))[..., None])


def test_it_enters_a_run_a_psa_a_tornado_and_a_gradient():
    result = hx.run(MODEL, parameters={"r": 0.05})
    np.testing.assert_allclose(result.effect, years(0.05))
    assert result.info["discount"]["costs"] == 0.05
    drawn = hx.psa(MODEL, 8)
    np.testing.assert_allclose(drawn.cost, 100 * years(drawn.parameters["r"]))
    bar = hx.one_way(MODEL, 1000, {"r": (0, 0.06)}).iloc[0]
    np.testing.assert_allclose(
        [bar["effect_low"], bar["effect_high"]], np.diff(years([0, 0.06]))[:, 0]
    )
    slope = jax.grad(lambda r: hx.evaluate(MODEL, {"r": r}).effect[0])(0.03)
    np.testing.assert_allclose(slope, -(years(0.03)[0] ** 2) / 1.03)


def test_one_step_of_one_side_in_a_simulation():
    def lives(p, strategy, patient):
        return hx.Multistate("well", {}, costs={"care": {"well": 1}}, dead=[])

    discount = hx.Discount(costs={0: 0.0, 4: "r"}, effects=0.0, continuous=True)
    model = hx.Model(lives, ["a"], {"r": 0.03}, discount=discount, horizon=10)
    result = hx.run(model, hx.DES(patients=2), parameters={"r": 0.1})
    np.testing.assert_allclose(result.overall[0], [4 + (1 - math.exp(-0.6)) / 0.1, 10])


def test_mistakes_are_named():
    with pytest.raises(hx.ModelError, match=r"name of a parameter.*'rr'"):
        MODEL.replace(discount="rr")
    with pytest.raises(hx.ModelError, match="give its name"):
        MODEL.replace(discount=lambda p: p.r)
    with pytest.raises(hx.ModelError, match=r"not 3\.5 \(parameter 'r'\)"):
        hx.run(MODEL, parameters={"r": 3.5})
    with pytest.raises(hx.ModelError, match=r"draw 1.*discount rate"):
        hx.psa(MODEL, {"r": np.array([0.03, 3.5])})
