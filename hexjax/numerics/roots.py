"""Inverting a function that never falls, such as a cumulative hazard."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from hexjax.numerics.arrays import huge, is_concrete

_NEWTON_RUN = 12  # after this many steps every second one bisects, which bounds the work

Rising = Callable[[Any, Array], tuple[Array, Array]]


class _Search(NamedTuple):
    steps: Array
    x: Array
    low: Array
    high: Array
    done: Array


def _step(fn: Rising, args: Any, level: Array, search: _Search) -> _Search:
    """Newton's step for log value against log time, kept inside a bracket."""
    steps, x, low, high, done = search
    value, slope = fn(args, jnp.exp(x))
    reached = value >= level
    low, high = jnp.where(reached, low, x), jnp.where(reached, x, high)
    move = jnp.log(level / value) * value / (jnp.exp(x) * slope)
    converged, collapsed = jnp.abs(move) < 1e-8, high - low < 1e-13
    trusted = (x + move > low) & (x + move < high) & ((steps < _NEWTON_RUN) | (steps % 2 == 0))
    proposal = jnp.where(trusted | converged, x + move, (low + high) / 2)
    reach = 3 + jnp.abs(x)  # the first bracket is vast, and its middle is a poor guess
    proposal = jnp.where(collapsed, high, jnp.clip(proposal, x - reach, x + reach))
    return _Search(steps + 1, jnp.where(done, x, proposal), low, high, done | converged | collapsed)


def first_passage(
    fn: Rising, args: Any, level: Array, guess: ArrayLike = 1.0, *, proper: bool = False
) -> Array:
    """The least `u >= 0` at which a function reaches `level`; inf if it never does.

    `fn(args, u)` gives the function and its slope. It may jump and have flat stretches. The
    answer is differentiable in `args` and `level`, except where it falls on a jump. A `proper`
    function is known to rise from 0 without bound, which saves looking at its ends.
    """
    frozen, target, guess = jax.tree.map(
        lambda x: x if is_concrete(x) else jax.lax.stop_gradient(x), (args, level, guess)
    )
    first, last = jnp.zeros(jnp.shape(guess)), jnp.full((), jnp.inf)
    if not proper:
        first, last = jax.vmap(lambda u: fn(frozen, u)[0])(jnp.array([0.0, huge()]))
    at_once, never = first >= target, last < target
    ends = at_once | never | jnp.isnan(target)
    edge = jnp.full(ends.shape, math.log(huge()))
    start = _Search(jnp.zeros((), int), jnp.log(guess) + 0 * edge, -edge, edge, ends)
    search = jax.lax.while_loop(
        lambda search: (search.steps < 140) & ~search.done.all(),
        lambda search: _step(fn, frozen, target, search),
        start,
    )
    u = jnp.exp(search.x)
    value, slope = fn(args, u)
    slope = jax.lax.stop_gradient(slope)
    smooth = ~ends & (jnp.abs(value - level) < 1e-6 * u * slope)
    u -= jnp.where(smooth, value - level, 0.0) / jnp.where(smooth, slope, 1.0)
    return jnp.select([at_once, never, ends], [0.0, jnp.inf, jnp.nan], u)
