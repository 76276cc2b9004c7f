"""`allowed=`, `like=` and `fixed=` in the search from data alone."""

import numpy as np
import pytest

import sojourn as sj
from sojourn.durations import Absorbing, NegativeBinomial
from sojourn.emissions import Gaussian

from kit.data import data_file

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")

ONWARD = sj.HMM([1, 0, 0], [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]], Gaussian([4, 0, 8], 1))
LIVES = [ONWARD.sample(30, seed=seed).observations for seed in range(12)]
CYCLE = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
ROUND = sj.HMM([1, 0, 0], 0.1 * CYCLE + 0.8 * np.eye(3), Gaussian([0, 8, 4], [1, 0.5, 1]))
Y = ROUND.sample(300, seed=0).observations


def test_left_to_right_states_come_in_the_order_of_time():
    fit = sj.fit(LIVES, 3, model="hmm", allowed="left-to-right", starts=6)
    assert not np.tril(fit.model.transitions, -1).any()
    assert fit.model.emission.mean == pytest.approx([4, 0, 8], abs=0.4)
    assert fit.log_likelihood >= ONWARD.fit(LIVES).log_likelihood - 1e-4


def test_a_state_of_an_hsmm_with_no_way_out_is_absorbing():
    model = sj.fit(LIVES, allowed=np.eye(3, k=1), starts=4).model
    assert model.jumps.tolist() == np.eye(3, k=1).tolist()
    assert isinstance(model.durations[2], Absorbing)
    assert model.emission.mean == pytest.approx([4, 0, 8], abs=0.4)


@pytest.mark.parametrize("kind", ["hmm", "double", "pairwise", "dbmap", "gaussian-pairwise"])
def test_no_kind_of_model_makes_a_move_that_is_ruled_out(kind):
    y = np.digitize(Y, [2, 6]) if kind in ("double", "pairwise", "dbmap") else Y
    fit = sj.fit(y, model=kind, allowed=CYCLE, starts=2, max_iter=10)
    assert not fit.model.statistics(y).jumps[~CYCLE].any()
    again = sj.fit(y, like=fit, starts=3, max_iter=10)
    assert type(again.model) is type(fit.model)
    assert not again.model.statistics(y).jumps[~CYCLE].any()
    assert again.log_likelihood >= fit.log_likelihood - 1e-9


def test_a_mask_holds_for_a_logit():
    x = np.random.default_rng(0).normal(size=len(Y))
    fit = sj.fit(Y, model="hmm", covariates=x, allowed=CYCLE, starts=2, max_iter=10)
    for each in fit, sj.fit(Y, covariates=x, like=fit.model, starts=3, max_iter=10):
        assert not each.model.transitions.matrices(x)[:, ~CYCLE].any()


def test_like_leaves_a_poor_start_and_keeps_zeros_names_and_fixed_values():
    like = sj.HMM([1, 0, 0], ROUND.transitions, Gaussian([50, 60, 70], [1, 0.5, 1]), names=["a", "b", "c"])
    fit = sj.fit(Y, like=like, fixed=["emission.sd"], starts=9)
    assert fit.model.emission.sd.tolist() == [1, 0.5, 1]
    assert fit.model.names == ("a", "b", "c")
    assert not fit.model.transitions[~CYCLE].any()
    assert fit.n_parameters == 6
    assert fit.log_likelihood == pytest.approx(ROUND.fit(Y, fixed="emission.sd").log_likelihood, abs=1e-4)


def test_like_keeps_the_laws_of_an_hsmm_and_the_order_of_its_levels():
    laws = [NegativeBinomial(5, 2)] * 3
    like = sj.HSMM(np.ones(3) / 3, (1 - np.eye(3)) / 2, laws, Gaussian([3, 2, 1], 1))
    model = sj.fit(Y, like=like, fixed="durations.shape", starts=4, max_iter=20).model
    assert [law.shape for law in model.durations] == [2, 2, 2]
    assert model.emission.mean == pytest.approx([8, 4, 0], abs=0.4)


def test_select_compares_given_forms_or_numbers_of_states():
    two = sj.HMM([0.5, 0.5], np.full((2, 2), 0.5), Gaussian([0, 1], 1))
    choice = sj.select(Y, like=[two, ROUND], fixed="emission.sd", starts=2, holdout=0)
    assert [c.states for c in choice.candidates] == [2, 3]
    assert choice.best.model.emission.sd.tolist() == [1, 0.5, 1]
    choice = sj.select(LIVES, [2, 3], models="hmm", allowed="left-to-right", starts=3, holdout=0)
    assert all(not np.tril(c.fit.model.transitions, -1).any() for c in choice.candidates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": "emission.sd"}, "needs like="),
        ({"like": ROUND, "emission": "poisson"}, "Leave emission= out"),
        ({"like": ROUND, "model": "dbmap"}, "Leave model= out"),
        ({"like": ROUND, "states": 2}, "like has 3 states"),
        ({"like": ROUND, "fixed": "sd"}, "the parameters are"),
        ({"like": "hmm"}, "must be a model"),
        ({"allowed": CYCLE, "states": 2}, "allowed has 3 states"),
        ({"allowed": "upward", "states": 2}, "left-to-right"),
        ({"allowed": np.ones((2, 3))}, "shape"),
        ({"allowed": np.eye(3, k=1), "model": "hmm"}, "state 2 no move"),
        ({"allowed": "left-to-right", "states": 2, "stationary": True}, "Leave stationary= out"),
    ],
)
def test_constraints_that_cannot_hold_are_refused(options, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.fit(Y, **options)


def test_the_published_left_to_right_chain_of_lives():
    lives = sj.read(data_file("biofam3c.csv"), columns=["married", "children", "left"], sequence="id", time=False)
    fit = sj.fit(lives, 5, model="hmm", emission="categorical", allowed="left-to-right", starts=3, tol=1e-3)
    assert fit.log_likelihood > -14245.01
    assert not np.tril(fit.model.transitions, -1).any()
