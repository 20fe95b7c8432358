import numpy as np
import pandas as pd
import pytest

import hexjax as hx


def simulated():
    """Two subgroups' patients, and the result that summarises them."""
    rng = np.random.default_rng(0)
    groups = [rng.normal(size=(n, 1)) + rng.normal(size=(n, 4)) / 4 + n for n in (300, 100)]
    return groups, hx.Result(
        strategies=("a", "<b>"),
        costs=("drug",),
        effects=("qalys",),
        subgroups=("young", "old"),
        shares=np.array([0.75, 0.25]),
        totals=np.stack([g.mean(0).reshape(2, 2).T for g in groups]),
        covariance=np.stack([np.cov(g.T) / len(g) for g in groups]),
    )


def test_means_and_errors_are_those_of_the_patients():
    groups, result = simulated()
    np.testing.assert_allclose(result.cost, np.vstack(groups).mean(0)[:2])
    benefit = [g @ [1, -1, -3, 3] for g in groups]
    stratified = np.sqrt(sum(len(b) * b.var(ddof=1) for b in benefit)) / 400
    np.testing.assert_allclose(result.simulation_se(cost=-1, effect=3, versus="a"), [0, stratified])
    old = result.subgroup("old")
    np.testing.assert_allclose(old.effect_se, groups[1].std(0, ddof=1)[2:] / 10)
    rows = result.table("subgroup").query("subgroup == 'old' and category == 'qalys'")
    np.testing.assert_allclose(rows["value"], groups[1].mean(0)[2:])


def test_share_of_noise():
    rng = np.random.default_rng(0)
    totals = np.zeros((20_000, 1, 2, 2))
    totals[:, 0, 1, 0] = rng.normal(0, 3**0.5, 20_000) + rng.normal(0, 1, 20_000)
    covariance = np.broadcast_to(np.diag([0.0, 1, 0, 0]), (20_000, 1, 4, 4))
    result = hx.Result(
        strategies=("a", "b"), costs=("c",), effects=("e",), totals=totals, covariance=covariance
    )
    assert result.noise_share(wtp=5)["b"] == pytest.approx(0.25, rel=0.03)


def test_printing_escapes_names():
    _, result = simulated()
    assert "<b>" in repr(result) and "standard error" in repr(result)
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()


def test_labelled_columns_are_matched_by_name():
    cost = pd.DataFrame({"a": [100, 120], "z": [0, 0]})
    result = hx.Result.from_arrays(cost, [[0, 1], [0, 2]], ["z", "a"])
    assert result.is_psa and result.summary().loc["a", "cost"] == 110
    assert result.table("draw").iloc[-1].tolist() == [1, "a", 120, 2]


def test_rows_of_parameters_and_outcomes_must_agree():
    outcomes = np.ones((500, 2))
    with pytest.raises(hx.DataError, match=r"1000 rows .* 500"):
        hx.Result.from_arrays(outcomes, outcomes, ["a", "b"], pd.DataFrame({"x": range(1000)}))


@pytest.mark.parametrize(
    ("cost", "names", "message"),
    [([1, np.nan], "ab", "missing"), ([1, 2, 3], "ab", "2 strategies"), ([1, 2], "aa", "its own")],
)
def test_bad_arrays_are_named(cost, names, message):
    with pytest.raises(hx.DataError, match=message):
        hx.Result.from_arrays(cost, [1, 2], list(names))
