"""Microsim against the cohort engine and sums by hand."""

import math

import numpy as np
import pytest

import hexjax as hx
from hexjax import survival as sv
from hexjax.examples import pgx, sick_sicker, two_clocks


def agrees(result, cost, effect):
    assert np.all(np.abs(result.cost - cost) <= 4 * result.cost_se + 1e-9)
    assert np.all(np.abs(result.effect - effect) <= 4 * result.effect_se + 1e-9)


def chain(death, horizon, discount=0.0, cycle=1.0, parameters=None):
    def structure(p, strategy, patient):
        return hx.Chain(
            "alive",
            cycle,
            {("alive", "dead"): death(p) if callable(death) and parameters else death},
            costs={"once": {hx.START: 50, ("alive", "dead"): 1000}, "care": {"alive": 100}},
            effects={"qalys": {"alive": 0.8}},
        )

    settings = {"parameters": parameters or {}, "discount": discount, "horizon": horizon}
    return hx.Model(structure, strategies=["only"], **settings)


@pytest.mark.parametrize(
    ("model", "settings", "patients"),
    [
        (sick_sicker.build(tunnels=True), {"integration": sick_sicker.PUBLISHED_WEIGHTS}, 40_000),
        (pgx.model, {"cycle": 1}, 1_000_000),
        (pgx.model, {"cycle": 1, "embedding": "naive"}, 100_000),
        (two_clocks.model, {"cycle": 1}, 200_000),
    ],
    ids=["chain", "embedded", "naive", "tunnels"],
)
def test_it_converges_to_markov(model, settings, patients):
    cohort = hx.run(model, hx.Markov(**settings))
    result = hx.run(model, hx.Microsim(patients=patients, **settings))
    agrees(result, cohort.cost, cohort.effect)
    gap = 1e5 * (result.effect - cohort.effect) - (result.cost - cohort.cost)
    se = result.simulation_se(cost=-1, effect=1e5, versus=model.strategies[0])
    assert np.all(np.abs(gap - gap[0]) <= 4 * se)


@pytest.mark.parametrize("integration", [None, "end"])
def test_embedding_holds_rates_constant_and_counts_states_passed_through(integration):
    def structure(p, strategy, patient):
        transitions = {
            ("a", "b"): sv.Weibull(shape=3, scale=2),
            ("b", "dead"): sv.Gompertz(shape=1.0, rate=0.2, clock="model"),
        }
        costs = {"care": {("a", "b"): 100, "b": 500}}
        return hx.Multistate("a", transitions, costs=costs, effects={"qalys": {"b": 1.0}})

    horizon = 6 if integration else 3
    model = hx.Model(structure, strategies=["only"], parameters={}, discount=0.1, horizon=horizon)
    cohort = hx.run(model, hx.Markov(cycle=2, integration=integration))
    result = hx.run(model, hx.Microsim(patients=200_000, cycle=2, integration=integration))
    agrees(result, cohort.cost, cohort.effect)
    assert result.effect_se[0] < 0.005 * result.effect[0]


@pytest.mark.parametrize(("rule", "years"), [("start", 1.5), ("end", 0.75), ("trapezoid", 1.125)])
def test_rules_count_years_and_pay_one_offs_once(rule, years):
    model = chain(lambda p: p.death, 2, parameters={"death": 0.5})
    engine = hx.Microsim(patients=20_000, integration=rule)
    agrees(hx.run(model, engine), 50 + 750 + 100 * years, 0.8 * years)
    agrees(hx.run(model, engine, parameters={"death": 0.0}), 250, 1.6)
    assert hx.run(model, engine, parameters={"death": 1.0}).overall[0, 0] == pytest.approx(1050)
    with pytest.raises(hx.ModelError, match=r"state 'alive', cycle 1.*probabilities"):
        hx.run(model, engine, parameters={"death": 1.1})


@pytest.mark.parametrize(("rule", "cost", "first"), [("start", 289.97, 0), ("end", 280.16, 1)])
def test_each_side_has_its_own_discount(rule, cost, first):
    model = chain(0.0, 3, hx.Discount(costs=0.035, effects=0.015))
    result = hx.run(model, hx.Microsim(patients=2, integration=rule))
    assert result.cost[0] == pytest.approx(50 + cost, abs=0.005)
    assert result.effect[0] == pytest.approx(0.8 * sum(1.015 ** -(first + k) for k in range(3)))


@pytest.mark.parametrize(("name", "error"), [("Markov", 5e-5), ("Microsim", 4 * 0.0025)])
def test_an_excess_hazard_runs_from_entry_and_the_background_from_the_start(name, error):
    excess = sv.PiecewiseExponential(starts=[0, 1], rates=[0.3, 0.0])
    background = sv.PiecewiseExponential(starts=[0, 2], rates=[0.02, 0.1], clock="model")
    laws = {("new", "ill"): sv.Fixed(time=1), ("ill", "dead"): excess + background}
    model = hx.Model(lambda *_: hx.Multistate("new", laws), ["only"], discount=0, horizon=5)
    patients = {"patients": 40_000} if name == "Microsim" else {}
    result = hx.run(model, getattr(hx, name)(cycle=1, embedding="naive", **patients), times=[5])
    assert result.trace.survival()[0, 0] == pytest.approx(0.5379, abs=error)


def test_monthly_cycles_and_a_part_cycle():
    engine = hx.Microsim(patients=2, integration="simpson")
    assert hx.run(chain(0.0, 1, cycle=1 / 12), engine).effect[0] == pytest.approx(0.8)
    with pytest.raises(hx.ModelError, match="part cycle"):
        hx.run(chain(0.0, 1.5), engine)


def test_a_cap_on_memory():
    model = chain(hx.Steps([0, 1, 2], [0.5, 0.2, 0.1], clock="state"), 4)
    result = hx.run(model, hx.Microsim(patients=100_000, memory=2), times=[4])
    assert result.trace.occupancy[0, 0, 0] == pytest.approx(0.256, abs=4 * 0.0014)


def test_a_lifetime_needs_death_or_discounting():
    model = chain(lambda p: p.death, math.inf, parameters={"death": 0.1})
    agrees(hx.run(model, hx.Microsim()), 1050 + 950, 0.8 * 9.5)
    engine, never = hx.Microsim(), {"death": 0.0}
    result = hx.run(model.replace(discount=0.05), engine, parameters=never)
    assert result.life_years[0] == pytest.approx(20.5)
    with pytest.raises(hx.ModelError, match="infinite"):
        hx.run(model, engine, parameters=never)


def test_a_chain_with_history():
    def structure(p, strategy, patient):
        again = hx.History(lambda h: 1.0 * (h.visits("b") < 2))
        probabilities = {("a", "b"): again, ("b", "a"): 1.0}
        return hx.Chain("a", 1.0, probabilities, effects={"qalys": {"b": 1.0}})

    model = hx.Model(structure, strategies=["only"], parameters={}, discount=0.0, horizon=9)
    result = hx.run(model, hx.Microsim(patients=2, keep="histories"))
    assert result.effect[0] == pytest.approx(2.0)
    assert result.histories.query("patient == 0").stop.tolist() == [1, 2, 3, 4, 9]
