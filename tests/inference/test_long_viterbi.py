"""Viterbi in lanes, and in pieces that run side by side, against the textbook's loop."""

import numpy as np
import pytest

import sojourn as sj
from sojourn._inference import forward_backward
from sojourn._inference.dense.chain import DenseChain

SIZE = 20_011


def textbook(model, y):
    with np.errstate(divide="ignore"):
        moves, score = np.log(model.transitions), np.log(model.initial)
    evidence, pointers = np.nan_to_num(model.emission.log_density(y), neginf=-np.inf), []
    score = score + evidence[0]
    for row in evidence[1:]:
        pointers.append((score[:, None] + moves).argmax(axis=0))
        score = (score[:, None] + moves).max(axis=0) + row
    path = [score.argmax()]
    for back in reversed(pointers):
        path.append(back[path[-1]])
    return path[::-1], score.max()


def random_model(n, spacing=1.0, zeros=0.0):
    rng = np.random.default_rng(n)
    weights = rng.random((n, n)) * (rng.random((n, n)) >= zeros) + 3 * np.eye(n) + 0.1 * np.roll(np.eye(n), 1, axis=1)
    emission = sj.emissions.Gaussian(spacing * np.arange(n), rng.uniform(0.8, 1.3, n))
    return sj.HMM(rng.dirichlet(np.ones(n)), weights / weights.sum(axis=1, keepdims=True), emission)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 7, 9, 13, 17])
@pytest.mark.parametrize(("spacing", "zeros"), [(1, 0), (0.2, 0.5), (60, 0.5)])
def test_one_sequence(n, spacing, zeros):
    model = random_model(n, spacing, zeros)
    y = model.sample(SIZE, seed=0).observations
    found, (path, score) = model.viterbi(y), textbook(model, y)
    assert found.states.tolist() == path
    assert found.log_prob == pytest.approx(score, rel=1e-12)


@pytest.mark.parametrize(("n", "longest"), [(4, 3), (4, 40), (4, 6000), (2, 40), (3, 40), (5, 40), (6, 40), (9, 40)])
def test_many_sequences(n, longest):
    model, rng = random_model(n), np.random.default_rng(0)
    lengths = rng.integers(1, longest, 2 * SIZE // longest)
    y = model.sample(int(lengths.sum()), seed=0).observations
    found = model.viterbi(y, lengths=lengths)
    paths, scores = zip(*(textbook(model, part) for part in found.split(y)), strict=True)
    assert found.states.tolist() == np.concatenate(paths).tolist()
    assert found.log_prob == pytest.approx(sum(scores), rel=1e-12)


EVEN = [[0.75, 0.25], [0.25, 0.75]]
AWKWARD = {
    "ties": sj.HMM([0.5, 0.5], EVEN, sj.emissions.Categorical(EVEN)),
    "one way": sj.HMM([1, 0], [[0.9999, 0.0001], [0, 1]], sj.emissions.Gaussian([0, 0.3], 1)),
    "periodic": sj.HMM([0.5, 0.5], [[0, 1], [1, 0]], sj.emissions.Gaussian([0, 0.01], 1)),
    "slow to merge": sj.HMM([0.5, 0.5], [[0.9995, 0.0005], [0.0005, 0.9995]], sj.emissions.Gaussian([0, 0.15], 1)),
    "plain": random_model(3),
}


@pytest.mark.parametrize("lengths", [None, [5] * 2000 + [4 * SIZE - 10_000]])
@pytest.mark.parametrize("name", AWKWARD)
def test_the_path_depends_on_neither_lanes_nor_pieces_nor_threads(name, lengths, monkeypatch):
    model = AWKWARD[name]
    y = model.sample(4 * SIZE, seed=0).observations.astype(float)
    y[30_000:30_500] = np.nan
    with monkeypatch.context() as patch:
        patch.setattr(DenseChain, "_suits_lanes", lambda *_: False)
        plain = model.viterbi(y, lengths=lengths)
    for size in (4 * SIZE, 12_000):
        monkeypatch.setattr(forward_backward, "piece_size", lambda _, size=size: size)
        for threads in "12":
            monkeypatch.setenv("SOJOURN_THREADS", threads)
            found = model.viterbi(y, lengths=lengths)
            np.testing.assert_array_equal(found.states, plain.states)
            assert found.log_prob == pytest.approx(plain.log_prob, rel=1e-12)


def test_a_row_that_no_path_explains_is_named(monkeypatch):
    model = sj.HMM([0.5, 0.5], EVEN, sj.emissions.Categorical([[0.7, 0.3, 0], [0.4, 0.6, 0]]))
    y = model.sample(4 * SIZE, seed=0).observations
    y[[50_123, 70_000]] = 2
    monkeypatch.setattr(forward_backward, "piece_size", lambda _: 12_000)
    with pytest.raises(sj.SojournError, match=r"row 50,?123"):
        model.viterbi(y)


@pytest.mark.parametrize("begin", [100, 120_000])
def test_ties_that_begin_late_are_broken_as_in_a_stream(begin):
    model = sj.HMM(np.full(3, 1 / 3), (1 + np.eye(3)) / 4, sj.emissions.Gaussian([0, 1, 2], 1))
    y = np.random.default_rng(0).normal(1.5, 2, 200_001)
    y[begin:] = np.round(2 * y[begin:]) / 2
    live = sj.stream.Viterbi(model)
    streamed = np.concatenate([live.update(y), live.finish()])
    assert model.viterbi(y).states.tolist() == streamed.tolist()


@pytest.mark.parametrize("cause", ["rounding", "a gap"])
def test_so_are_those_of_a_semi_markov_model(cause):
    stays, levels = [sj.durations.Table([0.25] * 4)] * 3, sj.emissions.Gaussian([0, 1, 2], 1)
    model = sj.HSMM(np.full(3, 1 / 3), (1 - np.eye(3)) / 2, stays, levels)
    y = np.random.default_rng(0).normal(1.5, 2, 300_000)
    y[120_000:122_000] = np.nan if cause == "a gap" else np.round(2 * y[120_000:122_000]) / 2
    live = sj.stream.Viterbi(model)
    streamed = np.concatenate([live.update(y), live.finish()])
    np.testing.assert_array_equal(model.viterbi(y).states, streamed)
