"""Time one work and its peer in this process, and print a row of JSON."""

import json
import math
import statistics
import sys
import time
import warnings

import numpy as np

import hexjax as hx
from benchmarks.peers.answer import Answer
from benchmarks.works import WORKS

# The published distributions of the model with tunnels give a rare invalid draw.
QUIETLY = {"progress": False, "invalid": "drop"}
warnings.filterwarnings("ignore", "Dropped", hx.HexjaxWarning)


def timed(fn):
    start = time.perf_counter()
    value = fn()
    return time.perf_counter() - start, value


def peak_megabytes():
    if sys.platform == "win32":
        return math.nan  # The standard library cannot tell there.
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2**20 if sys.platform == "darwin" else peak / 2**10


def agreement(result, answer):
    """How far apart the answers are. Raises if that is too far."""
    ours = np.stack([result.cost, result.effect], axis=-1)
    if answer.tolerance is None:
        variance = sum(x.var(axis=0) / len(x) for x in (ours, answer.totals))
        gap = np.max(np.abs(ours.mean(axis=0) - answer.totals.mean(axis=0)) / np.sqrt(variance))
        text, limit = f"{gap:.1f} SE", 4.0
    else:
        gap = np.max(np.abs(ours[: len(answer.totals)] / answer.totals - 1))
        text, limit = f"{gap:.0e}", answer.tolerance
    if not gap <= limit:
        raise SystemExit(f"The answers disagree by {text}; the limit is {limit:g}.")
    return text


def measure(name):
    work = WORKS[name]

    def psa(seed):
        return timed(lambda: hx.psa(work.model, work.draws, seed, work.engine, **QUIETLY))

    first, result = psa(0)
    runs = []
    while len(runs) < 5 or sum(runs) < 5.0:  # a shared machine's speed drifts within seconds
        runs.append(psa(len(runs) + 1)[0])
    warm = statistics.median(runs) / work.draws
    memory = peak_megabytes()
    peer, answer = work.peer(result)
    differ = agreement(result, answer)
    if work.finer:
        finer = hx.psa(work.model, work.draws, 0, work.finer, **QUIETLY)
        exact = Answer(0.0, np.stack([finer.cost, finer.effect], axis=-1), 1e-6)
        differ += f"; {agreement(result, exact)} from a finer solution"
    return {
        "work": name,
        "draws": f"{work.draws:,}",
        "first call, s": f"{first:.1f}",
        "warm, µs a draw": f"{warm * 1e6:,.1f}",
        "peak MB": f"{memory:.0f}",
        "peer": peer,
        "peer, µs a draw": f"{answer.seconds * 1e6:,.0f}",
        "ratio": f"{answer.seconds / warm:,.0f}",
        "answers differ by": differ,
        "ratio to the authors' R (not the same run)": (
            f"{work.quoted / warm:,.0f}" if work.quoted else ""
        ),
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
