"""CSV and its kin, in blocks. Polars parses the tidy ones, and `records` takes the others line by line."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.decoding import Blocks
from sojourn._data.tables.layout import SAMPLE_ROWS, Layout, find_layout, find_separator, usual_width
from sojourn._data.tables.options import Options
from sojourn._data.tables.records import (
    NO_SEPARATOR,
    aligned,
    cut_to,
    declared_separator,
    evenly_spaced,
    is_remark,
    records,
    split,
)
from sojourn._data.tables.sections import LOOK_AHEAD, end_of_table, find_heading, first_table
from sojourn._data.tables.spellings import COMMENT, is_comment, words_in
from sojourn._data.tables.table_file import BLANK, LINE, TableFile, numbered

# A column that is asked for is sought this far, so that a mistyped name does not cost a pass over a huge file.
_BLOCKS_SEARCHED = 16


def open_delimited(source: TableFile, blocks: Blocks, options: Options) -> None:
    """Find the table, and give `source` its names and batches."""
    layout, mark = _table_at(options.skip_lines, source, blocks, options)
    if not options.fits(layout.names) and (heading := _heading(blocks, options)) is not None:
        layout, mark = _table_at(heading, source, blocks, options)
    source.adopt(layout, mark)

    def batches(names: list[str]) -> Iterator[pl.DataFrame]:
        line, end = layout.first_line, None
        for block, following in pairwise(chain(_after(blocks(), line - 1), [b""])):
            count = block.count(b"\n")
            frame = _tidy_block(evenly_spaced(block) if mark == " " else block, count, mark, layout)
            if frame is None:
                lines = chain(io.BytesIO(block), islice(io.BytesIO(following), LOOK_AHEAD))
                rows = (_cells(each.decode(), mark, layout.width) for each in lines)
                end = end_of_table(rows) if len(layout.names) > 1 else None
                if end is not None:
                    source.stop_at(line + end)
                    block = b"".join(islice(io.BytesIO(block + following), end))
            if not block:
                return
            frame = _untidy_block(block, mark, line, layout, source) if frame is None else numbered(frame, line)
            yield frame.select(*(frame[name] for name in names), LINE, BLANK)
            if end is not None:
                return
            line += count

    source.batches = batches


def _table_at(skipped: int, source: TableFile, blocks: Blocks, options: Options) -> tuple[Layout, str]:
    """The layout and the separator of the first table below so many lines."""
    head = _head(next(_after(blocks(), skipped), b""))
    separator = options.separator
    if head and (declared := declared_separator(head[0])):
        separator, head, skipped = separator or declared, head[1:], skipped + 1
    if not any(line.strip() and not is_comment(line) for line in head):
        raise SojournError(f"{source.name} is empty.")
    mark = separator or find_separator(head, options)
    width = usual_width([split(line, mark) for line in head if line.strip()][-50:])
    rows = [_cells(line, mark, width) for line in head]
    start, stop = first_table(rows, options)
    lines, rows = list(range(skipped + start + 1, skipped + stop + 1)), rows[start:stop]
    if mark != " ":
        # A quoted cell may run over several lines.
        found = list(records("".join(head[start:stop]), mark, lines[0], source.place, strict=False))
        lines, rows = [line for line, _ in found], [cells for _, cells in found]
    return find_layout(rows, [*lines, skipped + stop + 1], mark, source.name, "line", options), mark


def _cells(line: str, mark: str, width: int) -> list[str]:
    return aligned(line, split(line, mark), width) if mark == " " else split(line, mark)


def _head(block: bytes) -> list[str]:
    """The first lines, however many comments there are among them."""
    head, count = [], 0
    for line in io.BytesIO(block):
        head.append(line.decode())
        if (count := count + (not line.startswith(b"#"))) == SAMPLE_ROWS or len(head) == 50 * SAMPLE_ROWS:
            break
    return head


def _heading(blocks: Blocks, options: Options) -> int | None:
    """How many lines stand above the first header that has the columns asked for."""
    word = max(words_in(" ".join(options.named_columns)), key=len, default="")
    before = options.skip_lines
    for block in islice(_after(blocks(), before), _BLOCKS_SEARCHED):
        if word in (text := block.decode()).lower():
            lines = text.split("\n")
            for mark in options.separator or "\t;|, ":
                if (found := find_heading(_rows_near(word, lines, mark), options)) is not None:
                    return before + found
        before += block.count(b"\n")
    return None


def _rows_near(word: str, lines: list[str], mark: str) -> Iterable[list[str]]:
    """Only the lines with the word, and those just below, are worth splitting."""
    last = -LOOK_AHEAD
    for at, line in enumerate(lines):
        last = at if word in line.lower() else last
        yield split(line, mark) if at < last + LOOK_AHEAD else []


def _after(blocks: Iterator[bytes], lines: int) -> Iterator[bytes]:
    for block in blocks:
        if lines:
            *skipped, block = block.split(b"\n", min(lines, len(block)))
            lines -= len(skipped)
        if block:
            yield block


def _tidy_block(block: bytes, lines: int, separator: str, layout: Layout) -> pl.DataFrame | None:
    """Parse a block in which each line is one whole row, or give None."""
    mark, names, width = separator.encode(), layout.names, layout.width
    if block.count(mark) < lines * (width - 1):
        return None
    if b'"' in block and (mark + b' "' in block or b'" ' + mark in block):
        return None
    spare = [f" spare {position}" for position in range(len(names), width)]
    schema = dict.fromkeys(names + spare, pl.String)
    try:
        frame = pl.read_csv(block, has_header=False, separator=separator, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    first = frame.to_series(0)
    if frame.height != lines or any(frame[name].count() for name in spare):
        return None
    signs = (b"#", b"// ", b"`", b"----", b"====", b"____")
    if any(sign in block for sign in signs) and re.search(f"(?m){COMMENT}".encode(), block):
        return None
    # Among spaces, prose may by chance have as many words as a row has cells.
    if separator == " " and (first.str.starts_with("#").any() or (layout.starts_typed and (first >= "A").any())):
        return None
    # Only a cell that sorts before "!" can be white space, and comparing is cheaper than trimming.
    if first.null_count() or (first < "!").any():
        if width == 1:
            return frame.with_columns((first.is_null() | first.str.contains(r"^\s+$")).alias(BLANK))
        if frame.select(pl.all_horizontal(pl.all().fill_null("").str.strip_chars() == "").any()).item():
            return None
    return frame.with_columns(pl.lit(False).alias(BLANK))


def _untidy_block(block: bytes, separator: str, first_line: int, layout: Layout, source: TableFile) -> pl.DataFrame:
    width = len(layout.names)
    rows: list[list[str]] = []
    lines: list[int] = []
    blank: list[bool] = []
    for line, cells in records(block.decode(), separator, first_line, source.place):
        empty = not any(cells)
        if empty and len(cells) <= 1 < width:
            continue
        if not empty and is_remark(cells, separator, width, layout.starts_typed):
            source.notes.setdefault("remarks", f"Passed over remarks, the first on line {line}.")
            continue
        if any(cells[width:]):
            cells = cut_to(width, cells, separator, source.place(line))
            source.notes.setdefault("spare", f"Passed over words after the last column, the first on line {line}.")
        if len(cells) < layout.least and not empty:
            source.warnings.setdefault(
                "short rows",
                f"Line {line} has {len(cells)} of the table's {width} cells. "
                "In such rows the last cells were taken to be missing.",
            )
        rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
        lines.append(line)
        # A lone "" is how pandas writes a missing value; it is no accident of layout.
        blank.append(empty and not (separator == NO_SEPARATOR and cells == [""]))
    columns = [pl.Series(name, [row[at] for row in rows], pl.String) for at, name in enumerate(layout.names)]
    return pl.DataFrame([*columns, pl.Series(LINE, lines, pl.Int64), pl.Series(BLANK, blank, pl.Boolean)])
