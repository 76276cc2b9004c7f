"""Exact results for every row of a file too big for memory: its pieces wait in a temporary file."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from sojourn._api.model import Model
from sojourn._cli.data import Chunks
from sojourn._core import progress
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data import spool
from sojourn._data.inputs import Inputs
from sojourn._data.opening import open_chunks
from sojourn._inference.chain import ForwardPass, Smoothed, Steps
from sojourn._inference.forward_backward import Job, forward_backward
from sojourn._inference.parallel_viterbi import best_cells_given, parallel_viterbi


class Spool:
    """Each verb does its work at once, and gives its results chunk by chunk."""

    def __init__(self, model: Model, pieces: spool.Spool) -> None:
        self._model, self._pieces = model, pieces

    def probabilities(self, *, smooth: bool) -> Iterator[Array]:
        kind = "smoothed" if smooth else "filtered"

        def take(model: Model, piece: Sequences, steps: Steps, run: ForwardPass, smoothed: Smoothed | None) -> None:
            self._pieces.put((kind, piece.origin), model._by_state(smoothed.probs if smoothed else run.filtered))

        forward_backward(self._model, self._pieces, Job(take, smooth, each_step=not smooth))
        return (probs / probs.sum(axis=1, keepdims=True) for probs in self._results(kind))

    def log_densities(self) -> Iterator[Array]:
        job = Job(
            lambda model, piece, steps, run, _: self._pieces.put(("logs", piece.origin), run.step_logs), each_step=True
        )
        forward_backward(self._model, self._pieces, job, strict=False)
        return self._results("logs")

    def path(self) -> Iterator[Array]:
        def trace(model: Model, piece: Sequences, carry: Array | None, final: int) -> None:
            self._pieces.put(("path", piece.origin), model._cell_states[best_cells_given(model, piece, carry, final)])

        self._pieces.map(trace, self._model, parallel_viterbi(self._model, self._pieces)[0])
        return self._results("path")

    def _results(self, kind: str) -> Iterator[Array]:
        pieces = self._pieces
        return (np.concatenate([pieces.get((kind, origin)) for origin in origins]) for origins in pieces.by_chunk)


@contextmanager
def spooled(model: Model, chunks: Chunks) -> Iterator[Spool]:
    with ExitStack() as stack:
        with progress.stage("Reading"):
            pieces = stack.enter_context(spool.spool(model, open_chunks(Inputs(chunks), model._layout).encoded(model)))
        yield Spool(model, pieces)
