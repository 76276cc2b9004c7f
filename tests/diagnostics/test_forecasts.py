import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn import emissions

MOVES = np.array([[0.9, 0.1], [0.2, 0.8]])
LEVELS = np.array([0.001, 0.3, 0.5, 0.95])
MISSING = [np.nan]


def hmm(emission, initial=(0.3, 0.7)):
    return sj.HMM(initial, MOVES, emission)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (emissions.Gaussian([0, 5e-9], [1e-9, 2e-9]), stats.norm([0, 5e-9], [1e-9, 2e-9])),
        (emissions.Gaussian([-1e6, -1e6 + 3], 1), stats.norm([-1e6, -1e6 + 3])),
        (emissions.StudentT([0, 5], 2, 3), stats.t(3, [0, 5], 2)),
        (emissions.Gamma([1, 6], 0.5), stats.gamma(0.5, scale=[2, 12])),
        (emissions.LogNormal([0, 2], 1), stats.lognorm(1, scale=np.exp([0, 2]))),
        (emissions.Poisson([0.5, 4000]), stats.poisson([0.5, 4000])),
        (emissions.NegativeBinomial([2, 6], 2), stats.nbinom(2, [0.5, 0.25])),
        (emissions.Binomial([0.1, 0.8], 7), stats.binom(7, [0.1, 0.8])),
    ],
)
def test_means_and_quantiles_are_those_of_the_mixture(family, law):
    forecast = pickle.loads(pickle.dumps(hmm(family).forecast(MISSING, 4)))
    quantiles = forecast.quantile(LEVELS)

    def below(y):
        return (forecast.probs * law.cdf(y[..., None])).sum(axis=-1) - LEVELS[:, None]

    assert forecast.mean == pytest.approx(forecast.probs @ law.mean(), abs=0, rel=1e-12)
    if family.discrete:
        assert (quantiles % 1 == 0).all()
        assert ((below(quantiles - 1) < 0) & (below(quantiles) >= 0)).all()
    else:
        assert np.abs(below(quantiles)).max() < 1e-9


def test_each_feature_has_its_own_quantiles():
    normal, counts = emissions.Gaussian([0, 3], [1, 2]), emissions.Poisson([1, 9])
    both = emissions.MultivariateGaussian([[9, 0], [0, 3]], [[[1, 0.5], [0.5, 1]], [[1, 0], [0, 4]]])
    words = emissions.Categorical([[0.5, 0.5]] * 2, "ab")
    found = hmm(emissions.Independent([both, counts, words])).forecast([], 3).quantile(0.9)
    alone = [hmm(family).forecast([], 3).quantile(0.9) for family in (normal, counts)]
    assert found[:, 1:3] == pytest.approx(np.transpose(alone))
    assert np.isnan(found[:, 3]).all()


def test_symbols():
    probs = np.array([[0.5, 0.5, 0], [0, 0.2, 0.8]])
    words = hmm(emissions.Categorical(probs, "abc"), [1, 0]).forecast([], 2)
    assert words.symbol_probs == pytest.approx(np.array([[1, 0], MOVES[0]]) @ probs)
    assert words.mean is None
    with pytest.raises(sj.SojournError, match="symbol_probs"):
        words.quantile(0.5)
    numbers = hmm(emissions.Categorical(probs, [7, -1, 3]), [1, 0]).forecast([], 1)
    assert (numbers.mean[0], *numbers.quantile([0.5, 0.51])[:, 0]) == (3, -1, 7)


def test_a_regression_uses_the_future_covariates():
    model = hmm(emissions.Regression([0, 1], [2, -1], [1, 3]), [1, 0])
    forecast = model.forecast([0.0], 2, covariates=[0], future_covariates=[10, 20])
    assert forecast.mean == pytest.approx([0.9 * 20 - 0.1 * 9, 0.83 * 40 - 0.17 * 19])
    assert stats.norm.cdf(forecast.quantile(0.4)[0], [20, -9], [1, 3]) @ MOVES[0] == pytest.approx(0.4)
    with pytest.raises(sj.SojournError, match="future_covariates"):
        model.forecast([0.0], 2, covariates=[0])
    with pytest.raises(sj.SojournError, match="missing value at row 1"):
        model.forecast([0.0], 2, covariates=[0], future_covariates=[1, np.nan])


LAGGED = emissions.Autoregression([0, 2], [[0.9, -0.2], [-0.5, 0.3]], [1, 0.5], coefficients=[1, -1])


@pytest.mark.parametrize(
    "model",
    [
        hmm(LAGGED),
        sj.HMM([0.5, 0.5], sj.Logit(MOVES, [[0, 1], [2, 0]]), LAGGED),
        sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.Poisson(3), sj.durations.Table([0.2, 0.8])], LAGGED),
    ],
    ids=["hmm", "logit", "hsmm"],
)
def test_an_autoregression_against_all_future_paths(model):
    y, x, steps = [0.5, 1.0, 2.5, 1.5], np.linspace(-1, 1, 8), 4
    forecast = model.forecast(y, steps, covariates=x[:4], future_covariates=x[4:])
    quantiles, mean, below = forecast.quantile(LEVELS), 0, 0
    for path in itertools.product(range(2), repeat=steps):
        known = model.log_likelihood(y + MISSING * steps, covariates=x, labels=[None] * 4 + list(path))
        chance = np.exp(known - model.log_likelihood(y, covariates=x[:4]))
        # Each value as a constant and a weight on each step's noise.
        values = [np.eye(steps + 1)[0] * value for value in y]
        for step, state in enumerate(path):
            values.append(LAGGED.lags[state] @ [values[-1], values[-2]])
            values[-1][0] += LAGGED.intercept[state] + LAGGED.coefficients[state] * x[4 + step]
            values[-1][step + 1] = LAGGED.sd[state]
        future = np.array(values[4:])
        mean += chance * future[:, 0]
        below += chance * stats.norm.cdf(quantiles, future[:, 0], np.linalg.norm(future[:, 1:], axis=1))
    assert forecast.mean == pytest.approx(mean, abs=1e-9)
    assert below[:, 0] == pytest.approx(LEVELS, abs=1e-9)
    assert np.abs(below - LEVELS[:, None]).max() < 0.008
    np.testing.assert_array_equal(forecast.quantile(LEVELS), quantiles)


@pytest.mark.parametrize("y", [[], [1.0, np.nan]])
def test_an_autoregression_without_its_last_value_forecasts_only_states(y):
    with pytest.warns(sj.SojournWarning, match="only its states"):
        assert hmm(emissions.Autoregression([0, 1], [0.5, 0.5], 1)).forecast(y, 2).mean is None


def test_an_explosion_is_refused():
    with pytest.raises(sj.SojournError, match="explodes"):
        hmm(emissions.Autoregression([0, 1], [1e3, 1e3], 1)).forecast([1.0], 200)


@pytest.mark.parametrize("q", [0, 1, 95, np.nan, [], "median"])
def test_bad_levels(q):
    with pytest.raises(sj.SojournError, match="q"):
        hmm(emissions.Poisson([1, 2])).forecast([], 1).quantile(q)
