"""Rows into sequences, and each sequence into time order."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from sojourn._core.types import Array
from sojourn._data.grid import Timeline
from sojourn._data.tables.cells import symbol_text
from sojourn._data.tables.options import Options
from sojourn._data.tables.plan import Plan
from sojourn._data.tables.spellings import flag, listed
from sojourn._data.tables.table_file import TableFile


@dataclass(frozen=True)
class OrderedRows(Timeline):
    """Cells in their final order."""

    frame: pl.DataFrame
    names: pl.Series | None

    def reordered(self, order: Array, starts: Array) -> "OrderedRows":
        names = None if self.names is None else self.names.gather(order)
        return OrderedRows(
            self.frame[order], names, starts=starts, times=None if self.times is None else self.times[order]
        )


def as_they_come(frame: pl.DataFrame, plan: Plan, source: TableFile, options: Options) -> OrderedRows:
    """The rows in the file's order, with a new sequence wherever the name changes."""
    starts, names = np.zeros(frame.height, dtype=bool), None
    if plan.sequence is not None:
        # "NA" is a fine name for a sequence.
        names = symbol_text(frame[plan.sequence], Options(), frozenset({""}))
        if names.null_count():
            problem = "does not name a sequence. Give every row its sequence."
            raise source.cell_error(frame, plan.sequence, names.is_null(), problem)
        starts = names.ne_missing(names.shift()).to_numpy(writable=True)
    starts[0] = True
    times = plan.clock.read(frame, source, options) if plan.clock else None
    return OrderedRows(frame, names, starts=starts, times=times)


def grouped(rows: OrderedRows, source: TableFile) -> OrderedRows:
    """Bring each sequence's rows together, in the order that the sequences first appear."""
    if rows.names is None:
        return rows
    distinct = rows.names.filter(pl.Series(rows.starts)).unique(maintain_order=True)
    if len(distinct) == rows.starts.sum():
        return rows
    codes = rows.names.cast(pl.Enum(distinct)).to_physical().to_numpy()
    order = np.argsort(codes, kind="stable")
    source.notes["grouped"] = "Brought together the rows of each sequence, which were interleaved."
    return rows.reordered(order, np.diff(codes[order].astype(np.int64), prepend=-1) != 0)


def in_time_order(rows: OrderedRows, plan: Plan, source: TableFile) -> OrderedRows:
    """Turn round sequences that run newest first, and sort shuffled ones where that is safe."""
    if rows.times is None or plan.clock is None:
        return rows
    intervals = rows.intervals()
    if not (intervals < 0).any():
        return rows
    groups = np.cumsum(rows.starts) - 1
    falls, rises = np.bincount(groups, intervals < 0) > 0, np.bincount(groups, intervals > 0) > 0
    position = np.arange(len(groups))
    # Equal times in a newest-first file are newest first too.
    order = np.lexsort((np.where(falls[groups], -position, position), rows.times, groups))
    ordered = rows.reordered(order, rows.starts)
    shuffled = (falls & rises)[groups]
    if not shuffled.any():
        source.notes["order"] = "The newest rows came first; put them in time order."
        return ordered
    mostly_falling = (intervals < 0).sum() > (intervals > 0).sum()
    against = pl.Series(shuffled & (intervals > 0 if mostly_falling else intervals < 0))
    after = ordered.intervals()
    if ((after == 0) & shuffled).any():
        problem = "is out of order, and some times occur twice. " + sequence_advice(plan)
        raise source.cell_error(rows.frame, plan.clock.column, against, problem)
    if any("%y" in each for each in plan.clock.formats) and np.nanmax(np.abs(intervals)) > 50 * 365 * 86_400:
        problem = "has a two-digit year whose century is unclear. Write years in full, or use " + flag("no_time") + "."
        raise source.cell_error(rows.frame, plan.clock.column, against, problem)
    problem = "is out of order, so the rows were sorted by time. " + sequence_advice(plan)
    source.warnings["order"] = str(source.cell_error(rows.frame, plan.clock.column, against, problem))
    return ordered


def sequence_advice(plan: Plan) -> str:
    keep = "To take the rows as they come, use " + flag("no_time") + "."
    if plan.sequence:
        return keep
    perhaps = f", perhaps {listed(plan.possible_sequences[:3])}" if plan.possible_sequences else ""
    return "If the file holds several series, name their column with " + flag("sequence") + f"{perhaps}. {keep}"
