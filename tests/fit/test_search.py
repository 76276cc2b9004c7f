"""The order of the states, spare states, and the HMM within an HSMM."""

import numpy as np
import pytest

import sojourn as sj
from sojourn._api.catalog import KINDS
from sojourn._core.constraints import Constraints
from sojourn._data.inputs import Inputs
from sojourn._data.opening import open_dataset

E = sj.emissions
STICKY = [[0.97, 0.03], [0.03, 0.97]]


def drawn(emission, size, seed):
    return sj.HMM([0.5, 0.5], STICKY, emission).sample(size, seed=seed)


@pytest.mark.parametrize(
    ("emission", "model"),
    [
        (E.Gaussian([0, 0], [1, 4]), "hmm"),
        (E.Gaussian([0.1, -0.3], [1, 4]), "hsmm"),
        (E.StudentT([0, 0], [1, 5], [4, 4]), "hmm"),
        (E.NegativeBinomial([20, 20], [50, 1]), "hmm"),
        (E.VonMises([3, 2.9], [30, 1.5]), "hmm"),
        (E.MultivariateGaussian(np.zeros((2, 2)), [np.eye(2), 9 * np.eye(2)]), "hmm"),
        (E.Autoregression([0, 0], [[0.5], [0.5]], [1, 4]), "hmm"),
    ],
    ids=lambda each: each if isinstance(each, str) else type(each).__name__,
)
def test_where_levels_are_alike_the_calm_state_is_first(emission, model):
    for seed in range(4):
        truth = drawn(emission, 400, seed)
        fit = sj.fit(truth.observations, model=model, emission=emission, names=["calm", "stormy"], starts=3, tol=1e-3)
        assert (fit.model.viterbi(truth.observations).states == truth.states).mean() > 0.8


def test_levels_that_differ_decide_whatever_the_spread():
    fit = sj.fit(drawn(E.Gaussian([0, 3], [4, 1]), 1000, 0).observations, 2, model="hmm", starts=3)
    assert fit.model.emission.mean[0] < fit.model.emission.mean[1]
    assert fit.model.emission.sd[0] > fit.model.emission.sd[1]


def test_a_spare_state_ends_the_climb_early_and_is_named():
    y = np.random.default_rng(0).normal(size=6000)
    with pytest.warns(sj.SojournWarning) as caught:
        fit = sj.fit(y, 3, model="hmm", starts=3)
    assert any("Use states=2" in str(warning.message) for warning in caught)
    assert fit.iterations < 200


@pytest.mark.parametrize("law", ["negative-binomial", "geometric", "gamma", "weibull"])
def test_an_hsmm_holds_the_very_law_of_an_hmm(law):
    moves = [[0.9, 0.1, 0], [0.3, 0.1, 0.6], [0.01, 0.04, 0.95]]
    hmm = sj.HMM([0.2, 0.3, 0.5], moves, E.Gaussian([0, 1, 2], 1))
    y = hmm.sample(200, seed=0).observations
    source = open_dataset(Inputs(y))
    initialiser = KINDS["hsmm"].initialiser(sj.HSMM, source.excerpt(200), 3, None, {"durations": law}, Constraints())
    nested = initialiser.nest(hmm, initialiser.promote(hmm, source))
    assert nested.log_likelihood(y) == pytest.approx(hmm.log_likelihood(y), abs=1e-7)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("seed", range(4))
def test_an_hsmm_never_ends_below_the_hmm(seed):
    y = np.random.default_rng(seed).normal(size=300)
    hmm, hsmm = (sj.fit(y, 3, model=model, starts=2, max_iter=60) for model in ("hmm", "hsmm"))
    assert hsmm.log_likelihood >= hmm.log_likelihood - 1e-6
