"""Parquet and NumPy files, read a slice at a time."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError

import numpy as np
import polars as pl

from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._data.tables.spellings import distinct_names
from sojourn._data.tables.table_file import CHUNK_ROWS, TableFile, numbered

_DAMAGE = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


def parquet_parts(folder: Path) -> list[Path]:
    """A folder's Parquet files, with part 2 before part 10."""
    parts = [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in (".parquet", ".pq", ".parq")
        and path.is_file()
        and not any(name.startswith((".", "_")) for name in path.relative_to(folder).parts)
    ]
    return sorted(parts, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def open_parquet(source: TableFile, content: Path | bytes) -> None:
    """Give `source` the names and batches of a Parquet file or a folder of parts."""

    def lazy() -> pl.LazyFrame:
        if isinstance(content, bytes):
            return pl.scan_parquet(io.BytesIO(content))
        if not content.is_dir():
            return pl.scan_parquet(content.absolute(), glob=False)
        parts = parquet_parts(content.absolute())
        if not parts:
            raise SojournError(f"{source.name} is a folder with no Parquet files in it. Name a file.")
        partitioned = "=" in str(parts[0].parent.relative_to(content.absolute()))
        return pl.scan_parquet(parts, glob=False, hive_partitioning=partitioned)

    def unreadable(error: BaseException) -> SojournError:
        return SojournError(f"Cannot read {source.name} as Parquet: {str(error).splitlines()[0]}")

    try:
        whole = lazy()
        stored = whole.collect_schema().names()
        height = whole.select(pl.len()).collect().item()
    except _DAMAGE as error:
        raise unreadable(error) from error
    source.names = distinct_names(["" if name.startswith("__index_level_") else name for name in stored])

    def batches(names: list[str]) -> Iterator[pl.DataFrame]:
        wanted = whole.select(pl.nth(source.names.index(name)).alias(name) for name in names)
        # A slice decodes whole row groups, so small slices would decode each many times.
        size = 4 * CHUNK_ROWS
        for start in range(0, height, size):
            try:
                frame = wanted.slice(start, size).collect()
            except _DAMAGE as error:
                raise unreadable(error) from error
            yield numbered(frame, start + 1)

    source.batches = batches


def open_npy(source: TableFile, content: Path | bytes) -> None:
    """Give `source` the names and batches of a NumPy array. Pickles are never loaded."""

    def load() -> Array:
        try:
            array: Array = (
                np.load(io.BytesIO(content), allow_pickle=False)
                if isinstance(content, bytes)
                else np.load(content, mmap_mode="r", allow_pickle=False)
            )
        except (ValueError, OSError, EOFError, SyntaxError, TypeError, TokenError) as error:
            raise SojournError(
                f"Cannot read {source.name}: it is cut short, or holds Python objects, which are not safe "
                "to load. Save an array of numbers or of strings."
            ) from error
        return array

    array = load()
    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim == 2) or 0 in array.shape:
        raise SojournError(f"{source.name} has shape {array.shape}; expected (rows,) or (rows, columns).")
    fields, height = array.dtype.names, len(array)
    source.is_array = not fields
    if not fields and array.ndim == 2 and array.shape[1] > max(height, 1000):
        raise SojournError(f"{source.name} has shape {array.shape}. Save it transposed, one row to a step.")
    source.names = distinct_names(fields or [""] * (array.shape[1] if array.ndim == 2 else 1))

    def column(rows: Array, name: str) -> pl.Series:
        position = source.names.index(name)
        cells = rows[fields[position]] if fields else rows.reshape(len(rows), -1)[:, position]
        if cells.dtype.kind not in "biufUSM" or cells.ndim != 1:
            raise SojournError(f"{source.name} holds {cells.dtype} values; expected real numbers or strings.")
        plain = {"f": "float64", "S": "U", "M": "datetime64[us]"}
        return pl.Series(name, np.array(cells, plain.get(cells.dtype.kind, cells.dtype.newbyteorder("="))))

    def batches(names: list[str]) -> Iterator[pl.DataFrame]:
        for start in range(0, height, CHUNK_ROWS):
            # Mapping the file afresh lets go of the pages already read.
            rows = (array if isinstance(content, bytes) else load())[start : start + CHUNK_ROWS]
            yield numbered(pl.DataFrame([column(rows, name) for name in names]), start + 1)

    source.batches = batches
