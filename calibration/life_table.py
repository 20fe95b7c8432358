"""Sample one posterior through DEQ, embedded Markov and Renewal, for a model with a life table.

The model is Sick-Sicker in continuous time, from age 50 to 90. The data are six simulated surveys,
each of different people. All three engines solve the same model, so their posteriors must agree.

Usage: python calibration/life_table.py [DEQ] [Markov] [Renewal]
"""

import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import hexjax as hx
from hexjax import survival as sv

ENGINES = {"DEQ": hx.DEQ(), "Markov": hx.Markov(cycle=1), "Renewal": hx.Renewal()}
AGES = np.arange(111)
TABLE = sv.LifeTable(ages=AGES, rates=4e-5 * np.exp(0.09 * AGES))
TRUTH = {"onset": 0.15, "worsening": 0.1, "hr_sicker": 5.0}
PRIORS = {
    "onset": hx.lognormal(median=0.2, sdlog=0.5),
    "worsening": hx.lognormal(median=0.15, sdlog=0.5),
    "hr_sicker": hx.lognormal(median=4, sdlog=0.5),
}
STATES = ["healthy", "sick", "sicker", "dead"]
TIMES = [2, 5, 10, 20, 30, 40]
SURVEYED = 500


def structure(p: Any, strategy: str, patient: Any) -> hx.Multistate:
    death = TABLE.from_age(50)
    return hx.Multistate(
        start="healthy",
        transitions={
            ("healthy", "sick"): sv.Exponential(rate=p.onset),
            ("sick", "healthy"): sv.Exponential(rate=0.5),
            ("sick", "sicker"): sv.Exponential(rate=p.worsening),
            ("healthy", "dead"): death,
            ("sick", "dead"): death.smr(2),
            ("sicker", "dead"): death.smr(p.hr_sicker),
        },
    )


def surveys(model: hx.Model) -> hx.Target:
    trace = hx.run(model, parameters=TRUTH, times=TIMES).trace
    shares = np.stack([trace.share(state)[0] for state in STATES], axis=1)
    counts = np.random.default_rng(1).multinomial(SURVEYED, shares)
    return hx.Target([hx.Share(state) for state in STATES], TIMES, counts, name="survey")


def sampled(model: hx.Model, target: hx.Target, name: str) -> dict[str, str]:
    """One row of the table. The second call compiles nothing, so it times the sampling alone."""
    seconds = []
    for _ in range(2):
        began = time.process_time()
        posterior = hx.infer(
            model, target, list(PRIORS), 1, ENGINES[name], draws=400, warmup=150, chains=2
        )
        seconds.append(time.process_time() - began)
    means = {k: f"{x.mean():.4g} ({x.std():.2g})" for k, x in posterior.draws.items()}
    return {
        **means,
        "R-hat": f"{posterior.rhat.max():.3f}",
        "effective draws": f"{posterior.ess.min():.0f}",
        "first call, CPU s": f"{seconds[0]:.0f}",
        "effective draws a CPU second": f"{posterior.ess.min() / seconds[1]:.0f}",
    }


def main(names: list[str]) -> None:
    model = hx.Model(structure, ["natural history"], PRIORS, discount=0.0, horizon=40)
    target = surveys(model)
    print(f"The truth is {TRUTH}")
    print(pd.DataFrame({name: sampled(model, target, name) for name in names}).to_string())


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(ENGINES):
        sys.exit(__doc__)
    main(sys.argv[1:] or list(ENGINES))
