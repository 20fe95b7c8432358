"""What must work once the wheel is installed, with default compiler settings and known answers.

`install.py` runs this outside the checkout. Each test stands for libraries that the others miss.
"""

import math
import os
import shutil
import subprocess
import sysconfig

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import optimize, stats

import hexjax as hx
from hexjax import fitting
from hexjax import survival as sv
from hexjax.examples import hip, pgx, three_state, two_clocks

pytestmark = pytest.mark.filterwarnings(
    "error::hexjax.HexjaxWarning",
    "error::numpy.exceptions.ComplexWarning",
    "error::DeprecationWarning:hexjax",
    "error::FutureWarning:hexjax",
)


def test_every_public_name_loads():
    for module in (hx, sv, fitting, hx.convert, hx.plot):
        assert all(getattr(module, name) is not None for name in module.__all__)


@pytest.mark.parametrize(
    ("example", "engine", "cost", "qalys", "error"),
    [
        (three_state, hx.MGF(), 8436.800025, 1.677797273, 1e-7),
        (two_clocks, hx.Renewal(), 118441.98332, 18.892019783, 1e-6),
        (pgx, hx.DEQ(), 6435.929452, 21.317523664, 1e-6),
        (pgx, hx.Markov(cycle=0.25), 6435.929452, 21.317523664, 1e-4),
        (hip, hx.Markov(integration="end"), 509.591389, 14.633416760, 1e-8),
        (three_state, hx.DES(patients=100_000), 8436.800025, 1.677797273, 0.01),
        (hip, hx.Microsim(patients=100_000, integration="end"), 509.591389, 14.633416760, 0.02),
    ],
    ids=["MGF", "Renewal", "DEQ", "embedded", "chain", "DES", "Microsim"],
)
def test_engines_give_the_exact_answers(example, engine, cost, qalys, error):
    result = hx.run(example.model, engine)
    assert result.totals.dtype == np.float64
    assert [result.cost[0], result.effect[0]] == pytest.approx([cost, qalys], rel=error)


def curves(p, strategy, patient):
    new = strategy == "new"
    waning = hx.Waning(p.hr if new else 1.0, start=2, end=4, clock="model")
    overall = sv.Exponential(rate=0.2).hazard_ratio(waning)
    return hx.Partition(
        {"free": sv.Exponential(rate=0.5), "progressed": overall},
        costs={"drug": {"free": p.price * new}},
    )


PARAMETERS = {"hr": hx.lognormal(median=0.5, sdlog=0.1), "price": hx.gamma(mean=100, se=10)}
MODEL = hx.Model(curves, ["old", "new"], PARAMETERS, discount=0, horizon=40)


def test_a_partitioned_psa_resumes_and_is_saved(tmp_path):
    first = hx.psa(MODEL, 512, 1, method="sobol", checkpoint=tmp_path / "parts")
    assert first.cost[:, 1] == pytest.approx(2 * first.parameters["price"].to_numpy(), rel=1e-6)
    assert first.effect[:, 0] == pytest.approx(-5 * math.expm1(-8), rel=1e-6)
    hx.save(hx.psa(MODEL, 512, 1, method="sobol", checkpoint=tmp_path / "parts"), tmp_path / "r")
    np.testing.assert_array_equal(hx.load(tmp_path / "r").totals, first.totals)
    assert hx.run(MODEL, times=[5]).trace.survival()[1, 0] == pytest.approx(math.exp(-0.7))


def test_a_fit_maximises_the_likelihood(tmp_path):
    times = 3 * np.random.default_rng(0).weibull(1.5, 100)
    table = pd.DataFrame({"t": np.r_[times, 2 * times], "arm": np.repeat(["a", "b"], 100)})
    table.assign(event=1).to_excel(tmp_path / "trial.xlsx", index=False)
    columns = {"time": "t", "event": "event", "unit": "years"}
    trial = hx.read_table(tmp_path / "trial.xlsx")
    fit = fitting.fit_survival(trial, "arm", law=sv.Weibull, **columns)
    # One arm's times are twice the other's, so the fit is that of one arm and a time ratio of 2.
    shape, _, scale = stats.weibull_min.fit(times, floc=0)
    assert np.exp(fit.estimate.to_numpy()) == pytest.approx([shape, scale, 2], rel=1e-4)


def dying(p, strategy, patient):
    return hx.Chain("alive", 1, {("alive", "dead"): p.risk})


DYING = hx.Model(dying, ["usual"], {"risk": hx.beta(2, 8)}, discount=0, horizon=5)


def test_a_calibration_finds_the_optimum():
    target = hx.Target(hx.Alive(), times=[2, 5], values=[0.6, 0.35], se=0.02)
    best = optimize.minimize_scalar(
        lambda q: ((1 - q) ** 2 - 0.6) ** 2 + ((1 - q) ** 5 - 0.35) ** 2, (0.1, 0.3)
    )
    flat = DYING.replace(parameters={"risk": hx.uniform(low=0, high=1)})
    assert hx.calibrate(flat, target, free=["risk"]).estimate["risk"] == pytest.approx(best.x, 1e-5)


@pytest.mark.parametrize("method", ["nuts", "svi"])
def test_inference_finds_the_conjugate_posterior(method):
    target = hx.Target(hx.Share("dead"), times=1, values=30, out_of=100)
    posterior = hx.infer(DYING, target, ["risk"], method=method, chains=2)
    draws = hx.sample(posterior.to_model(), 2000)["risk"]
    assert [draws.mean(), draws.std()] == pytest.approx(
        [stats.beta.mean(32, 78), stats.beta.std(32, 78)], abs=0.01
    )


def test_a_cluster_gives_the_local_result():
    distributed = pytest.importorskip("dask.distributed", reason="the cluster extra is left out")
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        remote = hx.psa(DYING, 100, cluster=client)
    np.testing.assert_allclose(remote.totals, hx.psa(DYING, 100).totals, rtol=1e-14)


def test_the_command_writes_a_report_and_a_workbook(tmp_path):
    command = shutil.which("hexjax", path=sysconfig.get_path("scripts"))
    words = "example three_state --psa 500 --wtp 500 --report r.html --workbook r.xlsx"
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([command, *words.split()], cwd=tmp_path, env=environment, check=True)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "8,437" in page and page.count("<img") > 5 and "is left out." not in page
    sheet = openpyxl.load_workbook(tmp_path / "r.xlsx")["Base case"]
    assert sheet["B2"].value == pytest.approx(8436.800025)
