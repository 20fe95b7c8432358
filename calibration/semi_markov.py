"""Recover the laws of a semi-Markov model through Renewal, from patients that DES simulated.

The data are repeated surveys, each of different people: how many are in each state. Nobody's time
in a state is seen, yet the shapes of the laws on the state clock come back.
"""

from typing import Any

import numpy as np

import hexjax as hx
from hexjax import survival as sv

TRUTH = {"onset_shape": 1.6, "onset_scale": 4.0, "stay_shape": 2.5, "stay_rate": 1.0, "late": 0.6}
STATES = ["well", "early", "late", "dead"]
TIMES = [0.8, 1.5, 2.5, 3.7, 5.0, 6.5, 8.0, 10.0]
SURVEYED = 5000


def structure(p: Any, strategy: str, patient: Any) -> hx.Multistate:
    return hx.Multistate(
        start="well",
        transitions={
            ("well", "early"): sv.Weibull(shape=p.onset_shape, scale=p.onset_scale),
            ("well", "dead"): sv.Gompertz(shape=0.1, rate=0.01, clock="model"),
            ("early", "late"): sv.Gamma(shape=p.stay_shape, rate=p.stay_rate),
            ("late", "dead"): sv.Exponential(rate=p.late),
        },
    )


def surveys(model: hx.Model) -> hx.Target:
    counts = []
    for k in range(len(TIMES)):
        trace = hx.run(
            model, hx.DES(patients=SURVEYED, seed=k), parameters=TRUTH, times=TIMES
        ).trace
        counts.append([SURVEYED * trace.share(state)[0, k] for state in STATES])
    return hx.Target([hx.Share(state) for state in STATES], TIMES, np.round(counts), name="survey")


def main() -> None:
    # The search starts with every parameter at 1: exponential laws, with no memory.
    vague = {name: hx.lognormal(median=1.0, sdlog=0.5) for name in TRUTH}
    model = hx.Model(structure, ["natural history"], vague, discount=0.0, horizon=10)
    fit = hx.calibrate(model, surveys(model), list(TRUTH), hx.Renewal(), starts=1)
    table = fit.summary().assign(truth=TRUTH.values())
    print(table.assign(z=(table.estimate - table.truth) / table.se).round(3))
    freedom = len(TIMES) * (len(STATES) - 1) - len(TRUTH)
    print(f"Deviance {fit.deviance:.1f} on {freedom} degrees of freedom; {fit.gradients} gradients")


if __name__ == "__main__":
    main()
