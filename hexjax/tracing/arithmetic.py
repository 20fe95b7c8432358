"""Where JAX would silently give a formula another value than Python does."""

from collections.abc import Iterator
from typing import Any

from jax.extend import core

from hexjax.errors import ModelError
from hexjax.tracing.traced import Traced

# By the primitive that JAX records and the operator that asked for it: `|` is an "or" as well.
_SUM_OF_TRUTHS = ("or", {"_operator_add", "_operator_radd"})
_WHOLE_POWER = ("shift_right_logical", {"power"})


def adds_truths(traced: Traced) -> bool:
    return _does(traced, *_SUM_OF_TRUTHS)


def check_arithmetic(traced: Traced) -> Traced:
    """`traced`, unless it makes True + True equal 1, or 2 ** -1 equal 0."""
    if adds_truths(traced):
        raise ModelError(
            "In JAX, True + True is True. To count conditions, start from a number: "
            "0 + (x > 1) + (x > 2), or sum([x > 1, x > 2]). For either of two, use |."
        )
    if _does(traced, *_WHOLE_POWER):
        raise ModelError("In JAX, an integer to an integer power is rounded. Write 2.0 ** n.")
    return traced


def unused_arguments(traced: Traced) -> list[bool]:
    """For each leaf of the arguments, whether no output depends on it."""
    jaxpr = traced.recipe.jaxpr
    needed = set(_variables(jaxpr.outvars))
    for step in reversed(jaxpr.eqns):
        if needed.intersection(step.outvars):
            needed.update(_variables(step.invars))
    return [argument not in needed for argument in jaxpr.invars]


def _variables(atoms: Any) -> Iterator[Any]:
    return (atom for atom in atoms if not isinstance(atom, core.Literal))


def _does(traced: Traced, primitive: str, callers: set[str]) -> bool:
    steps = (step for step in traced.recipe.jaxpr.eqns if step.primitive.name == primitive)
    stacks = (getattr(step.source_info.traceback, "frames", ()) for step in steps)
    return any(frame.function_name in callers for stack in stacks for frame in stack)
