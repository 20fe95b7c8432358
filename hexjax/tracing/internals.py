"""Every name that hexjax takes from the parts of JAX that may change between its releases."""

from typing import Any

import jax
from jax.core import Tracer, eval_context, eval_jaxpr
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, get_opaque_trace_state
from jax.interpreters.partial_eval import dce_jaxpr

__all__ = ["ClosedJaxpr", "Jaxpr", "Literal", "dce_jaxpr", "eval_context", "eval_jaxpr"]


def is_concrete(*values: Any) -> bool:
    """Whether nothing in these pytrees is being traced."""
    return not any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(values))


def is_outermost() -> bool:
    """Whether no `jit`, `vmap` or `grad` is being traced."""
    here = get_opaque_trace_state()
    with eval_context():
        return here == get_opaque_trace_state()
