"""Numbers that are either known now (NumPy) or traced (JAX), and guarded arithmetic."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from hexjax.errors import ModelError


def is_concrete(*values: Any) -> bool:
    """Whether nothing in these pytrees is being traced."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def number(value: Any, name: str = "value") -> Float[Array, "..."]:
    """`value` as floats. Known values stay in NumPy, where checks and planning can read them."""
    try:
        if isinstance(value, str | bytes) or value is None:
            raise TypeError
        if is_concrete(value):
            return cast(Array, np.asarray(value, dtype=np.float64))
        return jnp.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a number or an array of them, not {value!r}.") from None


def scalar(value: Any, name: str = "value") -> Float[Array, ""]:
    """`value` as one float."""
    result = number(value, name)
    if result.ndim:
        raise ModelError(
            f"{name} must be one number, not an array of shape {result.shape}. "
            "For a value that changes with time, use hx.Steps(starts, values, clock=...)."
        )
    return result


def tiny() -> float:
    """A positive number that is negligible, yet whose reciprocal is far from overflowing."""
    return 1e-200 if jax.config.read("jax_enable_x64") else 1e-25


def safe_log(x: ArrayLike) -> Float[Array, "..."]:
    """The logarithm, finite in value and gradient at 0."""
    return jnp.log(jnp.where(jnp.asarray(x) < tiny(), tiny(), x))


def safe_exp(x: ArrayLike) -> Float[Array, "..."]:
    """The exponential, capped where it would overflow so that 0 times it is 0."""
    return jnp.exp(jnp.minimum(x, -np.log(tiny()).item()))
