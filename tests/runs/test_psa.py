import contextlib

import jax
import numpy as np
import pandas as pd
import pytest
from scale_model import MODEL, PARAMETERS, life_years

import hexjax as hx


@contextlib.contextmanager
def compilations():
    """The programs lowered meanwhile, whether or not a cache then has them."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_every_draw_matches_the_closed_form_whatever_the_chunk():
    result = hx.psa(MODEL, 1000, seed=3)
    np.testing.assert_allclose(result.effect, life_years(result.parameters), rtol=1e-13)
    other = hx.psa(MODEL, 1000, seed=3, chunk=7)
    pd.testing.assert_frame_equal(result.parameters, other.parameters)
    np.testing.assert_allclose(result.totals, other.totals, rtol=1e-14)


def test_new_values_seeds_and_draw_counts_compile_nothing():
    with compilations() as first:
        model = MODEL.replace(horizon=11)
        hx.run(model), hx.psa(model, 10)
    assert first
    with compilations() as later:
        changed = model.replace(parameters={**PARAMETERS, "death": hx.beta(3, 9)}, discount=0.03)
        hx.run(changed), hx.evaluate(changed, {"cost": 5}), hx.run(model, parameters={"cost": 1.5})
        hx.psa(changed, 3000, seed=2), hx.psa(model, 1, method="halton")
    assert later == []


def test_an_invalid_draw_is_named_or_dropped_by_choice():
    draws = pd.DataFrame({"death": np.where(np.arange(500) == 412, 1.25, 0.1), "cost": 7.0})
    words = r"(?s)draw 412, strategy 'old', state 'alive', cycle 1.*death=1.25.*1 of 500.*drop"
    with pytest.raises(hx.ModelError, match=words):
        hx.psa(MODEL, draws)
    with pytest.warns(hx.HexjaxWarning, match="Dropped 1"):
        kept = hx.psa(MODEL, draws, invalid="drop")
    assert (len(kept.cost), len(kept.parameters), kept.info["dropped"]) == (499, 499, 1)


def test_evaluate_marks_an_invalid_strategy_and_keeps_the_other():
    outcomes = hx.evaluate(MODEL, {"death": 1.5})
    assert outcomes.status[0] != 0 and np.isnan([outcomes.cost[0], outcomes.effect[0]]).all()
    assert outcomes.effect[1] == pytest.approx(life_years({"death": 1.5})[0, 1])


def test_a_failed_check_is_explained():
    with pytest.raises(hx.ModelError, match=r"'care' of state 'alive'.*finite"):
        hx.run(MODEL, parameters={"cost": np.inf})


def test_a_model_with_nothing_uncertain_repeats_its_base_case():
    fixed = MODEL.replace(parameters={"death": 0.2, "cost": 1.0})
    np.testing.assert_allclose(hx.psa(fixed, 3).effect, life_years({"death": [0.2] * 3}))


def test_traces_and_counts_follow_the_closed_form_and_differentiate():
    times = np.arange(11.0)
    result = hx.psa(MODEL.replace(discount=0.03), 5, times=times, discounted=False)
    death = result.parameters["death"].to_numpy()[:, None]
    alive, trace = (1 - death) ** times, result.trace
    np.testing.assert_allclose(result.life_years, life_years(result.parameters))
    np.testing.assert_allclose(trace.survival()[:, 0], alive)
    np.testing.assert_allclose(trace.events("alive", "dead")[:, 0], 1 - alive, atol=1e-15)
    np.testing.assert_allclose(trace.incidence()[:, 0], death / (1 - death / 2) * np.ones(10))
    np.testing.assert_allclose(result.events[:, 0, 0], 1 - alive[:, -1])
    assert len(trace.to_frame()) == 5 * 2 * 11 * 2
    with pytest.raises(hx.ModelError, match="must include"):
        trace.prevalence("dead")

    def dead(p):
        trace = hx.evaluate(MODEL, {"death": p}, times=[4.0]).trace
        return trace.prevalence("dead", among=["alive", "dead"])[0, 0]

    assert jax.jit(jax.grad(dead))(0.2) == pytest.approx(4 * 0.8**3)


def test_draws_may_be_a_dict_with_arrays():
    model = MODEL.replace(parameters={**PARAMETERS, "pair": hx.normal([0, 1], 1)})
    draws = hx.sample(model, 3)
    result = hx.psa(model, draws)
    np.testing.assert_allclose(result.effect, life_years(draws))
    np.testing.assert_array_equal(result.parameters["pair[1]"], draws["pair"][:, 1])
    with pytest.raises(hx.DataError, match="'death': 3, 'cost': 2"):
        hx.psa(MODEL, {"death": draws["death"], "cost": [1, 2]})


def test_float32_is_close():
    single = hx.psa(MODEL, 100, precision="float32")
    miss = np.abs(single.effect / life_years(single.parameters) - 1).max()
    assert 1e-9 < miss < 1e-5


def test_what_cannot_fit_is_refused_at_once():
    with pytest.raises(hx.ModelError, match=r"GB.*Lower draws"):
        hx.psa(MODEL, 10**12)
