import numpy as np
import pytest

import sojourn as sj
from sojourn._fit import number_of_states as choosing

NORMAL = sj.emissions.Gaussian([0, 4], 1)
MARKOV = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], NORMAL)
SEMI = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.Poisson(10)] * 2, NORMAL)
Y = MARKOV.sample(500, seed=0).observations


@pytest.mark.parametrize("truth", [MARKOV, SEMI], ids=["hmm", "hsmm"])
def test_the_true_kind_and_size_win(truth):
    found = sj.select(truth.sample(500, seed=0).observations, range(1, 4), starts=4)
    assert (type(found.best.model), found.best.model.n_states) == (type(truth), 2)
    table = found.to_pandas()
    assert len(table) == 6
    assert table["bic"].min() == found.best.bic
    assert all(word in str(found) for word in ("AIC", "BIC", "held-out", "best", found.reason))


def test_the_held_out_score_is_of_the_end_of_each_sequence_given_its_past():
    found = sj.select(Y, [1, 2], models="hmm", lengths=[400, 100], criterion="held-out", holdout=0.25)
    trained = sj.fit([Y[:300], Y[400:475]], 2, model="hmm").model
    steps = trained.log_likelihood(Y, lengths=[400, 100], by="step")
    assert found.candidates[1].held_out == pytest.approx(steps[300:400].sum() + steps[475:].sum())
    assert "held-out" in found.reason


def test_options_go_to_the_models_that_take_them():
    hmm, hsmm = (c.fit.model for c in sj.select(Y, 2, durations="poisson", stationary=True, holdout=0).candidates)
    assert hmm.stationary
    assert isinstance(hsmm.durations[0], sj.durations.Poisson)


def test_a_fit_with_no_states_chooses_and_says_how():
    fit = sj.fit(Y, starts=4)
    assert fit.model.n_states == 2
    assert "Chose 2 states: it has the lowest BIC of the fits with 1 to 4 states" in str(fit)
    assert [c.states for c in sj.fit(Y, range(2, 4), model="hmm", starts=2).selection.candidates] == [2, 3]


def test_long_data_are_compared_on_a_part_and_fitted_whole(monkeypatch):
    monkeypatch.setattr(choosing, "_ROWS_TO_CHOOSE", 256)
    fit = sj.fit(Y, model="hmm", starts=3)
    assert (fit.model.n_states, fit.n_observations) == (2, 500)
    assert "of the rows" in fit.selection.reason


@pytest.mark.filterwarnings("ignore:The model misses a pattern")
def test_a_collapse_does_not_win():
    found = sj.select(np.append(np.zeros(50), 3 + Y[:100] / 10), [1, 2], models="hmm", holdout=0, emission="gaussian")
    assert (found.best.model.n_states, found.candidates[1].note) == (1, "collapsed")


def test_a_failed_candidate_is_shown_and_the_rest_go_on():
    with pytest.warns(sj.SojournWarning, match="600 states failed"):
        found = sj.select(Y, [2, 600], models="hmm", holdout=0)
    assert found.best.model.n_states == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": []}, "states is empty"),
        ({"states": range(10**12)}, "at least 1"),
        ({"states": [2.5]}, "whole number"),
        ({"models": ["hmmm"]}, "must be one of"),
        ({"criterion": "best"}, "criterion"),
        ({"holdout": 1}, "holdout"),
        ({"holdout": 0, "criterion": "held-out"}, "rows to hold out"),
        ({"emision": "poisson"}, "emision= does not apply"),
        ({"emission": "poisson"}, "Counts must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.select(Y, **arguments)


def test_model_for_models_is_put_right():
    with pytest.raises(sj.SojournError, match='write models="hmm"'):
        sj.select(np.arange(20.0), [2], model="hmm")
