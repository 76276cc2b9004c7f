"""Rows of data as the engine sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn._core.messages import row_at
from sojourn._core.time_step import Step
from sojourn._core.types import Array

# The optional arrays that have an entry for each row, or for each sequence. Cutting, joining, copying and
# checkpoints go by these lists. Where only some parts have one, the others get its blank, if it has a blank.
BY_ROW = ("labels", "covariates", "timestamps", "numbers", "filled", "gaps")
BY_SEQUENCE = ("ids", "weights")
_BLANKS: Mapping[str, Any] = {"labels": -1, "filled": False, "weights": 1.0}


@dataclass(slots=True)
class Sequences:
    """Consecutive rows of one or more sequences. Treat it as read-only: it may view the caller's array."""

    values: Array  # (T, features); once encoded, C-ordered float64 with NaN for missing
    bounds: Array  # (sequences + 1,): where each sequence starts, then T
    offset: int = 0  # how many rows of the first sequence came before these
    origin: int = 0  # how many rows of all sequences came before these
    past: Array | None = None  # the last of those rows of the first sequence, for models that look back
    labels: Array | None = None  # (T,); once encoded, the known state or -1
    covariates: Array | None = None  # (T, covariates), in the model's order
    timestamps: Array | None = None  # (T,) numbers, `datetime64` or `timedelta64`
    numbers: Array | None = None  # (T,) each row's number in the caller's data, if that is not its place here
    filled: Array | None = None  # (T,) true for a missing step that was put into a gap in a frame's time
    gaps: Array | None = None  # (T,) once encoded in continuous time, the time since the row before; 0 for a first row
    latest: Array | None = None  # for encoding those: `closing()` of the rows before these
    ids: Array | None = None  # (sequences,) their names
    weights: Array | None = None  # (sequences,)
    columns: tuple[str, ...] | None = None
    covariate_names: tuple[str, ...] | None = None
    step: Step | None = None  # the regular time from one row to the next
    transform: str | None = None  # what a file's values have been through
    off_grid: bool = False  # the timestamps are a frame's, and their gaps have yet to be filled
    for_formulas: bool = False  # covariates may be words or dates, and `past` has them beside the values
    index: Any = None  # the caller's pandas index, which only the whole data have

    def __len__(self) -> int:
        return len(self.values)

    @property
    def lengths(self) -> Array:
        return np.asarray(self.bounds[1:] - self.bounds[:-1])

    def times(self) -> Array:
        """Each row's position in its own sequence."""
        times: Array = np.arange(len(self)) - np.repeat(self.bounds[:-1], self.lengths)
        times[: self.bounds[1]] += self.offset
        return times

    def row_weights(self) -> Array:
        """The weight of each row's sequence."""
        return np.ones(len(self)) if self.weights is None else self.weights.repeat(self.lengths)

    def remembered(self, start: int, stop: int) -> Array:
        """These rows, as the `past` of later ones."""
        if self.for_formulas and self.covariates is not None:
            return np.hstack([self.values[start:stop], self.covariates[start:stop]])
        return self.values[start:stop]

    @property
    def past_covariates(self) -> Array:
        return np.asarray(self.past)[:, self.values.shape[1] :]

    def row_before(self) -> "Sequences":
        """The last row of `past`, with its covariates."""
        past, width = np.asarray(self.past), self.values.shape[1]
        place = np.array([0, 1]), self.offset - 1, self.origin - 1
        return Sequences(past[-1:, :width], *place, past[:-1], covariates=past[-1:, width:], **_heading(self))

    def lagged(self, lag: int) -> Array:
        """The values `lag` steps earlier, and NaN before the start of a sequence."""
        before = np.full((lag, self.values.shape[1]), np.nan)
        if self.past is not None and (known := min(lag, len(self.past))):
            before[lag - known :] = self.past[-known:, : before.shape[1]]
        shifted = np.concatenate([before, self.values])[: len(self)]
        shifted[self.times() < lag] = np.nan
        return shifted

    def closing(self) -> Array | None:
        """Of rows that have gaps: the last one's time, and 1 if that is in microseconds."""
        if self.gaps is None or self.timestamps is None:
            return None
        dated, last = self.timestamps.dtype.kind in "Mm", self.timestamps[-1:]
        return np.array([*(last.view(np.int64) if dated else last), dated], np.float64)

    def cut(self, start: int, stop: int, lookback: int = 0) -> "Sequences":
        """Rows `start` to `stop`, which remember the `lookback` rows before them."""
        first = int(self.bounds.searchsorted(start, "right")) - 1
        begins = int(self.bounds[first])
        past = None
        if lookback:
            past = self.remembered(max(begins, start - lookback), start)
            if first == 0 and self.past is not None:
                past = np.concatenate([self.past, past])[-lookback:]
        inner = self.bounds[first + 1 : self.bounds.searchsorted(stop)]
        bounds = np.concatenate([[start], inner, [stop]]) - start if len(inner) else np.array((0, stop - start))
        offset = start - begins + (self.offset if first == 0 else 0)
        carried = self._carried(slice(start, stop), slice(first, first + len(bounds) - 1))
        return Sequences(self.values[start:stop], bounds, offset, self.origin + start, past, **carried)

    def take(self, chosen: Array, lengths: Array) -> "Sequences":
        """The same sequences, made of the `chosen` rows: `lengths` of them for each."""
        bounds = np.concatenate([[0], np.cumsum(lengths)])
        return Sequences(self.values[chosen], bounds, self.offset, self.origin, **self._carried(chosen, slice(None)))

    def copy(self) -> "Sequences":
        """With arrays of its own, to keep after the caller's have changed."""
        own = self._carried(slice(None), slice(None), copy=True)
        past = None if self.past is None else self.past.copy()
        values = np.array(self.values, order="C")
        return Sequences(values, self.bounds, self.offset, self.origin, past, index=self.index, **own)

    def arrays(self, *names: str) -> dict[str, Array]:
        """Those of the named arrays that it has."""
        return {name: array for name in names if (array := getattr(self, name)) is not None}

    def _carried(self, rows: Any, sequences: slice, copy: bool = False) -> dict[str, Any]:
        carried = _heading(self)
        for names, chosen in ((BY_ROW, rows), (BY_SEQUENCE, sequences)):
            for name in names:
                if (array := getattr(self, name)) is not None:
                    carried[name] = np.array(array[chosen]) if copy else array[chosen]
        return carried

    def callers_rows(self) -> Array | None:
        """Where each of the caller's rows is, if a frame's time has put in steps or changed their order."""
        if self.filled is None or self.numbers is None:
            return None
        own = np.flatnonzero(~self.filled)
        return own[self.numbers[own].argsort(stable=True)]

    def callers_lengths(self) -> Array:
        return self.lengths if self.filled is None else np.add.reduceat(~self.filled, self.bounds[:-1], dtype=np.int64)

    def for_caller(self, by_row: Array) -> Array:
        """The entries for the caller's own rows, in their order."""
        own = self.callers_rows()
        return by_row if own is None else by_row[own]

    def with_values(self, values: Array) -> "Sequences":
        return replace(self, values=values)

    def number(self, row: int) -> int:
        return self.origin + row if self.numbers is None else int(self.numbers[row])

    def numbered(self) -> "Sequences":
        """With numbers that survive being cut and joined in any order."""
        return self if self.numbers is not None else replace(self, numbers=self.origin + np.arange(len(self)))

    def place(self, row: int, column: int | None = None) -> str:
        """Name a row, and a column, in the terms of the caller's whole data."""
        text = f"row {self.number(row)}"
        if self.numbers is None and (len(self.bounds) > 2 or self.offset != self.origin):
            text += f" (step {self.times()[row]} of its sequence)"
        text = row_at(self.number(row), text)
        if self.filled is not None and self.filled[row]:
            text = "the gap before " + text
        if column is not None and (self.columns or self.values.shape[1] > 1):
            text += f", column {self.column_name(column)}"
        return text

    def column_name(self, column: int) -> str:
        return repr(self.columns[column]) if self.columns else str(column)


