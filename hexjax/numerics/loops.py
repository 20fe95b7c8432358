"""A loop whose length is known only at run time, yet which can be differentiated in reverse."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

State = TypeVar("State")

_WIDTH, _DEPTH = 16, 3
MOST_REPEATS = _WIDTH**_DEPTH


def repeat(
    body: Callable[[State, Any], State], count: Int[Array, ""], state: State, inputs: Any
) -> State:
    """Apply `state = body(state, inputs)` `count` times, up to `MOST_REPEATS`.

    `body` must not close over traced values: pass them in `inputs`.
    """
    return _repeat(body, jnp.minimum(count, MOST_REPEATS), state, inputs)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _repeat(body: Callable, count: Array, state: Any, inputs: Any) -> Any:
    return lax.fori_loop(jnp.zeros_like(count), count, lambda _, s: body(s, inputs), state)


@_repeat.defjvp
def _repeat_jvp(body: Callable, primals: tuple, tangents: tuple) -> tuple:
    # A while loop cannot be transposed. Nested scans can, and they skip idle blocks whole.
    def bounded(state: Any, inputs: Any) -> Any:
        return _block(lambda s: body(s, inputs), _DEPTH, primals[0], state)

    return jax.jvp(bounded, primals[1:], tangents[1:])


def _block(body: Callable, depth: int, remaining: Array, state: Any) -> Any:
    """Take up to `_WIDTH ** depth` of the remaining steps."""
    if depth == 0:
        return jax.tree.map(partial(jnp.where, remaining > 0), body(state), state)

    @partial(jax.checkpoint, prevent_cse=False)
    def part(state: Any, left: Array) -> tuple[Any, None]:
        work = partial(_block, body, depth - 1, left)
        return lax.cond(anywhere(left > 0), work, lambda s: s, state), None

    done = _WIDTH ** (depth - 1) * jnp.arange(_WIDTH, dtype=remaining.dtype)
    return lax.scan(part, state, remaining - done)[0]


@jax.custom_batching.custom_vmap
def anywhere(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """`flag`, or under `vmap` whether it holds in any lane: a batched `cond` runs both branches."""
    return flag


@anywhere.def_vmap
def _anywhere_batched(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return anywhere(jnp.any(flag)), False
