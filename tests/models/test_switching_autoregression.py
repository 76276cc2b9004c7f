"""Hamilton's model, against a sum over all paths, his own figures, and statsmodels."""

import ast
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sojourn as sj
from sojourn.emissions._base import as_rows

from kit import checks
from kit.cases import drawn, logit_matrices, random_laws
from kit.enumeration import Case, enumerate_paths, log
from kit.members import MODELS
from kit.score import check_score

KIND = {"model": "switching-autoregression"}
MODEL = MODELS["switching-mean"]
Y = MODEL.sample(300, seed=0).observations


def case_of(seed, kind, size=6):
    rng = np.random.default_rng(seed)
    (n, order), x = [(2, 2), (3, 1), (2, 3), (1, 2)][seed % 4], None
    mean, lags, sd = rng.normal(0, 100 if seed == 4 else 2, n), rng.normal(0, 0.4, (n, order)), rng.uniform(0.5, 2, n)
    transitions = random_laws(rng, *[size - 1] * (kind == "varying"), n, n, zeros=0.3 * (kind != "stationary"))
    matrices = np.broadcast_to(transitions, (size - 1, n, n))
    if kind == "logit":
        x, transitions = rng.normal(size=(size, 2)), sj.Logit(transitions, rng.normal(size=(n, n, 2)), [1, 0])
        matrices = logit_matrices(transitions, x)[1:]
    initial = np.linalg.matrix_power(transitions, 999)[0] if kind == "stationary" else random_laws(rng, n)
    model = sj.SwitchingAutoregression(kind if kind == "stationary" else initial, transitions, mean, lags, sd)

    def log_joint(path, y):
        total = log(initial[path[0]]) + sum(log(matrices[t, i, j]) for t, (i, j) in enumerate(itertools.pairwise(path)))
        away = y - mean[path]
        for t in range(order, len(y)):
            error = (away[t] - lags[path[t]] @ away[t - order : t][::-1]) / sd[path[t]]
            total += 0 if np.isnan(error) else -(error**2) / 2 - np.log(sd[path[t]] * np.sqrt(2 * np.pi))
        return total

    return Case(model, drawn(model, rng, size, covariates=x), log_joint, x)


@pytest.mark.parametrize("kind", ["constant", "stationary", "varying", "logit"])
@pytest.mark.parametrize("seed", range(5))
def test_every_verb_equals_the_sum_over_paths(seed, kind):
    case = case_of(seed, kind)
    checks.check_viterbi(case, checks.check_against_enumeration(case))
    checks.check_several_sequences(case)


def test_sampled_paths_follow_the_posterior():
    case = case_of(0, "stationary")
    paths = case.model.sample_paths(case.y, 4000, seed=0).states
    assert_allclose(paths.mean(axis=0), enumerate_paths(case).smoothed[:, 1], atol=0.03)


def test_the_forecast_is_the_mean_over_paths():
    case = case_of(0, "stationary")
    model, y = case.model, np.array([0.3, -1.0, 0.5])
    truth, means = enumerate_paths(case._replace(y=np.append(y, [np.nan] * 3))), np.zeros(3)
    for path, score in zip(truth.paths, truth.scores, strict=True):
        away = list(y - model.mean[path[:3]])
        for state in path[3:]:
            away.append(model.lags[state] @ away[:-3:-1])
        means += np.exp(score - truth.log_likelihood) * (away[3:] + model.mean[path[3:]])
    forecast = model.forecast(y, 3)
    assert_allclose(forecast.mean, means)
    assert model.residuals([*y, forecast.quantile(0.9)[0]]).values[-1] == pytest.approx(stats.norm.ppf(0.9))


def test_samples_have_standard_normal_residuals():
    residuals = MODEL.residuals(MODEL.sample(3000, seed=1).observations)
    assert np.isnan(residuals.values[:2]).all()
    assert stats.kstest(residuals.values[2:], "norm").pvalue > 0.01
    assert np.abs(residuals.autocorrelation(3)).max() < 0.06


def test_em_pieces_and_files(monkeypatch, tmp_path):
    y = np.where(np.arange(300) % 41 == 40, np.nan, Y)
    checks.check_em_rises(MODEL, y)
    checks.check_pieces(MODEL, y, monkeypatch)
    checks.check_round_trip(case_of(0, "logit").model, tmp_path)
    checks.check_round_trip(case_of(0, "stationary").model, tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tied": ["lags", "sd"]},
        {"tied": "mean"},
        {"fixed": {"mean": [True, False], "lags": np.eye(2)}},
        {"prior": 2},
    ],
)
def test_a_fit_ends_where_the_score_is_zero(options):
    model = MODEL.fit(Y, tol=1e-11, **options).model
    settings = MODEL.fit(Y, max_iter=0, **options).settings
    assert np.abs(check_score(model, Y, settings.rules, settings.prior)).max() < 2e-3
    for name in np.atleast_1d(options.get("tied", [])):
        assert np.array_equal(*getattr(model, name))
    if "fixed" in options:
        assert (model.mean[0], *model.lags.diagonal()) == (MODEL.mean[0], *MODEL.lags.diagonal())


