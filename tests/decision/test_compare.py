"""Engines side by side, and convergence."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import hexjax as hx
from hexjax import survival as sv
from hexjax.decision import compare
from hexjax.examples import pgx, renal

NAIVE = "Markov(cycle=1.0, embedding='naive')"


def structure(p, strategy, patient):
    rate = sv.Exponential(rate=1.0 if strategy == "new" else 2.0)
    return hx.Multistate(
        "well",
        {("well", "dead"): rate, ("well", "lost"): rate},
        costs={"drug": {"well": 10.0 * (strategy == "new")}},
        effects={"qalys": {"well": 1.0}},
        dead=["dead", "lost"],
    )


MODEL = hx.Model(structure, strategies=["old", "new"], parameters={}, discount=0.0, horizon=10)


def test_the_naive_yearly_markov_reverses_the_pgx_decision():
    naive, embedded = hx.Markov(cycle=1, embedding="naive"), hx.Markov(cycle=1)
    table = hx.compare_engines(pgx.model, 100_000, [naive], reference=embedded)
    table = table.xs("PGx", level="strategy")
    assert table.decision.tolist() == ["no test", "PGx"]
    assert table.differs.to_dict() == {"Markov(cycle=1.0)": False, NAIVE: True}
    assert table.icer.iloc[0] == pytest.approx(103207.58, rel=1e-4)


def test_every_engine_runs_and_one_that_fails_says_why():
    table = hx.compare_engines(MODEL, 100, patients=4096).xs("new", level="strategy")
    names = {label.split("(")[0] for label in table.index}
    assert names >= {"DEQ", "Renewal", "Markov", "DES", "Microsim"}
    assert "probabilities" in table.note[NAIVE] and np.isnan(table.cost[NAIVE])
    table = table.drop(NAIVE)
    assert np.all(np.abs(table.nmb - 20) < 1e-4 + 4 * table.nmb_se)
    np.testing.assert_allclose(table.nmb_error, table.nmb - 20, atol=1e-4)
    np.testing.assert_allclose(table.distance, np.abs(table.effect / 0.5 - 1), atol=1e-5)
    assert not table.differs.any() and (table.seconds > 0).all()


@pytest.mark.parametrize(("model", "left_out"), [(renal.model, True), (pgx.model, False)])
def test_monthly_tunnels_for_a_lifetime_are_left_out_aloud(model, left_out, monkeypatch):
    result = hx.Result.from_arrays([0, 1], [0, 1], model.strategies)
    monkeypatch.setattr(compare, "run", lambda *_: result)  # only the choice is under test
    table = hx.compare_engines(model)
    assert table.note["Markov()"].str.startswith("Left out").all() == left_out
    assert not hx.compare_engines(model, engines=[hx.Markov()]).note.any()


def test_convergence_by_cycle_and_by_patients():
    engine = hx.Markov(integration="trapezoid")
    table = hx.convergence(MODEL, engine, cycles=[0.1, 0.05])
    cycles, errors = hx.plot.convergence(table, ax=Figure().subplots()).lines[1].get_xydata().T
    np.testing.assert_allclose(errors, cycles / np.tanh(cycles) - 1, rtol=1e-3)  # at a rate of 2
    se = hx.convergence(MODEL, patients=[4096, 409_600], wtp=100).nmb_se.unstack()["new"]
    assert se[4096] / se[409_600] == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    "settings",
    [{}, {"cycles": [1], "patients": [9]}, {"cycles": []}, {"engine": hx.DES(), "cycles": [1]}],
)
def test_convergence_needs_one_thing_to_vary(settings):
    with pytest.raises(hx.ModelError):
        hx.convergence(MODEL, **settings)
