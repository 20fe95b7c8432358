"""What is read from names: who is dead, and what is a slip. Nothing here is compiled."""

import enum

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hexjax as hx
from hexjax import survival as sv
from hexjax.model.naming import is_slip, says_dead
from hexjax.model.tracing import lowered

RATE = sv.Exponential(rate=0.1)


def layout_of(structure, strategies=("a",)):
    model = hx.Model(structure, strategies, {"q": 0.5}, discount=0, horizon=2)
    return lowered(model).layout


@pytest.mark.parametrize(
    ("names", "dead"),
    [
        (["Dead", "cvd_death", "CVDeath", "non_cv_death", "fatal MI", "NonCancerDeath"], True),
        (["nonfatal_mi", "NonFatalMI", "near death", "not_dead", "pre-death", "studied"], False),
    ],
)
def test_names_that_say_dead(names, dead):
    assert [says_dead(name) for name in names] == [dead] * len(names)


def test_short_words_tell_states_apart():
    apart = "cvd_death/ckd_death CVdeath/CAdeath stage3a/stage3b stageIIa/stageIIb on_tx/off_tx"
    assert not any(is_slip(*pair.split("/")) for pair in apart.split())
    slips = "post_mi/postmi Dead/dead DEAD/DAED cvd_death/cvd_daeth progresed/progressed"
    assert all(is_slip(*pair.split("/")) for pair in slips.split())


@pytest.mark.parametrize("name", ["dead", "D"])
def test_the_dead_row_of_a_traced_matrix_is_dead(name):
    def structure(p, strategy, patient):
        return hx.Chain("H", 1, jnp.array([[1 - p.q, p.q], [0, 1]]), states=["H", name])

    assert layout_of(structure).dead == (name,)


def test_a_traced_matrix_that_hides_the_dead_warns():
    def structure(p, strategy, patient):
        return hx.Chain("H", 1, jnp.array([[1 - p.q, p.q], [0, 1]]), states=["H", "gone"])

    with pytest.warns(hx.HexjaxWarning, match="dead="):
        layout_of(structure)


def test_exits_that_are_all_zero_are_no_exits():
    matrix, states = np.array([[0.5, 0.5], [0, 1]]), ["here", "gone"]
    pairs = {(states[i], states[j]): value for (i, j), value in np.ndenumerate(matrix)}
    assert layout_of(lambda p, s, patient: hx.Chain("here", 1, pairs)).dead == ("gone",)


def test_d_may_be_alive():
    def diseased(p, strategy, patient):
        return hx.Multistate("H", {("H", "D"): RATE}, effects={"qalys": {"H": 1, "D": 0.6}})

    def fourth(p, strategy, patient):
        return hx.Chain("C", 1, {("C", "D"): p.q, ("D", "E"): p.q})

    assert (layout_of(diseased).dead, layout_of(fourth).dead) == ((), ("E",))


def test_a_tunnel_to_death_is_dead_but_a_fatal_illness_is_not():
    def structure(p, strategy, patient):
        path = {("fatal_illness", "new_death"): p.q, ("new_death", "dead"): 1}
        return hx.Chain("fatal_illness", 1, path, effects={"qalys": {"fatal_illness": p.q}})

    assert layout_of(structure).dead == ("new_death", "dead")


def test_naming_the_dead_in_one_strategy_leaves_those_of_another():
    def structure(p, strategy, patient):
        named = "gone" if strategy == "gone" else None
        return hx.Chain("well", 1, {("well", strategy): p.q}, dead=named)

    assert layout_of(structure, ["dead", "gone"]).dead == ("dead", "gone")


def test_valid_ways_to_name_and_start():
    class State(str, enum.Enum):  # noqa: UP042
        SICK = "sick"

    def structure(p, strategy, patient):
        start = pd.Series({"cured": 0.3, "sick": 0.7})
        exits = {(State.SICK, "cvd_death"): RATE, ("sick", "ckd_death"): RATE}
        return hx.Multistate(start, exits, costs={"care": pd.Series({"sick": 1.0})})

    assert layout_of(structure).dead == ("cvd_death", "ckd_death")


def test_a_strategy_without_the_deciding_effect_warns():
    def structure(p, strategy, patient):
        return hx.Chain("well", 1, {}, effects={strategy: {"well": 1}})

    with pytest.warns(hx.HexjaxWarning, match="'qalys', which is 0 for strategy 'QALYs'"):
        layout_of(structure, ["qalys", "QALYs"])
