"""JSON Lines: one object to a line."""

import io
import json
from collections.abc import Iterator

import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.rows import json_cells
from sojourn._data.tables.spellings import distinct_names, is_comment
from sojourn._data.tables.table_file import LINE, TableFile


def open_json_lines(source: TableFile, blocks: Iterator[bytes]) -> None:
    """Load every record, and give `source` its names and batches."""
    content = b"".join(blocks)
    frame = _tidy(content)
    if frame is None:
        frame = _untidy(content, source)
    source.names = distinct_names(frame.columns[:-1])
    frame.columns = [*source.names, LINE]
    source.batches = lambda names: iter([frame.select(*(frame[name] for name in names), LINE)])


def _tidy(content: bytes) -> pl.DataFrame | None:
    """Parse flat objects on consecutive lines, or give None."""
    if not content.startswith(b"{"):
        return None
    try:
        frame = pl.read_ndjson(io.BytesIO(content), infer_schema_length=None)
    except pl.exceptions.PolarsError:
        return None
    # Polars would turn a stray true among numbers into 1.
    coerced = b"true" in content or b"false" in content
    if coerced or frame.height != content.count(b"\n") or any(kind.is_nested() for kind in frame.dtypes):
        return None
    return frame.with_columns(pl.Series(LINE, range(1, frame.height + 1), pl.Int64))


def _untidy(content: bytes, source: TableFile) -> pl.DataFrame:
    texts = list(enumerate(content.decode().split("\n"), 1))
    if content.lstrip().startswith(b"[") and (items := _array_items(content)) is not None:
        texts, source.row_word = list(enumerate(items, 1)), "item"
    records = {
        line: json_cells(text, source.place(line)) for line, text in texts if text.strip() and not is_comment(text)
    }
    names = dict.fromkeys(name for record in records.values() for name in record)
    if not names:
        raise SojournError(f"{source.name} is empty.")
    columns = [pl.Series(name, [record.get(name) for record in records.values()], pl.String) for name in names]
    return pl.DataFrame([*columns, pl.Series(LINE, list(records), pl.Int64)])


def _array_items(content: bytes) -> list[str] | None:
    """The items of a file that is one JSON array."""
    try:
        return [json.dumps(item) for item in json.loads(content)]
    except (ValueError, RecursionError):
        return None
