"""What scripts for hmmlearn and scikit-learn count on."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hmmlearn import hmm
from numpy.testing import assert_allclose
from sklearn.base import clone

import sojourn as sj
from sojourn.estimators import GMMHMM, ConvergenceMonitor, GaussianHMM, MultinomialHMM, PoissonHMM

RNG = np.random.default_rng(0)
STATES = np.arange(300) // 30 % 2
X = RNG.normal(4 * STATES[:, None], size=(300, 2))
COUNTS = RNG.multinomial(6, np.array([[0.6, 0.3, 0.1], [0.1, 0.2, 0.7]])[STATES])
QUIET = {"random_state": 0, "tol": 0}


def test_multinomial_steps_are_hmmlearns():
    ours, theirs = (kind(2, n_iter=5, tol=0, init_params="") for kind in (MultinomialHMM, hmm.MultinomialHMM))
    uneven = COUNTS * (1 + np.arange(300) % 2)[:, None]
    for model in (ours, theirs):
        model.startprob_, model.transmat_ = np.array([0.4, 0.6]), np.array([[0.8, 0.2], [0.3, 0.7]])
        model.emissionprob_ = np.array([[0.4, 0.4, 0.2], [0.2, 0.3, 0.5]])
        model.fit(uneven, [100, 200])
    for name in ("startprob_", "transmat_", "emissionprob_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-10)
    assert_allclose(ours.bic(uneven), theirs.bic(uneven), rtol=1e-12)
    with pytest.raises(sj.SojournError, match="set n_trials"):
        ours.sample(3)


def test_multinomial_from_data_alone():
    model = MultinomialHMM(2, **QUIET).fit(COUNTS)
    assert np.mean(model.predict(COUNTS) != STATES) > 0.98  # the lowest level comes first
    assert (model.sample(5)[0].sum(axis=1) == 6).all()
    assert clone(model).n_trials is None
    with pytest.raises(sj.SojournError, match="row 0 sum to 6, but n_trials is 5"):
        MultinomialHMM(2, n_trials=5).fit(COUNTS)
    with pytest.raises(sj.SojournError, match="CategoricalHMM"):
        MultinomialHMM(2).fit(STATES[:, None])


@pytest.mark.parametrize(("kind", "data"), [(GaussianHMM, X), (GMMHMM, X), (PoissonHMM, COUNTS)])
def test_a_stale_n_features_gives_way(kind, data):
    model = kind(2, **QUIET).fit(data)
    score, model.n_features = model.score(data), 7
    assert model.score(data) == score
    assert model.fit(data[:, :1]).n_features == 1


def test_an_attribute_set_after_a_fit_is_not_lost_silently():
    model = GaussianHMM(2, **QUIET).fit(X).fit(X)
    model.means_[0] = 9.0
    with pytest.warns(sj.SojournWarning, match="means_ that you set will be overwritten") as caught:
        model.fit(X)
    assert [warning.filename for warning in caught] == [__file__]


def test_more_parameters_than_values():
    with pytest.warns(sj.SojournWarning) as caught:
        GaussianHMM(3, **QUIET).fit(X[:4])
    assert any("8 values cannot settle 20 free parameters" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("model", [GMMHMM(2, n_mix=2, **QUIET), GaussianHMM(3, **QUIET)])
def test_the_order_of_the_sequences_does_not_matter(model):
    parts = np.split(X, [90, 180])
    scores = [clone(model).fit(list(order)).score(parts) for order in itertools.permutations(parts)]
    assert_allclose(scores, scores[0], rtol=1e-9)


def test_feature_names():
    model = GaussianHMM(2, **QUIET)
    assert model.fit(pd.DataFrame(X, columns=["a", "b"])).feature_names_in_.tolist() == ["a", "b"]
    assert not hasattr(model.fit(X), "feature_names_in_")
    assert not hasattr(model.fit(pd.DataFrame(X)), "feature_names_in_")


def test_monitors_are_obeyed():
    class Second(ConvergenceMonitor):
        converged = property(lambda self: self.iter == 2)

    model = GaussianHMM(2, n_iter=50, **QUIET)
    model.monitor_ = Second(0, 50, False)
    assert model.fit(X).monitor_.iter == 2
    model.monitor_ = None
    model.monitor_.tol = 1e9
    assert model.fit(X).monitor_.iter == 2
    model.monitor_ = None
    assert model.set_params(n_iter=3, tol=-np.inf).fit(X).set_params(n_iter=4).fit(X).monitor_.iter == 4
