"""Starting values for the attributes that a script has not set."""

from collections.abc import Iterator

import numpy as np

from sojourn._core.messages import has_cause
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.in_memory import InMemory
from sojourn._fit.starts.partitions import partition, rough_transitions, soften, standardised
from sojourn.emissions._base import require_data
from sojourn.emissions._spread import COLLAPSED
from sojourn.estimators._arguments import NativeModel
from sojourn.estimators._attributes import Attributes, Values
from sojourn.estimators._fitting import Stepper

_EXCERPT = 4096
_TRIAL_STEPS = 3


def weighted_means(y: Array, weights: Array) -> Array:
    """Shape (states, features)."""
    return np.asarray(np.einsum("ti,tf->if", weights, y) / weights.sum(axis=0)[:, None])


def _by_level(states: Array, level: Array, n: int) -> Array:
    """The same partition, numbered from the lowest mean `level` up."""
    rank = weighted_means(level[:, None], soften(states, n, 1e-3))[:, 0].argsort(stable=True).argsort()
    return np.where(states < 0, states, rank[states])


def _partitions(rows: Sequences, n: int, symbolic: bool, chained: bool, rng: np.random.Generator) -> Iterator[Array]:
    features = standardised(rows.values, np.full(rows.values.shape[1], symbolic))
    level = np.nan_to_num(rows.values[:, 0]) if symbolic else features[:, 0]
    # By value and by spread, then two of the random kinds, so that a script's loop over seeds still explores.
    for attempt in (0, 2, *rng.choice(np.arange(3, 9), 2, replace=False)):
        yield _by_level(partition(features, n, int(attempt), rng), level, n)
    if chained:
        # Transitions that are set by hand often run from left to right.
        steps = np.arange(len(rows)) - np.repeat(rows.bounds[:-1], rows.lengths)
        yield n * steps // np.repeat(rows.lengths, rows.lengths)


def best_start(
    estimator: Attributes, rows: Sequences, kept: Values, width: int, rng: np.random.Generator
) -> NativeModel:
    """The start that is highest after a few EM steps on an excerpt. Those steps are not kept."""
    require_data(rows, rows.values, varied=False)
    n, symbolic = estimator._n_states, estimator._symbolic
    some = InMemory(rows).excerpt(max(_EXCERPT, 200 * n))
    y, even = some.values, np.full(n, 1 / n)
    if not symbolic and np.isnan(y).any():
        y = np.where(np.isnan(y), np.nanmean(rows.values, axis=0), y)

    def start(weights: Array, transitions: Array) -> NativeModel:
        guessed = {"startprob_": even, "transmat_": transitions} | estimator._guess(y, weights, width, rng)
        return estimator._model(guessed | kept, width)

    if n == 1 or estimator._anchor in kept:
        # A partition would number its states in its own way, so every state starts from all the rows.
        return start(np.ones((len(y), n)), np.tile(even, (n, 1)))

    step, source = Stepper(estimator, width), InMemory(some)

    def merit(model: NativeModel) -> tuple[bool, float]:
        for _ in range(_TRIAL_STEPS):
            log_likelihood, model = step(model, source)
        return not any(has_cause(note, COLLAPSED) for note in step.notes), log_likelihood

    starts = (
        start(soften(states, n, 0.3 if symbolic else 0.01), rough_transitions(states, n, 0.0))
        for states in _partitions(some, n, symbolic, "transmat_" in kept, rng)
    )
    return max(starts, key=merit)
