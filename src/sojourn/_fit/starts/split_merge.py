"""Ways out of a poor optimum, in which two states share one regime while another state covers two."""

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._fit.starts.partitions import partition
from sojourn._models.markov.hmm import BaseHMM

_MERGERS, _MOST_SPLITS = 2, 12
# The attempts of `partition` that split by value, by local spread and by local level.
_WAYS = (1, 2, 4)


def _cheapest_mergers(evidence: Array, states: Array) -> list[tuple[int, int]]:
    """Pairs of a state to give up and its heir, by how much worse the heir explains its rows."""
    n = evidence.shape[1]
    worse = np.maximum(evidence, -1e300) - evidence[np.arange(len(states)), states, None]
    costs = np.array([np.bincount(states, np.minimum(-column, 50.0), n) for column in worse.T]).T
    costs[(costs > costs.T) | np.eye(n, dtype=bool)] = np.inf
    return [(int(k) // n, int(k) % n) for k in costs.argsort(axis=None, stable=True)[:_MERGERS]]


def split_merge_partitions(model: BaseHMM, rows: Sequences, features: Array, rng: np.random.Generator) -> list[Array]:
    """A state for each row, in ways that each merge two of the model's states and split one."""
    states, found = model._state_weights(rows).argmax(axis=1), []
    for turn, (spare, heir) in enumerate(_cheapest_mergers(model._evidence(rows), states)):
        merged = np.where(states == spare, heir, states)
        sizes = np.bincount(merged, minlength=model.n_states)
        for state in (-sizes).argsort(stable=True)[: min(_MOST_SPLITS, np.count_nonzero(sizes >= 4))]:
            own = np.flatnonzero(merged == state)
            points = features[own] - features[own].mean(axis=0)
            halves = partition(points / (points.std() or 1.0), 2, rng.choice(_WAYS[1:]) if turn else _WAYS[0], rng)
            found.append(merged.copy())
            found[-1][own[halves == 1]] = spare
    return found
