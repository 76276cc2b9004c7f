"""Read a file too big for memory, a chunk at a time and as often as asked."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.assembling import assemble
from sojourn._data.tables.binary import parquet_parts
from sojourn._data.tables.grid import Survey
from sojourn._data.tables.opening import chunks_of, open_table
from sojourn._data.tables.options import Keywords, Names, Options, PathLike
from sojourn._data.tables.order import OrderedRows, as_they_come, sequence_advice
from sojourn._data.tables.plan import make_plan
from sojourn._data.tables.table import DataTable
from sojourn._data.tables.table_file import CHUNK_ROWS
from sojourn._data.tables.transforming import Transforming

BIG_BYTES = 512 << 20
BIG_ROWS = 25_000_000
_ONE_PASS = "A big file is read in one pass, so sort it by sequence and then by time, oldest first."


class TableChunks:
    """A file as `Table`s of about 250,000 rows. Each iteration reads the file again."""

    def __init__(self, source: PathLike, options: Options) -> None:
        self._options = options
        self._source = open_table(source, options)
        self._plan = make_plan(self._source, options)
        survey = Survey(self._plan, self._source, options)
        if self._plan.keys:
            # The grid depends on every time, and disorder is better found before any work is done.
            for rows in self._rows(self._plan.keys):
                survey.add(rows)
        self._grid = survey.conclude()
        self.columns = tuple(self._plan.values)
        self.step, self.transform = self._grid.step, options.transform
        self.time_column = self._plan.clock.column if self._plan.clock else None
        self.sequence_column = self._plan.sequence

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._source.notes.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those found so far. The first full iteration may add some about the values."""
        return tuple(self._source.warnings.values())

    def __iter__(self) -> Iterator[DataTable]:
        transformed = Transforming(self._options.transform, self._source.notes)
        for rows in self._rows(self._plan.used):
            for part in self._parts(rows):
                yield transformed(assemble(part, self._plan, self._grid, self._source, self._options))

    def _parts(self, rows: OrderedRows) -> Iterator[OrderedRows]:
        """Cut a chunk that filling its gaps would make much longer."""
        steps = self._grid.steps_since_previous(rows)
        if steps is None or rows.times is None or steps.sum() < 1.5 * CHUNK_ROWS:
            yield rows
            return
        cuts = np.flatnonzero(np.diff(np.cumsum(steps) // CHUNK_ROWS)) + 1
        for start, end in zip([0, *cuts.tolist()], [*cuts.tolist(), len(steps)], strict=True):
            names = None if rows.names is None else rows.names[start:end]
            before = rows.times[start - 1 : start] if start else rows.time_before
            starts, times = rows.starts[start:end], rows.times[start:end]
            yield OrderedRows(rows.frame[start:end], names, starts=starts, times=times, time_before=before)

    def _rows(self, names: list[str]) -> Iterator[OrderedRows]:
        plan, source = self._plan, self._source
        previous: OrderedRows | None = None
        seen: set[str] = set()
        for frame in chunks_of(source, names, self._options, keyed=bool(plan.keys)):
            rows = as_they_come(frame, plan, source, self._options)
            if previous is not None:
                if rows.names is None or previous.names is None or rows.names[0] == previous.names[-1]:
                    rows.starts[0] = False
                rows = replace(rows, time_before=None if previous.times is None else previous.times[-1:])
            if rows.names is not None and plan.sequence is not None:
                firsts = np.flatnonzero(rows.starts)
                for row, name in zip(firsts, rows.names.gather(firsts), strict=True):
                    if name in seen:
                        here = pl.Series(np.arange(frame.height) == row)
                        problem = f"comes back after another sequence. {_ONE_PASS}"
                        raise source.cell_error(frame, plan.sequence, here, problem)
                    seen.add(name)
            if plan.clock is not None and (falls := rows.intervals() < 0).any():
                problem = f"is earlier than the row before. {_ONE_PASS} " + sequence_advice(plan)
                raise source.cell_error(frame, plan.clock.column, pl.Series(falls), problem)
            yield rows
            previous = rows


def scan(
    source: PathLike,
    *,
    columns: Names | None = None,
    time: str | Literal[False] | None = None,
    sequence: str | None = None,
    labels: str | None = None,
    covariates: Names | None = None,
    **keywords: Unpack[Keywords],
) -> TableChunks:
    """Like `read`, in bounded memory for CSV, TSV, Parquet and .npy files whose rows are in order."""
    if source == "-":
        raise SojournError("Standard input cannot be read more than once. Save it to a file first.")
    return TableChunks(source, Options(columns, time, sequence, labels, covariates, **keywords))


def is_big(source: PathLike) -> bool:
    """Whether a file is better given to `scan` than to `read`. Faults are left for those to report."""
    path = Path(source)
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    if source == "-" or suffixes & {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".json", ".jsonl", ".ndjson"}:
        return False
    try:
        if path.is_dir() or suffixes & {".parquet", ".pq", ".parq"}:
            # Parquet packs too well for its size to say much.
            parts = parquet_parts(path.absolute()) if path.is_dir() else [path.absolute()]
            rows = (pl.scan_parquet(part, glob=False).select(pl.len()).collect().item() for part in parts)
            return bool(sum(rows) > BIG_ROWS)
        size = path.stat().st_size * (4 if suffixes & {".gz", ".bz2", ".xz"} else 1)
        if size > BIG_BYTES or size < 2 * BIG_ROWS or suffixes & {".npy", ".gz", ".bz2", ".xz"}:
            return size > BIG_BYTES
        with path.open("rb") as file:
            start = file.read(1 << 16)
        return size * start.count(b"\n") / len(start) > BIG_ROWS
    except (OSError, pl.exceptions.PolarsError):
        return False
