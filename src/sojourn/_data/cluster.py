"""Data that stay on Dask's workers. Only models, the messages at seams, and sums travel.

Each partition is a piece for `forward_backward`, and is swept in smaller pieces on its worker. Tasks have no side
effects, so Dask can run again whatever a lost worker held.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import dask
import dask.array
import numpy as np

from sojourn._core.encoding import RowError
from sojourn._core.results import Path, Probabilities
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset, Size
from sojourn._data.excerpts import excerpt, thinned
from sojourn._data.inputs import Inputs
from sojourn._data.layout import Layout
from sojourn._data.partitions import partitions, task
from sojourn._inference.e_step import EStep, Expectation
from sojourn._inference.forward_backward import (
    Job,
    LocalPieces,
    PieceResult,
    add_sums,
    by_sequence,
    forward_backward,
    probs_by_column,
    total_score,
    visit,
)
from sojourn._inference.last_state import ByLastState, of_pieces
from sojourn._inference.parallel_viterbi import best_cells_given, parallel_viterbi
from sojourn._inference.position import Position
from sojourn._inference.process import Process


def _visit_in_pieces(model: Process, rows: Sequences, job: Job, start: Array | None, end: Array | None) -> PieceResult:
    pieces = LocalPieces(model, rows)
    try:
        visits = forward_backward(model, pieces, job, strict=False, start=start, end=end)
    except RowError as error:
        return PieceResult(np.full(len(rows.lengths), -np.inf), model._chain.flat(), None, error, None)
    return PieceResult(
        by_sequence([piece.log_likelihoods for piece in visits], [False, *pieces.continues[1:]]),
        visits[-1].last,
        visits[0].before,
        next((piece.impossible for piece in visits if piece.impossible), None),
        add_sums(piece.taken for piece in visits) if job.take else None,
    )


def _call(rows: Sequences, *, work: Callable[..., Any], model: Process, rest: Sequence[Any]) -> Any:
    return work(model, rows, *rest)


def _encode(model: Process, rows: Sequences, latest: Array | None = None) -> Sequences:
    return model._encoded(replace(rows, latest=latest))


def _closing(model: Process, rows: Sequences) -> Array | None:
    return rows.closing()


def _tail(model: Process, rows: Sequences) -> Array | None:
    return Position.after(rows, None, model._lookback).past


def _remembering(model: Process, rows: Sequences, past: Array | None) -> Sequences:
    return replace(rows, past=past)


def _size(model: Process, rows: Sequences) -> Size:
    return Size().plus(rows)


def _probs(model: Process, rows: Sequences, smooth: bool, start: Array | None, end: Array | None) -> Array:
    return rows.for_caller(model._by_state(probs_by_column(model, rows, smooth=smooth, start=start, end=end)[0]))


def _states(model: Process, rows: Sequences, carry: Array | None, final: int) -> Array:
    return rows.for_caller(model._cell_states[best_cells_given(model, rows, carry, final)])


class OnCluster(Dataset):
    def __init__(self, given: Inputs, layout: Layout) -> None:
        self._raw, self._outlines, self.continues = partitions(given, layout)
        self.about = layout.noted(self._outlines[0].about)
        self._rows: Sequence[Any] = ()
        self._size: Size | None = None
        self._lookback = 0
        self._timed = False

    def _tasks(self, work: Callable[..., Any], model: Process, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        if not self._rows or model._lookback > self._lookback or getattr(model, "_timed", False) > self._timed:
            self._prepare(model)
        return [task(_call, self._rows[k], work=work, model=model, rest=rest) for k, *rest in calls]

    def map(self, function: Callable[..., Any], process: Any, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return list(dask.compute(*self._tasks(_visit_in_pieces if function is visit else function, process, calls)))

    def _prepare(self, model: Process) -> None:
        self._lookback = model._lookback
        self._rows = dask.persist(*(task(_call, rows, work=_encode, model=model, rest=()) for rows in self._raw))
        self._timed = getattr(model, "_timed", False)
        if self._timed:
            # A partition's first gap begins at the last row of the one before.
            closings = [None, *self.map(_closing, model, [(k,) for k in range(len(self._rows))])]
            pairs = zip(self._raw, closings, strict=False)
            self._rows = dask.persist(*(task(_call, rows, work=_encode, model=model, rest=(at,)) for rows, at in pairs))
        if model._lookback:
            calls, past = [], None
            for k, tail in enumerate(self.map(_tail, model, [(k,) for k in range(len(self._rows))])):
                calls.append((k, past if self.continues[k] else None))
                within = self.continues[k] and len(self._outlines[k].lengths) == 1
                past = np.concatenate([past, tail])[-model._lookback :] if within and past is not None else tail
            self._rows = dask.persist(*self._tasks(_remembering, model, calls))

    def size(self, model: Process) -> Size:
        if self._size is None:
            sizes = self.map(_size, model, [(k,) for k in range(len(self._raw))])
            self._size = Size(*map(sum, zip(*sizes, strict=True)))
        return self._size

    def expect(self, model: Process, e_step: EStep) -> Expectation:
        return Expectation.of(forward_backward(model, self, e_step.job))

    def by_last_state(self, model: Process, e_step: EStep) -> ByLastState:
        return of_pieces(model, self, e_step)

    def log_likelihoods(self, model: Process) -> Array:
        return by_sequence(
            [piece.log_likelihoods for piece in forward_backward(model, self, Job(), strict=False)], self.continues
        )

    def excerpt(self, size: int, *, symbols: bool = False) -> Sequences:
        total, size = sum(int(outline.lengths.sum()) for outline in self._outlines), min(size, 2**16)
        runs = dask.compute(*(task(thinned, rows, total=total, size=size, symbols=symbols) for rows in self._raw))
        return excerpt(chain.from_iterable(runs), size, symbols)

    def _by_row(self, parts: list[Any], dtype: type, *shape: int) -> Any:
        sizes = [(int(outline.callers_lengths.sum()), *shape) for outline in self._outlines]
        return dask.array.concatenate(
            [dask.array.from_delayed(*pair, dtype) for pair in zip(parts, sizes, strict=True)]
        )

    @property
    def _lengths(self) -> Array:
        return by_sequence([outline.callers_lengths for outline in self._outlines], self.continues)

    def probabilities(self, model: Process, *, smooth: bool) -> Probabilities:
        """With `probs` as a lazy Dask array."""
        visits, joined = forward_backward(model, self, Job(smooth=smooth)), [*self.continues, False]
        calls = [
            (k, smooth, visits[k - 1].last if joined[k] else None, visits[k + 1].before if joined[k + 1] else None)
            for k in range(len(visits))
        ]
        probs = self._by_row(self._tasks(_probs, model, calls), np.float64, model.n_states)
        total = total_score(visits)
        kind = "smoothed" if smooth else "filtered"
        return Probabilities(probs=probs, log_likelihood=total, lengths=self._lengths, names=model.names, _kind=kind)

    def best_path(self, model: Process) -> Path:
        """With `states` as a lazy Dask array."""
        calls, log_prob = parallel_viterbi(model, self)
        states = self._by_row(self._tasks(_states, model, calls), np.int64)
        return Path(states=states, log_prob=log_prob, lengths=self._lengths, names=model.names)
