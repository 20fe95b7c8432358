"""Sick-Sicker by age in heormodel."""

import importlib.util
import time

import numpy as np

from benchmarks.peers.answer import Answer
from benchmarks.peers.cohorts import sick_sicker_arrays

STRATEGIES = ("SoC", "A", "B", "AB")


def installed():
    return importlib.util.find_spec("heormodel") is not None


def specification(p, strategy):
    from heormodel.models import CohortSpec

    return CohortSpec(*sick_sicker_arrays(p, strategy, np.array([p["p_S1S2"]])))


def run(model, result):
    """The better of its serial and warm parallel runs, on hexjax's draws: it samples nothing."""
    from heormodel.models import MarkovModel
    from heormodel.run import run_psa

    engine = MarkovModel(
        states=("H", "S1", "S2", "D"),
        interventions=STRATEGIES,
        transitions_and_rewards=specification,
        n_cycles=75,
        cycle_correction="simpson",
    )
    draws, seconds = result.parameters.rename_axis("iteration"), []
    run_psa(engine, draws.head(200), progress=False)
    for sequential in (True, False):
        start = time.perf_counter()
        outcomes = run_psa(engine, draws, sequential=sequential, progress=False).outcomes
        seconds.append(time.perf_counter() - start)
    tables = (outcomes.costs_wide(), outcomes.effects_wide())
    totals = np.stack([table[list(STRATEGIES)].to_numpy() for table in tables], axis=-1)
    return Answer(min(seconds) / len(draws), totals, 1e-9)
