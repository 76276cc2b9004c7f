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
from sojourn._inference.graph.structured import structured
from sojourn._inference.process import Process

_HISTORY_FLOATS = 2**21


@dataclass(frozen=True, eq=False, kw_only=True)
class PathScores(ByRow):
    """`scores[t, i]` is the log joint probability, with its sequence's data, of the best path through i at t."""

    scores: Array

    @property
    def probs(self) -> Array:
        """The scores as shares of each row. They compare single paths, and are not the chances of states."""
        return np.asarray(softmax(self.scores, axis=1))

    @property
    def states(self) -> Array:
        """The state with the best score at each step."""
        return np.asarray(self.scores.argmax(axis=1))


def path_scores(model: Process, rows: Sequences, *, smooth: bool) -> PathScores:
    """Over the data up to each row or, if `smooth`, over all. Scores by cell are kept at checkpoints only."""
    cells, best = model._chain.n_cells, np.empty((len(rows), len(model._column_states)))
    pieces = cut(model, rows, min(piece_size(model), max(_HISTORY_FLOATS // cells, math.isqrt(len(rows)))))

    def run(piece: Sequences, start: Array, later: Array | None = None) -> Array:
        steps, into = model._steps(piece), best[piece.origin - rows.origin :][: len(piece)]
        graph = structured(steps).graph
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
    scores = np.maximum.reduceat(best, model._column_states.searchsorted(np.arange(model.n_states)), axis=1)
    return PathScores(scores=scores, lengths=rows.lengths, names=model.names, _index=rows.index)
