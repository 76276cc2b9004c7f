"""Rows into a stream, and its answers matched with the rows that they are about."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from sojourn._cli import console
from sojourn._cli.columns import Columns, by_cluster, by_state, estimated, merged, state_labels
from sojourn._cli.files import AnyModel, regimes_of
from sojourn._cli.spacing import times_of
from sojourn._cli.symbols import Spellings, respelled
from sojourn._core.encoding import RowError
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.transforms import transform_named
from sojourn._core.types import Array
from sojourn._data.tables.row_reader import Row
from sojourn._models.alphabets import alphabets
from sojourn._models.mixture.mixture import BaseMixture
from sojourn.stream import Filter, FixedLag, Viterbi
from sojourn.stream._base import Stream
from sojourn.stream._switching import SwitchingFilter

#: Columns of answers, each with an entry for every row.
Answers = dict[str, list[Any]]


def new_stream(model: AnyModel, lag: int | None, path: bool, max_delay: int | None) -> Stream:
    regimes = regimes_of(model)
    if path and lag is not None:
        raise SojournError("--path and --lag are different answers. To bound the path's wait, use --max-delay.")
    if max_delay is not None and not path:
        raise SojournError("--max-delay is for --path. For probabilities that wait, use --lag.")
    if not path and not lag:
        return Filter(model)  # type: ignore[arg-type]
    if model is not regimes:
        console.note("With --lag or --path only the regimes are given, not the target.")
    return FixedLag(regimes, lag) if lag else Viterbi(regimes, max_delay)


class Answering:
    def __init__(self, stream: Stream, memo: Mapping[str, Any], transform: str | None) -> None:
        self._stream, self._model = stream, regimes_of(stream.model)
        self._spellings = [Spellings(alphabet) for alphabet in alphabets(self._model)]
        # The sequence, time and log-density of each row that has had no answer.
        self._waiting: list[list[Any]] = list(memo.get("waiting", ()))
        self._keys: list[str | None] = list(memo.get("keys", (None, None)))
        self._sequence: str | None = memo.get("sequence")
        self._ready: Answers = {}
        self._transform = None if transform is None else transform_named(transform)
        # The last row of the sequence so far, before its transform, with None for missing.
        self._last: list[float | None] | None = memo.get("last_values")

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def memo(self) -> dict[str, Any]:
        memo = {"waiting": self._waiting, "keys": self._keys, "sequence": self._sequence}
        return memo | ({"transform": self._transform.name, "last_values": self._last} if self._transform else {})

    def ready(self) -> Answers:
        """The answers that have become final since the last call."""
        ready, self._ready = self._ready, {}
        return ready

    def take(self, rows: list[Row]) -> None:
        """If a row is refused, those before it are still taken."""
        if rows and not self._stream.rows:
            self._keys = [rows[0].sequence_column, rows[0].time_column]
        for sequence, together in groupby(rows, lambda row: row.sequence):
            if sequence != self._sequence:
                self.finish()
                self._sequence = sequence
            self._take(list(together))

    def finish(self) -> None:
        self._last = None
        if len(rest := self._stream.finish()):
            self._answer(rest)

    def _take(self, rows: list[Row]) -> None:
        try:
            self._update(rows)
        except RowError as error:
            at = min(max(error.row - self._stream.rows, 0), len(rows) - 1)
            if at:
                self._take(rows[:at])
            raise console.placed(error, f"line {rows[at].line} of the stream") from None

    def _update(self, rows: list[Row]) -> None:
        stream, cells = self._stream, [row.values for row in rows]
        if any(cell is None or isinstance(cell, str) for cell in cells[0]):
            values = respelled(np.array(cells, object), self._spellings)
        else:
            values = np.array(cells)
        raw, values = values, self._transformed(values, rows)
        extras: dict[str, Any] = {}
        if rows[0].covariates:
            extras["covariates"] = np.array([row.covariates for row in rows], object)
        if any(row.label is not None for row in rows):
            extras["labels"] = np.array([row.label for row in rows], object)
        if self._model._timed:
            extras["times"] = times_of(rows, stream.rows)
        if isinstance(stream, Filter):
            final, scorer = stream.update(values, **extras), stream
        else:
            # Every stream carries a filter, but only a Filter tells each row's density.
            scorer = Filter(self._model)
            scorer._position, scorer._ended = stream._position, stream._ended
            scorer.update(values, **extras)
            final = stream.update(values, **extras)
        if self._transform:
            self._last = [None if np.isnan(value) else value for value in raw[-1].tolist()]
        scores = scorer.log_densities.tolist()
        self._waiting += [[row.sequence, row.time, score] for row, score in zip(rows, scores, strict=True)]
        if len(final):
            self._answer(final)

    def _transformed(self, values: Array, rows: list[Row]) -> Array:
        if self._transform is None:
            return values
        before = None if self._last is None else np.array(self._last, float)
        first = self._stream.rows
        return self._transform.apply(
            Sequences(values, np.array([0, len(rows)]), first, first, columns=rows[0].columns), before
        )

    def _answer(self, final: Array) -> None:
        first = self._stream.rows - len(self._waiting) + 1
        *keys, scores = map(list, zip(*self._waiting[: len(final)], strict=True))
        del self._waiting[: len(final)]
        results = {name: column.tolist() for name, column in self._results(final).items()} | {"log_density": scores}
        answers: Answers = {"row": list(range(first, first + len(final)))}
        for name, cells in zip(self._keys, keys, strict=True):
            while name in answers or name in results:
                name = f"input_{name}"
            answers |= {} if name is None else {name: cells}
        for name, cells in (answers | results).items():
            self._ready.setdefault(name, []).extend(cells)

    def _results(self, final: Array) -> Columns:
        stream, model = self._stream, self._model
        if isinstance(stream, Viterbi):
            return {"path": state_labels(model, final)}
        if isinstance(stream, SwitchingFilter):
            return merged(by_state("filtered", model, final), estimated("filtered", model, stream.estimate))
        columns = by_state("filtered" if isinstance(stream, Filter) else "smoothed", model, final)
        return by_cluster(model._by_cluster(final)) | columns if isinstance(model, BaseMixture) else columns
