"""Run hesim.R on the inputs of a hexjax model."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.peers.answer import Answer


@functools.cache
def installed():
    check = ["Rscript", "-e", "library(hesim)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def run(work, terms, model, result):
    """`terms` names the coefficients of each multivariate normal parameter."""
    with tempfile.TemporaryDirectory() as folder:
        for name, columns in terms.items():
            normal = model.parameters[name].to_numpyro()
            rows = np.vstack([normal.mean, normal.covariance_matrix])
            pd.DataFrame(rows, columns=columns).to_csv(f"{folder}/{name}.csv", index=False)
        if model.population is not None:
            pd.DataFrame(model.population).to_csv(f"{folder}/patients.csv", index=False)
        script = Path(__file__).with_suffix(".R")
        command = ["Rscript", str(script), work, str(result.draws), folder]
        seconds = float(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        totals = pd.read_csv(f"{folder}/totals.csv")[["cost", "effect"]].to_numpy()
    return Answer(seconds / result.draws, totals.reshape(result.draws, -1, 2))
