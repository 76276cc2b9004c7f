"""The multivariate t and the vector autoregression in whole models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sojourn as sj

from kit.data import data_file
from kit.members import MODELS

VECTOR = MODELS["vector"]
Y = VECTOR.sample(300, seed=0).observations


def test_one_state_is_the_least_squares_fit_of_statsmodels():
    theirs = pytest.importorskip("statsmodels.tsa.vector_ar.var_model").VAR(Y).fit(2)
    fit = sj.fit(Y, 1, model="hmm", emission="vector-autoregression", order=2)
    ours, ahead = fit.model.emission, fit.model.forecast(Y, 4)
    assert fit.log_likelihood == pytest.approx(theirs.llf)
    assert fit.n_parameters == 2 + 8 + 3
    assert_allclose(ours.lags[0], theirs.coefs, atol=1e-9)
    assert_allclose(ours.cov[0], theirs.sigma_u_mle)
    assert_allclose(ahead.mean, theirs.forecast(Y[-2:], 4))
    shrinkage = np.sqrt(theirs.df_resid / theirs.nobs)
    sd = np.sqrt(theirs.mse(4).diagonal(axis1=1, axis2=2)) * shrinkage
    assert_allclose(ahead.quantile(stats.norm.cdf(1)) - ahead.mean, sd, rtol=0.03)
    errors = fit.uncertainty().standard_error["emission.lags"][0]
    assert_allclose(errors, theirs.stderr[1:].reshape(2, 2, 2).mT * shrinkage, rtol=1e-3)


def test_a_switching_forecast_is_the_mean_over_paths():
    family, law = VECTOR.emission, VECTOR.filter(Y).probs[-1] @ VECTOR.transitions
    first = family.intercept + family.lags[:, 0] @ Y[-1]
    second = family.intercept + np.einsum("jfg,ig->ijf", family.lags[:, 0], first)
    expected = [law @ first, np.einsum("i,ij,ijf->f", law, VECTOR.transitions, second)]
    assert_allclose(VECTOR.forecast(Y, 2).mean, expected)


def test_one_feature_is_the_family_of_one_feature():
    y = Y[:, 0]
    for joint, alone in (("vector-autoregression", "autoregression"), ("multivariate-student-t", "student-t")):
        fits = [sj.fit(y, 2, model="hmm", emission=name, starts=1, max_iter=6, tol=0) for name in (joint, alone)]
        assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood)
        assert_allclose(*(fit.model.forecast(y, 2).quantile(0.3) for fit in fits), rtol=1e-5)
        assert fits[0].model.sample(5, seed=0).observations.shape == (5,)


@pytest.mark.parametrize("name", ["vector", "multivariate-t"])
def test_online_em_learns_through_gaps(name):
    model = MODELS[name]
    y = model.sample(4000, seed=1).observations
    y[np.random.default_rng(0).random(y.shape) < 0.05] = np.nan
    path, centres = next(iter(model.emission._parameters().items()))
    learner = sj.stream.OnlineEM(model._with_parameters({f"emission.{path}": centres.value + 1}))
    learner.update(y)
    assert_allclose(getattr(learner.model.emission, path), centres.value, atol=0.4)


def test_columns_that_are_taken_as_independent_are_said_to_be():
    apart = np.random.default_rng(0).standard_t(5, (400, 2))
    fit = sj.fit(apart, 1, model="hmm", emission="student-t")
    assert "2 columns are taken as independent" in str(fit)
    assert not fit.warnings
    together = apart @ [[1, 1], [0, 1]]
    with pytest.warns(sj.SojournWarning, match=r'independent.*correlated by 0\.[67].*"multivariate-student-t"'):
        sj.fit(together, 1, model="hmm", emission="student-t")
    assert "independent" not in str(sj.fit(together, 1, model="hmm", emission=["student-t"] * 2))


def test_stock_returns_need_both_their_tails_and_their_correlation():
    returns = sj.read(data_file("dow_returns.csv"), columns="all", time=False)
    assert sj.fit(returns, 2, model="hmm", emission="multivariate-student-t", starts=1).log_likelihood > 72_798
