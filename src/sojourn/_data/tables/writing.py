"""Results out, as a table beside the user's own sequence and time columns."""

import gzip
import io
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import polars as pl

from sojourn._core.atomic import replacing
from sojourn._core.display import printable
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._data.tables.cells import are_numbers
from sojourn._data.tables.options import PathLike
from sojourn._data.tables.spellings import FORMULA_START
from sojourn._data.tables.table import DataTable

Columns = pl.DataFrame | Mapping[str, Array | Sequence[Any] | pl.Series]
_TEXT_SUFFIXES = {"": ",", ".csv": ",", ".txt": ",", ".tsv": "\t", ".tab": "\t", ".jsonl": "", ".ndjson": ""}
_PIECE_ROWS = 100_000


def result_frame(table: DataTable, results: Columns, *, gaps: bool = True) -> pl.DataFrame:
    """Put the user's sequence and time columns, as written, before results that have a row for each step.

    `gaps=False` leaves out the steps that were put in to fill gaps in time.
    """
    frame = _as_frame(results)
    if frame.width and frame.height != len(table):
        raise SojournError(f"The results have {frame.height:,} rows, but the table has {len(table):,}.")
    frame = frame if table.written is None else beside(table.written.frame, frame)
    return frame if gaps or not frame.width else frame.filter(pl.Series(table.lines > 0))


def beside(keys: pl.DataFrame, results: Columns, *, prefix: str = "input_") -> pl.DataFrame:
    """`keys`, then the results. Scripts rely on the results' names, so a key that shares one gets `prefix`."""
    frame, leading = _as_frame(results), []
    for column in keys.get_columns():
        name = column.name
        while name in frame.columns:
            name = prefix + name
        leading.append(column.alias(name))
    return pl.DataFrame([*leading, *frame.get_columns()])


def write(results: Columns | Iterable[Columns], path: PathLike | None = None) -> None:
    """Write CSV, TSV, JSON Lines or Parquet by the suffix; with None or "-", CSV on standard output.

    An iterable of frames is written piece by piece. A file appears whole or not at all.
    """
    pieces = [results] if isinstance(results, pl.DataFrame | Mapping) else results
    frames = map(_as_frame, cast(Iterable[Columns], pieces))
    if path is None or path == "-":
        sys.stdout.flush()
        binary = getattr(sys.stdout, "buffer", None)
        for text in _as_text(frames, ","):
            if sys.stdout.isatty():
                sys.stdout.write("\n".join(map(printable, text.decode().split("\n"))))
            elif binary is None:
                sys.stdout.write(text.decode())
            else:
                binary.write(text)
        sys.stdout.flush()
        return
    name, suffix = Path(path).name.lower(), check_suffix(path)
    if suffix not in _TEXT_SUFFIXES:
        with replacing(path) as file:
            try:
                _write_parquet(frames, file)
            except pl.exceptions.ComputeError as error:
                raise OSError(error) from error  # Polars' way to report a full disk
    else:
        with replacing(path) as file:
            for text in _as_text(frames, _TEXT_SUFFIXES[suffix]):
                file.write(gzip.compress(text, compresslevel=5, mtime=0) if name.endswith(".gz") else text)


def check_suffix(path: PathLike) -> str:
    """The suffix that gives the format, if it is one that can be written."""
    name = Path(path).name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if suffix not in _TEXT_SUFFIXES and not name.endswith((".parquet", ".pq")):
        raise SojournError(f"Cannot write {path}: end its name in .csv, .tsv, .jsonl or .parquet.")
    return suffix


def _as_frame(results: Columns) -> pl.DataFrame:
    if not isinstance(results, pl.DataFrame):
        results = pl.DataFrame([_as_series(name, cells) for name, cells in results.items()])
    return results.fill_nan(None)


def _as_series(name: str, cells: Array | Sequence[Any] | pl.Series) -> pl.Series:
    if isinstance(cells, np.ndarray) and cells.dtype == object:
        cells = cells.tolist()
    return pl.Series(name, cells, strict=False)


def _as_text(frames: Iterable[pl.DataFrame], separator: str) -> Iterator[bytes]:
    """Pieces of delimited text, or of JSON Lines if there is no separator."""
    first = True
    for frame in frames:
        for start in range(0, max(frame.height, 1), _PIECE_ROWS):
            piece, text = frame.slice(start, _PIECE_ROWS), io.BytesIO()
            if separator:
                # In one column an empty cell would be a blank line, which many readers drop.
                missing = "NA" if piece.width == 1 else ""
                _inert(piece).write_csv(text, separator=separator, include_header=first, null_value=missing)
            else:
                piece.write_ndjson(text)
            first = False
            yield text.getvalue()


def _inert(frame: pl.DataFrame) -> pl.DataFrame:
    names = _defused(pl.Series(frame.columns, dtype=pl.String))
    textual = (pl.String, pl.Categorical, pl.Enum)
    columns = (_defused(cells.cast(pl.String)) if cells.dtype in textual else cells for cells in frame)
    return pl.DataFrame([cells.alias(name) for name, cells in zip(names, columns, strict=True)])


def _defused(text: pl.Series) -> pl.Series:
    """Put an apostrophe before text that a spreadsheet would run. A number or a lone sign is safe."""
    risky = text.str.contains(rf"(?s)^\s*{FORMULA_START}.").fill_null(False)
    if not risky.any():
        return text
    return ("'" + text).zip_with(risky & ~are_numbers(text), text)


def _write_parquet(frames: Iterator[pl.DataFrame], file: IO[bytes]) -> None:
    first, second = next(frames, pl.DataFrame()), next(frames, None)
    if second is None:
        first.write_parquet(file)
        return
    # Parquet cannot be appended to, so the pieces wait on disk rather than in memory.
    with tempfile.TemporaryDirectory() as folder:
        parts: list[pl.LazyFrame] = []
        for pieces in ([first, second], frames):
            for frame in pieces:
                part = Path(folder, f"{len(parts)}.parquet")
                frame.write_parquet(part, compression="lz4")
                parts.append(pl.scan_parquet(part, glob=False))
        pl.concat(parts, how="vertical_relaxed").sink_parquet(file)
