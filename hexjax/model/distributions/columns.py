"""Draws as a table, in which the elements of an array are columns "beta[0]" or "m[0,1]"."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hexjax.errors import DataError

_ELEMENT = re.compile(r"(.+)\[(\d+(?:, ?\d+)*)\]")


def labels(name: str, shape: tuple[int, ...]) -> list[str]:
    """The column of each element of a parameter, in C order."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def split(label: str) -> tuple[str, tuple[int, ...]]:
    """A column's parameter, and its index there."""
    if match := _ELEMENT.fullmatch(label):
        return match[1], tuple(int(i) for i in match[2].split(","))
    return label, ()


def to_frame(values: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each draw of `{name: array[draw, ...]}`."""
    counts = {name: len(draws) if np.ndim(draws) else None for name, draws in values.items()}
    if len(set(counts.values())) > 1 or None in counts.values():
        raise DataError(f"Every parameter needs the same number of draws; got {counts}.")
    columns: dict[str, np.ndarray] = {}
    for name, draws in values.items():
        names = labels(name, np.shape(draws)[1:])
        columns.update(zip(names, np.asarray(draws).reshape(len(draws), len(names)).T, strict=True))
    return pd.DataFrame(columns).rename_axis("draw")


def to_arrays(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """The inverse of `to_frame`. Every element of an array must have a column."""
    if frame.empty:
        raise DataError("The table of draws is empty.")
    found: dict[str, dict[tuple[int, ...], np.ndarray]] = {}
    for label, column in frame.items():
        name, index = split(str(label))
        if index in found.setdefault(name, {}):
            raise DataError(f"The table of draws has two columns for {label!r}.")
        found[name][index] = numeric(column, f"Column {label!r}")
    return {name: _assemble(name, elements) for name, elements in found.items()}


def numeric(values: Any, what: str) -> np.ndarray:
    """A float copy of `values`, all of which must be finite."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold only numbers: {error}.") from None
    bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
    if len(bad):
        raise DataError(
            f"{what} has {len(bad)} missing or infinite value(s), the first in row {bad[0, 0]} "
            "(counting from 0)."
        )
    return array


def _assemble(name: str, elements: dict[tuple[int, ...], np.ndarray]) -> np.ndarray:
    if len({len(index) for index in elements}) > 1:
        raise DataError(f"The columns of {name!r} do not all have the same number of indices.")
    shape = tuple(max(axis) + 1 for axis in zip(*elements, strict=True))
    if len(elements) != np.prod(shape, dtype=float):
        raise DataError(
            f"{name!r} has {len(elements)} column(s), too few for an array of shape {shape}. "
            "Give every element, counting from 0."
        )
    return np.stack([elements[index] for index in sorted(elements)], -1).reshape(-1, *shape)
