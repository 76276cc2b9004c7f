"""Rows into sequences, and each sequence into time order."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sojourn._core.errors import SojournError
from sojourn._core.messages import text_of
from sojourn._core.types import Array
from sojourn._data.grid import JITTER, Timeline
from sojourn._data.tables.plan import Plan
from sojourn._data.tables.spellings import flag, listed
from sojourn._data.tables.table_file import CHUNK_ROWS, LINE, TableFile
from sojourn._data.tables.written import WrittenKeys

_HOUR = 3600


@dataclass(frozen=True)
class OrderedRows(Timeline):
    """Parsed rows. `arrays` has the "lines", and those of "values", "sequence", "labels" and "covariates" in use."""

    arrays: dict[str, Array]
    written: WrittenKeys

    def intervals(self) -> Array:
        intervals = super().intervals()
        intervals[self._put_back(intervals)] += _HOUR
        return intervals

    def clock_changes(self) -> Array:
        """The rows at which the clock was put back by an hour."""
        return self._put_back(super().intervals())

    def _put_back(self, intervals: Array) -> Array:
        """A lone fall at night, among regular times, that is one step less one hour."""
        falls = np.flatnonzero(intervals <= 0)
        if self.times is None or self.times.dtype.kind != "M" or not 0 < len(falls) < len(intervals) / 4:
            return falls[:0]
        usual = np.nanmedian(intervals)
        beside = np.array([intervals[falls] + _HOUR, np.where(falls > 0, intervals[falls - 1], np.nan)])
        regular = ~(np.abs(beside - usual) > JITTER * usual).any(axis=0) & (usual <= _HOUR * (1 + JITTER))
        hours = self.times[falls].astype("datetime64[h]").view(np.int64) % 24
        apart = np.diff(falls, prepend=-100, append=len(intervals) + 100) > 24
        return np.asarray(falls[regular & ((hours < 4) | (hours == 23)) & apart[1:] & apart[:-1]])

    def reordered(self, order: Array, starts: Array) -> "OrderedRows":
        arrays = {name: array[order] for name, array in self.arrays.items()}
        times = None if self.times is None else self.times[order]
        return OrderedRows(arrays, self.written.taken(order), starts=starts, times=times)

    def part(self, start: int, stop: int) -> "OrderedRows":
        arrays = {name: array[start:stop] for name, array in self.arrays.items()}
        starts, times, before = self.starts[start:stop], self.times, self.time_before
        if times is not None:
            times, before = times[start:stop], times[start - 1 : start] if start else before
        written = self.written.taken(np.arange(start, start + len(starts)))
        return OrderedRows(arrays, written, starts=starts, times=times, time_before=before)

    def chunks(self) -> Iterator["OrderedRows"]:
        return (self.part(start, start + CHUNK_ROWS) for start in range(0, len(self.starts), CHUNK_ROWS))

    def error(self, column: str, row: int, problem: str, source: TableFile) -> SojournError:
        """An error about a cell of a sequence or time column."""
        cell = self.written.frame[row].with_columns(pl.Series(LINE, self.arrays["lines"][row : row + 1]))
        return source.cell_error(cell, column, pl.Series([True]), problem)


def continued(chunks: Iterable[OrderedRows]) -> Iterator[OrderedRows]:
    """With each chunk's first sequence carrying on from the chunk before, if it has the same name."""
    previous = None
    for rows in chunks:
        if previous is not None:
            names = rows.arrays.get("sequence")
            rows.starts[0] = names is not None and names[0] != previous.arrays["sequence"][-1]
        before = None if previous is None or previous.times is None else previous.times[-1:]
        previous = rows
        yield replace(rows, time_before=before)


def joined(chunks: Iterable[OrderedRows]) -> OrderedRows:
    """All the chunks as one. The arrays grow in place, so that no row is ever held twice."""
    arrays: dict[str, Array] = {}
    pieces: list[pl.DataFrame | bytes] = []
    for rows in chunks:
        pieces += rows.written.packed().pieces
        for name, more in {**rows.arrays, "starts": rows.starts, "times": rows.times}.items():
            if more is not None:
                array = arrays.setdefault(name, np.empty((0, *more.shape[1:]), more.dtype))
                array.resize((len(array) + len(more), *more.shape[1:]), refcheck=False)
                array[-len(more) :] = more
    starts, times = arrays.pop("starts"), arrays.pop("times", None)
    return OrderedRows(arrays, replace(rows.written, pieces=tuple(pieces)), starts=starts, times=times)


def grouped(rows: OrderedRows, source: TableFile) -> OrderedRows:
    """Bring each sequence's rows together, in the order that the sequences first appear."""
    if "sequence" not in rows.arrays:
        return rows
    firsts, seen = np.flatnonzero(rows.starts), dict[object, int]()
    of_runs = np.fromiter((seen.setdefault(name, len(seen)) for name in rows.arrays["sequence"][firsts]), np.int32)
    if len(seen) == len(firsts):
        return rows
    codes = np.repeat(of_runs, np.diff(firsts, append=len(rows.starts)))
    order = np.argsort(codes, kind="stable")
    source.notes["grouped"] = "Brought together the rows of each sequence, which were interleaved."
    return rows.reordered(order, np.diff(codes[order], prepend=-1) != 0)


def _falls(rows: OrderedRows) -> bool:
    return any((part.intervals() < 0).any() for part in rows.chunks())


def in_time_order(rows: OrderedRows, plan: Plan, source: TableFile) -> OrderedRows:
    """Turn round sequences that run newest first, and sort shuffled ones where that is safe."""
    if rows.times is None or plan.clock is None or not _falls(rows):
        return rows
    firsts = np.flatnonzero(rows.starts)
    lengths = np.diff(firsts, append=len(rows.starts))
    backwards = np.add.reduceat(np.nan_to_num(np.sign(rows.intervals())), firsts) < 0
    if backwards.any():
        order = np.arange(len(rows.starts))
        order = np.where(np.repeat(backwards, lengths), np.repeat(2 * firsts + lengths - 1, lengths) - order, order)
        rows = rows.reordered(order, rows.starts)
        if not _falls(rows):
            source.notes["order"] = "The newest rows came first; put them in time order."
            return rows
    assert rows.times is not None
    intervals, groups, column = rows.intervals(), np.cumsum(rows.starts) - 1, plan.clock.column
    ordered = rows.reordered(np.lexsort((rows.times, groups)), rows.starts)
    shuffled, first = (np.bincount(groups, intervals < 0) > 0)[groups], int((intervals < 0).argmax())
    if ((ordered.intervals() == 0) & shuffled).any():
        raise rows.error(column, first, "is out of order, and some times occur twice. " + sequence_advice(plan), source)
    if any("%y" in each for each in plan.clock.formats) and np.nanmax(np.abs(intervals)) > 50 * 365 * 86_400:
        problem = "has a two-digit year whose century is unclear. Write years in full, or use " + flag("no_time") + "."
        raise rows.error(column, first, problem, source)
    problem = "is out of order, so the rows were sorted by time. " + sequence_advice(plan)
    source.warnings["order"] = text_of(rows.error(column, first, problem, source))
    return ordered


def sequence_advice(plan: Plan) -> str:
    keep = "To take the rows as they come, use " + flag("no_time") + "."
    if plan.sequence:
        return keep
    perhaps = f", perhaps {listed(plan.possible_sequences[:3])}" if plan.possible_sequences else ""
    return "If the file holds several series, name their column with " + flag("sequence") + f"{perhaps}. {keep}"
