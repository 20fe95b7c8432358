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


def legendre(x: Float[Array, "..."], count: int) -> Float[Array, "... count"]:
    """The first `count` Legendre polynomials of (0, 1), along a new last axis.

    Horner's rule in the square gives all at once, in a form that XLA fuses and vectorises.
    """
    z = 2 * x[..., None] - 1
    spread = (1,) * x.ndim + (count,)
    top, *lower = (row.reshape(spread) for row in _legendre_table(count))
    total, square = jnp.asarray(top), z * z
    for row in lower:
        total = total * square + row
    return total * jnp.where(np.arange(count).reshape(spread) % 2 == 1, z, 1.0)


@functools.cache
def _legendre_table(count: int) -> np.ndarray:
    """Coefficients [power of the square, degree], the highest power first."""
    table = np.zeros(((count + 1) // 2, count))
    for degree, unit in enumerate(np.eye(count)):
        table[: degree // 2 + 1, degree] = np.polynomial.legendre.leg2poly(unit)[degree % 2 :: 2]
    return table[::-1]


def stored(values: Array) -> Array:
    """The same finite values, which XLA will keep rather than work out again for every use.

    It copies cheap arithmetic into each kernel that reads the result, but never a division.
    """
    return values / (1 + 0 * jax.lax.stop_gradient(values))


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
    cuts: Float[Array, " cuts"], nodes: int, logarithmic: bool = False, coarse: ArrayLike = False
) -> tuple[Float[Array, "pieces nodes"], Float[Array, "pieces nodes"]]:
    """Nodes and weights between sorted, non-negative cuts, some of which may coincide.

    Nodes are Gauss points in the fourth root of time, which tames a power law at 0, or with
    `logarithmic` in its logarithm wherever a piece starts above 0. The spacing within a piece is
    held fixed under differentiation: the integral does not depend on it. `coarse`, which may be
    traced, gives a rule of a quarter fewer points in the same shape.
    """
    lo, hi = cuts[:-1, None], cuts[1:, None]
    x, weights = jnp.where(coarse, _padded(nodes * 3 // 4, nodes), _padded(nodes, nodes))[:, None]
    ratio = jax.lax.stop_gradient(jnp.where(hi > 0, lo / jnp.where(hi > 0, hi, 1.0), 1.0))
    spacing = _root_spacing(x, ratio)
    if logarithmic:
        pairs = zip(_log_spacing(x, ratio), spacing, strict=True)
        spacing = tuple(jnp.where(ratio > 0, log, root) for log, root in pairs)
    share, slope, whole = spacing
    width = (hi - lo) / whole
    return lo + width * share, width * slope * weights


def _padded(nodes: int, size: int) -> np.ndarray:
    x, weights = gauss(nodes)
    return np.stack([np.pad(x, (0, size - nodes), "edge"), np.pad(weights, (0, size - nodes))])


def _root_spacing(x: Array, ratio: Array) -> tuple[Array, ...]:
    """A map from `x`, its slope and its value at 1: here `v^4 - a^4`, without cancellation."""
    a = jnp.sqrt(jnp.sqrt(ratio))
    v = a + (1 - a) * x
    return x * (v + a) * (v * v + a * a), 4 * v**3, (1 + a) * (1 + a * a)


def _log_spacing(x: Array, ratio: Array) -> tuple[Array, ...]:
    span = jnp.maximum(-jnp.log(jnp.where(ratio > 0, ratio, 1.0)), 1e-6)
    # `exp` is much faster than `expm1`, and its rounding matters only where a piece has no width.
    grown = jnp.exp(span * x)
    return grown - 1, span * grown, jnp.expm1(span)
