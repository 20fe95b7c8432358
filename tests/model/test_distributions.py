import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import hexjax as hx
from hexjax.model.distributions import as_parameter

KNOWN = {
    "beta": (lambda: hx.beta(2, 98), stats.beta(2, 98), 0.02),
    "beta by moments": (lambda: hx.beta(mean=0.5, se=0.1), stats.beta(12, 12), 0.5),
    "gamma by scale": (lambda: hx.gamma(4, scale=3), stats.gamma(4, scale=3), 12),
    "gamma by rate": (lambda: hx.gamma(shape=4, rate=2), stats.gamma(4, scale=0.5), 2),
    "gamma by moments": (lambda: hx.gamma(mean=1000, se=100), stats.gamma(100, scale=10), 1000),
    "median": (lambda: hx.lognormal(median=0.56, sdlog=0.1), stats.lognorm(0.1, scale=0.56), 0.56),
    "meanlog": (lambda: hx.lognormal(meanlog=0, sdlog=2), stats.lognorm(2), 1),
    "normal": (lambda: hx.normal(mean=3, se=2, base=4), stats.norm(3, 2), 4),
    "uniform": (lambda: hx.uniform(1, 4.5), stats.uniform(1, 3.5), 2.75),
    "numpyro beta": (lambda: hx.from_numpyro(dist.Beta(3.0, 1.0)), stats.beta(3, 1), 0.75),
    "numpyro gamma": (lambda: hx.from_numpyro(dist.Gamma(4, 2)), stats.gamma(4, scale=0.5), 2),
    "numpyro cauchy": (lambda: hx.from_numpyro(dist.Cauchy(1.0, 2.0)), stats.cauchy(1, 2), 1),
}


@pytest.mark.parametrize("name", KNOWN)
def test_matches_scipy(name):
    make, reference, base = KNOWN[name]
    made, u = make(), np.array([0.001, 0.3, 0.975])
    assert made.base == pytest.approx(base)
    np.testing.assert_allclose(made.from_uniform(u[:, None]), reference.ppf(u), rtol=1e-9)
    assert stats.kstest(made.sample(np.random.default_rng(1), 4000), reference.cdf).pvalue > 0.001
    x = reference.ppf(0.3)
    assert made.to_numpyro().log_prob(x) == pytest.approx(reference.logpdf(x), abs=1e-5)


@pytest.mark.parametrize("helper", ["beta", "gamma", "lognormal", "normal"])
def test_an_interval_is_matched_exactly(helper):
    ends = np.sort(np.random.default_rng(2).random((2, 20)) ** 3, axis=0)
    ends = np.c_[ends, [0.001, 0.999], [0.5, 0.501], [0.3, 0.3], [1e-7, 1e-6]]
    np.testing.assert_allclose(getattr(hx, helper)(interval=ends).interval(), ends, rtol=1e-6)


def test_the_base_is_the_stated_centre():
    made = hx.lognormal(mean=100, se=60)
    draws = made.sample(np.random.default_rng(0), 400_000)
    assert made.base == 100
    assert (draws.mean(), draws.std()) == pytest.approx((100, 60), rel=0.01)
    assert hx.lognormal(median=0.7, interval=(0.5, 0.9)).base == 0.7
    assert hx.beta(mean=0.7, interval=(0.5, 0.8)).base == 0.7


@pytest.mark.parametrize("helper", ["beta", "gamma", "lognormal", "normal"])
def test_an_se_of_zero(helper):
    make = getattr(hx, helper)
    made = make(mean=[0.3, 0.4], se=[0, 0.1])
    for draws in made.sample(np.random.default_rng(0), 9), made.interval():
        assert np.all(draws[:, 0] == 0.3) and draws[:, 1].std() > 0
    assert jax.grad(lambda mean: make(mean=mean, se=0).base)(0.3) == 1


def test_certain_values_at_the_edge_of_the_range():
    assert np.all(hx.beta(mean=1, se=0).interval() == 1)
    assert np.all(hx.gamma(mean=0, se=0).sample(np.random.default_rng(0), 3) == 0)


def test_dirichlet_rows_zeros_and_tiny_counts():
    counts = np.array([[30, 10, 0], [0, 0, 5], [1e-3, 1e-3, 2e-3]])
    made, rng = hx.dirichlet(counts), np.random.default_rng(0)
    for draws in made.sample(rng, 20_000), made.from_uniform(rng.random((20_000, 9))):
        np.testing.assert_allclose(draws.sum(-1), 1)
        np.testing.assert_allclose(draws.mean(0), counts / counts.sum(1)[:, None], atol=0.015)
        assert np.all(draws[:, counts == 0] == 0)
        assert stats.kstest(draws[:, 0, 0], stats.beta(30, 10).cdf).pvalue > 0.001
    np.testing.assert_allclose(made.interval()[:, 0, 0], stats.beta(30, 10).interval(0.95))


def test_multivariate_normal_with_a_singular_covariance():
    cov = np.array([[4, 2, 0, -1], [2, 1, 0, -0.5], [0, 0, 0, 0], [-1, -0.5, 0, 1]])
    draws = hx.multivariate_normal([1, 2, 3, 4], cov).sample(np.random.default_rng(0), 100_000)
    np.testing.assert_allclose(np.cov(draws.T), cov, atol=0.05)


def test_a_labelled_covariance_follows_its_labels():
    cov = pd.DataFrame([[9.0, 0], [0, 1]], ["b", "a"], ["b", "a"])
    made = hx.multivariate_normal(pd.Series({"a": 0.0, "b": 0.0}), cov)
    np.testing.assert_allclose(made.interval()[1], [1.959964, 5.879892])


def test_a_numpyro_distribution_with_no_inverse():
    made = as_parameter("n", dist.Poisson(3.0))
    assert made.base == 3
    np.testing.assert_array_equal(made.interval(), stats.poisson(3).interval(0.95))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hx.beta(mean=0.9, se=0.4), "se=0.4 is too large .* below 0.3"),
        (lambda: hx.beta(mean=85, se=3), "between 0 and 1"),
        (lambda: hx.beta(0, 3), "positive"),
        (lambda: hx.gamma(shape=2), "shape and scale; shape and rate"),
        (lambda: hx.gamma(mean=-5, se=1), "positive"),
        (lambda: hx.normal(0, -1), "negative"),
        (lambda: hx.normal(np.nan, 1), "finite"),
        (lambda: hx.normal("1", 1), "number"),
        (lambda: hx.normal([1, 2], [1, 2, 3]), "same shape"),
        (lambda: hx.normal(0, 1, base=[1, 2]), "base has shape"),
        (lambda: hx.lognormal(median=2, interval=(0.5, 0.9)), "outside"),
        (lambda: hx.uniform(2, 1), "above"),
        (lambda: hx.dirichlet(mean=[0.5, 0.4], n=10), "sums to 0.9"),
        (lambda: hx.multivariate_normal([0, 0], [[1, 2], [2, 1]]), "semi-definite"),
        (lambda: hx.multivariate_normal([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: hx.joint_draws({"a": [1, 2], "b": [1]}), "'a': 2, 'b': 1"),
        (lambda: hx.joint_draws(pd.DataFrame({"a": [1, None]})), "'a' has 1 missing"),
        (lambda: hx.joint_draws(pd.DataFrame({"b[1]": [1], "b[2]": [1]})), "counting from 0"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
