"""The oracle for long sequences: the textbook recursions in logarithms, one row and one full matrix at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from kit.enumeration import log

logsum = np.logaddexp.reduce


class Trellis(NamedTuple):
    """A model written out over cells from its definition.

    `first(y)` is log p(cell, first row), and `step(y)` is log p(next cell, row | cell), from row to column.
    """

    states: np.ndarray
    first: Callable
    step: Callable


class Answer(NamedTuple):
    step_logs: np.ndarray
    filtered: np.ndarray
    smoothed: np.ndarray
    jumps: np.ndarray
    best: float


def solve(trellis, y):
    """Everything about one sequence, by state."""
    steps, by_state = [trellis.step(value) for value in y[1:]], np.eye(trellis.states.max() + 1)[trellis.states]
    forward, step_logs = np.empty((len(y), len(by_state))), np.empty(len(y))
    for t in range(len(y)):
        joint = logsum(forward[t - 1, :, None] + steps[t - 1]) if t else trellis.first(y[0])
        step_logs[t] = logsum(joint)
        forward[t] = joint - step_logs[t]
    backward, pairs = np.zeros(forward.shape), np.zeros((len(by_state),) * 2)
    for t in range(len(y) - 1, 0, -1):
        onward = steps[t - 1] + backward[t] - step_logs[t]
        backward[t - 1] = logsum(onward, axis=1)
        pairs += np.exp(forward[t - 1, :, None] + onward)
    filtered, smoothed = np.exp(forward) @ by_state, np.exp(forward + backward) @ by_state
    return Answer(step_logs, filtered, smoothed, by_state.T @ pairs @ by_state, best_score(trellis, y))


def best_score(trellis, y, states=None):
    """Of any path of cells, or of those that go through `states`."""
    scores = trellis.first(y[0])
    for t, value in enumerate(y):
        if t:
            scores = (scores[:, None] + trellis.step(value)).max(axis=0)
        if states is not None:
            scores = np.where(trellis.states == states[t], scores, -np.inf)
    return scores.max()


def _with_normals(states, initial, matrix, emission):
    mean, sd, log_matrix = emission.mean[states], emission.sd[states], log(matrix)
    peak = stats.norm.logpdf(0, 0, sd)

    def density(y):
        return 0.0 if np.isnan(y) else peak - ((y - mean) / sd) ** 2 / 2

    return Trellis(states, lambda y: log(initial) + density(y), lambda y: log_matrix + density(y))


def of_hmm(model):
    """With Gaussian emissions."""
    return _with_normals(np.arange(model.n_states), model.initial, model.transitions, model.emission)


def of_hsmm(model):
    """With Gaussian emissions, and tables of one length that have no tail. A cell is a state and an age."""
    pmfs = np.array([law._arguments()["pmf"] for law in model.durations])
    (n, longest), survival = pmfs.shape, pmfs[:, ::-1].cumsum(axis=1)[:, ::-1]
    ends = np.divide(pmfs, survival, out=np.ones(pmfs.shape), where=survival > 0).reshape(-1, 1)
    states, newborn = np.arange(n).repeat(longest), np.eye(longest)[0]
    matrix = (1 - ends) * np.eye(n * longest, k=1) + ends * np.kron(model.jumps[states], newborn)
    return _with_normals(states, np.kron(model.initial, newborn), matrix, model.emission)


def _over_pairs(opening, kernel, given_first=False):
    """A cell is a state and a symbol."""
    n, size = opening.shape
    symbols, log_matrix = np.tile(np.arange(size), n), log(kernel.reshape(n * size, -1))

    def seen(y):
        return 0.0 if np.isnan(y) else np.where(symbols == y, 0.0, -np.inf)

    def first(y):
        return log(opening.ravel()) + seen(y) - (given_first and np.isnan(y)) * np.log(size)

    return Trellis(np.arange(n).repeat(size), first, lambda y: log_matrix + seen(y))


def of_pairwise(model):
    return _over_pairs(model.initial, model.kernel)


def of_double(model):
    """Of order 1."""
    opening = model.initial[:, None].repeat(model.observed.shape[1], axis=1)
    return _over_pairs(opening, np.einsum("ij,jab->iajb", model.transitions, model.observed), given_first=True)


def slot_matrix(model, y):
    return model.matrices.sum(axis=0) if np.isnan(y) else model.matrices[int(y)]


def of_dbmap(model):
    """The state before the first slot is summed out, so its move is not among the jumps."""
    return Trellis(
        np.arange(model.n_states),
        lambda y: log(model.initial @ slot_matrix(model, y)),
        lambda y: log(slot_matrix(model, y)),
    )
