"""What must hold for every model."""

import pickle

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import sojourn as sj

from kit.enumeration import enumerate_paths
from kit.score import check_score


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


def check_against_enumeration(case):
    model, y, given = case.model, case.y, case.given()
    prefixes = [enumerate_paths(case, size + 1) for size in range(len(y))]
    truth = prefixes[-1]
    close(model.log_likelihood(y, **given), truth.log_likelihood)
    close(model.log_likelihood(y, by="step", **given).cumsum(), [part.log_likelihood for part in prefixes])
    close(model.filter(y, **given).probs, [part.smoothed[-1] for part in prefixes])
    smoothed = model.smooth(y, **given)
    close(smoothed.probs, truth.smoothed)
    close(smoothed.log_likelihood, truth.log_likelihood)
    statistics = model.statistics(y, **given)
    if not model._timed:  # whose jumps between rows are on no path; the score checks them
        close(statistics.jumps, truth.jumps)
    close(statistics.occupation, truth.smoothed.sum(axis=0))
    check_score(model, y, **given)
    return truth


def check_viterbi(case, truth, summed=True):
    """The path is rescored from the definition. Unless `summed`, hidden extras are chosen along with it."""
    path = case.model.viterbi(case.y, **case.given())
    by_path = truth.scores.reshape(case.model.n_states**case.lead, -1)
    scores = logsumexp(by_path, axis=0)
    rescored = scores[np.ravel_multi_index(path.states, [case.model.n_states] * len(case.y))]
    if summed:
        close(path.log_prob, rescored)
        close(path.log_prob, scores.max())
    else:
        assert -np.inf < path.log_prob <= rescored + 1e-9


def check_several_sequences(case):
    model, sizes = case.model, [len(case.y), 1, len(case.y) - 1]
    parts = [np.asarray(case.y)[:size] for size in sizes]
    alone = [(part, case.given(slice(len(part)))) for part in parts]
    given = {name: [extra[name] for _, extra in alone] for name in alone[0][1]}
    close(model.log_likelihood(parts, by="sequence", **given), [model.log_likelihood(y, **g) for y, g in alone])
    for verb, field in (("filter", "probs"), ("smooth", "probs")):
        together = getattr(getattr(model, verb)(parts, **given), field)
        close(together, np.concatenate([getattr(getattr(model, verb)(y, **g), field) for y, g in alone]))
    close(model.viterbi(parts, **given).log_prob, sum(model.viterbi(y, **g).log_prob for y, g in alone))
    close(model.statistics(parts, **given).jumps, sum(model.statistics(y, **g).jumps for y, g in alone))


def check_em_rises(model, y, steps=6, times=None, **given):
    """Each bare M-step, without the loop's guard against falling."""
    from sojourn._core.constraints import Constraints
    from sojourn._data.inputs import Inputs
    from sojourn._inference.e_step import EStep

    source, scores = model._source(Inputs(y, timestamps=times, **given)), []
    for _ in range(steps + 1):
        score, sums = source.expect(model, EStep())
        model = model._update(sums, Constraints())
        scores.append(score)
    assert np.diff(scores).min() > -1e-9 * max(abs(scores[0]), 1), scores
    assert scores[-1] > scores[0]


def check_round_trip(model, folder):
    model.save(folder / "model.json")
    loaded = sj.load(folder / "model.json")
    assert loaded == model
    assert pickle.loads(pickle.dumps(model)) == model
    loaded.save(folder / "again.json")
    assert (folder / "again.json").read_bytes() == (folder / "model.json").read_bytes()


def check_pieces(model, y, monkeypatch, size=37, **given):
    """Long data give the same answers in small pieces as in one."""

    def answers():
        statistics = model.statistics(y, **given)
        return [
            model.log_likelihood(y, by="sequence", **given),
            model.filter(y, **given).probs,
            model.smooth(y, **given).probs,
            model.viterbi(y, **given).log_prob,
            statistics.jumps,
            statistics.first,
        ]

    whole = answers()
    with monkeypatch.context() as patch:
        patch.setattr("sojourn._inference.forward_backward.piece_size", lambda process: size)
        for actual, expected in zip(answers(), whole, strict=True):
            close(actual, expected)
