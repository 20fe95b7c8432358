import jax
import numpy as np
import pytest

from hexjax.numerics.logarithm import log
from hexjax.numerics.quadrature import composite, gauss, radau, with_lower_degree


def test_the_logarithm_is_numpys_to_a_few_units_in_the_last_place():
    rng = np.random.default_rng(0)
    x = np.r_[np.exp(rng.uniform(-700, 700, 5000)), 1 + rng.normal(size=5000) * 1e-9]
    x = np.r_[x, rng.uniform(0.5, 2, 5000), 0, -1, 1, np.inf, -np.inf, np.nan, 1.79e308, 2.3e-308]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(log(x), np.log(x), rtol=1.2e-15)
    assert jax.hessian(log)(2.0) == -0.25


@pytest.mark.parametrize("nodes", [4, 13, 24])
def test_rules_are_exact_to_their_degree_and_no_further(nodes):
    def misses(rule):
        x, weights = map(np.asarray, rule)
        sums = weights @ np.polynomial.legendre.legvander(2 * x - 1, 2 * nodes)
        return np.flatnonzero(np.abs(sums - np.eye(len(sums))[0]) > 1e-11)[0]

    assert misses(with_lower_degree(False, nodes)) == 2 * nodes
    assert misses(radau(nodes)) == 2 * nodes - 1
    assert misses(with_lower_degree(True, nodes)) == nodes - 1


def test_a_heavy_tail_over_many_decades():
    u, weights = composite(np.array([1.0, 1e6, 1e18]), gauss(16), logarithmic=True)
    assert (weights * u**-1.1).sum() == pytest.approx(10 * (1 - 1e18**-0.1), rel=1e-12)
