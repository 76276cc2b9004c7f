"""Times that are taken as they are, on no grid, for a model in continuous time."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.encoding import RowError, is_missing
from sojourn._core.errors import SojournError
from sojourn._core.messages import advice, argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.time_step import SECONDS
from sojourn._core.types import Array
from sojourn._data.frames import is_a, is_pandas
from sojourn._data.layout import Layout

_UNITS = ("day", "hour", "minute", "second", "millisecond", "microsecond")


def check_use(times: Any, layout: Layout, name: str = "times") -> None:
    if times is not None and layout.events:
        raise SojournError("An arrival process reads the gaps alone. Give those, and leave " + argument(name) + " out.")
    if times is not None and not layout.timed:
        raise SojournError(
            argument(name) + " is for a model in continuous time, and this one takes each row as a step. Use "
            + argument("model", "continuous") + " or a ContinuousHMM, or leave it out."
        )  # fmt: skip


def _moment(value: Any) -> Any:
    if isinstance(value, str):
        value = datetime.fromisoformat(value)
    if isinstance(value, datetime) and not is_missing(value) and value.tzinfo:
        value = value.astimezone(UTC).replace(tzinfo=None)
    return None if is_missing(value) else value.to_timestamp() if is_a(value, "pandas", "Period") else value


def as_times(column: Array, name: str = "times") -> Array:
    """As floats, `datetime64` or `timedelta64`. Dates may come as objects, or as text in ISO's form."""
    if column.dtype.kind in "Mm":
        return column.astype(f"{column.dtype.kind}8[us]", copy=False)
    try:
        if column.dtype.kind in "fiu":
            return column.astype(np.float64, copy=False)
        values = [_moment(value) for value in column.tolist()]
        for kinds, dtype in ((date | np.datetime64, "M8[us]"), (timedelta | np.timedelta64, "m8[us]")):
            if all(isinstance(value, kinds | None) for value in values):
                return np.array(values, dtype)
        return np.array(values, np.float64)
    except (TypeError, ValueError):
        raise SojournError(name_of(name) + " must be all numbers, all dates or all time spans.") from None


def numeric_index(part: Any) -> Array | None:
    """The last level of a pandas index, unless it may only number the rows: whole numbers that have no name."""
    if not is_pandas(part):
        return None
    index = part.index.get_level_values(-1)
    kind = getattr(index.dtype, "kind", "")
    return index.to_numpy(np.float64) if kind == "f" or (kind in ("i", "u") and index.name is not None) else None


def carried_forward(table: Array, own: Array) -> Array:
    """Rows that are not the file's `own` get the entries of the last one that is."""
    return np.asarray(table[np.maximum.accumulate(np.where(own, np.arange(len(own)), 0))])


def as_spans(name: str, value: Any, unit: str | None, *shapes: check.Shape) -> Array:
    """Lengths of time from 0 up, as numbers of the `unit`."""
    if (given := np.asarray(value)).dtype.kind in "mO":
        spans = as_times(given.ravel(), name).reshape(given.shape)
        value = spans / np.timedelta64(1, "us") / _ticks(unit) if spans.dtype.kind == "m" else value
    spans = check.reals(name, value, *shapes)
    check.require(name, spans, spans >= 0, "at least 0")
    return np.array(spans)


def elapsed(rows: Sequences, unit: str | None) -> Array:
    """For each row that has a gap, the time since its sequence's first."""
    assert rows.timestamps is not None
    spans = rows.timestamps - rows.timestamps[rows.bounds[:-1]].repeat(rows.lengths)
    return as_spans("times", spans, unit)


def shifted(times: Array, spans: Array, unit: str | None) -> Array:
    """`times` plus so many of the `unit`."""
    return np.asarray(times + ((spans * _ticks(unit)).astype("m8[us]") if times.dtype.kind in "Mm" else spans))


def _ticks(unit: str | None) -> float:
    return SECONDS[unit or "day"] * 1e6


def own_unit(rows: Sequences) -> str | None:
    """For dates: the longest unit, up to a day, of which the usual gap is at least a half."""
    if rows.timestamps is None or rows.timestamps.dtype.kind not in "Mm":
        return None
    gaps = np.asarray(with_gaps(rows, "second").gaps)
    usual = np.median(gaps[gaps > 0]) if gaps.any() else np.inf
    return next(unit for unit in _UNITS if usual >= SECONDS[unit] / 2)


def _refuse(rows: Sequences, bad: Array, fault: str) -> None:
    row = int(bad.argmax())
    raise RowError("The time at " + rows.place(row) + fault, rows.number(row))


def with_gaps(rows: Sequences, unit: str | None) -> Sequences:
    """With the time since the row before. A time may repeat, but never go back."""
    if rows.timestamps is None:
        raise SojournError(
            "A model in continuous time needs the time of each row. "
            + advice("give-times", "Pass times=, or a frame with the times as its index, or a table with a time column")
            + "."
        )
    times, latest = as_times(rows.timestamps), rows.latest if rows.offset else None
    dated = times.dtype.kind in "Mm"
    # Microseconds since 1970 are exact as floats, so no gap is rounded before it is taken.
    ticks = times.view("m8[us]") / np.timedelta64(1, "us") if dated else times
    if not np.isfinite(ticks).all():
        _refuse(rows, ~np.isfinite(ticks), " is missing or infinite. Fill it in, or leave the row out.")
    if latest is not None and dated != latest[1]:
        raise SojournError("The times change between numbers and dates within a sequence. Keep to one kind.")
    gaps = np.empty(len(rows))
    np.subtract(ticks[1:], ticks[:-1], out=gaps[1:])
    gaps[rows.bounds[:-1]] = 0.0
    if latest is not None:
        gaps[0] = ticks[0] - latest[0]
    if gaps.min() < 0:
        _refuse(
            rows,
            gaps < 0,
            " is earlier than that of the row before. Sort each sequence by time. If another begins there, "
            + advice("part-sequences", "pass lengths= or a list of sequences")
            + ".",
        )
    return replace(rows, timestamps=times, gaps=gaps / _ticks(unit) if dated else gaps)


def spaced(blank: Sequences, unit: str | None) -> Sequences:
    """With gaps. Rows that have no times come one unit apart, after the row before them or else from 0."""
    times, latest = blank.timestamps, blank.latest
    if times is None:
        times = np.arange(len(blank), dtype=np.float64)
        if latest is not None:
            times = shifted(latest[:1].astype("m8[us]" if latest[1] else np.float64), times + 1, unit)
    try:
        return with_gaps(replace(blank, timestamps=times), unit)
    except RowError:
        if latest is None:
            raise
        raise SojournError(
            name_of("future_times") + " must be in order, and none earlier than the last row of the data. They are "
            "moments on the same clock: add the last time to spans that count from it."
        ) from None
