"""What float32 costs in accuracy and gains in time. Prints a row of JSON for one work."""

import json
import sys

import numpy as np

import hexjax as hx
from benchmarks.measure import QUIETLY, timed
from benchmarks.works import WORKS


def measure(name):
    work, runs = WORKS[name], []
    for precision in ("float64", "float32"):

        def psa(precision=precision):
            return hx.psa(work.model, work.draws, 0, work.engine, precision=precision, **QUIETLY)

        runs.append(min((timed(psa) for _ in range(4)), key=lambda run: run[0]))
    (slow, double), (fast, single) = runs
    miss = max(
        np.abs(getattr(single, x) / getattr(double, x) - 1).max() for x in ("cost", "effect")
    )
    return {"work": name, "largest relative error": f"{miss:.0e}", "speed-up": f"{slow / fast:.1f}"}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
