"""Gauss rules, Legendre polynomials and composite rules between traced cuts."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

# Up to this length, counting comparisons beats XLA's sort on a CPU.
_SHORT = 40


@functools.cache
def gauss(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss-Legendre nodes and weights on (0, 1)."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    return (x + 1) / 2, weights / 2


def legendre(x: ArrayLike, count: int) -> Float[Array, "count ..."]:
    """The first `count` Legendre polynomials of (0, 1), along a new leading axis."""
    z = 2 * jnp.asarray(x) - 1
    values = [jnp.ones_like(z), z]
    for k in range(1, count - 1):
        values.append((2 * k + 1) / (k + 1) * z * values[k] - k / (k + 1) * values[k - 1])
    return jnp.stack(values[:count])


def ordered(values: Float[Array, " n"]) -> Float[Array, " n"]:
    """A stable sort: equal values keep their order, and so their own derivatives."""
    key = jax.lax.stop_gradient(values)
    if len(values) > _SHORT:
        return values[jnp.argsort(key, stable=True)]
    index = np.arange(len(values))
    earlier = index[:, None] < index[None, :]
    ahead = jnp.where(earlier, key[:, None] <= key[None, :], key[:, None] < key[None, :])
    rank = ahead.sum(axis=0, dtype=np.int32)
    place = index.astype(np.int32)[None, :]
    return jnp.where(rank[:, None] == place, values[:, None], 0.0).sum(axis=0)


def composite(
    cuts: Float[Array, " cuts"], nodes: int, logarithmic: bool = False
) -> tuple[Float[Array, "nodes pieces"], Float[Array, "nodes pieces"]]:
    """Nodes and weights between sorted, non-negative cuts, some of which may coincide.

    Nodes are Gauss points in the fourth root of time, which tames a power law at 0, or with
    `logarithmic` in its logarithm wherever a piece starts above 0. The spacing within a piece is
    held fixed under differentiation: the integral does not depend on it.
    """
    lo, hi = cuts[None, :-1], cuts[None, 1:]
    x, weights = (part[:, None] for part in gauss(nodes))
    ratio = jax.lax.stop_gradient(jnp.where(hi > 0, lo / jnp.where(hi > 0, hi, 1.0), 1.0))
    share, slope = _root_spacing(x, ratio)
    if logarithmic:
        log_share, log_slope = _log_spacing(x, ratio)
        share = jnp.where(ratio > 0, log_share, share)
        slope = jnp.where(ratio > 0, log_slope, slope)
    return lo + (hi - lo) * share, (hi - lo) * slope * weights


def _root_spacing(x: np.ndarray, ratio: Array) -> tuple[Array, Array]:
    # (v^4 - a^4) / (1 - a^4), factored so that a narrow piece does not cancel.
    a = jnp.sqrt(jnp.sqrt(ratio))
    v = a + (1 - a) * x
    scale = 1 / ((1 + a) * (1 + a * a))
    return x * (v + a) * (v * v + a * a) * scale, 4 * v**3 * scale


def _log_spacing(x: np.ndarray, ratio: Array) -> tuple[Array, Array]:
    span = jnp.maximum(-jnp.log(jnp.where(ratio > 0, ratio, 1.0)), 1e-9)
    grown, scale = jnp.expm1(span * x), 1 / jnp.expm1(span)
    return grown * scale, span * (grown + 1) * scale
