"""Parameters that the data leave open, and chances that EM drove to 0."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn import durations, emissions
from sojourn._core.vector import FreeParameters
from sojourn._data.inputs import Inputs

from kit.data import data_file

MOVES = [[0.9, 0.1], [0.2, 0.8]]
NORMAL = emissions.Gaussian([0, 4], 1)
TRUTH = sj.HMM([0.5, 0.5], MOVES, NORMAL)
Y = TRUTH.sample(300, seed=0).observations
X = np.random.default_rng(1).normal(size=(300, 2))
OPEN = "do not determine|No data bear"


def warned(words, fit, *arguments, **options):
    with pytest.warns(sj.SojournWarning) as caught:
        result = fit(*arguments, **options)
    assert pd.Series([str(warning.message) for warning in caught]).str.contains(words).any()
    return result


def regression(k):
    return sj.HMM([0.5, 0.5], MOVES, emissions.Regression([0, 4], np.zeros((2, k)), 1))


def logit(k):
    return sj.HMM([0.5, 0.5], sj.Logit(MOVES, np.zeros((2, 2, k))), NORMAL)


@pytest.mark.parametrize("make", [regression, logit])
@pytest.mark.parametrize("extra", [np.full(300, 0.1), np.zeros(300), 1e6 * X[:, 0] - 3e6 * X[:, 1]])
def test_a_covariate_that_adds_nothing_is_not_counted(make, extra):
    plain, fit = make(2).fit(Y, covariates=X), warned(OPEN, make(3).fit, Y, covariates=np.c_[X, extra])
    assert not plain.undetermined
    assert fit.bic == pytest.approx(plain.bic, abs=1e-3)
    mask = fit.undetermined["emission.coefficients" if make is regression else "transitions.coefficients"]
    assert list(mask.reshape(-1, 3).any(axis=0)) == [extra.std() > 1, extra.std() > 1, True]
    assert "Undetermined" in str(fit)


def test_fixing_or_tying_changes_what_is_open():
    x = np.c_[X[:, 0], np.ones(300)]
    held = regression(2).fit(Y, covariates=x, fixed={"emission.coefficients": [[False, True]] * 2})
    tied = warned(OPEN, regression(2).fit, Y, covariates=x, tied="emission.coefficients")
    assert (held.n_parameters, tied.n_parameters) == (9, 8)


def test_covariates_in_any_units_raise_no_alarm():
    year = np.linspace(1990, 2020, 300)
    x = np.c_[1e9 + X[:, 0], 1e-9 * X[:, 1], year, year**2]
    assert sj.fit(Y, 2, model="hmm", emission="regression", covariates=x, starts=2).n_parameters == 3 + 2 * 6


@pytest.mark.parametrize(("model", "path"), [("hmm", "transitions"), ("hsmm", "durations.0.mean")])
def test_sequences_of_one_row_say_nothing_of_moves(model, path):
    fit = warned(OPEN, sj.fit, Y, 2, model=model, lengths=[1] * 300, starts=2)
    assert fit.n_parameters == 5
    assert fit.undetermined[path].all()
    for errors in (warned("singular", fit.uncertainty), fit.bootstrap(2)):
        assert (errors.status[path] == "undetermined").all()
        assert (errors.status["stay"] == "undetermined").all()
        assert (errors.status["emission.mean"] == "free").all()


@pytest.mark.parametrize(("order", "count"), [(1, 11), (2, 27), (3, 39)])
def test_the_published_counts_for_the_koeberg_wind(order, count):
    y = pd.read_csv(data_file("koeberg_wind.csv"))["state"].to_numpy()[14 - order :]
    assert warned("to 0", sj.fit, y, 1, model="double", order=order).n_parameters == count


def test_an_unseen_context():
    fit = warned(OPEN, sj.fit, list("aababaabaaab"), 1, model="double", order=2)
    # Only after "aa" and "ba" are two symbols seen, and "bb" does not occur.
    assert fit.n_parameters == 2
    assert np.argwhere(fit.undetermined["observed"]).tolist() == [[0, 1, 1, 0], [0, 1, 1, 1]]


def rank_of_the_law(model, length):
    """The dimension of the laws of short sequences near the model's."""
    free, words = FreeParameters(model, sj.Constraints()), np.ravel(list(np.ndindex(*[3] * length)))
    source = model._source(Inputs(words, [length] * 3**length))

    def law(shift):
        return source.log_likelihoods(free.moved(shift))

    return np.linalg.matrix_rank([law(shift) - law(-shift) for shift in 1e-4 * np.eye(free.size)], 1e-10)