def test_restated_sums_are_those_about_the_new_mean():
    rows, moved = as_rows(Y), MODEL._replace(mean=[1, 5])._deviations
    weights = np.random.default_rng(0).random((300, 8))
    restated = MODEL._deviations.restated(MODEL._deviations.sums(rows, weights), moved.mean)
    assert_allclose(restated["products"], moved.sums(rows, weights)["products"], rtol=1e-9, atol=1e-9)


def test_streams_give_what_the_whole_data_do():
    stream = sj.stream.Filter(MODEL)
    probs = [stream.update(part) for part in np.split(Y, [1, 2, 3, 50])]
    assert_allclose(np.vstack(probs), MODEL.filter(Y).probs, atol=1e-12)
    learner = sj.stream.OnlineEM(MODEL._replace(mean=[1, 6], lags=np.zeros((2, 2))))
    learner.update(MODEL.sample(5000, seed=2).observations)
    assert_allclose(learner.model.mean, MODEL.mean, atol=0.4)
    assert_allclose(learner.model.lags, MODEL.lags, atol=0.15)


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e8)])
def test_units_and_offsets_change_nothing(unit, offset):
    plain, moved = (sj.fit(y, 2, order=2, starts=1, **KIND) for y in (Y, Y * unit + offset))
    assert moved.log_likelihood + 298 * np.log(unit) == pytest.approx(plain.log_likelihood, abs=1e-3)


@pytest.fixture(scope="module")
def published():
    """The folder of statsmodels' own tests, which hold the series."""
    return Path(pytest.importorskip("statsmodels").__file__).parent / "tsa" / "regime_switching" / "tests"


def test_hamiltons_gnp_from_default_starts(published):
    source = (published / "test_markov_autoregression.py").read_text()
    gnp = ast.literal_eval(re.search(r"^rgnp = (\[.*?\])", source, re.S | re.M)[1])
    fit = sj.fit(gnp, 2, order=4, tied=["lags", "sd"], stationary=True, **KIND)
    model, errors = fit.model, fit.uncertainty().standard_error
    assert fit.log_likelihood == pytest.approx(-181.26339, abs=1e-4)
    assert (fit.n_parameters, fit.n_observations) == (9, 131)
    assert_allclose(model.transitions[:, 0], [0.754673, 0.095915], atol=1e-3)
    assert_allclose([*model.mean, np.log(model.sd[0])], [-0.358811, 1.163516, -0.262658], atol=1e-3)
    assert_allclose(model.lags[0], [0.013486, -0.057521, -0.246983, -0.212923], atol=1e-3)
    assert_allclose(errors["mean"], [0.26454, 0.07452], rtol=0.02)
    assert_allclose(errors["lags"][0], [0.1199942, 0.137663, 0.1069103, 0.1105311], rtol=0.02)
    assert_allclose(errors["transitions"][:, 0], [0.0965189, 0.0377362], rtol=0.02)


def test_filardos_transitions_on_a_leading_indicator(published):
    table = pd.read_csv(published / "results" / "mar_filardo.csv")
    y, x = table.dlip.to_numpy()[1:], table.dmdlleading.to_numpy()[:-1]
    odds = np.exp([[4.35941747, 0], [-1.6493936, 0]])
    moves = sj.Logit(odds / odds.sum(axis=1, keepdims=True), [[1.7702123, 0], [0.9945672, 0]])
    # statsmodels starts from the long run of the first row's matrix.
    start = np.linalg.matrix_power(moves.matrices(x[:1])[0], 999)[0]
    lags = [[0.189474, 0.079344, 0.110944, 0.122251]] * 2
    model = sj.SwitchingAutoregression(start, moves, [0.517298, -0.865888], lags, np.exp(-0.362469))
    assert_allclose(model.smooth(y, covariates=x).probs[4:, 0], table.smoothed_0[5:], atol=1e-5)
    assert model.log_likelihood(y, covariates=x) == pytest.approx(-586.5718, abs=1e-4)
    fit = sj.fit(y, 2, covariates=x, order=4, tied=["lags", "sd"], starts=6, **KIND)
    assert fit.log_likelihood > -586.5718
    assert_allclose(fit.model.mean, [-0.865888, 0.517298], atol=0.05)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.c_[Y, Y], {}, "vector-autoregression"),
        (Y, {"order": 0}, "order"),
        (Y, {"order": 20}, "fewer states or lags"),
        (Y[:3], {"order": 3}, "4 values in a row"),
        (Y, {"tied": "emission.sd"}, "mean, lags, sd"),
        (np.ones(9), {}, "constant"),
    ],
)
def test_what_cannot_be_fitted_is_refused(y, options, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.fit(y, 2, **KIND, **options)
