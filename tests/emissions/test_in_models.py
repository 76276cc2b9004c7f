"""Families at work in whole models: fits, streams, residuals, forecasts and errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sojourn as sj
from sojourn import emissions as em

MOVES = [[0.95, 0.05], [0.05, 0.95]]
NAMED = {
    "exponential": em.Exponential([1, 12]),
    "weibull": em.Weibull([1.2, 4], [1, 6]),
    "beta": em.Beta([0.15, 0.7], [8, 20]),
    "wrapped-cauchy": em.WrappedCauchy([0, 3], [0.8, 0.6]),
    "multinomial": em.Multinomial([[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]], 6),
    "zero-inflated-gamma": em.ZeroInflated([0.6, 0.1], em.Gamma([1, 8], [1, 4])),
    "zero-inflated-poisson": em.ZeroInflated([0.5, 0.1], em.Poisson([2, 12])),
}


class Rayleigh(em.Emission):
    parameters = {"scale": "positive"}  # noqa: RUF012

    def __init__(self, scale):
        self.scale = np.array(scale, float)

    def log_density(self, y):
        assert (y > 0).all()
        return stats.rayleigh.logpdf(y[:, None], scale=self.scale)

    def statistics(self, y, weights):
        return {"weight": weights.sum(axis=0), "squares": y**2 @ weights / 2}

    def update(self, statistics, rules):
        return Rayleigh(np.sqrt(rules.ratio("scale", statistics["squares"], statistics["weight"], self.scale**2)))

    @classmethod
    def guess(cls, y, n_states):
        return cls(np.full(n_states, y.mean()))


def chain(family):
    return sj.HMM([0.5, 0.5], MOVES, family)


@pytest.mark.parametrize("name", NAMED)
def test_a_named_family_is_fitted_checked_and_streamed(name):
    truth = chain(NAMED[name])
    y = truth.sample(1500, seed=0).observations.astype(float)
    y[::50] = np.nan
    fit = sj.fit(y, 2, model="hmm", emission=name, starts=2)
    assert fit.warnings == ()
    assert "nan" not in str(fit)
    assert fit.log_likelihood == pytest.approx(truth.fit(y).log_likelihood, abs=0.01)
    found = fit.uncertainty(level=0.9999)
    for path, parameter in truth.emission._parameters().items():
        assert (found.lower[f"emission.{path}"] < parameter.value).all()
        assert (found.upper[f"emission.{path}"] > parameter.value).all()
    for column in truth.residuals(y, seed=1).values.reshape(len(y), -1).T:
        assert stats.kstest(column[~np.isnan(column)], "norm").pvalue > 1e-3
    online = sj.stream.OnlineEM(fit.model)
    online.update(y)
    assert online.model.log_likelihood(y) > fit.log_likelihood - 0.03 * len(y)


@pytest.mark.parametrize("name", [name for name in NAMED if name != "wrapped-cauchy"])
def test_forecasts_agree_with_draws(name):
    family, rng = NAMED[name], np.random.default_rng(0)
    forecast = chain(family).forecast(family.sample(np.zeros(5, int), rng), 10)
    draws = family.sample(rng.choice(2, 40_000, p=forecast.probs[-1]), rng)
    assert_allclose(forecast.mean[-1], draws.mean(axis=0), rtol=0.04)
    for level in (0.1, 0.5, 0.9):
        quantile = forecast.quantile(level)[-1]
        assert np.all((draws < quantile).mean(axis=0) < level + 0.01)
        assert np.all((draws <= quantile).mean(axis=0) > level - 0.01)


def test_a_zero_inflated_regression_is_forecast_at_its_covariates():
    model = sj.HMM([1.0], [[1.0]], em.ZeroInflated(0.25, em.Regression([1], [2], 1)))
    forecast = model.forecast([0.0, 3.0], 2, covariates=[0.0, 1.0], future_covariates=[10.0, 20.0])
    assert_allclose(forecast.mean, [0.75 * 21, 0.75 * 41])
    assert_allclose(forecast.quantile([0.1, 0.625]), [[0, 0], [21, 41]])


@pytest.mark.parametrize("name", ["gamma", "log-normal", "exponential", "weibull", "beta"])
def test_a_zero_is_sent_to_the_zero_inflated_family(name):
    y = np.append(0, np.random.default_rng(0).random(50))
    with pytest.raises(sj.SojournError, match=f'row 0.*emission="zero-inflated-{name}"'):
        sj.fit(y, 1, emission=name)
    assert sj.fit(y, 1, emission=f"zero-inflated-{name}").model.emission.zero == pytest.approx(1 / 51)


def test_a_users_family_never_sees_the_zeros():
    y = np.random.default_rng(0).rayleigh(3, 200) * (np.arange(200) % 4 > 0)
    fitted = sj.fit(y, 1, emission=em.ZeroInflated(0.5, Rayleigh([1]))).model.emission
    assert_allclose([fitted.zero, fitted.family.scale], [[0.25], [np.sqrt((y**2).sum() / 300)]])


def test_zeros_inside_columns_and_bands_of_age():
    y = chain(em.Independent([NAMED["zero-inflated-gamma"], NAMED["multinomial"]])).sample(400, seed=0).observations
    template = em.ByAge(em.Independent([NAMED["zero-inflated-gamma"], NAMED["multinomial"]]), [1, 4])
    fit = sj.fit(y, 2, emission=template, starts=2, max_iter=20)
    assert_allclose(fit.model.emission.family.families[0].zero[1::2], [0.6, 0.1], atol=0.12)
    assert fit.model.forecast(y, 3).quantile(0.5).shape == (3, 4)


@pytest.mark.parametrize("name", ["gamma", "gaussian", "weibull", "log-normal"])
def test_a_state_that_is_always_zero_has_not_collapsed(name):
    y = chain(em.ZeroInflated([1, 0], em.Gamma([1, 8], 9))).sample(1000, seed=0).observations
    fit = sj.fit(y, 2, model="hmm", emission=f"zero-inflated-{name}", starts=3)
    assert fit.warnings == ()
    assert_allclose(fit.model.emission.zero, [1, 0], atol=0.01)
