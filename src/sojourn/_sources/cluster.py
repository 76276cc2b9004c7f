"""Data that stay on Dask's workers. Only models, the messages at seams, and sums travel.

Each partition is a piece for `sweep`, and is swept in smaller pieces on its worker. Tasks have no side
effects, so Dask can run again whatever a lost worker held.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import dask
import dask.array
import numpy as np

from sojourn._engine.expectation import Expectation, Summing
from sojourn._engine.position import Position
from sojourn._engine.relay import best_cells_given, relay
from sojourn._engine.sweep import (
    Job,
    LocalPieces,
    Visit,
    add_sums,
    by_sequence,
    probs_by_column,
    sweep,
    total_score,
    visit,
)
from sojourn._inputs import Given
from sojourn._results import Path, Probabilities
from sojourn._rows import Rows, join
from sojourn._sources.base import Size, Source
from sojourn._sources.chunked import Layout
from sojourn._sources.excerpts import excerpt
from sojourn._sources.partitions import partitions, task
from sojourn._types import Array
from sojourn._values import BadValue

if TYPE_CHECKING:
    from sojourn._models.base import Model


def _visit_in_pieces(model: "Model", rows: Rows, job: Job, start: Array | None, end: Array | None) -> Visit:
    pieces = LocalPieces(model, rows)
    try:
        visits = sweep(model, pieces, job, strict=False, start=start, end=end)
    except BadValue as error:
        return Visit(np.full(len(rows.lengths), -np.inf), model._chain.flat(), None, error, None)
    return Visit(
        by_sequence([piece.log_likelihoods for piece in visits], [False, *pieces.continues[1:]]),
        visits[-1].last,
        visits[0].before,
        next((piece.impossible for piece in visits if piece.impossible), None),
        add_sums(piece.taken for piece in visits) if job.take else None,
    )


def _call(rows: Rows, *, work: Callable[..., Any], model: "Model", rest: Sequence[Any]) -> Any:
    return work(model, rows, *rest)


def _encode(model: "Model", rows: Rows) -> Rows:
    return model._encoded(rows)


def _tail(model: "Model", rows: Rows) -> Array | None:
    return Position.after(rows, None, model._lookback).past


def _remembering(model: "Model", rows: Rows, past: Array | None) -> Rows:
    return replace(rows, past=past)


def _size(model: "Model", rows: Rows) -> Size:
    return Size().plus(rows)


def _excerpt(rows: Rows, *, size: int, symbols: bool) -> Rows:
    return excerpt([replace(rows.numbered(), origin=0)], size, symbols)


def _probs(model: "Model", rows: Rows, smooth: bool, start: Array | None, end: Array | None) -> Array:
    return model._by_state(probs_by_column(model, rows, smooth=smooth, start=start, end=end)[0])


def _states(model: "Model", rows: Rows, carry: Array | None, final: int) -> Array:
    return np.asarray(model._cell_states[best_cells_given(model, rows, carry, final)])


class OnCluster(Source):
    def __init__(self, given: Given, layout: Layout) -> None:
        self._raw, self._outlines, self.continues = partitions(given, layout)
        columns = self._outlines[0].columns
        self.about = {"columns": list(columns)} if columns else {}
        self._rows: Sequence[Any] = ()
        self._size: Size | None = None

    def _tasks(self, work: Callable[..., Any], model: "Model", calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        if not self._rows:
            self._prepare(model)
        return [task(_call, self._rows[k], work=work, model=model, rest=rest) for k, *rest in calls]

    def map(self, function: Callable[..., Any], process: Any, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        return list(dask.compute(*self._tasks(_visit_in_pieces if function is visit else function, process, calls)))

    def _prepare(self, model: "Model") -> None:
        self._rows = dask.persist(*(task(_call, rows, work=_encode, model=model, rest=()) for rows in self._raw))
        if model._lookback:
            calls, past = [], None
            for k, tail in enumerate(self.map(_tail, model, [(k,) for k in range(len(self._rows))])):
                calls.append((k, past if self.continues[k] else None))
                within = self.continues[k] and len(self._outlines[k].lengths) == 1
                past = np.concatenate([past, tail])[-model._lookback :] if within and past is not None else tail
            self._rows = dask.persist(*self._tasks(_remembering, model, calls))

    def size(self, model: "Model") -> Size:
        if self._size is None:
            sizes = self.map(_size, model, [(k,) for k in range(len(self._raw))])
            self._size = Size(*map(sum, zip(*sizes, strict=True)))
        return self._size

    def expect(self, model: "Model", summing: Summing) -> Expectation:
        return Expectation.of(sweep(model, self, summing.job))

    def log_likelihoods(self, model: "Model") -> Array:
        return by_sequence([piece.log_likelihoods for piece in sweep(model, self, Job(), strict=False)], self.continues)

    def excerpt(self, size: int, *, symbols: bool = False) -> Rows:
        total = sum(outline.lengths.sum() for outline in self._outlines)
        shares = [int(np.ceil(min(size, 2**16) * outline.lengths.sum() / total)) + 32 for outline in self._outlines]
        parts = [task(_excerpt, rows, size=n, symbols=symbols) for rows, n in zip(self._raw, shares, strict=True)]
        return join(dask.compute(*parts), apart=True)

    def _by_row(self, parts: list[Any], dtype: type, *shape: int) -> Any:
        sizes = [(int(outline.lengths.sum()), *shape) for outline in self._outlines]
        return dask.array.concatenate(
            [dask.array.from_delayed(*pair, dtype) for pair in zip(parts, sizes, strict=True)]
        )

    @property
    def _lengths(self) -> Array:
        return by_sequence([outline.lengths for outline in self._outlines], self.continues)

    def probabilities(self, model: "Model", *, smooth: bool) -> Probabilities:
        """With `probs` as a lazy Dask array."""
        visits, joined = sweep(model, self, Job(smooth=smooth)), [*self.continues, False]
        calls = [
            (k, smooth, visits[k - 1].last if joined[k] else None, visits[k + 1].before if joined[k + 1] else None)
            for k in range(len(visits))
        ]
        probs = self._by_row(self._tasks(_probs, model, calls), np.float64, model.n_states)
        total = total_score(visits)
        kind = "smoothed" if smooth else "filtered"
        return Probabilities(probs=probs, log_likelihood=total, lengths=self._lengths, names=model.names, _kind=kind)

    def best_path(self, model: "Model") -> Path:
        """With `states` as a lazy Dask array."""
        calls, log_prob = relay(model, self)
        states = self._by_row(self._tasks(_states, model, calls), np.int64)
        return Path(states=states, log_prob=log_prob, lengths=self._lengths, names=model.names)