@pytest.mark.parametrize("kind", ["full", "some zeros", "pairwise"])
def test_a_change_of_basis_is_not_counted(kind):
    rng = np.random.default_rng(0)
    if kind == "pairwise":
        model = sj.PairwiseChain(rng.dirichlet([3] * 6).reshape(2, 3), rng.dirichlet([1] * 6, 6).reshape(2, 3, 2, 3))
    else:
        weights = rng.gamma(1, size=(3, 2, 2))
        weights[0, 0, 1] *= kind == "full"
        model = sj.DBMAP([0.4, 0.6], weights / weights.sum(axis=(0, 2), keepdims=True))
    fit = warned("same law", model.fit, model.sample(500, seed=0).observations, tol=0.1)
    assert fit.n_parameters == rank_of_the_law(model, 4 if kind == "pairwise" else 3)
    if kind == "full":
        assert "fewer states" not in str(fit) + str(warned("singular", fit.uncertainty))


def test_an_arrival_process_with_enough_zeros_is_determined():
    model = sj.DBMAP([0.5, 0.5], [[[0.9, 0.1], [0.1, 0.3]], [[0, 0], [0, 0.6]]])
    assert model.fit(model.sample(500, seed=0).observations, fixed="initial").n_parameters == 3


@pytest.mark.parametrize("tied", [(), "emission.sd"])
def test_a_state_without_data(tied):
    laws = [durations.Poisson(5), durations.Geometric(5), durations.Geometric(9)]
    start = sj.HSMM(np.ones(3) / 3, (1 - np.eye(3)) / 2, laws, emissions.Gaussian([0, 1e3, 4], 1))
    fit = warned("no data", start.fit, Y, tied=tied)
    assert fit.n_parameters == (9 if tied else 10)
    assert fit.undetermined.keys() == {"jumps", "durations.1.mean", "emission.mean"} | (
        set() if tied else {"emission.sd"}
    )
    moved = fit.aligned_to(fit.model._reorder(np.array([1, 2, 0]))).undetermined
    assert list(moved["emission.mean"]) == list(moved["jumps"].any(axis=1)) == [True, False, False]
    assert "durations.0.mean" in moved
    assert pickle.loads(pickle.dumps(fit)).undetermined.keys() == fit.undetermined.keys()


def test_a_column_that_a_state_never_shows():
    states = TRUTH.sample(300, seed=0).states
    y = np.c_[Y, np.where(states == 1, np.nan, X[:, 0])]
    fit = warned(OPEN, sj.HMM([0.5, 0.5], MOVES, emissions.Independent([NORMAL, NORMAL])).fit, y, labels=states)
    assert fit.n_parameters == 3 + 4 + 2


def test_the_calm_state_of_spy_is_left_after_the_remedy():
    y = 100 * pd.read_csv(data_file("spy_realized_2002_2008.csv"))["SPY_OC"].to_numpy()
    stuck = warned("never left.*pseudocount=0.1", sj.fit, y[:1000], 3, model="hmm")
    mended = sj.fit(y[:1000], 3, model="hmm", pseudocount=0.1)
    assert mended.model.transitions.min() > 1e-5
    assert mended.model.log_likelihood(y) > stuck.model.log_likelihood(y) + 10


def test_jumps_that_cut_a_state_off():
    y = np.repeat([0.0, 10, 20, 10, 20, 10, 20, 10], [9, 7, 12, 10, 6, 13, 8, 5]) + X[:70, 0]
    start = sj.HSMM(
        np.ones(3) / 3, (1 - np.eye(3)) / 2, [durations.Geometric(9)] * 3, emissions.Gaussian([0, 10, 20], 1)
    )
    warned("to state 0 to 0", start.fit, y)
    assert start.fit(y, pseudocount=0.1).model.jumps[1, 0] > 0.01


@pytest.mark.parametrize("family", [emissions.Categorical([[0.5, 0.3, 0.2]]), emissions.Bernoulli([0.5])])
def test_an_outcome_that_no_state_gives(family):
    start, y, new = sj.HMM([1], [[1]], family), [0, 0, 0, 0], [1]
    assert warned("impossible.*pseudocount=0.1", start.fit, y).model.log_likelihood(new) == -np.inf
    assert start.fit(y, pseudocount=0.1).model.log_likelihood(new) > -5


def test_structural_and_harmless_zeros_raise_no_alarm():
    change = np.repeat([0.0, 4], 150) + X[:, 0]
    warned("never left", TRUTH.fit, change)
    assert not sj.HMM([1, 0], [[0.9, 0.1], [0, 1]], NORMAL).fit(change).warnings
    assert not sj.HMM("stationary", MOVES, NORMAL).fit(change).warnings
    cycle = sj.fit(np.tile(np.repeat([0.0, 10, 20], 20), 5) + X[:, 0], 3, model="hmm", starts=2)
    assert (cycle.model.transitions.min(), cycle.n_parameters, cycle.warnings) == (pytest.approx(0), 14, ())
    apart = sj.HMM([0.5, 0.5], MOVES, emissions.Categorical([[0.5, 0.4, 0.1], [0.1, 0.1, 0.8]]))
    assert not apart.fit(np.tile([0, 1, 1, 0, 0, 2, 2, 2, 2], 9)).warnings
