"""CSV and its kin. Polars parses tidy blocks; the `csv` module takes the others, line by line."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice

import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.layout import NO_SEPARATOR, SAMPLE_ROWS, find_layout, find_separator
from sojourn._data.tables.options import Options
from sojourn._data.tables.spellings import COMMENT, counted, flag, is_comment, is_date, quoted
from sojourn._data.tables.table_file import BLANK, LINE, TableFile, numbered

Blocks = Callable[[], Iterator[bytes]]


def open_delimited(source: TableFile, blocks: Blocks, options: Options) -> None:
    """Find the table's layout, and give `source` its names and batches."""
    skipped = options.skip_lines
    start = next(_after(blocks(), skipped), b"")
    head = [line.decode() for line in islice(io.BytesIO(start), SAMPLE_ROWS)]
    separator = options.separator
    if head and (declared := re.fullmatch(r'"?sep=([ -~\t])"?\s*', head[0], re.IGNORECASE)):
        separator, head, skipped = separator or declared[1], head[1:], skipped + 1
    if not any(line.strip() and not is_comment(line) for line in head):
        raise SojournError(f"{source.name} is empty.")
    mark = source.separator = separator or find_separator([line.rstrip("\n") for line in head], options)

    text = _evenly_spaced("".join(head).encode(), mark).decode()
    records = list(_records(text, mark, skipped + 1, source, strict=False))
    rows = [[cell.strip() for cell in cells] for _, cells in records]
    lines = [line for line, _ in records]
    layout = find_layout(rows, lines, source, options)
    source.names = layout.names
    first_line = [*lines, skipped + len(head) + 1][layout.first_row]
    # Rows often end in separators that the header lacks.
    width = max(len(layout.names), len(rows[len(rows) // 2]))

    def batches(names: list[str]) -> Iterator[pl.DataFrame]:
        line = first_line
        for block in _after(blocks(), first_line - 1):
            block = _evenly_spaced(block, mark)
            count = block.count(b"\n")
            frame = _tidy_block(block, count, mark, width, source.names)
            frame = _untidy_block(block, mark, line, source) if frame is None else numbered(frame, line)
            yield frame.select(*(frame[name] for name in names), LINE, BLANK)
            line += count

    source.batches = batches


def _after(blocks: Iterator[bytes], lines: int) -> Iterator[bytes]:
    for block in blocks:
        if lines:
            *skipped, block = block.split(b"\n", lines)
            lines -= len(skipped)
        if block:
            yield block


def _evenly_spaced(block: bytes, separator: str) -> bytes:
    if separator != " ":
        return block
    return re.sub(rb"[ \t]{2,}|\t", b" ", block).replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")


def _tidy_block(block: bytes, lines: int, separator: str, width: int, names: list[str]) -> pl.DataFrame | None:
    """Parse a block in which each line is one whole row, or give None."""
    mark = separator.encode()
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
    if any(start in block for start in (b"#", b"// ", b"`")) and re.search(f"(?m){COMMENT}".encode(), block):
        return None
    # Only a cell that sorts before "!" can be white space, and comparing is cheaper than trimming.
    if first.null_count() or (first < "!").any():
        if width == 1:
            return frame.with_columns((first.is_null() | first.str.contains(r"^\s+$")).alias(BLANK))
        if frame.select(pl.all_horizontal(pl.all().fill_null("").str.strip_chars() == "").any()).item():
            return None
    return frame.with_columns(pl.lit(False).alias(BLANK))


def _records(text: str, separator: str, line: int, source: TableFile, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with the line on which it starts."""
    if separator != " ":
        text = re.sub(rf'" +(?=[{re.escape(separator)}\n])', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    start = line
    try:
        for cells in reader:
            yield start, cells
            start = line + reader.line_num
    except csv.Error as error:
        raise SojournError(
            f"On {source.place(start)}, a quoted cell is not closed properly ({error}). "
            'Close it, and write a quote inside it as "".'
        ) from error


def _untidy_block(block: bytes, separator: str, first_line: int, source: TableFile) -> pl.DataFrame:
    width = len(source.names)
    rows: list[list[str]] = []
    lines: list[int] = []
    blank: list[bool] = []
    for line, cells in _records(block.decode(), separator, first_line, source, strict=True):
        empty = not "".join(cells).strip()
        if empty and len(cells) <= 1 < width:
            continue
        if not empty and (is_comment(separator.join(cells[:2])) or (len(cells) == 1 < width and _is_remark(cells[0]))):
            source.notes.setdefault("remarks", f"Passed over remarks, the first on line {line}.")
            continue
        if len(cells) > width and "".join(cells[width:]).strip():
            raise SojournError(
                f"On {source.place(line)}, {quoted(separator.join(cells))} has {len(cells)} cells, but the table "
                f"has {counted(width, 'column')}. Put quotes round cells that hold the separator, or give the "
                "right one with " + flag("separator") + "."
            )
        if len(cells) < width and not empty:
            source.warnings.setdefault(
                "short rows",
                f"Line {line} has {len(cells)} of the table's {width} cells. "
                "In such rows the last cells were taken to be missing.",
            )
        rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
        lines.append(line)
        # A lone "" is how pandas writes a missing value; it is no accident of layout.
        blank.append(empty and not (separator == NO_SEPARATOR and cells == [""]))
    columns = [pl.Series(name, [row[at] for row in rows], pl.String) for at, name in enumerate(source.names)]
    return pl.DataFrame([*columns, pl.Series(LINE, lines, pl.Int64), pl.Series(BLANK, blank, pl.Boolean)])


def _is_remark(cell: str) -> bool:
    """Whether a line with no separator is prose, such as "Source: NOAA"."""
    return re.match(r"#(?!N/?A)|[^\W\d]{2,}:? +[^\W\d]|[^\W\d]{2,}[: ].*:", cell) is not None and not is_date(cell)
