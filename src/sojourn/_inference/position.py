"""Where a sequence stands after some rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array


class Position(NamedTuple):
    message: Array | None = None  # the log filter over cells; None before the first row
    time: int = 0  # rows of this sequence so far
    origin: int = 0  # rows of all sequences so far
    past: Array | None = None  # the last encoded rows, for models that look back
    latest: Array | None = None  # the last row's time, for models in continuous time

    def place(self, rows: Sequences) -> Sequences:
        """`rows`, as the ones that come next."""
        return replace(rows, offset=self.time, origin=self.origin, past=self.past, latest=self.latest)

    @classmethod
    def after(cls, rows: Sequences, message: Array | None, lookback: int) -> "Position":
        size, begins = len(rows), int(rows.bounds[-2])
        past = None
        if lookback:
            earlier = rows.past if not begins and rows.past is not None else rows.remembered(0, 0)
            past = np.concatenate([earlier, rows.remembered(max(begins, size - lookback), size)])[-lookback:]
        return cls(message, size - begins + (0 if begins else rows.offset), rows.origin + size, past, rows.closing())


def moved_cells(old: Array, new: Array, by_cell: Array, add: np.ufunc = np.add) -> Array:
    """Amounts by cell, for a chain whose sojourn laws have other horizons. A state's last cell gathers later ages.

    `old` and `new` are the state of each cell. For logs, `add` is `np.logaddexp`.
    """
    if np.array_equal(old, new):
        return by_cell
    ages = np.arange(len(old)) - old.searchsorted(old)
    moved = np.full(len(new), add.identity, np.float64)
    add.at(moved, np.minimum(new.searchsorted(old) + ages, new.searchsorted(old, "right") - 1), by_cell)
    return moved
