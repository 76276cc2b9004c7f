"""Fits with `formulas=`, against published optima and a peer's regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sojourn as sj

from kit.data import data_file

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {"temp": RNG.normal(size=300), "type": RNG.choice(list("abc"), 300), "year": RNG.uniform(1990, 2020, 300)}
)
LINE = (0.6 * X.temp + 0.5 * (X.type == "b") + 0.02 * (X.year - 2000)).to_numpy()
STATES = np.repeat([0, 1] * 5, 30)
TERMS = "temp + C(type) + year"


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def fitted(y, formulas, states=1, x=X, **options):
    return sj.fit(y, states, covariates=x, formulas=formulas, **{"model": "hmm", "starts": 1, "tol": 1e-10} | options)


def test_traffic():
    data = pd.read_csv(data_file("traffic.csv"))
    formulas = {"emission.rate": "Temp + Prec"}
    fit = sj.fit(data.NDead, 2, model="hmm", emission="poisson", covariates=data, formulas=formulas)
    rate = fit.model.emission.formulas["rate"]
    assert fit.log_likelihood == pytest.approx(-850.6485, abs=1e-3)
    assert_allclose(rate.intercept, [0.7305, 1.5538], atol=1e-3)
    assert_allclose(rate.coefficients, [[0.02928, 0.00020], [0.01908, 0.00039]], atol=3e-5)


@pytest.mark.filterwarnings("ignore:No data bear on some of transitions")
def test_balance():
    data = pd.read_csv(data_file("balance.csv"))
    given = {"lengths": [1] * len(data), "covariates": data, "formulas": {"initial": "age"}}
    fit = sj.fit(data[["d1", "d2", "d3", "d4"]], 3, model="hmm", emission="bernoulli", **given)
    assert (fit.log_likelihood, fit.n_parameters, fit.bic) == pytest.approx((-917.5329, 16, 1941.594), abs=1e-3)


def test_speed():
    data = pd.read_csv(data_file("speed.csv"))
    given = {"lengths": data.groupby("series").size(), "covariates": data, "formulas": {"transitions": "lag(Pacc)"}}
    fit = sj.fit(data[["rt", "corr"]], 2, emission=["gaussian", "categorical"], **given)
    assert fit.log_likelihood == pytest.approx(-248.972219, abs=1e-3)


def test_elk():
    data = pd.read_csv(data_file("elk.csv"))
    given = {"lengths": data.groupby("ID").size(), "covariates": data, "formulas": {"transitions": "dist_water"}}
    fit = sj.fit(data[["step", "angle"]], 2, emission=["zero-inflated-gamma", "von-mises"], **given)
    assert fit.log_likelihood == pytest.approx(-1884.7466, abs=1e-3)


@pytest.mark.parametrize(
    ("emission", "path", "y", "peer"),
    [
        ("poisson", "rate", RNG.poisson(np.exp(LINE)), smf.poisson),
        ("bernoulli", "prob", RNG.binomial(1, 1 / (1 + np.exp(-LINE))), smf.logit),
        ("categorical", "probs", (np.outer(LINE, [0, 1, -1]) + RNG.gumbel(size=(300, 3))).argmax(axis=1), smf.mnlogit),
        ("gaussian", "mean", 1e6 + 1e3 * (LINE + RNG.normal(size=300)), smf.ols),
        ("gamma", "mean", RNG.gamma(3, np.exp(LINE)), None),
    ],
)
def test_one_state_is_a_regression(emission, path, y, peer):
    fit, data = fitted(y, {f"emission.{path}": TERMS}, emission=emission), X.assign(y=y)
    if peer is None:
        theirs = smf.glm(f"y ~ {TERMS}", data, family=sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12)
    else:
        theirs = peer(f"y ~ {TERMS}", data).fit(**{} if peer == smf.ols else {"disp": 0})
        assert fit.log_likelihood == pytest.approx(theirs.llf, abs=1e-6)
    names = {"intercept": "Intercept", "type[b]": "C(type)[T.b]", "type[c]": "C(type)[T.c]"}
    for name, own in fit.model.emission.formulas[path]._parameters().items():
        expected = np.ravel(theirs.params.loc[names.get(name, name)])
        assert_allclose(own.value.ravel()[-len(expected) :], expected, rtol=1e-4, atol=1e-6)
    if emission == "poisson":
        assert fit.uncertainty().standard_error["emission.rate.year"] == pytest.approx(theirs.bse["year"], rel=1e-3)


def test_the_units_of_a_covariate_do_not_matter(rng):
    y = rng.poisson(np.exp(LINE + 2 * STATES))
    formulas = {"emission.rate": "poly(year, 3)", "transitions": "temp"}
    plain = fitted(y, formulas, 2, emission="poisson")
    odd = fitted(y, formulas, 2, X.assign(year=X.year * 1e9 + 1e14, temp=X.temp * 1e-12), emission="poisson")
    assert odd.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-5)


def test_a_formula_on_the_transitions_is_the_logit(rng):
    y = 2 * STATES + rng.normal(size=300)
    ours, logit = (
        fitted(y, {"transitions": "temp"}, 2),
        sj.fit(y, 2, model="hmm", covariates=X.temp, starts=1, tol=1e-10),
    )
    assert (ours.log_likelihood, ours.n_parameters) == pytest.approx((logit.log_likelihood, logit.n_parameters))
    assert_allclose(ours.model.transitions.coefficients, logit.model.transitions.coefficients, atol=1e-3)


def test_tied_and_fixed_coefficients(tmp_path, rng):
    y = 4 * STATES + LINE + rng.normal(size=300)
    formulas, tied = {"emission.mean": "temp + type", "transitions": "temp"}, ["emission.mean.type", "transitions.temp"]
    free, fit = fitted(y, formulas, 2), fitted(y, formulas, 2, tied=tied)
    mean, moves = fit.model.emission.formulas["mean"].coefficients, fit.model.transitions.coefficients
    assert (mean[0] == mean[1]).tolist() == [False, True, True]
    assert moves[0, 1] == moves[1, 0] != 0
    assert fit.n_parameters == free.n_parameters - 3
    again = free.model.fit(y, covariates=X, tied=tied, tol=1e-10)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)

    # With known states, a fixed slope is an offset and a tied intercept is one column.
    known = sj.HMM(free.model.initial, np.full((2, 2), 0.5), free.model.emission)
    rules = {"fixed": "emission.mean.type", "tied": ["emission.mean.intercept", "emission.sd"]}
    held = known.fit(y, covariates=X, labels=STATES, tol=1e-12, **rules).model.emission.formulas["mean"]
    slopes = free.model.emission.formulas["mean"].coefficients
    offset = (slopes[STATES, 1:] * np.column_stack([X.type == "b", X.type == "c"])).sum(axis=1)
    best = np.linalg.lstsq(np.column_stack([np.ones(300), X.temp * (1 - STATES), X.temp * STATES]), y - offset)[0]
    assert_allclose([held.intercept[0], *held.coefficients[:, 0]], best, atol=1e-5)
    assert (held.coefficients[:, 1:] == slopes[:, 1:]).all()

    fit.model.save(tmp_path / "model.json")
    assert sj.load(tmp_path / "model.json").log_likelihood(y, covariates=X) == pytest.approx(fit.log_likelihood)


def test_collinear_columns_and_separation_are_named(rng):
    y = rng.poisson(np.exp(LINE))
    with pytest.warns(sj.SojournWarning, match=r"emission\.rate\.temp and emission\.rate\.twice.*1 fewer.*collinear"):
        fit = fitted(y, {"emission.rate": "temp + year + twice"}, x=X.assign(twice=2 * X.temp), emission="poisson")
    assert fit.n_parameters == 3
    with pytest.warns(sj.SojournWarning, match=r"emission\.rate shows separation by type\[c\]:"):
        fitted(y * (X.type != "c"), {"emission.rate": TERMS}, emission="poisson", tol=1e-6)
    with pytest.warns(sj.SojournWarning, match="separation by temp"):
        fitted(X.temp > 0.2, {"emission.prob": "temp"}, emission="bernoulli", tol=1e-6)


def test_keys_reach_inside_columns_and_zero_inflation(rng):
    y = np.column_stack([rng.gamma(3, np.exp(LINE)) * (rng.random(300) < 0.7), LINE + rng.normal(size=300)])
    formulas = {"emission.mean": "temp", "emission.families.1.mean": "type", "emission.zero": "year"}
    fit = fitted(y, formulas, emission=["zero-inflated-gamma", "gaussian"])
    terms = [{path: each.terms for path, each in own.formulas.items()} for own in fit.model.emission.families]
    assert terms == [{"zero": "year", "family.mean": "temp"}, {"mean": "type"}]


def test_a_rare_level_is_found_in_long_data(monkeypatch, rng):
    monkeypatch.setattr("sojourn._fit.from_data._EXCERPT", 64)
    x = X.assign(type=X.type.mask(X.index.isin([101, 102]), "rare"))
    fit = fitted(LINE + rng.normal(size=300), {"emission.mean": "type"}, x=x)
    assert fit.model.emission.formulas["mean"].columns[-1] == "type[rare]"


def test_select_compares_kinds_of_model(rng):
    y, given = 4 * STATES + LINE + rng.normal(size=300), {"covariates": X, "formulas": {"emission.mean": "temp"}}
    found = sj.select(y, [1, 2], starts=1, tol=1e-2, durations="poisson", **given)
    assert found.best.model.n_states == 2
    assert all(np.isfinite(candidate.held_out) for candidate in found.candidates)


@pytest.mark.parametrize(
    ("formulas", "options", "said"),
    [
        ("temp", {}, "terms for each parameter"),
        ({"emission.rate": "temp"}, {}, "parameters are emission.mean, emission.sd"),
        ({"rate": "temp"}, {}, "takes them on initial, transitions"),
        ({"initial": "tmp"}, {}, "has only 'temp', 'type', 'year'"),
        ({"initial": "temp"}, {"x": None}, "Give covariates="),
        ({"initial": "temp + year"}, {"x": X[["temp", "year"]].to_numpy()}, "no named columns"),
        ({"initial": "temp"}, {"stationary": True}, "stationary start"),
        ({"transitions": "temp"}, {"model": "hsmm"}, 'model="hmm"'),
        ({"emission.sd": "temp"}, {"emission": "autoregression"}, "regression takes no formulas"),
        ({"initial": "type"}, {"emission": "regression"}, "all must be numbers"),
    ],
)
def test_faults_are_explained(formulas, options, said):
    with pytest.raises(sj.SojournError, match=said):
        fitted(LINE, formulas, 2, **options)


def test_an_autoregression_forecasts_beside_a_lagged_formula():
    y, moves = 3 * STATES + LINE, sj.Formula("lag(type, 2)", np.zeros((2, 2)), levels={"lag(type, 2)": "abc"})
    plain = sj.HMM([0.5, 0.5], np.full((2, 2), 0.5), sj.emissions.Autoregression([0, 2], [0.5, 0.2], 1))
    ahead = plain._replace(transitions=moves).forecast(y, 3, covariates=X, future_covariates=X[:3])
    assert_allclose(ahead.mean, plain.forecast(y, 3).mean)
