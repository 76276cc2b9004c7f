"""The public verbs on long, awkward sequences against a plain recursion in logarithms, on every fast route."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn._inference import forward_backward
from sojourn._inference.aged import chain as aged
from sojourn._inference.aged import lanes as aged_lanes
from sojourn._inference.dense import banded
from sojourn._inference.dense import chain as dense
from sojourn._inference.graph.chain import GraphPass

from kit import log_domain
from kit.cases import random_laws

ROUTES = {
    dense._LanePass: "lanes",
    dense._DensePass: "dense",
    banded._BandedPass: "diagonals",
    aged_lanes._LanePass: "aged lanes",
    aged._AgedPass: "window",
    GraphPass: "graph",
}


def moves(rng, n, stay):
    return stay * np.eye(n) + (1 - stay) * random_laws(rng, n, n, zeros=0)


def left_to_right(n, leave):
    matrix = (1 - leave) * np.eye(n) + leave * np.eye(n, k=1)
    matrix[-1, -1] = 1
    return matrix


def hmm(matrix, apart, initial=None):
    n = len(matrix)
    emission = sj.emissions.Gaussian(apart * np.arange(n), 1 + np.arange(n) % 3 / 4)
    return sj.HMM(np.full(n, 1 / n) if initial is None else initial, matrix, emission), log_domain.of_hmm


def hsmm(rng, apart, zeros=0.0, jumps=None):
    laws = [sj.durations.Table(pmf) for pmf in random_laws(rng, 3, 6, zeros=zeros)]
    jumps = random_laws(rng, 3, 3, zeros=0, allowed=1 - np.eye(3)) if jumps is None else jumps
    return sj.HSMM([0.2, 0.3, 0.5], jumps, laws, sj.emissions.Gaussian(apart * np.arange(3), 1)), log_domain.of_hsmm


def double(rng):
    return sj.DoubleChain([0.5, 0.2, 0.3], moves(rng, 3, 0.999), random_laws(rng, 3, 3, 3)), log_domain.of_double


def pairwise(rng):
    initial, kernel = random_laws(rng, 6).reshape(2, 3), random_laws(rng, 6, 6).reshape(2, 3, 2, 3)
    return sj.PairwiseChain(initial, kernel), log_domain.of_pairwise


def dbmap(rng, matrix):
    matrices = matrix * random_laws(rng, 3, 4).T[:, :, None]
    return sj.DBMAP([0.9, 0.1, 0], matrices), log_domain.of_dbmap


ONE, MANY = [2_100], [1, 2, 700, *[3, 17] * 20, 1]
# A model with its definition, the lengths of its sequences, and a route that smoothing must take.
CASES = {
    "ordinary": (lambda rng: hmm(moves(rng, 4, 0.8), 2), ONE, "lanes"),
    "many sequences": (lambda rng: hmm(moves(rng, 9, 0.8), 2), MANY, "lanes"),
    "sticky": (lambda rng: hmm(moves(rng, 3, 1 - 1e-7), 0.05), ONE, "dense"),
    "far states": (lambda rng: hmm(moves(rng, 3, 0.99), 300), ONE, "lanes"),
    "left to right": (lambda rng: hmm(left_to_right(4, 0.004), 3, np.eye(4)[0]), ONE, "diagonals"),
    "long left to right": (lambda rng: hmm(left_to_right(70, 0.2), 40, np.eye(70)[0]), [300, 1, 40], "diagonals"),
    "semi-Markov": (lambda rng: hsmm(rng, 2), [4_700], "aged lanes"),
    "semi-Markov, many sequences": (lambda rng: hsmm(rng, 1), MANY, "window"),
    "semi-Markov, far states in a cycle": (lambda rng: hsmm(rng, 200, 0.5, np.eye(3)[[1, 2, 0]]), [1_200], "window"),
    "double": (double, ONE, "dense"),
    "double, many sequences": (double, MANY, "graph"),
    "pairwise": (pairwise, ONE, "dense"),
    "arrivals": (lambda rng: dbmap(rng, moves(rng, 3, 0.99)), MANY, "dense"),
    "arrivals, left to right": (lambda rng: dbmap(rng, left_to_right(3, 0.003)), [700], "graph"),
}


def awkward(model, size, rng):
    """A sample with lone missing rows, a missing run and, among numbers, a few from another row's state."""
    y = model.sample(size, seed=rng).observations.astype(float)
    if isinstance(model, sj.HMM | sj.HSMM):
        y[rng.integers(size, size=size // 500)] = rng.choice(model.emission.mean, size // 500)
    y[rng.random(size) < 0.002] = np.nan
    y[size // 3 :][: size // 40] = np.nan
    return y


@pytest.fixture
def routes(monkeypatch):
    """The names of those whose backward pass has run."""
    taken = set()

    def watch(kind, name):
        backward = kind.backward
        monkeypatch.setattr(kind, "backward", lambda *given, **named: taken.add(name) or backward(*given, **named))

    for kind, name in ROUTES.items():
        watch(kind, name)
    return taken


def near(actual, expected):
    assert_allclose(actual, expected, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_every_verb_agrees_with_the_plain_recursion(name, routes, monkeypatch):
    (make, lengths, route), rng = CASES[name], np.random.default_rng(0)
    model, define = make(rng)
    trellis, ys = define(model), [awkward(model, size, rng) for size in lengths]
    answers = [log_domain.solve(trellis, y) for y in ys]
    step_logs, filtered, smoothed, jumps, best = zip(*answers, strict=True)
    jumps = sum(jumps)
    for y, probs in zip(ys, smoothed, strict=True) if isinstance(model, sj.DBMAP) else ():
        opening = model.initial[:, None] * log_domain.slot_matrix(model, y[0])
        jumps = jumps + opening / np.maximum(opening.sum(axis=0), 1e-300) * probs[0]

    def check():
        near(model.log_likelihood(ys, by="step"), np.concatenate(step_logs))
        near(model.log_likelihood(ys, by="sequence"), [part.sum() for part in step_logs])
        near(model.filter(ys).probs, np.concatenate(filtered))
        near(model.smooth(ys).probs, np.concatenate(smoothed))
        statistics, path = model.statistics(ys), model.viterbi(ys)
        near(statistics.jumps, jumps)
        near(statistics.occupation, np.concatenate(smoothed).sum(axis=0))
        near(path.log_prob, sum(best))
        paths = np.split(path.states, np.cumsum(lengths)[:-1])
        near([log_domain.best_score(trellis, y, states) for y, states in zip(ys, paths, strict=True)], best)

    check()
    assert route in routes
    # Longer data are cut into pieces, which start from guesses.
    monkeypatch.setattr(forward_backward, "piece_size", lambda process: 400)
    check()


def test_the_cases_reach_every_route():
    assert {route for *_, route in CASES.values()} == set(ROUTES.values())
