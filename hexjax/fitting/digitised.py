"""A digitised survival curve, cleaned of the usual flaws of clicking on a figure."""

import os
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from hexjax.errors import DataError

_SLIP = 0.05  # of either axis: anything larger is a mistake, not an unsteady hand


def clean(curve: Any) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, " point"], list[str]]:
    """Rising times from 0, survival falling from 1, and a note of each change made."""
    time, survival = _points(curve).T
    notes = []
    if survival.max() > 1.5:
        survival = survival / 100
        notes.append("Read survival as percentages.")
    _refuse(time < -_SLIP * time.max(), time, survival, "has a negative time")
    _refuse(np.abs(survival - 0.5) > 0.5 + _SLIP, time, survival, "is outside 0 to 100%")
    if outside := np.sum((time < 0) | (survival < 0) | (survival > 1)):
        time, survival = np.maximum(time, 0), np.clip(survival, 0, 1)
        notes.append(f"Moved {outside} point(s) from just outside the axes onto them.")
    if backward := np.sum(np.diff(time) < 0):
        notes.append(f"Sorted by time: {backward} point(s) came before the one above.")
    order = np.lexsort((-survival, time))
    time, survival = time[order], _falling(time[order], survival[order], notes)
    lowest = np.append(np.diff(time) > 0, True)
    if not lowest.all():
        notes.append(f"Kept the foot of each step: {np.sum(~lowest)} point(s) repeated a time.")
    time, survival = time[lowest], survival[lowest]
    if time[-1] == 0:
        raise DataError("The curve has no point after time 0.")
    if time[0] > 0:
        notes.append("Added the point (0, 1).")
    elif survival[0] < 1:
        _refuse(survival[:1] < 1 - _SLIP, time, survival, "should be 100%, at time 0")
        notes.append(f"Raised survival at time 0 from {survival[0]:.4g} to 1.")
    return np.append(0.0, time[time > 0]), np.append(1.0, survival[time > 0]), notes


def _falling(time: np.ndarray, survival: np.ndarray, notes: list[str]) -> np.ndarray:
    """The nearest curve that never rises. A running minimum would bias it downwards."""
    from scipy.optimize import isotonic_regression

    rise = survival - np.minimum.accumulate(survival)
    problem = "lies well above an earlier one. The columns must be time, then survival"
    _refuse(rise > _SLIP, time, survival, problem)
    if not rise.any():
        return survival
    notes.append(f"Levelled {np.sum(rise > 0)} reversal(s), the largest of {rise.max():.2g}.")
    return isotonic_regression(survival, increasing=False).x


def _refuse(bad: np.ndarray, time: np.ndarray, survival: np.ndarray, problem: str) -> None:
    if bad.any():
        k = int(np.argmax(bad))
        raise DataError(f"The curve's point ({time[k]:.4g}, {survival[k]:.4g}) {problem}.")


def _points(curve: Any) -> Float[np.ndarray, "point 2"]:
    frame = _read(curve) if isinstance(curve, str | os.PathLike) else pd.DataFrame(curve)
    if {"time", "survival"} <= set(frame.columns):
        frame = frame[["time", "survival"]]
    if frame.shape[1] != 2 or len(frame) < 2:
        raise DataError(
            "A curve needs two columns, time and survival, and at least two points. "
            f"This one has {frame.shape[1]} column(s) and {len(frame)} row(s)."
        )
    if all(isinstance(name, str) for name in frame.columns) and _numeric(frame.columns).all():
        raise DataError(
            f"The curve's first point, {tuple(frame.columns)}, was read as a header. "
            "Pass the file's path, or read it with header=None."
        )
    bad = ~np.all([_numeric(values) for _, values in frame.items()], axis=0)
    if bad.any():
        k = int(np.argmax(bad))
        raise DataError(
            f"Point {k + 1} of the curve, {frame.iloc[k].tolist()}, is not two numbers."
        )
    return frame.to_numpy().astype(float)


def _numeric(values: Any) -> np.ndarray:
    return np.isfinite(np.asarray(pd.to_numeric(values, errors="coerce"), float))


def _read(path: Any) -> pd.DataFrame:
    """A text file with or without a header, in any of a digitiser's export formats."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            lines = [line.strip().replace('"', "") for line in file if line.strip()]
    except (OSError, UnicodeError) as error:
        raise DataError(f"The curve {os.fspath(path)!r} cannot be read as text: {error}") from None
    mark = next((mark for mark in ";\t," if lines and mark in lines[-1]), None)
    rows = [[cell.strip().replace(",", ".") for cell in line.split(mark)] for line in lines]
    if rows and not _numeric(rows[0]).any():
        frame = pd.DataFrame(rows[1:])
        return frame.rename(columns=dict(enumerate(name.lower() for name in rows[0])))
    return pd.DataFrame(rows)
