"""The matrix exponential by Taylor series: its action on a vector, and the matrix itself."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from hexjax.numerics.loops import repeat
from hexjax.numerics.quadrature import gauss

ORDER = 14
# The most hazard in one sub-step. A generator's norm is then at most 1, and the first term
# left out of the series is at most 1 / 15!, or 8e-13.
REACH = 0.5


def substeps(hazard: Float[Array, ""]) -> Int[Array, ""]:
    """How many sub-steps a step needs, given the largest cumulative hazard over it."""
    wanted = jnp.ceil(jnp.nan_to_num(lax.stop_gradient(hazard)) / REACH)
    return jnp.clip(wanted, 1, 2**30).astype(jnp.int32)


def action(
    apply: Callable[[Any, list], list],
    inputs: Any,
    vector: list[Array],
    decays: Float[Array, " decay"],
    count: Int[Array, ""],
) -> tuple[list[Array], list[list[Array]]]:
    """`exp(A) vector`, and the integrals of `exp(-decay v) exp(A v) vector` over v in (0, 1).

    `apply(inputs, vector)` is the linear map A, and closes over nothing traced. The integrals
    come by part of the vector, then by decay. `count` is the number of `substeps`.
    """

    def substep(state: Any, given: Any) -> Any:
        (start, integrals, factors), (inputs, step, shrink, moments) = state, given

        def add_term(sums: Any, now: Any) -> Any:
            (term, end, integrals), (k, moment) = sums, now
            weights = list(step * factors * moment)
            integrals = [
                [total + weight * part for total, weight in zip(own, weights, strict=True)]
                for own, part in zip(integrals, term, strict=True)
            ]
            term = [part * (step / k) for part in apply(inputs, term)]
            return (term, jax.tree.map(jnp.add, end, term), integrals), None

        terms = (np.arange(1.0, ORDER + 1), moments)
        _, end, integrals = lax.scan(add_term, (start, start, integrals), terms)[0]
        return end, integrals, factors * shrink

    step = 1.0 / count.astype(decays.dtype)
    given = (inputs, step, jnp.exp(-decays * step), _moments(decays * step))
    zeros = [[jnp.zeros_like(part)] * len(decays) for part in vector]
    return repeat(substep, count, (vector, zeros, jnp.ones_like(decays)), given)[:2]


def _moments(decays: Float[Array, " decay"]) -> Float[Array, "term decay"]:
    """The integrals of `v^k exp(-decay v)` over (0, 1), for decays up to about 1."""
    nodes, weights = gauss(8)
    powers = weights[None, :] * nodes[None, :] ** np.arange(ORDER)[:, None]
    return powers @ jnp.exp(-nodes[:, None] * decays[None, :])


@jax.jit
def matrix_exponential(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """`exp(matrix)` by scaling and squaring, for any norm."""
    norm = lax.stop_gradient(jnp.abs(matrix).sum(axis=1).max())
    squarings = jnp.ceil(jnp.log2(jnp.maximum(jnp.nan_to_num(norm) / REACH, 1.0)))
    small = matrix * 2.0**-squarings
    # Carrying exp - I keeps slow rates accurate beside fast ones.
    excess = jnp.zeros_like(matrix)
    for k in range(ORDER, 0, -1):
        excess = (small + small @ excess) / k
    excess = repeat(lambda e, _: 2 * e + e @ e, squarings.astype(jnp.int32), excess, None)
    return jnp.eye(len(matrix)) + excess
