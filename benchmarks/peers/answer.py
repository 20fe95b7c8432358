"""What a peer gives back."""

import time
from typing import NamedTuple

import numpy as np


class Answer(NamedTuple):
    seconds: float  # for one draw
    totals: np.ndarray  # [draw, strategy, (cost, effect)]
    tolerance: float | None = None  # relative, on hexjax's own draws; None: its own random ones


def on_draws(solve, result, count, tolerance):
    """Time `solve(p)` on the first draws of hexjax's result."""
    draws = list(result.parameters.head(count).itertuples())
    solve(draws[0])
    start = time.perf_counter()
    totals = np.array([solve(p) for p in draws])
    return Answer((time.perf_counter() - start) / count, totals, tolerance)
