"""A fingerprint of the outside values that a function reads.

A structure function is traced once. In a notebook, a global that it reads may change afterwards;
running the old trace would then give a silently wrong number.
"""

import functools
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from hexjax.tracing.traced import digest

_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
_DEEPEST = 8


def fingerprint(fn: Any) -> str:
    return digest(*_contents(fn, {}, (), 0))


def is_library(name: Any) -> bool:
    module = sys.modules.get(name)
    file = getattr(module, "__file__", None) or ""
    built_in = name in sys.builtin_module_names
    return str(name).split(".")[0] == "hexjax" or built_in or file.startswith(_LIBRARIES)


def _contents(
    thing: Any, seen: dict[int, Any], names: tuple[str, ...], depth: int
) -> Iterator[Any]:
    if isinstance(thing, jax.core.Tracer):
        yield id(thing)
    elif isinstance(thing, str | bytes | int | float | np.generic | None):
        yield thing
    elif isinstance(thing, np.ndarray | jax.Array):
        yield _array(thing)
    elif id(thing) not in seen and depth < _DEEPEST:
        # A module is looked at again for each function, which may read other names from it.
        if not isinstance(thing, types.ModuleType):
            seen[id(thing)] = thing
        if isinstance(thing, types.FunctionType):
            names = tuple(_names(thing.__code__))
        for part in _parts(thing, names):
            yield from _contents(part, seen, names, depth + 1)


def _array(array: Any) -> Any:
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(array)
    return array.tolist() if array.dtype == object else array


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _parts(thing: Any, names: tuple[str, ...]) -> list[Any]:
    if isinstance(thing, types.FunctionType):
        cells = [_cell(cell) for cell in thing.__closure__ or ()]
        scope = {} if is_library(thing.__module__) else thing.__globals__
        outside = [scope[name] for name in names if name in scope]
        return [hash(thing.__code__), thing.__defaults__, thing.__kwdefaults__, *cells, *outside]
    if isinstance(thing, types.ModuleType):
        return [] if is_library(thing.__name__) else [vars(thing).get(name) for name in names]
    if isinstance(thing, type):
        return [member for kind in _own_classes(thing) for member in _members(kind)]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, Mapping):
        return [*thing.keys(), *thing.values()]
    if isinstance(thing, list | tuple | set | frozenset):
        return list(thing)
    if hasattr(thing, "to_numpy") and hasattr(thing, "index"):
        return [thing.to_numpy(), thing.index.to_numpy(), list(getattr(thing, "columns", ()))]
    own = [x for kind in _own_classes(type(thing)) for x in _members(kind, thing)]
    return [id(thing), *own, *getattr(thing, "__dict__", {}).values()]


def _own_classes(kind: type) -> list[type]:
    return [parent for parent in kind.__mro__ if not is_library(parent.__module__)]


def _members(kind: type, instance: Any = None) -> Iterator[Any]:
    """What a class defines: values, the code of methods and properties, and slots' contents."""
    for name, member in vars(kind).items():
        if isinstance(member, types.MemberDescriptorType):
            yield getattr(instance, name, None)
        elif name == "__call__" or not name.startswith("__"):
            yield getattr(member, "fget", None) or getattr(member, "__func__", member)


def _cell(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None
