"""A tree is a structure like the others: the analyses and files work on it."""

import math

import numpy as np
import pytest

import hexjax as hx
from hexjax.cli import main

SOURCE = """
import hexjax as hx
from hexjax import survival as sv

def structure(p, strategy, patient):
    lives = hx.Multistate("well", {("well", "dead"): sv.Exponential(rate=0.1)}, dead="dead")
    if strategy == "wait":
        return hx.Tree({"no surgery": hx.Chance(1, lives)})
    dies = hx.Multistate("dead", {})
    branches = {"dies": hx.Chance(p.risk, dies), "lives": hx.Chance(hx.REST, lives, after=2)}
    return hx.Tree(branches, costs={"surgery": p.price})

parameters = {"risk": hx.uniform(low=0, high=0.2), "price": hx.normal(mean=500, sd=1)}
model = hx.Model(structure, ["wait", "operate"], parameters, discount=0, horizon=20)
"""
_module = {}
exec(SOURCE, _module)
MODEL = _module["model"]
WAITING, SURVIVING = -10 * math.expm1(-2), 2 - 10 * math.expm1(-1.8)  # life years


def test_psa_value_of_information_tornado_and_saving(tmp_path):
    result = hx.psa(MODEL, 1024, method="sobol")
    risk = result.parameters["risk"]
    np.testing.assert_allclose(result.effect[:, 1], (1 - risk) * SURVIVING, rtol=1e-7)
    benefit = 1000 * ((1 - np.linspace(0, 0.2, 10_001)) * SURVIVING - WAITING) - 500
    exact = np.maximum(benefit, 0).mean() - max(benefit.mean(), 0)
    assert hx.evppi(result, "risk", 1000).value == pytest.approx(exact, rel=0.02)
    bar = hx.one_way(MODEL, 1000, {"risk": (0, 0.2)}).iloc[0]
    np.testing.assert_allclose([bar["nmb_low"], bar["nmb_high"]], benefit[[0, -1]], rtol=1e-6)
    hx.save(result, tmp_path / "r")
    np.testing.assert_array_equal(hx.load(tmp_path / "r").totals, result.totals)


def test_calibration_finds_a_branch_probability():
    times = np.array([1.0, 5.0])
    alive = 0.93 * np.exp(-0.1 * np.maximum(times - 2, 0))
    target = hx.Target(hx.Alive(), values=alive, times=times, se=0.01, strategy="operate")
    fit = hx.calibrate(MODEL, [target], ["risk"])
    assert fit.estimate["risk"] == pytest.approx(0.07, abs=1e-5)


def test_the_command_runs_it(tmp_path, capsys):
    (tmp_path / "surgery.py").write_text(SOURCE)
    assert main(["run", str(tmp_path / "surgery.py")]) == 0
    assert f"{0.9 * SURVIVING:.4f}" in capsys.readouterr().out


def test_the_diagram_has_probabilities_and_rolled_back_values():
    ax = hx.plot.tree(MODEL)
    texts = [text.get_text() for text in ax.texts]
    assert f"0.9 | 500 | {SURVIVING:.4g}" in texts and f"500 | {0.9 * SURVIVING:.4g}" in texts
