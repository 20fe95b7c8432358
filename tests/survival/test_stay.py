"""One stay under competing laws, against closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hexjax as hx
from hexjax import survival as sv
from hexjax.survival.stay import integrate_stay


def chances(laws, entry=0.0, length=math.inf):
    stay = integrate_stay(laws, [], entry, length, 0.0, 12)
    return jnp.stack([*(mass.sum() for mass in stay.exits), stay.years.sum()])


def test_the_first_of_two_weibulls_at_any_shape_and_scale():
    rng = np.random.default_rng(3)
    k, a, b = np.exp(rng.uniform(np.log([0.4, 0.003, 0.003]), np.log([5, 50, 50]), (200, 3))).T

    def race(k, a, b):
        return chances([sv.Weibull(shape=k, scale=a), sv.Weibull(shape=k, scale=b)])

    first, second, years = jax.jit(jax.vmap(race))(k, a, b).T
    np.testing.assert_allclose(first, b**k / (a**k + b**k), rtol=1e-7)
    np.testing.assert_allclose(first + second, 1, atol=1e-12)
    mean = (a**-k + b**-k) ** (-1 / k) * np.vectorize(math.gamma)(1 + 1 / k)
    np.testing.assert_allclose(years, mean, rtol=1e-7)


@jax.jit
def with_atoms(first, second, entry, length):
    laws = [sv.Fixed(time=first), sv.Fixed(time=second, clock="model"), sv.Exponential(rate=0.5)]
    return chances(laws, entry, length)


@pytest.mark.parametrize(
    ("first", "second", "entry", "length", "winner", "time"),
    [
        (2.0, 2.0, 0.0, 9.0, 0, 2.0),  # a tie goes to the law listed first
        (0.1, 0.3, 0.2, 9.0, 0, 0.1),  # also where rounding parts the two
        (2.0, 2.5, 1.0, 9.0, 1, 1.5),
        (2.0, 5.0, 0.0, 2.0, 0, 2.0),  # at the horizon
        (0.0, 5.0, 1.0, 9.0, 0, 0.0),
    ],
)
def test_point_masses(first, second, entry, length, winner, time):
    left = math.exp(-0.5 * time)
    expected = [left * (winner == 0), left * (winner == 1), 1 - left, 2 * (1 - left)]
    np.testing.assert_allclose(with_atoms(first, second, entry, length), expected, atol=1e-11)


def test_gradients_in_the_end_of_a_uniform_and_in_a_step_on_a_fixed_break():
    def value(high, until):
        law = sv.Uniform(low=1.0, high=high)
        payoff = hx.Steps([0, until], [1.0, 0.0], clock="state")
        fixed = hx.Steps([0, 0.5], [1.0, 2.0], clock="state")
        stay = integrate_stay([law], [fixed, payoff], 0.0, math.inf, 0.0, 12)
        return (stay.exits[0] * stay.u).sum() + (stay.years * payoff.at(stay.u, 0.0)).sum()

    np.testing.assert_allclose(jax.jit(jax.grad(value, (0, 1)))(5.0, 0.5), [0.5, 1.0], rtol=1e-6)
