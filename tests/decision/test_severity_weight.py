"""A severity weight counts each unit of effect more, which a higher threshold also does."""

import dataclasses

import numpy as np
import pytest

import hexjax as hx

RNG = np.random.default_rng(0)
PSA = hx.Result.from_arrays(
    RNG.normal([0, 3000, 9000], 900, (500, 3)), RNG.normal([1, 1.2, 1.5], 0.1, (500, 3)), [*"abc"]
)


def test_an_icer_is_divided_by_the_weight():
    base = hx.Result.from_arrays([0, 36_000], [1, 2], ["old", "new"])
    assert hx.icers(base, severity=1.2).loc["new", "icer"] == pytest.approx(30_000)
    assert hx.increments(base, 31_000, severity=1.2).loc["new", "nmb"] == pytest.approx(1200)
    assert hx.net_benefit(base, 31_000, severity=1.2)["optimal"].tolist() == [False, True]
    assert base.effect.tolist() == [1, 2]


@pytest.mark.parametrize("curve", [hx.ceac, hx.expected_loss, hx.evpi])
def test_a_curve_is_that_of_the_higher_threshold(curve):
    np.testing.assert_allclose(curve(PSA, [0, 10_000], severity=1.7), curve(PSA, [0, 17_000]))


def test_the_frontier_moves_too():
    assert hx.ceaf(PSA, 14_000)["strategy"].item() == "a"
    assert hx.ceaf(PSA, 14_000, severity=1.7)["strategy"].item() == "c"


def test_simulation_error_is_weighted():
    base = hx.Result.from_arrays([0, 1], [1, 2], ["old", "new"])
    base = dataclasses.replace(base, covariance=np.diag([9.0, 16, 0.09, 0.16])[None])
    row = hx.increments(base, severity=2).loc["new"]
    assert (row["cost_se"], row["effect_se"]) == pytest.approx((5, 1))


@pytest.mark.parametrize("weight", [0, -1, np.nan, [1.2, 1.7], "high"])
def test_a_bad_weight_is_named(weight):
    with pytest.raises(hx.ModelError, match="severity"):
        hx.icers(PSA, severity=weight)
