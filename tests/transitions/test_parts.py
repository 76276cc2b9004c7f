"""A kind of initial law or of transitions that no model knows of runs in all of them."""

import numpy as np
import pytest
from scipy.special import softmax

import sojourn as sj
from sojourn._transitions.base import TransitionLaw, Transitions
from sojourn._transitions.initial import Initial, InitialLaw, openings

from kit.cases import hmm_case, hsmm_case, random_laws
from kit.checks import check_against_enumeration, check_several_sequences, check_viterbi, close

em = sj.emissions


class ByGroup(InitialLaw):
    """The first covariate of a sequence's first row picks its law."""

    def __init__(self, laws):
        self.laws = np.asarray(laws)

    def _part(self):
        return _ByGroup(self)


class _ByGroup(Initial):
    n_covariates = 1

    def __init__(self, law):
        self.argument, self.typical = law, law.laws.mean(axis=0)

    def _groups(self, rows):
        return rows.covariates[openings(rows), 0].astype(int)

    def laws(self, rows):
        return self.argument.laws[self._groups(rows)]

    def sums(self, rows, probs, column_states):
        return {"groups": np.eye(len(self.argument.laws))[self._groups(rows)].T @ probs[openings(rows)]}

    def update(self, first, sums, rules, dynamics):
        laws = sums["groups"] / sums["groups"].sum(axis=1, keepdims=True)
        return dynamics._updated_dynamics(sums, rules) | {"initial": ByGroup(laws)}

    def reorder(self, order):
        return ByGroup(self.argument.laws[:, order])


class Switched(TransitionLaw):
    """The first covariate picks the matrix."""

    def __init__(self, matrices):
        self.matrices = matrices

    def _part(self, form):
        return _Switched(form, self, self.matrices.mean(axis=0))


class _Switched(Transitions):
    n_covariates = 1

    def bank(self, rows):
        return self.argument.matrices, rows.covariates[:, 0].astype(np.int32)

    def update(self, moves, sums, rules):
        return self.argument

    def reorder(self, order):
        return Switched(self.form.reordered(self.argument.matrices, order))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("make", [hmm_case, hsmm_case])
@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_each_sequence_can_have_its_own_initial_law(make, seed):
    case, rng = make(seed), np.random.default_rng(seed)
    plain, y = case.model, case.y
    laws = np.stack([plain.initial, random_laws(rng, plain.n_states, zeros=0)])
    model, groups = plain._replace(initial=ByGroup(laws)), [np.zeros((len(y), 1)), np.ones((len(y), 1))]
    check_against_enumeration(case._replace(model=model, covariates=groups[0]))
    alone = [plain._replace(initial=law) for law in laws]
    close(model.log_likelihood([y, y], covariates=groups, by="sequence"), [m.log_likelihood(y) for m in alone])
    close(model.viterbi([y, y], covariates=groups).log_prob, sum(m.viterbi(y).log_prob for m in alone))
    fitted = model.fit([y, y], covariates=groups, max_iter=1, fixed=["emission"]).model
    close(fitted._arguments()["initial"].laws, [m.smooth(y).probs[0] for m in alone])
    assert laws[0, model.sample(3, seed, covariates=groups[0][:3]).states[0]] > 0


@pytest.mark.parametrize("seed", range(4))
def test_transitions_of_a_new_kind_need_no_change_to_the_models(seed):
    case = hmm_case(seed, "varying")
    picks = np.maximum(np.arange(len(case.y)) - 1, 0)[:, None]
    model = case.model._replace(transitions=Switched(case.model.transitions))
    case = case._replace(model=model, covariates=picks)
    check_viterbi(case, check_against_enumeration(case))
    check_several_sequences(case)
    assert model.stays(case.y, covariates=picks).fitted[0][0] == 1
    with pytest.raises(sj.SojournError, match="depend on covariates have no long-run law"):
        model.long_run()


def test_parts_that_disagree_on_the_covariates_are_refused_when_built():
    def regression(count):
        return em.Regression([0, 1], np.zeros((2, count)), [1, 1])

    moves, jumps = (sj.Logit(matrix, np.zeros((2, 2, 1))) for matrix in (softmax(np.eye(2), axis=1), 1 - np.eye(2)))
    laws = [sj.durations.Geometric(3)] * 2
    with pytest.raises(sj.SojournError, match="transitions reads 1 and emission reads 2"):
        sj.HMM([0.5, 0.5], moves, regression(2))
    with pytest.raises(sj.SojournError, match="jumps reads 1 and emission reads 2"):
        sj.HSMM([0.5, 0.5], jumps, laws, em.Independent([regression(2), em.Poisson([1, 2])]))
    with pytest.raises(sj.SojournError, match=r"families\[0\] reads 1 and families\[1\] reads 2"):
        em.Independent([regression(1), regression(2)])
    model = sj.HMM([0.5, 0.5], moves, em.Independent([regression(1), em.Poisson([1, 2])]))
    assert np.isfinite(model.log_likelihood([[0.5, 1], [0.1, 2]], covariates=[0.0, 1.0]))
