import math

import numpy as np
import pandas as pd
import pytest

import hexjax as hx
from hexjax import survival as sv

RATE = sv.Exponential(rate=0.1)


def model_of(structure, parameters=None, horizon=2, **more):
    return hx.Model(structure, ["a"], parameters or {}, discount=0.0, horizon=horizon, **more)


def chain(probabilities, start="alive", **more):
    return model_of(lambda p, s, patient: hx.Chain(start, 1, probabilities, **more))


def multistate(transitions, start="well", **more):
    return lambda p, s, patient: hx.Multistate(start, transitions, **more)


@pytest.mark.parametrize(
    ("structure", "words"),
    [
        (multistate({("well", "dead"): RATE}, costs={"c": {"wel": 1}}), "Did you mean 'well'"),
        (multistate({("well", "dead"): RATE}, start="Well"), "Did you mean 'well'"),
        (multistate({("well", "sick"): RATE, ("sikc", "dead"): RATE}), "'sick'"),
        (
            multistate({("well", "s"): RATE, ("well", "dead"): RATE, ("s", "daed"): RATE}),
            "'daed'",
        ),
        (multistate({("well", "dead"): RATE}, costs={"c": {("dead", "well"): 1}}), "no transition"),
        (multistate({("well", "dead"): RATE}, costs={"well": 1}), "category"),
        (multistate({("well", "dead"): 0.1}), "Exponential"),
        (multistate({("well", "dead"): RATE}, start={"well": 0.7}), "add up to 1"),
        (multistate({("well", "a"): hx.Branch(1, RATE), ("well", "dead"): RATE}), "mixes"),
        (multistate({("well", "dead"): RATE}, updates={("dead", "well"): {}}), "no transition"),
        (lambda p, s, patient: p.rat, "Did you mean 'rate'"),
        (lambda p, s, patient: math.exp(p.rate), "jax.numpy.*test_definition"),
        (lambda p, s, patient: patient.age, "patient attribute 'age'"),
        (lambda p, s, patient: None, "must return"),
    ],
)
def test_mistakes_are_named(structure, words):
    with pytest.raises(hx.ModelError, match=words):
        hx.run(model_of(structure, {"rate": 0.1}))


def test_an_override_is_checked():
    model = model_of(multistate({("well", "dead"): RATE}), {"rate": 0.1})
    with pytest.raises(hx.ModelError, match="Did you mean 'rate'"):
        hx.evaluate(model, {"rtae": 1.0})
    with pytest.raises(hx.ModelError, match="shape"):
        hx.evaluate(model, {"rate": [1.0, 2.0]})


@pytest.mark.parametrize(
    "written",
    [
        {"probabilities": {("alive", "dead"): 0.5}},
        {"probabilities": {("alive", "alive"): 0.5, ("alive", "dead"): hx.REST}},
        {"probabilities": {"alive": {"alive": 0.5, "dead": 0.5}, "dead": {"dead": 1}}},
        {"probabilities": [[hx.REST, 0.5], [0, 1]], "states": ["alive", "dead"]},
        {"probabilities": pd.DataFrame({"dead": [0.5, 1], "alive": [0.5, 0]}, ["alive", "dead"])},
    ],
)
def test_ways_to_write_a_chain_agree(written):
    assert hx.run(chain(**written)).life_years[0] == pytest.approx(1.125)


def test_a_printed_matrix_may_be_rounded_but_not_wrong():
    states = ["alive", "dead"]
    with pytest.warns(hx.HexjaxWarning, match="rounding"):
        result = hx.run(chain([[0.499, 0.5], [0, 1]], states=states))
    assert result.life_years[0] == pytest.approx(1.125)
    with pytest.raises(hx.ModelError, match=r"adds up to 0\.9"):
        hx.run(chain([[0.4, 0.5], [0, 1]], states=states))


def test_a_state_that_nobody_leaves_is_alive_if_it_earns():
    moves = {("alive", "x"): 0.5, ("alive", "y"): 0.5}
    effects = {"q": {"x": 0.9, "y": 0}}
    with pytest.warns(hx.HexjaxWarning, match="'y' is counted as dead"):
        assert hx.run(chain(moves, effects=effects)).life_years[0] == pytest.approx(1.25)
    assert hx.run(chain(moves, effects=effects, dead=[])).life_years[0] == pytest.approx(2)


def test_population_with_text_branches_weights_subgroups_and_a_maximum_age():
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {
            "sex": rng.choice(["f", "m"], 70),
            "smokes": rng.integers(2, size=70),
            "age": rng.uniform(40, 90, 70),
            "w": rng.uniform(size=70),
        }
    )

    def structure(p, strategy, patient):
        rate = {"f": 1e-3, "m": 2e-3}[patient.sex] * patient.age * (2 if patient.smokes else 1)
        return hx.Partition({"alive": sv.Exponential(rate=rate)})

    model = model_of(
        structure,
        horizon=lambda patient: 100 - patient.age,
        population=people,
        weights="w",
        subgroups="sex",
    )
    rate = people.sex.map({"f": 1e-3, "m": 2e-3}) * people.age * (1 + people.smokes)
    years, result = -np.expm1(-rate * (100 - people.age)) / rate, hx.run(model)
    assert result.effect[0] == pytest.approx(np.average(years, weights=people.w))
    men = people.sex == "m"
    assert result.subgroup("m").effect[0] == pytest.approx(
        np.average(years[men], weights=people.w[men])
    )


def test_a_column_called_weight_is_never_guessed():
    with pytest.raises(hx.ModelError, match="weights=False"):
        model_of(multistate({}), population=pd.DataFrame({"weight": [70, 85]}))


def test_a_missing_attribute_is_named():
    def structure(p, strategy, patient):
        return hx.Partition({"alive": sv.Exponential(rate=patient.age)})

    with pytest.raises(hx.ModelError, match=r"'age'.*row 1"):
        hx.run(model_of(structure, population={"age": [1, np.nan]}))


def test_strategies_may_differ_in_states_and_categories():
    def structure(p, strategy, patient):
        if strategy == "a":
            return hx.Chain("well", 1, {("well", "dead"): 0.5})
        moves = {("surgery", "well"): 1.0, ("well", "dead"): 0.5}
        return hx.Chain("surgery", 1, moves, costs={"theatre": {("surgery", "well"): 100}})

    result = hx.run(hx.Model(structure, ["a", "b"], discount=0, horizon=2))
    np.testing.assert_allclose([result.cost, result.effect], [[0, 100], [1.125, 1.75]])


def test_strategies_may_differ_in_structure_over_a_lifetime():
    def structure(p, strategy, patient):
        if strategy == "a":
            return hx.Chain("well", 1, {("well", "dead"): 0.1})
        return hx.Multistate("well", {("well", "dead"): RATE})

    result = hx.run(hx.Model(structure, ["a", "b"], discount=0, horizon=math.inf))
    np.testing.assert_allclose(result.effect, [9.5, 10])


def test_a_changed_outside_value_is_noticed():
    prices = {"drug": 100.0}

    def structure(p, strategy, patient):
        return hx.Chain("alive", 1, {}, costs={"drug": {"alive": prices["drug"]}})

    model = model_of(structure)
    assert hx.run(model).cost[0] == pytest.approx(200)
    prices["drug"] = 300.0
    assert hx.run(model).cost[0] == pytest.approx(600)
