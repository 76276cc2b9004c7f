"""The long-run law of a Markov chain, and the M-step of a chain that starts in it."""

import numpy as np
from scipy.special import xlogy

from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.messages import advice
from sojourn._core.types import Array


def stationary_law(matrix: Array, name: str) -> Array:
    """By Grassmann, Taksar and Heyman's elimination, which never subtracts and so suits sticky chains."""
    from scipy.sparse.csgraph import connected_components

    recurrent = np.arange(len(matrix))
    if not matrix.all():
        _, classes = connected_components(matrix > 0, connection="strong")
        leaks = ((matrix > 0) & (classes[:, None] != classes)).any(axis=1)
        closed = np.setdiff1d(classes, classes[leaks])
        if len(closed) > 1:
            raise SojournError(
                f"{name} has {len(closed)} groups of states that are never left, so it has no single stationary "
                "law." + advice("give-initial", " Give the initial probabilities.")
            )
        recurrent = np.flatnonzero(classes == closed[0])
    work = matrix[np.ix_(recurrent, recurrent)]
    for k in range(len(work) - 1, 0, -1):
        work[:k, k] /= max(work[k, :k].sum(), 1e-300)
        work[:k, :k] += np.outer(work[:k, k], work[k, :k])
    weights = np.ones(len(work))
    for k in range(1, len(work)):
        weights[k] = weights[:k] @ work[:k, k]
        weights[: k + 1] /= weights[: k + 1].sum()
    law = np.zeros(len(matrix))
    law[recurrent] = weights
    return law


def _potential(matrix: Array, law: Array, slope: Array) -> Array:
    return np.asarray(np.linalg.lstsq(np.eye(len(law)) - matrix + law, slope)[0])


def pull_on_rates(generator: Array, law: Array, first: Array) -> Array:
    """In continuous time: the slope of `first @ log(law)` in the rate of each move, where `law` is the long run."""
    pace = -generator.min() or 1.0
    potential = _potential(np.eye(len(law)) + generator / pace, law, first / np.maximum(law, 1e-300)) / pace
    return np.asarray(law[:, None] * (potential - potential[:, None]))


def pull_of_start(matrix: Array, law: Array, slope: Array) -> Array:
    """The gradient of `slope @ stationary_law(matrix)`, as counts to add to the moves. Rows sum to 0."""
    potential = _potential(matrix, law, slope)
    return np.asarray(law[:, None] * matrix * (potential - (matrix @ potential)[:, None]))


def best_matrix(name: str, moves: Array, first: Array, old: Array, rules: Constraints) -> Array:
    """The transitions that best explain both the moves and the first states."""
    extra = rules.pseudocount * (rules.free(name, old.shape) & (old > 0))

    def scored(matrix: Array) -> tuple[float, Array]:
        try:
            law = stationary_law(matrix, name)
        except SojournError:
            return -np.inf, first
        return float(xlogy(moves + extra, matrix).sum() + xlogy(first, law).sum()), law

    matrix, (score, law), damping = old, scored(old), 0.0
    for _ in range(40):
        counts = moves + pull_of_start(matrix, law, first / np.maximum(law, 1e-300)) + damping * matrix
        # No entry may reach 0 in one step, since it could never come back.
        counts = np.maximum(counts, 1e-3 * matrix * counts.sum(axis=1, keepdims=True))
        trial = rules.distribution(name, counts, matrix)
        trial_score, trial_law = scored(trial)
        gain = trial_score - score
        if gain >= 0:
            matrix, score, law = trial, trial_score, trial_law
        else:
            damping = 4 * damping + first.sum()
        if abs(gain) < 1e-10:
            break
    return matrix
