"""Lets our own code declare where it switches, so that nothing has to search inside it.

A survival law that is read in a user's `Curve` is full of comparisons that are no jumps. Its times
go through `crosses`, with the law's true breaks, and the reading itself is `unbroken`.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax


@jax.jit
def crosses(time: Any, breaks: Any) -> Any:
    """`time` itself. What is computed from it may jump or kink where it passes one of `breaks`."""
    return time + 0.0  # JAX would leave out a call that only passed its argument on


def unbroken(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`fn` as a jitted function that switches only where `crosses` has said."""

    def unbroken(*args: Any) -> Any:  # the name is what a jaxpr shows
        return fn(*args)

    return eqx.filter_jit(unbroken)
