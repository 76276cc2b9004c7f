"""Run the regimes' chain over one sequence, a stretch at a time, with its backward kernels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.forward_backward import Job, impossible_row, visit
from sojourn._inference.graph.chain import Block, GraphChain
from sojourn._inference.graph.structured import Within, structured
from sojourn._models.base import BaseModel

_STRETCH_FLOATS = 2**19

Regimes = BaseModel | Within


class Stretch(NamedTuple):
    rows: Sequences
    graph: GraphChain
    regimes: Array  # by cell
    shares: Array  # (T, edges): the backward kernel of the step into each row
    history: Array  # (2, T, cells): the filter, as mantissas and exponents
    probs: Array  # (T, cells): filtered or smoothed
    step_logs: Array  # (T,): log p(y_t | the past)
    last: Array  # the message for the next stretch

    @property
    def live(self) -> Array:
        """True for each cell that the data so far allow, however unlikely it is."""
        return np.ascontiguousarray(self.history[1] > -np.inf)


def sequences(rows: Sequences) -> Iterator[Sequences]:
    return (rows.cut(int(start), int(start + size)) for start, size in zip(rows.bounds, rows.lengths, strict=False))


def stretches(model: Regimes, rows: Sequences, *, smooth: bool, start: Array | None = None) -> Iterator[Stretch]:
    """`start` is the message from the rows before these, if the sequence began earlier."""
    graph = model._chain.graph
    size = max(_STRETCH_FLOATS // (2 * graph.n_nodes + len(graph.sources) + model._floats_per_row), 1)
    pieces = [rows.cut(row, min(row + size, len(rows)), model._lookback) for row in range(0, len(rows), size)]
    ends = _ends(model, pieces, start) if smooth and len(pieces) > 1 else [None] * len(pieces)
    for piece, end in zip(pieces, ends, strict=True):
        stretch = _trace(model, piece, start, end, smooth)
        start = stretch.last
        yield stretch


def _ends(model: Regimes, pieces: list[Sequences], start: Array | None) -> list[Array | None]:
    """The smoothed law on which each piece ends, so that they can then be smoothed first to last."""
    starts = [start]
    for piece in pieces:
        found = visit(model, piece, Job(), starts[-1], None)
        if found.impossible:
            raise found.impossible
        starts.append(found.last)
    ends: list[Array | None] = [None]
    for k in range(len(pieces) - 1, 0, -1):
        ends.append(visit(model, pieces[k], Job(smooth=True), starts[k], ends[-1]).before)
    return ends[::-1]


def _trace(model: Regimes, rows: Sequences, start: Array | None, end: Array | None, smooth: bool) -> Stretch:
    steps = model._steps(rows)
    run = structured(steps).traced(steps, start)
    if run.impossible is not None:
        raise impossible_row(rows, run.impossible)
    # A stretch is small enough to be one block.
    [block] = run.blocks()
    laws: list[Array] = []

    def keep(block: Block, probs: Array) -> None:
        laws.append(probs)

    if smooth:
        run.backward(end, keep)
    probs = laws[0] if smooth else block.filtered_cells()
    history = block.history[:, 1:, : run.chain.n_cells]
    return Stretch(rows, run.chain, model._cell_states, block.edge_shares(), history, probs, run.step_logs, run.last)
