"""Tell a file's format from its first bytes, and give its rows in chunks."""

import io
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.binary import open_npy, open_parquet
from sojourn._data.tables.decoding import text_blocks, unpacked
from sojourn._data.tables.delimited import open_delimited
from sojourn._data.tables.excel import open_excel
from sojourn._data.tables.fasta import open_fasta
from sojourn._data.tables.guards import check_process, check_room
from sojourn._data.tables.json_lines import open_json_lines
from sojourn._data.tables.options import Options, PathLike
from sojourn._data.tables.records import FASTA_START
from sojourn._data.tables.rows import JSON_START
from sojourn._data.tables.spellings import TOTAL, flag
from sojourn._data.tables.table_file import BLANK, CHUNK_ROWS, LINE, TableFile


def open_table(given: PathLike, options: Options) -> TableFile:
    """Open a path, or standard input for "-"."""
    check_process()
    content, name = _locate(given)
    source = TableFile(name, row_word="row")
    if isinstance(content, Path) and content.is_dir():
        open_parquet(source, content)
        return source

    def opener() -> IO[bytes]:
        return io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")

    with unpacked(opener, name) as file:
        start = file.read(8)
        is_workbook = start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
        workbook = start + file.read() if is_workbook else None
    if workbook is not None:
        open_excel(source, workbook, options)
    elif options.sheet is not None:
        raise SojournError(flag("sheet") + f" is for Excel workbooks, and {name} is not one.")
    elif start.startswith(b"PAR1\x15"):
        open_parquet(source, content)
    elif start.startswith(b"\x93NUMPY"):
        open_npy(source, content)
    else:
        source.row_word = "line"
        blocks = partial(text_blocks, opener, name, options.encoding, source.warnings)
        head = next(blocks(), b"")[:4096].decode(errors="ignore")
        if JSON_START.match(head):
            open_json_lines(source, blocks())
        elif FASTA_START.match(head + "\n") and not options.separator and options.header is None:
            open_fasta(source, blocks)
        else:
            open_delimited(source, blocks, options)
    return source


def _locate(given: PathLike) -> tuple[Path | bytes, str]:
    """A path that can be opened again and again, or else the bytes themselves."""
    if not isinstance(given, str) and not hasattr(given, "__fspath__"):
        raise SojournError(
            f"Expected a path or '-', not a {type(given).__name__}. Models take arrays and frames directly."
        )
    if given == "-":
        stream = getattr(sys.stdin, "buffer", None)
        return stream.read() if stream else sys.stdin.read().encode(), "standard input"
    path = Path(given)
    try:
        path = path if path.exists() else path.expanduser()
        return path if path.is_file() or path.is_dir() else path.read_bytes(), str(given)
    except (OSError, RuntimeError) as error:
        raise SojournError(f"Cannot read {given}: {getattr(error, 'strerror', None) or error}.") from error


def chunks_of(
    source: TableFile, names: list[str], options: Options, keyed: bool, most: int | None = None
) -> Iterator[pl.DataFrame]:
    """The rows that hold data, `CHUNK_ROWS` at a time or at `most` so many.

    `keyed` says that rows have a time or a sequence, so that an empty one cannot be a step.
    """
    # The first column shows a row of totals.
    batches = source.batches(list(dict.fromkeys([source.names[0], *names])))
    held, size = pl.DataFrame(), min(most or CHUNK_ROWS, CHUNK_ROWS)
    check_process()
    for batch in _without_blanks(batches, source, options, keyed):
        held = pl.concat([held, batch]) if held.height else batch
        if held.height > size / 25:
            check_room(source.name)
        while held.height > size:
            yield held.head(size)
            held = held.slice(size)
    if not held.height:
        raise SojournError(f"{source.name} has no rows of data.")
    first = held.to_series(0)
    if first.dtype == pl.String and len(source.names) > 1 and held.height > 1:
        last = first[-1] or ""
        if TOTAL.fullmatch(last.strip()) and (first == last).sum() == 1:
            source.notes["total"] = f"Passed over the summary on {source.row_word} {held[LINE][-1]}."
            held = held.head(-1)
    yield held


def _without_blanks(
    batches: Iterator[pl.DataFrame], source: TableFile, options: Options, keyed: bool
) -> Iterator[pl.DataFrame]:
    """Drop empty rows, but for those between values that may stand for a missing step."""
    skip = keyed or options.blank_lines == "skip"
    trailing: pl.DataFrame | None = None
    for batch in batches:
        if BLANK not in batch.columns:
            yield batch
            continue
        if trailing is not None and trailing.is_empty() and not batch[BLANK].any():
            yield batch.drop(BLANK)
            continue
        filled = (~batch[BLANK]).arg_true()
        if trailing is None:
            if filled.is_empty():
                continue
            double_spaced = len(filled) > 3 and (filled.diff().drop_nulls() == 2).all()
            if double_spaced and not skip and options.blank_lines is None:
                skip = True
                source.notes["blank"] = "Every other line is blank, and was skipped; see " + flag("blank_lines") + "."
            trailing, batch, filled = batch.clear(), batch.slice(filled[0]), filled - filled[0]
        if skip:
            yield batch.filter(~pl.col(BLANK)).drop(BLANK)
        elif filled.is_empty():
            trailing = pl.concat([trailing, batch])
        else:
            end = filled[-1] + 1
            batch, trailing = pl.concat([trailing, batch.head(end)]), batch.slice(end)
            if options.blank_lines is None and batch[BLANK].any():
                source.warnings.setdefault(
                    "blank",
                    f"Empty rows, the first on {source.place(batch.filter(BLANK)[LINE][0])}, were read as missing "
                    "steps. Set " + flag("blank_lines") + " to 'skip' to leave them out, or to 'missing'.",
                )
            yield batch.drop(BLANK)
