"""Rows of data as the engine sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn._core.messages import row_at
from sojourn._core.types import Array


@dataclass(slots=True)
class Sequences:
    """Consecutive rows of one or more sequences. Treat it as read-only: it may view the caller's array."""

    values: Array  # (T, features); once encoded, C-ordered float64 with NaN for missing
    bounds: Array  # (sequences + 1,): where each sequence starts, then T
    offset: int = 0  # how many rows of the first sequence came before these
    origin: int = 0  # how many rows of all sequences came before these
    past: Array | None = None  # the last of those rows of the first sequence, for models that look back
    labels: Array | None = None  # (T,); once encoded, the known state or -1
    covariates: Array | None = None  # (T, covariates)
    columns: tuple[str, ...] | None = None
    index: Any = None  # the caller's pandas index
    numbers: Array | None = None  # (T,) in an excerpt: each row's number in the whole data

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

    def lagged(self, lag: int) -> Array:
        """The values `lag` steps earlier, and NaN before the start of a sequence."""
        before = np.full((lag, self.values.shape[1]), np.nan)
        if self.past is not None and (known := min(lag, len(self.past))):
            before[lag - known :] = self.past[-known:]
        shifted = np.concatenate([before, self.values])[: len(self)]
        shifted[self.times() < lag] = np.nan
        return shifted

    def cut(self, start: int, stop: int, lookback: int = 0) -> "Sequences":
        """Rows `start` to `stop`, which remember the `lookback` rows before them."""
        first = int(self.bounds.searchsorted(start, "right")) - 1
        inner = self.bounds[first + 1 : self.bounds.searchsorted(stop)]
        begins = int(self.bounds[first])
        past = None
        if lookback:
            past = self.values[max(begins, start - lookback) : start]
            if first == 0 and self.past is not None:
                past = np.concatenate([self.past, past])[-lookback:]
        return Sequences(
            self.values[start:stop],
            np.concatenate([[start], inner, [stop]]) - start,
            start - begins + (self.offset if first == 0 else 0),
            self.origin + start,
            past,
            None if self.labels is None else self.labels[start:stop],
            None if self.covariates is None else self.covariates[start:stop],
            self.columns,
            numbers=None if self.numbers is None else self.numbers[start:stop],
        )

    def copy(self) -> "Sequences":
        """With arrays of its own, to keep after the caller's have changed."""
        past, labels, covariates = (x if x is None else x.copy() for x in (self.past, self.labels, self.covariates))
        return Sequences(
            self.values.copy(), self.bounds, self.offset, self.origin, past, labels, covariates, self.columns
        )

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
        if column is not None and (self.columns or self.values.shape[1] > 1):
            text += f", column {self.column_name(column)}"
        return text

    def column_name(self, column: int) -> str:
        return repr(self.columns[column]) if self.columns else str(column)


def join(parts: Sequence[Sequences], *, apart: bool = False) -> Sequences:
    """Parts one after another. One that has an offset carries on the sequence before it, unless all are `apart`."""
    first = parts[0]
    if len(parts) == 1 and not apart:
        return first
    edges = np.cumsum([0, *map(len, parts)])
    starts = [p.bounds[int(k > 0 and not apart and p.offset > 0) : -1] + edges[k] for k, p in enumerate(parts)]
    labels = covariates = None
    if any(part.labels is not None for part in parts):
        labels = np.concatenate([np.full(len(part), -1) if part.labels is None else part.labels for part in parts])
    if first.covariates is not None:
        covariates = np.concatenate([part.covariates for part in parts if part.covariates is not None])
    values, bounds = np.concatenate([part.values for part in parts]), np.concatenate([*starts, edges[-1:]])
    offset, origin, past = (0, 0, None) if apart else (first.offset, first.origin, first.past)
    numbers = [part.numbers for part in parts if part.numbers is not None]
    joined = np.concatenate(numbers) if numbers else None
    return Sequences(values, bounds, offset, origin, past, labels, covariates, first.columns, numbers=joined)