def _heading(rows: Sequences) -> dict[str, Any]:
    """What holds for all the rows, however they are cut."""
    return {
        "columns": rows.columns,
        "covariate_names": rows.covariate_names,
        "step": rows.step,
        "transform": rows.transform,
        "off_grid": rows.off_grid,
        "for_formulas": rows.for_formulas,
    }


def concatenated(arrays: Sequence[Array]) -> Array:
    """A new array, in which numbers that meet text stay numbers."""
    mixed = len({array.dtype.kind in "fiub" for array in arrays}) > 1
    return np.concatenate(arrays, dtype=object if mixed else None)


def join(parts: Sequence[Sequences], *, apart: bool = False) -> Sequences:
    """Parts one after another. One that has an offset carries on the sequence before it, unless all are `apart`."""
    first = parts[0]
    if len(parts) == 1 and not apart:
        return first
    edges = np.cumsum([0, *map(len, parts)])
    skips = [int(k > 0 and not apart and part.offset > 0) for k, part in enumerate(parts)]
    starts = [part.bounds[skip:-1] + edge for part, skip, edge in zip(parts, skips, edges, strict=False)]
    carried = _heading(first)
    for name in (*BY_ROW, *BY_SEQUENCE):
        if getattr(first, name) is None and name not in _BLANKS:
            continue
        arrays = [getattr(part, name) for part in parts]
        present = [array is not None for array in arrays]
        if any(present) if name in _BLANKS else all(present):
            for k, part in enumerate(parts):
                size, skip = (len(part), 0) if name in BY_ROW else (len(part.bounds) - 1, skips[k])
                arrays[k] = (np.full(size, _BLANKS[name]) if arrays[k] is None else arrays[k])[skip:]
            carried[name] = concatenated(arrays)
    values, bounds = concatenated([part.values for part in parts]), np.concatenate([*starts, edges[-1:]])
    offset, origin, past = (0, 0, None) if apart else (first.offset, first.origin, first.past)
    return Sequences(values, bounds, offset, origin, past, **carried)
