"""The max-product filter and the max-marginals of any model."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from sojourn._core.results import ByRow
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.forward_backward import cut, impossible_row, piece_size
from sojourn._inference.graph import max_product_kernels as kernel
from sojourn._inference.graph.structured import Within, structured
from sojourn._inference.process import Process

_HISTORY_FLOATS = 2**21


@dataclass(frozen=True, eq=False, kw_only=True)
class PathScores(ByRow):
    """What `path_scores` returns: how good the best single path through each state is.

    Attributes:
        scores: (T, N) the log joint probability of the best path through state i at step t, and of its sequence's
            data: up to t or, if smoothed, all of them.
    """

    scores: Array

    @property
    def probs(self) -> Array:
        """(T, N) the scores as shares of each row. They compare single paths, and are not the chances of states."""
        return np.asarray(softmax(self.scores, axis=1))

    @property
    def states(self) -> Array:
        """(T,) the state with the best score at each step."""
        return np.asarray(self.scores.argmax(axis=1))


def path_scores(model: Process, rows: Sequences, *, smooth: bool) -> PathScores:
    """Over the data up to each row or, if `smooth`, over all. Scores by cell are kept at checkpoints only."""
    short = Within(model, int(rows.lengths.max()), best=True)
    cells, best = short._chain.n_cells, np.empty((len(rows), len(short._column_states)))
    pieces = cut(short, rows, min(piece_size(short), max(_HISTORY_FLOATS // cells, math.isqrt(len(rows)))))

    def run(piece: Sequences, start: Array, later: Array | None = None) -> Array:
        steps, into = short._steps(piece), best[piece.origin - rows.origin :][: len(piece)]
        graph, steps = structured(steps).graph, structured(steps).on_graph(steps)
        edges = steps.evidence, piece.times() == 0, steps.choice, graph.starts, graph.sources, graph.log_weights
        history = np.empty((len(piece) + 1, graph.n_nodes))
        history[0, :cells], into[:] = start, -np.inf
        kernel.forward(*edges, graph.columns, graph.log_initial, history, into)
        if (dead := into.max(axis=1) == -np.inf).any():
            raise impossible_row(piece, int(dead.argmax()))
        if later is not None:
            into[:] = -np.inf
            kernel.backward(*edges, graph.columns, history, later, np.empty(graph.n_nodes), into)
        return history[-1, :cells].copy()

    checkpoints, later = [np.zeros(cells)], np.zeros(cells)
    for piece in pieces[:-1] if smooth else pieces:
        checkpoints.append(run(piece, checkpoints[-1]))
    for piece in reversed(pieces) if smooth else ():
        run(piece, checkpoints.pop(), later)
    scores = np.maximum.reduceat(best, short._column_states.searchsorted(np.arange(model.n_states)), axis=1)
    return PathScores(scores=scores, lengths=rows.lengths, names=model.names, _index=rows.index)
