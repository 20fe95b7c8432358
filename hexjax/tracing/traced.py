"""A Python closure, traced once and kept as a pytree that is equal to others like it."""

import hashlib
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend import core

from hexjax.tracing.internals import is_concrete


class Traced(eqx.Module):
    """`fn` for arguments shaped like `examples`, without calling `fn` again.

    Tracers that `fn` closes over become leaves, so they can be stacked and differentiated.
    Outputs that depend on no argument come back as NumPy arrays, and outputs that are computed
    the same way come back as one object.
    """

    captured: list[Any]
    recipe: "_Recipe" = eqx.field(static=True)

    def __init__(self, fn: Callable[..., Any], *examples: Any) -> None:
        known: dict[int, Any] = {}
        structure: list[Any] = []

        def traced_leaves(*args: Any) -> list[Any]:
            leaves, tree = jax.tree.flatten(fn(*args))
            structure.append(tree)
            known.update({i: np.array(x) for i, x in enumerate(leaves) if is_concrete(x)})
            return [leaf for i, leaf in enumerate(leaves) if i not in known]

        closed = jax.make_jaxpr(traced_leaves)(*examples)
        self.captured = [const for const in closed.consts if not is_concrete(const)]
        self.recipe = _Recipe(closed, structure[0], known)

    def __call__(self, *args: Any) -> Any:
        return self.recipe.follow(self.captured, jax.tree.leaves(args))

    def steps(self, primitive: str) -> list[np.dtype]:
        """The type of the result of each top-level use of a JAX primitive."""
        uses = (step for step in self.recipe.jaxpr.eqns if step.primitive.name == primitive)
        return [step.outvars[0].aval.dtype for step in uses]  # type: ignore[attr-defined]


class _Recipe:
    """A jaxpr with its known constants, compared by content."""

    def __init__(self, closed: core.ClosedJaxpr, structure: Any, known: dict[int, Any]) -> None:
        self.structure, self.known = structure, known
        self.consts = [np.array(c) if is_concrete(c) else None for c in closed.consts]
        places = [i for i in range(structure.num_leaves) if i not in known]
        names, varies = _name_outputs(closed.jaxpr, self.consts)
        fixed = [i for i, flag in enumerate(varies) if not flag]
        if fixed:
            values = _constant_outputs(closed.jaxpr, self.consts, fixed)
            known.update({places[i]: value for i, value in zip(fixed, values, strict=True)})
        self.jaxpr = closed.jaxpr
        self.sources = {place: names.index(names[i]) for i, place in enumerate(places)}
        self.digest = digest(names, sorted(known.items()), [str(a) for a in closed.in_avals])

    def follow(self, captured: list[Any], args: list[Any], run: Any = jax.core.eval_jaxpr) -> Any:
        rest = iter(captured)
        consts = [next(rest) if const is None else const for const in self.consts]
        outputs = run(self.jaxpr, consts, *args)
        leaves = [
            self.known[i] if i in self.known else outputs[self.sources[i]]
            for i in range(self.structure.num_leaves)
        ]
        return jax.tree.unflatten(self.structure, leaves)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, _Recipe) and self.digest == other.digest
        return other is self or (same and self.structure == getattr(other, "structure", None))

    def __repr__(self) -> str:
        return f"recipe({digest(self.digest, str(self.structure))})"


def digest(*things: Any) -> str:
    """A hash of arrays, jaxprs, containers and anything with a telling repr."""
    hasher = hashlib.blake2b(digest_size=16)
    for thing in things:
        if isinstance(thing, np.ndarray | jax.Array) or hasattr(thing, "__array__"):
            array = np.asarray(thing)
            hasher.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        elif isinstance(thing, core.ClosedJaxpr):
            hasher.update(digest(_name_outputs(thing.jaxpr, list(thing.consts))[0]).encode())
        elif isinstance(thing, core.Jaxpr):
            hasher.update(digest(_name_outputs(thing, [None] * len(thing.constvars))[0]).encode())
        elif isinstance(thing, list | tuple):
            hasher.update(f"[{digest(*thing)}]".encode())
        else:
            hasher.update(f"{thing!r},".encode())
    return hasher.hexdigest()


def _name_outputs(jaxpr: core.Jaxpr, consts: list[Any]) -> tuple[list[str], list[bool]]:
    """Name each output by how it is computed, and say whether it depends on anything unknown."""
    names: dict[Any, tuple[str, bool]] = {
        var: (f"argument {i} {var.aval}", True) for i, var in enumerate(jaxpr.invars)
    }
    captured = iter(range(len(consts)))
    for var, const in zip(jaxpr.constvars, consts, strict=True):
        unknown = const is None or not is_concrete(const)
        names[var] = (f"captured {next(captured)}", True) if unknown else (digest(const), False)

    def name(var: Any) -> tuple[str, bool]:
        return (digest(np.asarray(var.val)), False) if isinstance(var, core.Literal) else names[var]

    for equation in jaxpr.eqns:
        inputs = [name(var) for var in equation.invars]
        # A custom derivative's rule is a fresh object in every trace; its primal identifies it.
        custom = "call_jaxpr" in equation.params
        params = [item for item in equation.params.items() if not custom or item[0] == "call_jaxpr"]
        step = digest(equation.primitive.name, params, [text for text, _ in inputs])
        varies = any(flag for _, flag in inputs)
        names.update({var: (f"{step}.{i}", varies) for i, var in enumerate(equation.outvars)})
    outputs = [name(var) for var in jaxpr.outvars]
    return [text for text, _ in outputs], [flag for _, flag in outputs]


def _constant_outputs(jaxpr: core.Jaxpr, consts: list[Any], which: list[int]) -> list[np.ndarray]:
    """Outputs that depend on no argument, computed now even inside another trace."""

    def blank(var: Any) -> np.ndarray:
        return np.zeros(var.aval.shape, var.aval.dtype)

    filled = [blank(v) if c is None else c for v, c in zip(jaxpr.constvars, consts, strict=True)]

    def outputs() -> list[Any]:
        values = jax.core.eval_jaxpr(jaxpr, filled, *map(blank, jaxpr.invars))
        return [values[i] for i in which]

    with jax.core.eval_context():
        return [np.asarray(value) for value in jax.jit(outputs)()]
