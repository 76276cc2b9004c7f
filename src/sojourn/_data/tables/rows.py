"""Rows of a live stream, each given as soon as its line arrives. Nothing here needs Polars."""

import codecs
import csv
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import IO, Any, Literal

from sojourn._core.errors import SojournError
from sojourn._core.messages import text_of
from sojourn._data.tables.decoding import marked_encoding
from sojourn._data.tables.options import BlankLines, Names, Options, as_list
from sojourn._data.tables.row_reader import STREAM, Numbers, Row, RowReader
from sojourn._data.tables.spellings import (
    MISSING_NUMBERS,
    counted,
    default_name,
    distinct_names,
    find_column,
    flag,
    is_comment,
    is_date,
    is_number,
    listed,
    matches,
    quoted,
)

JSON_START = re.compile(r'\s*(?:(?:# |// |```).*\n\s*)*(?:\{\s*["}]|\[\s*(?:[-\d"{\[\]]|null|NaN))')
Lines = Iterator[tuple[int, str]]
Records = Iterator[tuple[int, dict[str, str]]]


def rows_from(
    stream: IO[bytes] | IO[str],
    columns: Names | None = None,
    *,
    time: str | Literal[False] | None = None,
    symbols: bool = False,
    missing: Names = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    blank_lines: BlankLines | None = None,
) -> Iterator[Row]:
    """Read CSV or JSON Lines, one row to a line, with the options of `read`.

    With no header, the cells are `columns` in order, after the time if there is one cell more. With no
    `columns`, every column but the time is a value.
    """
    options = Options(
        columns,
        time,
        symbols=symbols,
        missing=missing,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header=header,
        skip_lines=skip_lines,
        blank_lines=blank_lines,
    )
    return rows_with(stream, options)


def rows_with(stream: IO[bytes] | IO[str], options: Options, earlier: Sequence[str] = ()) -> Iterator[Row]:
    """`earlier` names the cells of a stream that carries on without its header."""
    numbered = enumerate(_lines(stream, options.encoding), 1)
    lines = ((line, text) for line, text in numbered if line > options.skip_lines)
    first = next((pair for pair in lines if pair[1].strip() and not is_comment(pair[1])), None)
    if first is None:
        return
    if declared := re.fullmatch(r'"?sep=(.)"?', first[1]):
        # Excel's way to name the separator.
        options = replace(options, separator=options.separator or declared[1])
        if (first := next(lines, None)) is None:
            return
    mark = None
    if JSON_START.match(first[1]):
        records = _json_records(chain([first], lines), options)
    else:
        mark = options.separator or next((each for each in "\t;|" if each in first[1]), ",")
        records = _csv_records(first, lines, mark, options, earlier)
    reader = None
    for line, record in records:
        reader = reader or RowReader(record, options, Numbers(options, point_is_doubtful=mark == ";"))
        if mark is None or reader.is_step(record, line):
            yield reader.read(record, line)


def _lines(stream: IO[bytes] | IO[str], encoding: str | None) -> Iterator[str]:
    """Decode what has arrived, and never wait for more than the end of a line."""
    read: Callable[[int], Any] = getattr(stream, "read1", None) or stream.readline
    piece = read(1 << 16)
    while isinstance(piece, bytes) and 0 < len(piece) < 4 and b"\n" not in piece and (more := read(1 << 16)):
        piece += more
    codec = encoding or (marked_encoding(piece) if isinstance(piece, bytes) else None) or "utf-8"
    # Bad bytes are marked rather than raised, so that the rows before them are still answered.
    decoder = codecs.getincrementaldecoder(codec)("replace")
    held, after_return, line = "", False, 0
    while True:
        text = piece if isinstance(piece, str) else decoder.decode(piece, final=not piece)
        if text:
            held += text.removeprefix("\n") if after_return else text
            after_return = text.endswith("\r")
        *whole, held = re.split(r"\r\n|\r|\n", held if piece or not held else held + "\n")
        for each in whole:
            line += 1
            if "\ufffd" in each:
                raise SojournError(f"Line {line} of {STREAM} is not {codec} text. Give its " + flag("encoding") + ".")
            yield each.removeprefix("\ufeff")
        if not piece:
            return
        piece = read(1 << 16)


