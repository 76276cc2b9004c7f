"""The times that follow a sequence, written as its own are."""

import numpy as np
import polars as pl

from sojourn._core.time_step import SECONDS
from sojourn._core.types import Array
from sojourn._data.grid import Grid
from sojourn._data.tables.table import DataTable


def keys_after(table: DataTable, start: int, stop: int, steps: int, times: Array | None = None) -> pl.DataFrame:
    """The sequence column and, if the step is known, the time columns for the steps after rows `start` to `stop`.

    Those are at the given `times`, if there are any.
    """
    assert table.written is not None
    written, clock, columns = table.written.frame, table.written.clock, []
    if table.sequence_column is not None:
        columns.append(written[table.sequence_column].new_from_index(stop - 1, steps))
    if clock is not None and table.time is not None:
        if times is None:
            times = _times_after(table, table.time[start:stop], np.arange(1, steps + 1), clock.unit)
        if times is not None:
            columns += [clock.spell(times, written[name]).alias(name) for name in clock.columns]
    return pl.DataFrame(columns)


def _times_after(table: DataTable, times: Array, ahead: Array, unit: str | None) -> Array | None:
    step, last = table.step, np.repeat(times[-1:], len(ahead))
    if step is None:
        # Plain numbers have a step but no unit.
        changes = np.diff(times) if times.dtype.kind == "f" else np.empty(0)
        regular = len(changes) and changes[0] > 0 and np.allclose(changes, changes[0], rtol=1e-6, atol=0)
        return np.asarray(last + ahead * changes.mean()) if regular else None
    if step.unit == "business day":
        days = times.astype("datetime64[D]")
        # Day 0 was a Thursday. Holidays to come are not known.
        counts = np.bincount((days.view(np.int64) + 3) % 7, minlength=7)
        week = counts > counts.max() / 10 if len(days) >= 10 else np.arange(7) < 5
        return np.asarray(np.busday_offset(days[-1], ahead, "backward", week) + (last - days[-1]))
    seconds = step.size * SECONDS[step.unit]
    if times.dtype.kind == "f":
        return np.asarray(last + ahead * (seconds / SECONDS[unit or step.unit]))
    if times.dtype.kind == "m":
        return np.asarray(last + np.rint(ahead * seconds * 1e6).astype("timedelta64[us]"))
    return Grid(step, seconds).times_between(last, last, ahead, ahead)
