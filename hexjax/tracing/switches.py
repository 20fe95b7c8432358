"""Find where a user's function of time jumps or kinks, by reading its jaxpr.

Quadrature and ODE steps are only accurate between such times, and few users would list them.
Found: comparisons, min, max, clip, abs, floor, interp and searchsorted of anything linear in
time. Any other switch is left to the engines' error estimates.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, ArrayLike, Float

from hexjax.tracing.internals import is_concrete
from hexjax.tracing.snapping import bind, snapped
from hexjax.tracing.traced import Traced

_LINEAR = {"add", "sub", "neg", "broadcast_in_dim", "reshape", "squeeze", "copy"}
_COMPARISONS = {"lt", "le", "gt", "ge", "min", "max"}
_MOST_WHOLE_STEPS = 120


class Pointwise(Traced):
    """A traced function of one time, applied to each element of an array."""

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        super().__init__(lambda t: jnp.asarray(fn(t), dtype=float).reshape(()), jnp.zeros(()))

    def __call__(self, *args: ArrayLike) -> Float[Array, "..."]:
        times = jnp.asarray(args[0], dtype=float)
        values = jax.vmap(lambda t: self.recipe.follow(self.captured, [t], snapped))(times.ravel())
        return values.reshape(times.shape)


def pointwise(fn: Callable[[Any], Any]) -> tuple[Pointwise, Any]:
    """`fn` as a pytree that takes arrays of times, and the times at which it switches."""
    traced = Pointwise(fn)

    def switches() -> Any:
        closed = jax.make_jaxpr(lambda t: Traced.__call__(traced, t))(jnp.zeros(()))
        found: list[Any] = []
        _follow(closed, [_Value(jnp.zeros(()), jnp.ones(()), "linear")], found)
        return jnp.concatenate([jnp.ravel(times) for times in found]) if found else np.zeros(0)

    # Tracing tells times that are constants, which come back as NumPy, from parameters.
    times = Traced(switches)()
    return traced, np.unique(times[np.isfinite(times)]) if is_concrete(times) else times


class _Value:
    """A value at times 0 and 1, and how it depends on time: "constant", "linear" or "other"."""

    def __init__(self, at_0: Any, at_1: Any, kind: str) -> None:
        self.at_0, self.at_1, self.kind = at_0, at_1, kind

    def reaches(self, level: Any) -> Any:
        slope = self.at_1 - self.at_0
        return jnp.where(slope == 0, 0.0, (level - self.at_0) / jnp.where(slope == 0, 1.0, slope))

    def whole_numbers(self, offset: float = 0.0) -> Any:
        steps = jnp.sign(self.at_1 - self.at_0)[..., None] * np.arange(_MOST_WHOLE_STEPS + 1.0)
        return self.reaches(jnp.moveaxis(jnp.floor(self.at_0)[..., None] + offset + steps, -1, 0))


def _follow(closed: core.ClosedJaxpr, args: list[_Value], found: list[Any]) -> list[_Value]:
    values = dict(zip(closed.jaxpr.invars, args, strict=True))
    for var, const in zip(closed.jaxpr.constvars, closed.consts, strict=True):
        values[var] = _Value(const, const, "constant")

    def read(var: Any) -> _Value:
        return (
            _Value(var.val, var.val, "constant") if isinstance(var, core.Literal) else values[var]
        )

    for equation in closed.jaxpr.eqns:
        outputs = _step(equation, [read(var) for var in equation.invars], found)
        values.update(zip(equation.outvars, outputs, strict=True))
    return [read(var) for var in closed.jaxpr.outvars]


def _step(equation: Any, inputs: list[_Value], found: list[Any]) -> list[_Value]:
    name, kinds = equation.primitive.name, [value.kind for value in inputs]
    if name == "jit":
        name = equation.params["name"]
    if "linear" in kinds and "other" not in kinds:
        times = _switch_times(name, equation, inputs)
        if times is not None:
            found.append(times)
            return _ordinary(name, equation, inputs)
    if equation.primitive.name == "jit" and "linear" in kinds:
        return _follow(equation.params["jaxpr"], inputs, found)
    return _ordinary(name, equation, inputs)


def _ordinary(name: str, equation: Any, inputs: list[_Value]) -> list[_Value]:
    """An equation's outputs, with how they depend on time."""
    if name in ("min", "max", "select_n"):
        choices = [value for value in inputs[name == "select_n" :] if value.kind != "constant"]
        if len(choices) == 1 and np.shape(choices[0].at_0) == equation.outvars[0].aval.shape:
            return choices  # later switches can only come from the part that is not constant
    kind = _kind(name, equation, [value.kind for value in inputs])
    at_0 = bind(equation, [value.at_0 for value in inputs])
    at_1 = bind(equation, [value.at_1 for value in inputs]) if kind == "linear" else at_0
    return [_Value(first, second, kind) for first, second in zip(at_0, at_1, strict=True)]


def _switch_times(name: str, equation: Any, inputs: list[_Value]) -> Any:
    first = inputs[0]
    if name in _COMPARISONS and len(inputs) == 2:
        gap = _Value(first.at_0 - inputs[1].at_0, first.at_1 - inputs[1].at_1, "linear")
        return gap.reaches(0.0)
    if name in ("abs", "sign"):
        return first.reaches(0.0)
    if name == "_interp" and np.ndim(first.at_0) == 0:
        return first.reaches(inputs[1].at_0)
    if name == "searchsorted" and np.ndim(inputs[1].at_0) == 0:
        return inputs[1].reaches(first.at_0)
    if name in ("floor_divide", "remainder") and inputs[1].kind == "constant":
        ratio = _Value(first.at_0 / inputs[1].at_0, first.at_1 / inputs[1].at_0, "linear")
        return ratio.whole_numbers()
    if name in ("floor", "ceil") or (name == "convert_element_type" and not _floats(equation)):
        return first.whole_numbers()
    return first.whole_numbers(0.5) if name == "round" else None


def _kind(name: str, equation: Any, kinds: list[str]) -> str:
    if set(kinds) <= {"constant"}:
        return "constant"
    scaled = kinds.count("linear") == 1 and (name == "mul" or (name, kinds[0]) == ("div", "linear"))
    kept = name in _LINEAR or (name == "convert_element_type" and _floats(equation))
    return "linear" if "other" not in kinds and (scaled or kept) else "other"


def _floats(equation: Any) -> bool:
    return bool(jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating))
