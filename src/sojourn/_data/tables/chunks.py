"""Read a file too big for memory, a chunk at a time and as often as asked."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.assembling import assemble
from sojourn._data.tables.binary import parquet_parts
from sojourn._data.tables.grid import Survey
from sojourn._data.tables.opening import chunks_of, open_table
from sojourn._data.tables.options import BlankLines, Missing, Names, Options, PathLike
from sojourn._data.tables.order import OrderedRows, continued, sequence_advice
from sojourn._data.tables.parsing import parse, parse_keys
from sojourn._data.tables.plan import Plan, make_plan
from sojourn._data.tables.table import DataTable
from sojourn._data.tables.table_file import CHUNK_ROWS, TableFile
from sojourn._data.tables.transforming import Transforming

BIG_BYTES = 512 << 20
BIG_ROWS = 25_000_000
_ONE_PASS = "A big file is read in one pass, so sort it by sequence and then by time, oldest first."


class TableChunks:
    """A file as `DataTable`s of about 250,000 rows, from `sj.scan`. Each iteration reads the file again.

    Attributes:
        columns, covariate_columns, time_column, sequence_column, step, transform, notes, warnings: As in a `DataTable`.
    """

    def __init__(self, source: PathLike, options: Options) -> None:
        self._options = options
        self._source = open_table(source, options)
        self._plan = make_plan(self._source, options)
        survey = Survey(self._plan, self._source, options)
        if self._plan.keys:
            # The grid depends on every time, and disorder is better found before any work is done.
            for rows in self._rows(self._plan.keys, parse_keys):
                survey.add(rows)
        self._grid = survey.conclude()
        self.columns, self.covariate_columns = tuple(self._plan.values), tuple(self._plan.covariates)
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
        for rows in self._rows(self._plan.used, parse):
            for part in self._parts(rows):
                yield transformed(assemble(part, self._plan, self._grid, self._source))

    def _parts(self, rows: OrderedRows) -> Iterator[OrderedRows]:
        """Cut a chunk that filling its gaps would make much longer."""
        steps = self._grid.steps_since_previous(rows)
        if steps is None or rows.times is None or steps.sum() < 1.5 * CHUNK_ROWS:
            yield rows
            return
        cuts = np.flatnonzero(np.diff(np.cumsum(steps) // CHUNK_ROWS)) + 1
        for start, end in zip([0, *cuts.tolist()], [*cuts.tolist(), len(steps)], strict=True):
            yield rows.part(start, end)

    def _rows(
        self, names: list[str], parser: Callable[[pl.DataFrame, Plan, TableFile], OrderedRows]
    ) -> Iterator[OrderedRows]:
        plan, source, seen = self._plan, self._source, set[object]()
        frames = chunks_of(source, names, self._options, keyed=bool(plan.keys))
        for rows in continued(parser(frame, plan, source) for frame in frames):
            for row in np.flatnonzero(rows.starts).tolist() if plan.sequence else ():
                if (name := rows.arrays["sequence"][row]) in seen:
                    raise rows.error(plan.keys[0], row, f"comes back after another sequence. {_ONE_PASS}", source)
                seen.add(name)
            if plan.clock is not None and (falls := rows.intervals() < 0).any():
                problem = f"is earlier than the row before. {_ONE_PASS} " + sequence_advice(plan)
                raise rows.error(plan.clock.column, int(falls.argmax()), problem, source)
            yield rows


def scan(
    source: PathLike,
    *,
    columns: Names | None = None,
    time: str | Literal[False] | None = None,
    sequence: str | None = None,
    labels: str | None = None,
    covariates: Names | None = None,
    symbols: bool | Names = False,
    missing: Missing = (),
    transform: str | None = None,
    fill_gaps: bool = True,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    blank_lines: BlankLines | None = None,
) -> TableChunks:
    """Like `read`, in bounded memory for CSV, TSV, FASTA, Parquet and .npy files.

    Each sequence's rows must be together, and oldest first.

    Args:
        source: A path.
        columns, time, sequence, labels, covariates: The columns' roles, as for `read`.
        symbols, missing, transform, fill_gaps, blank_lines: What the cells and the gaps mean, as for `read`.
        encoding, separator, decimal, date_format, sheet, header, skip_lines: The file's format, as for `read`.

    Returns:
        `TableChunks`, which `sj.fit` and `model.log_likelihood` take in place of an array. Iterating over it gives
        `DataTable`s.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("flow.csv").write_text("year,flow\\n2001,3.5\\n2002,4\\n")
        >>> [chunk.values.tolist() for chunk in sj.scan("flow.csv")]
        [[3.5, 4.0]]
    """
    if source == "-":
        raise SojournError("Standard input cannot be read more than once. Save it to a file first.")
    return TableChunks(source, Options.among(locals()))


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


# These load on first use, too late for `publish`.
scan.__module__ = "sojourn"
TableChunks.__module__ = "sojourn.results"
