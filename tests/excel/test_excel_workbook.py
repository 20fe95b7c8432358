"""The workbook as a reviewer meets it: layout, names, draws, the frontier, and refusals."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.formula.translate import Translator
from spreadsheets import Book, assert_follows, totals

import hexjax as hx
from hexjax import survival as sv
from hexjax.cli import main
from hexjax.examples import hip


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.xlsx"


@pytest.fixture(scope="module")
def hips(tmp_path_factory):
    path = tmp_path_factory.mktemp("excel") / "hip.xlsx"
    assert (
        main(["example", "hip", "--excel", str(path), "--psa", "8", "--seed", "3", "--no-cache"])
        == 0
    )
    return path


def paying(amounts, parameters, strategies=("only",)):
    """A tree whose one branch pays `amounts(p, strategy)`, as costs and then effects."""

    def structure(p, strategy, patient):
        costs, effects = amounts(p, strategy)
        return hx.Tree({"all": hx.Chance(1, costs=costs, effects=effects)})

    return hx.Model(structure, list(strategies), parameters, discount=0, horizon=1)


def test_every_formula_opens_with_the_value_that_it_recalculates_to(hips):
    book, stored = Book(hips), openpyxl.load_workbook(hips, data_only=True)
    book.book.evaluate()
    for sheet in stored:
        for kept, found in zip(sheet.values, book.rows(sheet.title), strict=True):
            kept, found = ([x for x in row if x not in (None, "")] for row in (kept, found))
            near = [pytest.approx(x, rel=1e-11, abs=1e-13) if type(x) is float else x for x in kept]
            assert found == near, sheet.title


def test_formulas_are_short_named_and_the_same_down_a_column(hips):
    book = openpyxl.load_workbook(hips)
    formulas = [x for sheet in book for row in sheet.values for x in row if str(x)[0:1] == "="]
    assert max(map(len, formulas)) < 160
    assert any("u_success" in formula for formula in formulas)
    for column in book["new"].iter_cols(min_col=2, min_row=7, max_row=65):
        first = Translator(column[0].value, column[0].coordinate)
        assert all(cell.value == first.translate_formula(cell.coordinate) for cell in column)
    inputs = book["Inputs"]
    assert inputs["B2"].font.color != inputs["C2"].font.color
    assert "beta(" in inputs["D7"].value


def test_a_cell_picks_a_stored_draw(hips):
    book, drawn = Book(hips), totals(hx.psa(hip.model, 8, 3, hip.engine))
    for draw in (1, 8):
        book.edit("Settings", {"PSA draw": draw})
        np.testing.assert_allclose(book.totals(), drawn[draw - 1], rtol=1e-9)
        assert [row[4] for row in book.rows("Checks")[4:8]] == ["yes"] * 4


def test_discount_rates_are_live_and_checks_notice_edits(hips):
    book = Book(hips)
    book.edit("Settings", {"Discount rate, costs": 0.02, "Discount rate, effects": 0})
    model = hip.model.replace(discount=hx.Discount(costs=0.02, effects=0, continuous=True))
    np.testing.assert_allclose(book.totals(), totals(hx.run(model, hip.engine)), rtol=1e-9)
    assert [row[4] for row in book.rows("Checks")[4:8]] == ["no"] * 4
    book.set_inputs({"p_rerevision": 0.99})
    header, *rows = book.rows("Results")
    assert {row[header.index("Inputs are valid")] for row in rows} == {"NO: see Checks"}


def test_the_incremental_analysis_follows_the_inputs(path):
    names = list("abcdef")

    def amounts(p, strategy):
        return {"all": p.c[names.index(strategy)]}, {"qalys": p.e[names.index(strategy)]}

    model = paying(amounts, {"c": np.arange(6.0), "e": np.arange(6.0)}, names)
    hx.export_excel(path, model)
    book, rng = Book(path), np.random.default_rng(0)
    for _ in range(40):  # small whole numbers give many ties
        values = {"c": 100.0 * rng.integers(0, 7, 6), "e": 1.0 * rng.integers(0, 6, 6)}
        book.set_inputs(values)
        header, *rows = book.rows("Results")
        found = pd.DataFrame(rows, columns=header).set_index("Strategy")
        expected = hx.icers(hx.run(model, parameters=values)).loc[names]
        assert list(found["Status"]) == list(expected["status"])
        assert list(found["Versus"]) == [x[:1] for x in expected["versus"]]
        np.testing.assert_allclose(pd.to_numeric(found["ICER"]), expected["icer"], rtol=1e-12)


MATRIX = np.arange(12.0).reshape(3, 4) / 7
FORMULAS = {
    "signs": lambda a, x: -(a**2) + (-a) ** 2 * 3 - (a - x[0]) / (x[1] * -x[2]) + 2**-a - -a,
    "special": lambda a, x: (
        jax.scipy.stats.norm.cdf(a)
        + jax.scipy.special.ndtri(a)
        + jax.scipy.special.gammaln(x[1])
        + jax.scipy.special.gammainc(x[1], a)
        + jax.scipy.special.betainc(2.0, x[1], a)
        + jax.scipy.special.logit(a) * jax.nn.sigmoid(a)
        + jax.nn.softplus(a) * jnp.tanh(a)
        + jax.nn.softmax(x)[1] * jax.scipy.special.logsumexp(x)
    ),
    "switches": lambda a, x: (
        jnp.where((a > 0.5) & ~(x[0] > 9), jnp.clip(a, 0.1, 0.6), jnp.abs(a - 1))
        + jnp.ceil(7 * a) * jnp.floor(-9 * a)
        + jnp.round(10 * a)
        + (10 * a) % 3
        + jax.lax.cond(a > 0.66, lambda: x[0], lambda: 2 * x[1])
    ),
    "arrays": lambda a, x: (
        (x @ MATRIX).max()
        + jnp.cumprod(x)[::-1][0] * jnp.diff(x).sum()
        + jnp.outer(x, x).T[0, 2] * jnp.sort(-x)[1]
        + x.at[1].set(a).at[np.array([0, 0])].add(a).prod()
        + jnp.concatenate([x, jnp.pad(x, 1)]).std()
    ),
    "look-ups": lambda a, x: (
        jnp.interp(3 * a, np.array([0, 1, 2.0, 5]), jnp.append(x, 1))
        + jnp.asarray(MATRIX)[(4 * a).astype(int), 1]
        + x[jnp.searchsorted(np.array([0.3, 0.66]), jnp.stack([a, a / 3]))].sum()
        + x[jnp.argmin(jnp.abs(x - 3 * a))]
    ),
    "loops": lambda a, x: jax.lax.fori_loop(0, 9, lambda i, y: y * a + x[i % 3], 1.0),
    "life tables": lambda a, x: (
        sv.LifeTable(ages=[0, 1, 2, 5], rates=[0.1, 0.2, 0.3, 0.5])
        .from_age(x[0])
        .smr(a)
        .survival(x[1])
        + sv.Gamma(shape=x[1], rate=a).hazard(1.0)
    ),
    "helpers": lambda a, x: (
        hx.convert.apply_hazard_ratio(a, x[0])
        + sv.Weibull(shape=x[1], scale=x[2]).survival(a)
        + sv.LogNormal(meanlog=a, sdlog=x[0]).survival(2.0)
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_modellers_own_formulas(path, name):
    model = paying(
        lambda p, _: ({"all": FORMULAS[name](p.a, p.x)}, {}), {"a": 0.7, "x": [0.5, 1.5, 2.5]}
    )
    assert_follows(path, model, changed={"a": 0.32, "x": np.array([2.2, 1.1, 0.4])})


def test_names_stay_text(path):
    strategies = ["=1+1", "Inputs", "it's {0}: a/b", "History", "A1", "x" * 40, "x" * 41, 'a "b"']
    names = ["hr1", "r", "R1C1", "draw", "a b", "a_b", "A_B", "=cost", "β", "2nd", "true", "名"]
    parameters = {name: 1.0 + i for i, name in enumerate(names)}
    parameters["r"] = hx.parameter(2.0, label="=1+1", source="http://x", confidential=True)

    def structure(p, strategy, patient):
        cost = sum(p[name] * (i + len(strategy)) for i, name in enumerate(names))
        return hx.Chain("=A1", 1, {("=A1", "dead"): 0.1}, costs={"@{x}": {"=A1": cost}})

    book = assert_follows(path, hx.Model(structure, strategies, parameters, discount=0, horizon=2))
    assert [row[0] for row in book.rows("Results")[1:]] == strategies
    assert book.rows("Inputs")[2][4:] == ["=1+1", "http://x", "confidential"]


def _two_states(law, later=None, **more):
    def structure(p, strategy, patient):
        moves = {("well", "ill"): sv.Exponential(rate=p.a), ("ill", "dead"): law(p.a)}
        return hx.Multistate("well", moves)

    return hx.Model(structure, ["only"], {"a": 0.5}, discount=0, **{"horizon": 10, **more})


def _weibull(a):
    return sv.Weibull(shape=1.2, scale=a)


NAIVE = hx.Markov(embedding="naive")
BACKGROUND = sv.Gompertz(shape=0.1, rate=0.01, clock="model")
REFUSED = {
    "'while' of a parameter or time, in 'odd'": (
        paying(
            lambda p, _: ({"odd": jax.lax.while_loop(lambda x: x < 9, lambda x: 2 * x, p.a)}, {}),
            {"a": 0.5},
        ),
        None,
    ),
    "fixed time, in state 'ill'. Pass hx.Markov": (
        _two_states(lambda a: sv.Fixed(time=2, clock="model")),
        hx.Markov(),
    ),
    "both clocks at once": (_two_states(lambda a: _weibull(a).floor(BACKGROUND)), NAIVE),
    "transition 'ill' -> 'dead'": (_two_states(lambda a: hx.History(lambda _: _weibull(a))), None),
    "a simulation by DES": (_two_states(_weibull), hx.DES()),
    "tunnel states of 'ill'": (_two_states(_weibull), hx.Markov(cycle=1 / 365, embedding="naive")),
    "300 patients": (_two_states(_weibull, population={"age": range(300)}), NAIVE),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_has_no_formula_is_refused_before_any_run(path, message, monkeypatch):
    monkeypatch.delattr("hexjax.excel.export.run")
    path.write_text("kept")
    with pytest.raises(hx.ModelError, match=re.escape(message)):
        hx.export_excel(path, *REFUSED[message])
    assert path.read_text() == "kept"


def test_a_workbook_that_would_disagree_is_not_written(path):
    # JAX carries on from an overflow, where a spreadsheet stops.
    model = paying(lambda p, _: ({"all": 1 / jnp.exp(p.a)}, {}), {"a": 800.0})
    with pytest.raises(hx.ModelError, match="not written, as only: cost is nan"):
        hx.export_excel(path, model)
    assert not path.exists()
