"""What a model comes to at given covariates, against closed forms and a peer's intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib import dates
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit

import sojourn as sj

RNG, SIZE = np.random.default_rng(5), 900
X = pd.DataFrame({"rain": RNG.random(SIZE), "temp": RNG.normal(15, 5, SIZE), "site": RNG.choice(["n", "s"], SIZE)})
MOVES = sj.Formula("rain", [[0, -3], [-1, 0]], {"rain": [[0, 3], [-1, 0]]})
RATE = sj.Formula("temp + site", [0, 2], {"temp": 0.05, "site[s]": [0.5, 0]}, levels={"site": ["n", "s"]})
COUNTS = sj.emissions.Dependent(sj.emissions.Poisson([1, 1]), {"rate": RATE})
TRUTH = sj.HMM([1, 0], MOVES, COUNTS)
DRAWN = TRUTH.sample(SIZE, seed=0, covariates=X)
HERE = {"rain": 0.8, "temp": 20, "site": "s"}
NORMAL = sj.emissions.Gaussian([0, 3], 1)
STAYS = [sj.durations.Poisson(3), sj.durations.Geometric(2), sj.durations.Poisson(4)]
JUMPS = (1 - np.eye(3)) / 2


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit():
    """With the states known, each part is an ordinary regression."""
    return TRUTH.fit(DRAWN.observations, covariates=X, labels=DRAWN.states, tol=1e-12)


@pytest.fixture(scope="module")
def errors(fit):
    return fit.uncertainty()


@pytest.fixture(scope="module")
def leaving():
    rows = X.assign(moved=np.diff(DRAWN.states, prepend=0) ** 2, before=np.roll(DRAWN.states, 1))[1:]
    return [smf.glm("moved ~ rain", rows[rows.before == k], family=sm.families.Binomial()).fit() for k in (0, 1)]


def predicted(peer, **covariates):
    frame = peer.get_prediction(pd.DataFrame(covariates, index=[0])).summary_frame()
    return frame.iloc[0].to_numpy()  # in the order of an Interval


def counts_in(state):
    rows = X.assign(y=DRAWN.observations)[DRAWN.states == state]
    return smf.glm("y ~ temp + site", rows, family=sm.families.Poisson()).fit()


def test_moves_and_stays_have_the_intervals_of_a_logistic_regression(fit, errors, leaving):
    moves = np.array(fit.model.transition_matrix(covariates={"rain": 0.8}, errors=errors))
    stays = fit.model.mean_stays(covariates={"rain": 0.8}, errors=errors)
    for k, peer in enumerate(leaving):
        assert_allclose(moves[:, k, 1 - k], wanted := predicted(peer, rain=0.8), rtol=1e-4)
        assert_allclose([stays.estimate[k], stays.upper[k], stays.lower[k]], 1 / wanted[[0, 2, 3]], rtol=1e-4)


def test_long_run_shares_agree_with_the_delta_method_by_hand(fit, errors, leaving):
    (a, error_a, *_), (b, error_b, *_) = (predicted(peer, rain=0.8) for peer in leaving)
    found = fit.model.long_run(covariates=HERE, errors=errors)
    assert_allclose(found.estimate, np.array([b, a]) / (a + b), rtol=1e-5)
    assert_allclose(found.standard_error, np.hypot(b * error_a, a * error_b) / (a + b) ** 2, rtol=1e-4)


def test_the_plain_model_has_the_intervals_of_a_poisson_regression(fit, errors):
    found = fit.model.at(HERE, errors=errors)
    for k in (0, 1):
        own = [getattr(found, name)["emission.rate"][k] for name in sj.results.Interval._fields]
        assert_allclose(own, predicted(counts_in(k), **HERE), rtol=1e-4)
    assert "transitions[0, 1]" in str(found)
    assert (found.status["initial"] == errors.status["initial"]).all()


def test_a_logit_and_a_bootstrap_give_the_same(fit, errors):
    start = sj.HMM([1, 0], sj.Logit([[0.8, 0.2], [0.2, 0.8]], np.zeros((2, 2)), [0.5]), sj.emissions.Poisson([2, 9]))
    other = start.fit(DRAWN.observations, covariates=X[["rain"]], labels=DRAWN.states, tol=1e-12)
    wanted = fit.model.mean_stays(covariates=HERE, errors=errors)
    for covariates in (0.8, [0.8], HERE, pd.Series(HERE), pd.DataFrame([HERE])):
        assert_allclose(other.model.mean_stays(covariates=covariates), wanted.estimate, rtol=1e-5)
    assert_allclose(other.model.mean_stays(covariates=0.8, errors=other.uncertainty()), wanted, rtol=1e-4)
    assert "transitions.coefficients[0, 1, rain]" in str(other.uncertainty())
    drawn = other.model.mean_stays(covariates=0.8, errors=other.bootstrap(60))
    assert_allclose(drawn.standard_error, wanted.standard_error, rtol=0.3)


SLOPES = RNG.normal(size=(3, 3, 2))
FIRST = sj.Formula("rain + lag(temp)", [0, 1], {"rain": [0, 1], "lag(temp)": [0, -0.1]})
LINES = sj.emissions.Regression([0, 1, 2], SLOPES[0] / 9, 1)
MODELS = {
    "hmm": sj.HMM(FIRST, MOVES, COUNTS),
    "columns": sj.HMM([1, 0], MOVES, sj.emissions.Independent([NORMAL, COUNTS])),
    "logit": sj.HSMM([1, 0, 0], sj.Logit(JUMPS, SLOPES / 9), STAYS, LINES),
    "lags": sj.HMM([1], [[1]], sj.emissions.Autoregression([1], [0.5], 1, [[1, 0.1]])),
    "hamilton": sj.SwitchingAutoregression(FIRST, MOVES, [0, 3], [0.5, 0.5], 1),
    "mixture": sj.Mixture(FIRST, [TRUTH, sj.HMM([1], [[1]], sj.emissions.Poisson([5]))]),
    "continuous": sj.ContinuousHMM(FIRST, MOVES, COUNTS),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_plain_model_scores_as_the_model_does_while_covariates_stand_still(name, ax):
    model = MODELS[name]
    here, x = ([0.8, 20], X[["rain", "temp"]][:30]) if name in ("logit", "lags") else (HERE, X[:30])
    still = pd.DataFrame([here] * 30)
    y, plain = model.sample(30, seed=0, covariates=still).observations, model.at(here)
    times = {"times": np.arange(30)} if name == "continuous" else {}
    assert type(plain) is type(model)
    assert plain.log_likelihood(y, **times) == pytest.approx(model.log_likelihood(y, covariates=still, **times))
    assert sj.plots.effect(model, y, covariates=x, covariate="temp", ax=ax, **times).lines


def test_figures_of_the_chain_need_only_its_covariates():
    up, down = expit(-3 + 3 * 0.8), expit(-1.8)
    matrix = np.array([[1 - up, up], [down, 1 - down]])
    for model in (TRUTH, MODELS["hamilton"]):
        assert_allclose(model.transition_matrix([0, 2], covariates={"rain": 0.8}), [np.eye(2), matrix @ matrix])
    model = MODELS["logit"]
    plain = sj.HSMM([1, 0, 0], model.jumps.matrices([[1, 2]])[0], STAYS, LINES)
    assert_allclose(model.long_run(covariates=[1, 2]), plain.long_run())
    assert_allclose(model.transitions_at(2, covariates=[1, 2]), plain.transitions_at(2))
    assert_allclose(model.mean_stays(), [3, 2, 4])


def test_a_fitted_plain_model_needs_no_covariates_even_from_a_file(fit, tmp_path):
    fit.model.at(X.iloc[3]).save(tmp_path / "plain.json")
    assert sj.load(tmp_path / "plain.json").forecast([1, 2], 2).probs.shape == (2, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TRUTH.at({"rain": 1}), "reads 'temp'"),
        (lambda: TRUTH.mean_stays(covariates={"rian": 1}), "reads 'rain'"),
        (lambda: TRUTH.at(HERE | {"site": "e"}), "knows only 'n', 's'"),
        (lambda: TRUTH.at(HERE | {"rain": None}), "'rain' is missing"),
        (lambda: TRUTH.at(X), "one value of each"),
        (lambda: TRUTH.long_run(), "no long-run law. Give covariates"),
        (lambda: TRUTH.transition_matrix(0.5), "whole number"),
        (lambda: TRUTH.at().at(HERE), "no covariate"),
        (lambda: TRUTH.mean_stays(errors=True), "fit.uncertainty"),
        (lambda: MODELS["logit"].at([1]), "uses 2 covariates"),
        (lambda: MODELS["logit"].at([1, np.nan]), "missing"),
        (lambda: sj.HMM([1, 0], np.full((5, 2, 2), 0.5), NORMAL).mean_stays(), "vary"),
    ],
)
def test_a_bad_question_is_refused(call, message):
    with pytest.raises(sj.SojournError, match=message):
        call()


def test_a_plot_has_the_peers_line_and_band(fit, errors, ax):
    sj.plots.effect(fit, covariate="temp", state=1, at={"site": "s"}, errors=errors, ax=ax)
    (x, y), band = ax.lines[0].get_data(), ax.collections[0].get_paths()[0].vertices
    wanted = predicted(counts_in(1), temp=X.temp.max(), site="s")
    assert_allclose([y[-1], *np.unique(band[band[:, 0] == x[-1], 1])], wanted[[0, 2, 3]], rtol=1e-4)


def test_a_factor_is_drawn_as_points_at_the_mean_of_the_rest(fit, ax):
    sj.plots.effect(fit, covariate="site", ax=ax)
    wanted = predicted(counts_in(0), temp=X.temp.mean(), site="s")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["n", "s"]
    assert_allclose(ax.lines[0].get_ydata()[1], wanted[0], rtol=1e-5)
    assert_allclose(ax.collections[0].get_segments()[1][:, 1], wanted[2:], rtol=1e-4)


def test_each_cycle_of_a_date_is_an_effect_of_its_own():
    x = {"time": pd.date_range("2021-01-01", periods=4 * 730, freq="6h")}
    mean = sj.Formula("daily(time) + yearly(time) + time", [0], {"daily(time)[sin]": 2, "yearly(time)[cos]": 5})
    model = sj.HMM([1], [[1]], sj.emissions.Dependent(sj.emissions.Gaussian([0], 1), {"mean": mean}))

    def drawn(model, name):
        ax = sj.plots.effect(model, np.zeros(4 * 730), covariates=x, covariate=name, ax=Figure().subplots())
        return ax.lines[0].get_xydata().T

    hours, values = drawn(model, "daily(time)")
    assert_allclose(values, 2 * np.sin(hours / 24 * 2 * np.pi), atol=0.01)
    days, values = drawn(model, "yearly(time)")
    assert_allclose(values, 5 * np.cos(days / 365.2425 * 2 * np.pi), atol=1e-6)
    trend = model._with_parameters({"emission.mean.time": np.ones(1)})
    assert drawn(trend, "time")[0, 0] == dates.date2num(x["time"][0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": "wind"}, "one of rain, temp, site"),
        ({"covariate": "temp", "parameter": "stay"}, "emission.rate"),
        ({"at": {"site": "e"}}, "one of n, s"),
        ({"at": {"temp": "warm"}}, "one number"),
        ({"at": {"wind": 1}}, "covariates are"),
    ],
)
def test_a_bad_plot_is_refused(fit, options, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.plots.effect(fit, **options)


def test_the_report_plots_every_effect(fit, tmp_path):
    sj.plots.report(fit, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for phrase in (
        "rain: chance of each move",
        "rain: mean stay",
        "rain: long-run share",
        "site: rate",
        "95% intervals",
    ):
        assert phrase in page
