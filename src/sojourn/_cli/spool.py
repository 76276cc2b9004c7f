"""Exact results for every row of a file too big for memory: its pieces wait in a temporary folder."""

import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sojourn._api.model import Model
from sojourn._cli.data import Chunks
from sojourn._core import progress
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.chunked import Chunked, chunk_reader
from sojourn._data.inputs import Inputs
from sojourn._inference.chain import ForwardPass, Smoothed, Steps
from sojourn._inference.forward_backward import Job, cut, forward_backward
from sojourn._inference.parallel_viterbi import best_cells_given, parallel_viterbi


class Spool:
    """Pieces for the engine. Each verb does its work at once, and gives its results chunk by chunk."""

    def __init__(self, model: Model, chunks: Chunks, folder: Path) -> None:
        self._model, self._folder = model, folder
        self.continues: list[bool] = []
        self._origins: list[int] = []
        self._by_chunk: list[list[int]] = []
        for rows in Chunked(chunk_reader(Inputs(chunks), model._layout), {})._encoded(model):
            pieces = cut(model, rows)
            for piece in pieces:
                piece.index = None
                self._put("rows", piece.origin, piece)
            self.continues += [piece.offset > 0 for piece in pieces]
            self._by_chunk.append([piece.origin for piece in pieces])
            self._origins += self._by_chunk[-1]

    def map(self, function: Callable[..., Any], process: Any, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        results = []
        for k, *rest in calls:
            results.append(function(process, self._get("rows", self._origins[k]), *rest))
            progress.report(f"piece {k + 1:,} of {len(self._origins):,}")
        return results

    def probabilities(self, *, smooth: bool) -> Iterator[Array]:
        kind = "smoothed" if smooth else "filtered"

        def take(model: Model, piece: Sequences, steps: Steps, run: ForwardPass, smoothed: Smoothed | None) -> None:
            self._put(kind, piece.origin, model._by_state(smoothed.probs if smoothed else run.filtered))

        forward_backward(self._model, self, Job(take, smooth, each_step=not smooth))
        return (probs / probs.sum(axis=1, keepdims=True) for probs in self._results(kind))

    def log_densities(self) -> Iterator[Array]:
        job = Job(lambda model, piece, steps, run, _: self._put("logs", piece.origin, run.step_logs), each_step=True)
        forward_backward(self._model, self, job, strict=False)
        return self._results("logs")

    def path(self) -> Iterator[Array]:
        def trace(model: Model, piece: Sequences, carry: Array | None, final: int) -> None:
            self._put("path", piece.origin, model._cell_states[best_cells_given(model, piece, carry, final)])

        self.map(trace, self._model, parallel_viterbi(self._model, self)[0])
        return self._results("path")

    def _results(self, kind: str) -> Iterator[Array]:
        return (np.concatenate([self._get(kind, origin) for origin in origins]) for origins in self._by_chunk)

    def _put(self, kind: str, origin: int, value: Any) -> None:
        (self._folder / f"{kind}-{origin}").write_bytes(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def _get(self, kind: str, origin: int) -> Any:
        # The folder is this process's own, and closed to other users.
        return pickle.loads((self._folder / f"{kind}-{origin}").read_bytes())


@contextmanager
def spooled(model: Model, chunks: Chunks) -> Iterator[Spool]:
    with tempfile.TemporaryDirectory(prefix="sojourn-") as folder:
        with progress.stage("Reading"):
            spool = Spool(model, chunks, Path(folder))
        yield spool
