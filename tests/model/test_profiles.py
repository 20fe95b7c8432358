import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import hexjax as hx
from hexjax.numerics.clocks import marked


def random_profile(rng, depth=2):
    clock = str(rng.choice(["state", "model"]))
    if depth:
        left, right = random_profile(rng, depth - 1), random_profile(rng, rng.integers(depth))
        return [left + right, left * right, 2.0 - left * right][rng.integers(3)]
    return [
        hx.Polynomial(rng.normal(size=3) * [1, 0.1, 0.01], clock=clock),
        hx.Steps([0, 1.5, 4], rng.normal(size=3), clock=clock),
        hx.Decay(rng.choice([0.0, 1e-4, 0.3, 20.0]), clock=clock),
    ][rng.integers(3)]


@pytest.mark.parametrize("seed", range(6))
def test_closed_form_integrals_match_quadrature(seed):
    profile = random_profile(np.random.default_rng(seed))
    discount = hx.Discount(costs={0: 0.05, 6: 0.02}, effects=0)._lowered().costs
    integrand = jax.jit(lambda u: profile.at(u, u + 1.0) * discount.factor(u + 1.0))
    exact = integrate.quad(integrand, 0.2, 12, points=[0.5, 1.5, 3, 4, 5], epsabs=1e-12)[0]
    total = jax.jit(lambda: profile.integral(1.0, 0.2, 12.0, discount))()
    assert total == pytest.approx(exact, rel=1e-10, abs=1e-11)
    parts = sum(f.at(2.0, 0.0) * g.at(0.0, 5.0) for f, g in profile.separate())
    assert parts == pytest.approx(profile.at(2.0, 5.0))


@pytest.mark.parametrize(
    ("fn", "breaks"),
    [
        (lambda t: jnp.where(12 * t < 3, 1.0, jnp.exp(-t)), [0.25]),
        (lambda t: jnp.interp(t, jnp.array([2.0, 4.0]), jnp.array([0.5, 1.0])), [2, 4]),
        (lambda t: jnp.clip(0.5 + (t - 2) / 4, 0.5, 1.0), [2, 4]),
        (lambda t: jnp.floor(60.5 + t), [0.5, 1.5, 2.5, 3.5, 4.5]),
        (lambda t: jnp.arange(9.0)[(t // 2).astype(int)], [2, 4]),
        (lambda t: jnp.searchsorted(jnp.array([62.0, 64.0]), 61 + t), [1, 3]),
        (jnp.sin, []),
    ],
)
def test_a_curves_jumps_and_kinks_are_found(fn, breaks):
    found = marked(hx.Curve(fn, clock="model"), "model", until=5)
    np.testing.assert_allclose(found, breaks)


def test_a_curve_is_differentiable_in_the_time_of_its_jump():
    def area(end):
        curve = hx.Curve(lambda t: jnp.where(t < end, 3.0, 1.0), clock="state")
        return curve.integral(0.0, 0.0, 10.0)

    assert jax.jit(jax.value_and_grad(area))(2.5) == pytest.approx((15.0, 2.0))


def test_stepped_discounting():
    discount = hx.Discount(costs={0: 0.035, 30: 0.03}, effects=0.015, continuous=False)
    assert discount.factors(40.0) == pytest.approx((0.2651, 1.015**-40), abs=5e-5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hx.Steps([0, 1], [1, 2, 3], clock="model"), "2 starts and 3 values"),
        (lambda: hx.Steps([1, 2], [1, 2], clock="model"), "first start"),
        (lambda: hx.Steps([0, 2, 1], [1, 2, 3], clock="model"), "increase"),
        (lambda: hx.Polynomial([1], clock="modle"), "Did you mean 'model'"),
        (lambda: hx.Discount(costs=3.5, effects=0), "write 0.035"),
    ],
)
def test_bad_profiles_are_named(make, words):
    with pytest.raises(hx.ModelError, match=words):
        make()
