"""Multi-state, panel, multinomial and linear fits, and the bootstrap."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import hexjax as hx
from hexjax import fitting
from hexjax import survival as sv
from hexjax.examples.trial import simulate

STAYS = {"id": "id", "start": "start", "stop": "stop", "event": "event"}
VISITS = {"id": "id", "state": "state", "time": "time", "unit": "months"}
MOVES = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
LATE = ("progressed", "dead")


def multistate(data, formula="1", **options):
    options = {"law": sv.Weibull, "clock": "state", "unit": "months"} | options
    return fitting.fit_multistate(data, formula, **STAYS, **options)


def generator(treated):
    rate = 0.04 * 0.5**treated
    return np.array([[-rate - 0.01, rate, 0.01], [0, -0.05, 0.05], [0, 0, 0]])


def panel(patients=1500):
    """Visits every six months, drawn from the exponential of `generator`."""
    rng, treated = np.random.default_rng(0), np.arange(patients) % 2
    steps = np.array([linalg.expm(6 * generator(x)).cumsum(axis=1) for x in (0, 1)])
    state, visits = np.zeros(patients, int), []
    for time in range(0, 30, 6):
        names = np.array(["well", "ill", "dead"])[state]
        visits.append(
            pd.DataFrame({"id": range(patients), "time": time, "state": names, "treated": treated})
        )
        state = (rng.random((patients, 1)) > steps[treated, state]).sum(axis=1)
    return pd.concat(visits)


def test_the_simulated_trial_gives_back_its_truth():
    fit = multistate(
        simulate(4000),
        {("stable", "progressed"): "arm + I(age - 60)", ("stable", "dead"): "I(age - 60)"},
    )
    truth = [
        np.log(1.5),
        np.log(24),
        0.5,
        -0.01,
        np.log(1.3),
        np.log(80),
        -0.02,
        np.log(1.2),
        np.log(30),
    ]
    assert (abs(fit.estimate - truth) / fit.se).max() < 3


@pytest.mark.parametrize("clock", ["state", "model"])
def test_splitting_a_stay_changes_nothing(clock):
    data = simulate(300)
    middle = (data["start"] + data["stop"]) / 2
    split = pd.concat([data.assign(start=middle), data.assign(stop=middle, event=0)])
    whole, halves = (multistate(d, clock=clock).transitions()[LATE] for d in (data, split))
    late = data[data["from"] == "progressed"]
    zero = late["start"] * (clock == "state")
    late = late.assign(entry=late["start"] - zero, time=late["stop"] - zero)
    direct = fitting.fit_survival(
        late, law=sv.Weibull, time="time", event="event", entry="entry", unit="months"
    ).law()
    for law in (whole, halves):
        assert law.clocks == {clock}
        assert (law.shape, law.scale) == pytest.approx(np.array([direct.shape, direct.scale]))


def test_a_saturated_joint_fit_equals_separate_fits():
    data = simulate(300)
    joint = multistate(data, "transition * age", ancillary={"shape": "transition"}, joint=True)
    separate = multistate(data, "age")
    assert joint.aic == pytest.approx(separate.aic)
    for key, law in separate.transitions(age=55).items():
        assert joint.transitions(age=55)[key].scale == pytest.approx(law.scale)
    shared = multistate(data, "transition", joint=True).transitions()
    assert len({float(law.shape) for law in shared.values()}) == 1
    with pytest.raises(hx.ModelError, match="same law"):
        multistate(data, "age", joint=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: d.assign(event=d["event"] * (d["from"] == "stable")),
            "progressed -> dead has no events",
        ),
        (lambda d: d[d["event"] == 1], "competing transition has no row"),
        (lambda d: d.assign(event=1), "both happen"),
        (lambda d: pd.concat([d, d.head(1)]), "repeated"),
        (lambda d: d.assign(start=0, stop=d["stop"] - d["start"]), "before the last one ends"),
    ],
)
def test_bad_stays_are_named(change, message):
    with pytest.raises(hx.DataError, match=message):
        multistate(change(simulate(100)))


def test_whatever_a_structure_reads_from_a_fit_is_drawn():
    def structure(p, strategy, patient):
        amounts = {
            "coefficient": jnp.exp(p.fit.estimate["progressed -> dead:shape"]),
            "member": p.fit.fits[LATE].law().shape,
        }
        costs = {name: {hx.START: amount} for name, amount in amounts.items()}
        return hx.Chain("alive", 1.0, {("alive", "dead"): 0.5}, costs=costs)

    model = hx.Model(structure, ["a"], {"fit": multistate(simulate(100))}, discount=0, horizon=1)
    psa = hx.psa(model, draws=5)
    assert psa.cost[:, 0] == pytest.approx(2 * np.exp(psa.parameters["fit[4]"].to_numpy()))


def test_pfs_and_os():
    stays = [("p", "a", "b", 0, 2, 1), ("p", "a", "z", 0, 2, 0), ("p", "b", "z", 2, 5, 0)]
    stays += [("q", "a", "b", 0, 3, 0), ("q", "a", "z", 0, 3, 1)]
    data = pd.DataFrame(stays, columns=["id", "from", "to", "start", "stop", "event"])
    result = fitting.pfs_os(data.assign(age=[60] * 3 + [70] * 2, varies=range(5)), **STAYS)
    assert result.to_numpy().tolist() == [["p", 60, 2, 1, 5, 0], ["q", 70, 3, 1, 3, 1]]


def test_panel_rates_and_their_probabilities():
    fit = fitting.fit_panel(panel(), {MOVES[0]: "treated"}, transitions=MOVES, **VISITS)
    assert (abs(fit.estimate - np.log([0.04, 0.5, 0.01, 0.05])) / fit.se).max() < 3
    drawn = fit.view(np.log([0.04, 0.5, 0.01, 0.05]))
    assert drawn.generator(treated=1) == pytest.approx(12 * generator(1))
    assert drawn.transitions(treated=1)[MOVES[0]].rate == pytest.approx(0.24)
    expected = linalg.expm(3 * generator(1))[np.triu_indices(3, 1)]
    assert np.array([*drawn.probabilities(cycle=0.25, treated=1).values()]) == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transitions": [*MOVES, ("ill", "well")]}, "ill -> well"),
        ({"transitions": [*MOVES, ("dead", "ill")]}, "dead -> ill"),
        ({"transitions": MOVES[:2]}, "as in ill -> dead"),
        ({"transitions": MOVES[:1]}, "'dead', which is in none"),
        ({"transitions": MOVES, "exact": "ill"}, "absorbing state"),
    ],
)
def test_panel_transitions_must_suit_the_data(options, message):
    with pytest.raises((hx.DataError, hx.ModelError), match=message):
        fitting.fit_panel(panel(200), **options, **VISITS)


def test_a_saturated_multinomial_gives_the_observed_shares():
    data = panel()
    fit = fitting.fit_multinomial(data, "treated", **VISITS)
    pairs = data.assign(next=data.groupby("id")["state"].shift(-1)).query("treated == 1").dropna()
    counts = pairs.groupby("state")["next"].value_counts()
    shares = {move: counts[move] / counts[move[0]].sum() for move in MOVES}
    assert fit.cycle == pytest.approx(0.5)
    assert fit.probabilities(treated=1) == pytest.approx(shares)
    variance = fit.covariance.iloc[-2:, -2:].to_numpy().sum()
    assert variance == pytest.approx(1 / counts["ill", "dead"] + 1 / counts["ill", "ill"])
    with pytest.raises(hx.DataError, match="not the usual 6"):
        fitting.fit_multinomial(data[data["time"] != 12], **VISITS)


def test_linear_fit_and_repeated_measurements():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": range(400), "age": rng.normal(60, 8, 400)})
    data["cost"] = 1e5 + 300 * data["age"] + rng.normal(0, 2e4, 400)
    fit, line = (
        fitting.fit_linear(data, "age", outcome="cost"),
        stats.linregress(data["age"], data["cost"]),
    )
    assert fit.predict(age=50) == pytest.approx(line.intercept + 50 * line.slope)
    assert fit.se.tolist() == pytest.approx([line.intercept_stderr, line.stderr])
    repeated = fitting.fit_linear(pd.concat([data] * 4), "age", outcome="cost", id="id")
    assert repeated.se["age"] == pytest.approx(line.stderr, rel=0.1)
    assert fitting.bootstrap(repeated, 400).se["age"] == pytest.approx(repeated.se["age"], rel=0.1)


def endpoints(data, formula="arm", **options):
    return {
        end: fitting.fit_survival(
            data,
            formula,
            law=sv.Exponential,
            time=f"{end}_time",
            event=f"{end}_event",
            unit="months",
            **options,
        )
        for end in ("pfs", "os")
    }


def test_bootstrap_refits_the_same_resamples():
    data = fitting.pfs_os(simulate(200), **STAYS)
    fits = endpoints(data, "1", id="id")
    fits["os"] = endpoints(data[::-1], "1", id="id")["os"]  # matched by patient, not by position
    fits = fitting.bootstrap(fits, 300, seed=4)
    counts = np.random.default_rng(4).multinomial(200, np.full(200, 1 / 200), 300)
    for end, fit in fits.items():
        exact = np.log(counts @ data[f"{end}_event"] / (counts @ data[f"{end}_time"]))
        assert fit.replicates["rate"].to_numpy() == pytest.approx(exact)
    model = hx.Model(lambda p, s, patient: None, ["a"], fits, discount=0, horizon=1)
    pairs = set(zip(fits["pfs"].replicates["rate"], fits["os"].replicates["rate"], strict=True))
    for method in ("random", "lhs"):
        draws = hx.sample(model, 50, method=method)
        assert set(zip(draws["pfs"][:, 0], draws["os"][:, 0], strict=True)) <= pairs


def test_bootstrap_of_a_multistate_fit_agrees_with_the_normal_approximation():
    fit = multistate(simulate(400))
    assert fitting.bootstrap(fit, 200).se.to_numpy() == pytest.approx(fit.se.to_numpy(), rel=0.2)


def test_failed_resamples_are_counted():
    data = fitting.pfs_os(simulate(100), **STAYS).assign(rare=0)
    data.loc[data.index[data["os_event"] == 1][:2], "rare"] = 1
    fits = endpoints(data, "rare")
    counts = np.random.default_rng(0).multinomial(100, np.full(100, 0.01), 60)
    lost = np.sum(counts @ data["rare"] == 0)
    with pytest.raises(hx.DataError, match=f"in {lost} of 60 resamples"):
        fitting.bootstrap(fits, 60)
    with pytest.warns(hx.HexjaxWarning, match="dropped"):
        assert len(fitting.bootstrap(fits, 60, invalid="drop")["os"].replicates) == 60 - lost
    with pytest.raises(hx.DataError, match="cannot be matched"):
        fitting.bootstrap({"pfs": fits["pfs"], "os": endpoints(data[5:])["os"]})
