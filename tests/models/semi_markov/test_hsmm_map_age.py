"""The estimated-age approximation, against a naive twin in logarithms."""

import numpy as np
import pytest
from scipy.special import logsumexp

import sojourn as sj
from sojourn._data.inputs import Inputs
from sojourn._inference.e_step import EStep
from sojourn.durations import Absorbing, Geometric, NegativeBinomial
from sojourn.emissions import Gaussian

from kit.cases import hsmm_case, logit_matrices
from kit.checks import close
from kit.enumeration import log

pytestmark = pytest.mark.parametrize("method", ["map-age", "map-age-per-state"])


def naive(model, y, method, covariates=None):
    evidence, n = model._evidence(model._rows(Inputs(y, covariates=covariates))), model.n_states
    ages, scores, matrices = np.ones(n), [log(model.initial) + evidence[0]], []
    for t in range(1, len(y)):
        now = model if covariates is None else model._replace(jumps=logit_matrices(model.jumps, covariates)[t])
        matrices.append(log(now.transitions_at(ages)))
        flows = scores[-1][:, None] + matrices[-1]
        scores.append(np.logaddexp.reduce(flows) + evidence[t])
        if method == "map-age":
            ages = ages + 1 if scores[-1].argmax() == scores[-2].argmax() else np.ones(n)
        else:
            arriving = np.logaddexp.reduce(flows + log(1 - np.eye(n)))
            ages = np.where((arriving > flows.diagonal()) | (flows.diagonal() == -np.inf), 1, ages + 1)
    total, later, smoothed, jumps = np.logaddexp.reduce(scores[-1]), np.zeros(n), [], np.zeros((n, n))
    if total == -np.inf:
        return None
    for t in reversed(range(len(y))):
        smoothed.append(np.exp(scores[t] + later - total))
        if t:
            onward = matrices[t - 1] + evidence[t] + later
            jumps += np.exp(scores[t - 1][:, None] + onward - total)
            later = np.logaddexp.reduce(onward, axis=1)
    return total, np.exp(scores - logsumexp(scores, axis=1, keepdims=True)), smoothed[::-1], jumps


def answers(model, y, method, **given):
    filtered = model.filter(y, method=method, **given)
    smoothed, counts = model.smooth(y, method=method, **given), model.statistics(y, method=method, **given)
    return filtered.log_likelihood, filtered.probs, smoothed.probs, counts.jumps


def check_same(actual, expected):
    for found, wanted in zip(actual, expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("kind", ["constant", "banded", "logit", "censored"])
@pytest.mark.parametrize("seed", range(8))
def test_it_equals_the_naive_twin_whole_and_in_pieces(method, kind, seed, monkeypatch):
    case = hsmm_case(seed, kind, size=40)
    model, y, given = case.model, case.y, case.given()
    if (expected := naive(model, y, method, **given)) is None:
        with pytest.raises(sj.SojournError, match="impossible"):
            model.filter(y, method=method, **given)
        return
    check_same(answers(model, y, method, **given), expected)
    twice = answers(model, [y, y], method, **{name: [x, x] for name, x in given.items()})
    check_same(twice, (2 * expected[0], *(np.tile(part, (2, 1)) for part in expected[1:3]), 2 * expected[3]))

    variant = model._using(method)
    steps = variant._steps(model._rows(Inputs(y, **given)))
    fast, traced = steps.chain.forward(steps), steps.chain.traced(steps)
    close(traced.last, fast.last)
    for name, counts in fast.backward().counts.items():
        close(traced.backward().counts[name], counts)
    monkeypatch.setattr("sojourn._inference.forward_backward.piece_size", lambda process: 7)
    check_same(answers(model, y, method, **given), expected)


@pytest.mark.parametrize("initial", [[0.2, 0.3, 0.5], "stationary"])
def test_a_geometric_model_is_its_markov_model(method, initial):
    matrix, emission = np.array([[0.9, 0.06, 0.04], [0.1, 0.7, 0.2], [0.15, 0.05, 0.8]]), Gaussian([0, 2, 4], 1)
    leave, markov = 1 - matrix.diagonal(), sj.HMM(initial, matrix, emission)
    model = sj.HSMM(initial, matrix * (1 - np.eye(3)) / leave[:, None], [Geometric(1 / p) for p in leave], emission)
    y = [markov.sample(size, seed=size).observations for size in (1, 200, 300)]
    for own in (method, "exact"):
        check_same(answers(model, y, own), answers(markov, y, "exact"))
        settings = {"tol": 1e-10} if model.stationary else {"max_iter": 3, "tol": 0}
        fit = model.fit(y, method=own, **settings)
        assert type(fit.model) is sj.HSMM
        close(fit.log_likelihood, markov.fit(y, **settings).log_likelihood)
    assert (model.viterbi(y).states == markov.viterbi(y).states).all()


def test_a_state_that_underflows_still_matters_later(method):
    model = sj.HSMM([1, 0], [[0, 1], [0, 0]], [Geometric(100), Absorbing()], Gaussian([0, 5], 1))
    found = model.smooth(np.repeat([5.0, 0], [200, 2000]), method=method)
    assert found.log_likelihood == pytest.approx(-4543.765, abs=1e-3)


def regular():
    return sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [NegativeBinomial(8, 6), NegativeBinomial(15, 4)], Gaussian([0, 5], 1))


def test_em_recovers_clear_regimes(method):
    y = regular().sample(6000, seed=0).observations
    start = regular()._replace(durations=[NegativeBinomial(5, 2)] * 2)
    fit = start.fit(y, method=method)
    assert fit.converged
    np.testing.assert_allclose([law.mean for law in fit.model.durations], [8, 15], rtol=0.07)
    variant = start._using(method)
    sums = start._source(Inputs(y)).expect(variant, EStep()).sums
    moved = variant._restate(sums, fit.model._using(method))
    assert len(moved["ends"]) == fit.model._chain.n_cells
    close(moved["ends"].sum(), sums["ends"].sum())


def test_streams_give_what_whole_arrays_do(method):
    model = regular()._replace(emission=Gaussian([0, 2], 1))
    y = model.sample(400, seed=1).observations
    chunks = np.split(y, [1, 2, 3, 50, 51, 300])
    stream, counting = sj.stream.Filter(model, method=method), sj.stream.Statistics(model, method=method)
    lagged = sj.stream.FixedLag(model, 400, method=method)
    close(np.concatenate([stream.update(chunk) for chunk in chunks]), model.filter(y, method=method).probs)
    for chunk in chunks:
        counting.update(chunk)
        lagged.update(chunk)
    close(counting.result().jumps, model.statistics(y, method=method).jumps)
    close(lagged.finish(), model.smooth(y, method=method).probs)
