"""The formula for each of JAX's primitives, which turns a trace into formulas.

An array is a NumPy array. If it depends on an input, its elements are `Term`s; if not, it stays
numeric. Primitives that only move elements about are run by JAX on the elements' positions.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from hexjax.excel import formulas as f
from hexjax.excel import tables
from hexjax.excel.formulas import Term
from hexjax.tracing.internals import bind
from hexjax.tracing.jaxprs import equations, inner, interpret, label, opened

_LARGEST = 200_000  # elements that one equation may give formulas to
_DIGITS = 12  # times that agree to this many decimals are equal, as in `tracing.snapping`
_WAY_OUT = "Work that quantity out beforehand and make it a parameter, or use simpler functions."

_DIRECT = {
    **{"add": "+", "add_any": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^"},
    **{"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=", "ne": "<>", "neg": "negative"},
    **{"log": "LN", "floor": "INT", "lgamma": "GAMMALN", "lt_to": "<", "le_to": "<="},
    **{name: name.upper() for name in ("exp", "sqrt", "abs", "sign", "min", "max", "erf", "erfc")},
    **{name: name.upper() for name in ("sin", "cos", "tan", "asin", "acos", "atan", "and", "or")},
    **{name: name.upper() for name in ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "not")},
}
_COMPOSED: dict[str, Callable[..., Term]] = {
    "log1p": lambda x: f.ln(1 + x),
    "expm1": lambda x: f.exp(x) - 1,
    "exp2": lambda x: f.call("^", 2, x),
    "square": lambda x: f.call("^", x, 2),
    "rsqrt": lambda x: f.call("^", x, -0.5),
    "cbrt": lambda x: f.call("SIGN", x) * f.call("ABS", x) ** (1 / 3),
    "logistic": lambda x: 1 / (1 + f.exp(-x)),
    "ceil": lambda x: -f.call("INT", -x),
    "rem": lambda x, y: x - y * f.call("TRUNC", f.call("/", x, y)),
    "clamp": lambda low, x, high: f.clip(x, low, high),
    "xor": lambda x, y: f.call("<>", x, y),
    "is_finite": lambda x: f.call("ABS", x) < f.INFINITY,
    "erf_inv": lambda x: f.call("NORM.S.INV", (1 + x) / 2) / math.sqrt(2),
    "igamma": lambda a, x: f.call("GAMMA.DIST", x, a, 1, True),
    "igammac": lambda a, x: 1 - f.call("GAMMA.DIST", x, a, 1, True),
    "regularized_incomplete_beta": lambda a, b, x: f.call("BETA.DIST", x, a, b, True),
}
# Jitted functions whose own equations would make a long formula, or none.
_WHOLE: dict[str, Callable[..., Term]] = {
    "_log": f.ln,
    "ndtr": lambda x: f.call("NORM.S.DIST", x, True),
    "ndtri": lambda x: f.call("NORM.S.INV", x),
    "logaddexp": lambda x, y: f.most(x, y) + f.ln(1 + f.exp(-f.call("ABS", x - y))),
}
_REDUCERS = {"sum": "+", "prod": "*", "max": "MAX", "min": "MIN", "and": "AND", "or": "OR"}
_SAME = {"copy", "copy_p", "stop_gradient", "optimization_barrier", "device_put", "name", "real"}
_CALLS = {"jit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "remat2"}
# For each primitive that only moves elements, the arguments that it moves. The others are indices.
_MOVES = {
    **dict.fromkeys(["concatenate", "pad", "split", "stack", "unstack", "tile"], slice(None)),
    **dict.fromkeys(["slice", "transpose", "rev", "gather", "dynamic_slice"], slice(1)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
}


def translated(jaxpr: Any, consts: Sequence[Any], *args: Any, snap: bool = False) -> list[Any]:
    """The outputs of a jaxpr as arrays of terms. With `snap`, switches forgive rounding."""
    consts, inputs = ([np.asarray(x) for x in some] for some in (consts, args))
    return interpret(jaxpr, consts, inputs, functools.partial(_step, snap), np.asarray)


def through(fn: Callable[..., Any], *args: Any) -> Any:
    """What a function of JAX gives for pytrees that hold arrays of terms."""
    leaves, structure = jax.tree.flatten(args)
    live = [x for x in leaves if x.dtype == object]

    def with_these(*given: Any) -> Any:
        rest = iter(given)
        filled = [next(rest) if x.dtype == object else x for x in leaves]
        return fn(*jax.tree.unflatten(structure, filled))

    closed, shapes = jax.make_jaxpr(with_these, return_shape=True)(
        *(np.ones(x.shape) for x in live)
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), translated(*opened(closed), *live))


def array(terms: Sequence[Term], shape: tuple[int, ...] = ()) -> np.ndarray:
    result = np.empty(len(terms), dtype=object)
    result[:] = terms
    return result.reshape(shape)


def _step(snap: bool, equation: Any, inputs: list[np.ndarray]) -> list[np.ndarray]:
    shapes = [out.aval.shape for out in equation.outvars]
    if all(x.dtype != object for x in inputs):
        return [np.asarray(x) for x in bind(equation, inputs)]
    if sum(map(math.prod, shapes)) > _LARGEST:
        missing = f.untranslated(f"an array of shape {shapes[0]} in a formula", _WAY_OUT)
    elif label(equation) == "_prepared" and "while" in map(label, equations(inner(equation)[0])):
        what = "a floor or varying ratio that is read inside a formula"
        missing = f.untranslated(what, "Give that law to a Multistate or a Partition itself.")
    elif (found := _outputs(snap, equation, inputs)) is not None:
        pairs = zip(found, equation.outvars, strict=True)
        return [_settled(x, out.aval) for x, out in pairs]
    else:
        missing = f.untranslated(f"JAX's {label(equation)!r} of a parameter or time", _WAY_OUT)
    return [np.broadcast_to(array([missing]), shape) for shape in shapes]


def _settled(value: Any, aval: Any) -> np.ndarray:
    """An output with its shape, and numeric again if no formula is left in it."""
    value = np.broadcast_to(value, aval.shape)
    return value if any(map(f.is_formula, value.flat)) else value.astype(aval.dtype)


def _each(fn: Callable[..., Term], *arrays: np.ndarray) -> np.ndarray:
    together = np.broadcast_arrays(*arrays)
    rows = zip(*map(tables.terms, together), strict=True)
    return array([fn(*row) for row in rows], together[0].shape)


def _outputs(snap: bool, equation: Any, inputs: list[np.ndarray]) -> Sequence[Any] | None:
    name, params, out = equation.primitive.name, equation.params, equation.outvars[0].aval
    if (fn := _elementwise(snap, equation)) is not None:
        return [_each(fn, *inputs)]
    if name in _SAME:
        return inputs
    if label(equation) == "searchsorted":
        return [_searched(equation, inputs[0], inputs[1], snap)]
    if name in _CALLS:
        snap = snap and label(equation) != "_interp"
        return translated(*opened(inner(equation)[0]), *inputs, snap=snap)
    if name == "cond":
        branches = [translated(*opened(x), *inputs[1:], snap=snap) for x in params["branches"]]
        return [_each(selected, inputs[0], *cases) for cases in zip(*branches, strict=True)]
    if name == "scan":
        return _scanned(snap, equation, inputs)
    if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        return [inputs[0].reshape(out.shape)]
    if name == "broadcast_in_dim":
        sizes = dict(zip(params["broadcast_dimensions"], inputs[0].shape, strict=True))
        return [inputs[0].reshape([sizes.get(i, 1) for i in range(out.ndim)])]
    if name in _MOVES:
        return _moved(equation, inputs)
    if name == "scatter-add" and inputs[1].dtype != object:
        return [_scattered(equation, *inputs)]
    if name == "dot_general":
        return [_product(inputs[0], inputs[1], params["dimension_numbers"])]
    if name in ("argmax", "argmin"):
        sign = 1 if name == "argmax" else -1
        rows = np.moveaxis(inputs[0], params["axes"][0], -1)
        rows = rows.reshape(-1, rows.shape[-1])
        truths = equation.invars[0].aval.dtype.kind == "b"
        return [array([_best(tables.terms(row), sign, truths) for row in rows], out.shape)]
    if name == "sort" and len(inputs) == 1:
        return [np.apply_along_axis(_sorted, params["dimension"], inputs[0])]
    return _accumulated(name, params, inputs[0])


def _elementwise(snap: bool, equation: Any) -> Callable[..., Term] | None:
    name, out = equation.primitive.name, equation.outvars[0].aval
    kind = equation.invars[0].aval.dtype.kind

    def near(x: Term) -> Term:
        return f.call("ROUND", x, _DIGITS) if snap and kind == "f" else x

    if name in ("and", "or", "not", "xor") and kind != "b":
        return None
    if name == "div" and kind != "f":
        return lambda x, y: f.call("TRUNC", f.call("/", x, y))
    if name in ("eq", "ne") and equation.invars[0] is equation.invars[1]:
        return lambda *_: name == "eq"  # a test for NaN, which in a spreadsheet is an error anyway
    if snap and kind == "f" and name in ("lt", "le", "gt", "ge", "eq", "ne"):
        return lambda x, y: f.call(_DIRECT[name], near(x - y), 0)
    if snap and name in ("floor", "ceil"):
        sign = 1 if name == "floor" else -1
        return lambda x: sign * f.call("INT", near(sign * x))
    if snap and name == "rem":
        return lambda x, y: near(x - y * f.call("TRUNC", near(f.call("/", x, y))))
    if name in _DIRECT:
        # The elements of a list keep one form, so that a column can have one formula.
        return functools.partial(f.call, _DIRECT[name], tidy=math.prod(out.shape) == 1)
    if name == "integer_pow":
        return lambda x: f.call("^", x, equation.params["y"])
    if name == "select_n":
        return selected
    if name == "round":
        return _to_even if equation.params["rounding_method"] else lambda x: f.call("ROUND", x, 0)
    if name == "convert_element_type":
        if kind == "b" or out.dtype.kind == "b":
            return (lambda x: f.where(x, 1, 0)) if out.dtype.kind != "b" else _truth(kind)
        whole = kind == "f" and out.dtype.kind != "f"
        return (lambda x: f.call("TRUNC", near(x))) if whole else (lambda x: x)
    return _WHOLE.get(label(equation)) if name == "jit" else _COMPOSED.get(name)


def _truth(kind: str) -> Callable[[Term], Term]:
    return lambda x: x if kind == "b" else f.call("<>", x, 0)


def _to_even(x: Term) -> Term:
    tie = f.call("=", f.call("MOD", x, 1), 0.5)
    return f.where(tie, 2 * f.call("ROUND", x / 2, 0), f.call("ROUND", x, 0))


def selected(which: Term, *cases: Term) -> Term:
    """The case at a position, counted from 0."""
    if len(cases) == 2:
        return f.where(which, cases[1], cases[0])
    return functools.reduce(
        lambda rest, case: f.where(which >= case[0], case[1], rest),
        enumerate(cases[1:], 1),
        cases[0],
    )


def _searched(equation: Any, edges: np.ndarray, x: np.ndarray, snap: bool) -> Any:
    """How many of `edges` are below `x`, or on the right side at most `x`."""
    blanks = [np.zeros(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
    sign = 1 if np.any(bind(equation, blanks)[0]) else -1
    # MATCH counts those that are at most x. On the left side, count those at least x instead.
    listed = [-f.INFINITY, *(sign * edge for edge in tables.terms(edges)[::sign])]
    axis = tables.table(tuple(listed), len(listed), "A list in a formula")

    def count(one: Term) -> Term:
        one = one + sign * 10.0**-_DIGITS if snap else one
        reached = f.last_reached(sign * one, tables.column(axis, listed, "Edges"), axis) - 1
        return reached if sign > 0 else edges.size - reached

    return _each(count, x)


def _scanned(snap: bool, equation: Any, inputs: list[np.ndarray]) -> list[np.ndarray] | None:
    params, (jaxpr, consts) = equation.params, opened(inner(equation)[0])
    if params["length"] * len(jaxpr.eqns) > _LARGEST or "num_consts" not in params:
        return None
    first, count = params["num_consts"], params["num_carry"]
    state, rows = inputs[first : first + count], {}
    for i in range(params["length"])[:: -1 if params["reverse"] else 1]:
        given = [x[i, ...] for x in inputs[first + count :]]
        outputs = translated(jaxpr, consts, *inputs[:first], *state, *given, snap=snap)
        state, rows[i] = outputs[:count], outputs[count:]
    stacked = zip(*(rows[i] for i in sorted(rows)), strict=True)
    return [*state, *(np.stack([x.astype(object) for x in parts]) for parts in stacked)]


def _moved(equation: Any, inputs: list[np.ndarray]) -> list[Any] | None:
    name, pool, given = equation.primitive.name, [f.plain(math.nan)], list(inputs)
    for i in range(len(inputs))[_MOVES[name]]:
        given[i] = len(pool) + np.arange(inputs[i].size, dtype=float).reshape(inputs[i].shape)
        pool += tables.terms(inputs[i])
    if any(x.dtype == object for x in given):
        return _looked_up(equation, inputs) if name in ("gather", "dynamic_slice") else None
    if name == "gather":
        equation = equation.replace(params={**equation.params, "fill_value": 0})
    found = [np.asarray(x).astype(int) for x in bind(equation, given)]
    return [array(pool, (-1,))[positions.ravel()].reshape(positions.shape) for positions in found]


def _looked_up(equation: Any, inputs: list[np.ndarray]) -> list[Any]:
    """A slice whose start is a formula: the slice from 0, moved along the flattened array."""
    source, params = inputs[0], equation.params
    positions = np.arange(source.size, dtype=float).reshape(source.shape)
    zeros = [np.zeros(x.aval.shape, x.aval.dtype) for x in equation.invars[1:]]
    index = np.asarray(bind(equation, [positions, *zeros])[0])
    starts, fills = dict(enumerate(inputs[1:])), "FILL" in str(params.get("mode"))
    if equation.primitive.name == "gather":
        numbers = params["dimension_numbers"]
        starts = {
            dim: np.expand_dims(inputs[1][..., i], numbers.offset_dims)
            for i, dim in enumerate(numbers.start_index_map)
        }
    for dim, start in starts.items():
        last, stride = source.shape[dim] - params["slice_sizes"][dim], positions.strides[dim] // 8

        def moved(at: Term, by: Term, last: int = last, stride: int = stride) -> Term:
            inside = f.call("AND", by >= 0, by <= last)
            return at + stride * (f.where(inside, by, math.nan) if fills else f.clip(by, 0, last))

        index = _each(moved, index, start)
    return [_each(functools.partial(tables.element, tables.terms(source)), index)]


def _scattered(equation: Any, into: np.ndarray, indices: np.ndarray, added: np.ndarray) -> Any:
    """Each added element goes where JAX sends a 1 in its place."""
    result = into.astype(object)
    for i, term in enumerate(tables.terms(added)):
        probe = (np.arange(added.size) == i).reshape(added.shape).astype(float)
        reached = np.asarray(bind(equation, [np.zeros(into.shape), indices, probe])[0])
        for position in np.flatnonzero(reached):
            result.flat[position] = f.call("+", result.flat[position], term)
    return result


def _product(left: np.ndarray, right: np.ndarray, dimensions: Any) -> Any:
    def grouped(x: np.ndarray, summed: Sequence[int], batch: Sequence[int]) -> np.ndarray:
        free = [i for i in range(x.ndim) if i not in (*summed, *batch)]
        sizes = [math.prod(x.shape[i] for i in some) for some in (batch, free, summed)]
        return x.transpose([*batch, *free, *summed]).reshape(sizes).astype(object)

    sides = list(zip((left, right), *dimensions, strict=True))
    a, b = (grouped(*side) for side in sides)
    shape = [left.shape[i] for i in dimensions[1][0]]
    for x, summed, batch in sides:
        shape += [size for i, size in enumerate(x.shape) if i not in (*summed, *batch)]
    return (a[:, :, None, :] * b[:, None, :, :]).sum(axis=-1).reshape(shape)


def _best(terms: Sequence[Term], sign: int, truths: bool) -> Term:
    """The position of the first that is largest, or with a `sign` of -1 smallest."""
    if truths:
        hits = [x if sign > 0 else f.call("NOT", x) for x in terms]
    else:
        best = functools.reduce(f.most if sign > 0 else f.least, terms)
        hits = [f.call("=", x, best) for x in terms]
    found = 0.0
    for position, hit in reversed(list(enumerate(hits))):
        found = f.where(hit, position, found)
    return found


def _sorted(values: np.ndarray) -> np.ndarray:
    listed = tables.terms(values)
    axis = tables.table(listed, len(listed), "A list in a formula")
    cells = f.cells(tables.column(axis, listed, "Entries"), axis)
    return array([f.node("SMALL", [cells, i + 1.0]) for i in range(axis.size)], (-1,))


def _accumulated(name: str, params: Any, x: np.ndarray) -> list[Any] | None:
    """Sums and the like along axes, whole or running."""
    op = _REDUCERS.get(name.removeprefix("reduce_").removeprefix("cum"))
    if op is None or name in _REDUCERS:
        return None
    fn = np.frompyfunc(functools.partial(f.call, op), 2, 1)
    if name.startswith("cum"):
        flip = params["axis"] if params["reverse"] else ()
        return [np.flip(fn.accumulate(np.flip(x, flip), params["axis"]), flip)]
    for axis in sorted(params["axes"], reverse=True):
        x = fn.reduce(x, axis, keepdims=True)
    return [x.squeeze(tuple(params["axes"]))]