def json_cells(text: str, place: str) -> dict[str, str]:
    """One line of JSON as named cells of text. Nested objects give dotted names."""
    try:
        record = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
        if isinstance(record, dict):
            return dict(_flattened(record, ""))
        cells = record if isinstance(record, list) else [record]
        return dict(_flattened({default_name(at): cell for at, cell in enumerate(cells)}, ""))
    except (ValueError, RecursionError) as error:
        raise SojournError(
            f"On {place}, {quoted(text)} is not JSON ({getattr(error, 'msg', 'too deep')}). "
            "Write one whole object on each line."
        ) from error


def _flattened(record: dict[str, object], prefix: str) -> Iterator[tuple[str, str]]:
    for name, cell in record.items():
        if isinstance(cell, dict):
            yield from _flattened(cell, f"{prefix}{name}.")
        else:
            yield prefix + name, "" if cell is None else cell if isinstance(cell, str) else json.dumps(cell)


def _json_records(lines: Lines, options: Options) -> Records:
    for line, text in lines:
        if text.strip() and not is_comment(text):
            record = json_cells(text, f"line {line} of {STREAM}")
            if not text.lstrip().startswith("{"):
                cells = list(record.values())
                record = dict(zip(_names_by_position(cells, options), cells, strict=True))
            yield line, record


def _split(text: str, mark: str, line: int) -> list[str]:
    if '"' not in text:
        return text.split() if mark == " " else [cell.strip() for cell in text.split(mark)]
    try:
        cells = next(csv.reader([text.strip(" ")], delimiter=mark, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise SojournError(f"On line {line} of {STREAM}, a quoted cell is not closed properly.") from error
    return [cell.strip() for cell in cells]


def _csv_records(first: tuple[int, str], lines: Lines, mark: str, options: Options, earlier: Sequence[str]) -> Records:
    if mark == "," and options.decimal == "," and not options.separator and is_number(first[1]):
        mark = "\x1f"
    cells = _split(first[1], mark, first[0])
    carries_on = len(cells) == len(earlier) and not any(matches(name, cells) for name in earlier if not is_number(name))
    if carries_on and not options.header:
        names, lines = list(earlier), chain([first], lines)
    elif _is_header(cells, options):
        names = distinct_names(cells)
        try:
            for name in options.settled(names).named_columns:
                find_column(name, names, STREAM)
        except SojournError as error:
            raise SojournError(text_of(error) + " To pass over a title, use " + flag("skip_lines") + ".") from None
    else:
        names, lines = _names_by_position(cells, options), chain([first], lines)
    if len(names) == 1 and mark == ",":
        mark = "\x1f"
    blanks: list[int] = []
    for line, text in lines:
        if not text.strip() and (mark not in text or mark == " "):
            # As in a file, blank lines at the end are not steps, so one waits for the next value.
            blanks += [line] if len(names) == 1 and options.blank_lines != "skip" else []
        elif not is_comment(text):
            yield from ((blank, {names[0]: ""}) for blank in blanks)
            blanks.clear()
            cells = _split(text, mark, line)
            if not any(cells) and len(names) > 1 and options.blank_lines == "skip":
                continue
            if len(cells) < len(names) or any(cells[len(names) :]):
                raise SojournError(
                    f"On line {line} of {STREAM}, {quoted(text)} has {counted(len(cells), 'cell')}, not {len(names)}"
                    ". Mend it, or give the " + flag("separator") + "."
                )
            yield line, dict(zip(names, cells, strict=False))


def _is_header(cells: list[str], options: Options) -> bool:
    if options.header is not None:
        return options.header
    words = [cell for cell in cells if not (is_number(cell) or is_date(cell) or cell.lower() in MISSING_NUMBERS)]
    if options.symbols and options.columns is not None:
        return any(matches(name, words) for name in options.named_columns)
    if options.symbols and len(words) == len(cells):
        raise SojournError(
            f"{listed(cells)} could be a header or symbols. Use " + flag("header") + " or " + flag("no_header") + "."
        )
    return bool(words) and not options.symbols


def _names_by_position(cells: list[str], options: Options) -> list[str]:
    wanted, defaults = as_list(options.columns), distinct_names([""] * len(cells))
    if wanted and len(cells) == len(wanted):
        return wanted
    if all(matches(name, defaults) for name in options.named_columns):
        return defaults
    if len(cells) == len(wanted) + 1 and (options.time or is_date(cells[0])):
        return [options.time or "time", *wanted]
    raise SojournError(
        f"The stream has no header, and {counted(len(cells), 'cell')} in a row where {listed(wanted)} "
        "should be. Start it with a line that names the columns."
    )
