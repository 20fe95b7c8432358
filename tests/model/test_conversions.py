"""Conversions, against their definitions and a published generator."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import hexjax as hx
from hexjax import convert

HIV = pd.DataFrame(
    [[0.721, 0.202, 0.067, 0.010], [0, 0.581, 0.407, 0.012], [0, 0, 0.75, 0.25], [0, 0, 0, 1]],
    index=list("ABCD"),
    columns=list("ABCD"),
)


def test_rates_probabilities_and_ratios():
    assert_allclose(convert.rate(0.1, time=10), -np.log(0.9) / 10)
    assert_allclose(convert.probability([0.0, 0.2], time=3), [0, 1 - np.exp(-0.6)])
    assert_allclose(convert.rescale([0, 0.19, 1], cycle=2, to=1), [0, 0.1, 1])
    assert_allclose(convert.apply_hazard_ratio(0.1, 2), 0.19)
    assert_allclose(convert.apply_relative_risk(0.1, 2), 0.2)
    assert_allclose(convert.apply_odds_ratio(0.2, 4), 0.5)
    assert_allclose(convert.relative_risk(4, baseline=0.2), 2.5)


def test_gradients_are_finite_at_certainty():
    slopes = jax.vmap(jax.grad(convert.apply_hazard_ratio, 1), (0, None))(
        np.array([0, 0.5, 1]), 2.0
    )
    assert_allclose(slopes, [0, 0.25 * np.log(2), 0])


def test_a_negative_rate_is_reported():
    with pytest.warns(hx.HexjaxWarning, match="'B' to 'D': -0.071884"):
        rates = convert.generator(HIV)
    expected = [
        [-0.3271161, 0.3114961, 0.0024395, 0.0131805],
        [0, -0.5430045, 0.6148890, -0.0718845],
        [0, 0, -0.2876821, 0.2876821],
        [0, 0, 0, 0],
    ]
    assert_allclose(rates, expected, atol=5.1e-8, rtol=0)
    pd.testing.assert_frame_equal(convert.transition_matrix(rates), HIV, atol=1e-12)


@pytest.mark.parametrize(("repair", "rate"), [("diagonal", 0.6148890), ("weighted", 0.5767153)])
def test_repairs_give_a_valid_generator(repair, rate):
    rates = convert.generator(HIV, repair=repair)
    assert_allclose(rates.loc["B"], [0, -rate, rate, 0], atol=1e-6)
    assert_allclose(rates.sum(axis=1), 0, atol=1e-12)


def test_a_change_of_cycle_length():
    rates = np.array([[-0.5, 0.4, 0.1], [0.2, -0.5, 0.3], [0, 0, 0]])
    assert_allclose(convert.generator(expm(rates / 4), cycle=0.25), rates, atol=1e-12)
    monthly = convert.rescale_matrix(expm(rates), cycle=1, to=1 / 12)
    assert_allclose(monthly, expm(rates / 12), atol=1e-12)
    assert_allclose(convert.rescale_matrix(HIV, cycle=1, to=2), HIV @ HIV)
    assert convert.rescale_matrix(HIV, cycle=1, to=1 / 12, repair="weighted").min(axis=None) >= 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: convert.rate(10), "between 0 and 1"),
        (lambda: convert.rate(0.1, time=0), "positive"),
        (lambda: convert.probability(-0.1), "at least 0"),
        (lambda: convert.apply_relative_risk(0.6, 2), "1.2"),
        (lambda: convert.generator(HIV.T), "row for 'A' sums to 0.721"),
        (lambda: convert.generator([[0, 1], [0, 1]]), "no real logarithm"),
        (lambda: convert.generator([[0.5, 0.5]]), "square"),
        (lambda: convert.generator(HIV, repair="diag"), "diagonal"),
        (lambda: convert.transition_matrix(HIV), "not 0"),
        (lambda: convert.rescale_matrix(HIV, cycle=1, to=1 / 12), "'B' to 'D'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(hx.ModelError, match=message):
        call()
