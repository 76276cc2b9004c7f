"""Rows of a live stream, each given as soon as its line arrives. Nothing here needs Polars."""

import codecs
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import IO, Any

from sojourn._core.errors import SojournError
from sojourn._core.messages import text_of
from sojourn._data.tables.decoding import marked_encoding
from sojourn._data.tables.layout import SAMPLE_ROWS, find_separator, is_units, names_the_index
from sojourn._data.tables.numerals import is_number, is_typed, is_word
from sojourn._data.tables.options import Options, as_list
from sojourn._data.tables.records import (
    FASTA_COLUMNS,
    NO_SEPARATOR,
    Cells,
    cut_to,
    declared_separator,
    fasta_lines,
    is_remark,
    records,
    split,
    wrong_width,
)
from sojourn._data.tables.row_reader import STREAM, Row, RowReader
from sojourn._data.tables.spellings import (
    counted,
    default_name,
    distinct_names,
    find_column,
    flag,
    is_comment,
    is_date,
    is_time_name,
    listed,
    matches,
    parted,
    quoted,
)

JSON_START = re.compile(r'\s*(?:(?:# |// |```).*\n\s*)*(?:\{\s*["}]|\[\s*(?:[-\d"{\[\]]|null|NaN))')
Lines = Iterator[tuple[int, str]]
Records = Iterator[tuple[int, dict[str, str]]]


def rows_with(stream: IO[bytes] | IO[str], options: Options, earlier: Sequence[str] = ()) -> Iterator[Row]:
    """`earlier` names the cells of a stream that carries on without its header."""
    numbered = enumerate(_lines(stream, options.encoding), 1)
    lines: Lines = ((line, text) for line, text in numbered if line > options.skip_lines)
    said = (pair for pair in lines if pair[1].strip() and not _is_comment(pair[1], options))
    if (first := next(said, None)) is None:
        return
    if declared := declared_separator(first[1]):
        options = replace(options, separator=options.separator or declared)
        if (first := next(said, None)) is None:
            return
    mark = None
    if JSON_START.match(first[1]):
        found = _json_records(chain([first], lines), options)
    elif first[1].startswith(">") and as_list(options.columns) == [FASTA_COLUMNS[1]]:
        each_line = fasta_lines(chain([first], lines), _place)
        found = ((n, dict(zip(FASTA_COLUMNS, (name, x), strict=True))) for n, name, text in each_line for x in text)
    else:
        lines = _below_titles(chain([first], lines), options)
        first = next(lines)
        mark = _separator(first[1], options)
        found = _csv_records(first, lines, mark, options, earlier)
    reader = None
    for line, record in found:
        reader = reader or RowReader(record, options, mark)
        if mark is None or reader.is_step(record, line):
            yield reader.read(record, line)


def _place(line: int) -> str:
    return f"line {line} of {STREAM}"


def _is_comment(text: str, options: Options) -> bool:
    return is_comment(text) or (not text.strip().strip("#") and options.symbols is not True)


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
        try:
            text = piece if isinstance(piece, str) else decoder.decode(piece, final=not piece)
        except UnicodeError:
            text = "\ufffd\n"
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
            record = json_cells(text, _place(line))
            if not text.lstrip().startswith("{"):
                cells = list(record.values())
                record = dict(zip(_names_by_position(cells, options), cells, strict=True))
            yield line, record


def _separator(text: str, options: Options) -> str:
    """One line must settle it, so spaces part cells only where they give numbers or the names asked for."""
    mark = options.separator or find_separator([text], options)
    if options.separator or mark not in (" ", NO_SEPARATOR):
        return mark
    if options.is_named_by([text.strip()]):
        return NO_SEPARATOR
    numbers = mark == " " and is_typed(text.split()[0]) and options.symbols is not True
    return " " if numbers or options.is_named_by(text.split()) else NO_SEPARATOR


def _below_titles(lines: Lines, options: Options) -> Lines:
    """From the line that names the columns asked for, if only words come before it."""
    held = []
    for pair in lines if options.header is None and options.named_columns and not options.symbols else ():
        held.append(pair)
        if pair[1].strip() and not _is_comment(pair[1], options):
            cells = split(pair[1], _separator(pair[1], options))
            if options.is_named_by(cells):
                return chain([pair], lines)
            if not any(cells) or not all(map(is_word, filter(None, cells))) or len(held) > SAMPLE_ROWS:
                break
    return chain(held, lines)


def _cells(line: int, text: str, mark: str) -> Cells:
    """Each line is a row of its own, so that a stray quote cannot hold back the answers."""
    return (next(records(text, mark, line, _place))[1] if '"' in text else split(text, mark)) or [""]


def _csv_records(first: tuple[int, str], lines: Lines, mark: str, options: Options, earlier: Sequence[str]) -> Records:
    cells, headed = _cells(*first, mark), False
    carries_on = len(cells) == len(earlier) and not any(matches(name, cells) for name in earlier if not is_number(name))
    if carries_on and not options.header:
        names, lines = list(earlier), chain([first], lines)
    elif headed := _is_header(cells, options):
        names = distinct_names(cells)
        try:
            settled = options.settled(names, STREAM)
            for name in settled.named_columns[settled.wants_all(names) :]:
                find_column(name, names, STREAM)
        except SojournError as error:
            raise SojournError(text_of(error) + " To pass over a title, use " + flag("skip_lines") + ".") from None
    else:
        names, lines = _names_by_position(cells, options), chain([first], lines)
    width, blanks, starts_typed = len(names), list[int](), False
    for line, text in lines:
        if not text.strip() and (mark not in text or mark == " "):
            # As in a file, blank lines at the end are not steps, so one waits for the next value.
            blanks += [line] if width == 1 and options.blank_lines != "skip" else []
            continue
        cells = split(text, mark) if is_comment(text) else _cells(line, text, mark)
        if is_comment(text) or is_remark(cells or [""], mark, width, starts_typed):
            continue
        if (headed and _is_subheading(cells, names, options)) or (
            not any(cells) and width > 1 and options.blank_lines == "skip"
        ):
            continue
        yield from ((blank, {names[0]: ""}) for blank in blanks)
        blanks.clear()
        headed, starts_typed = False, starts_typed or (mark == " " and is_typed(cells[0]))
        if len(cells) < width:
            raise wrong_width(width, cells, mark, _place(line))
        if len(cells) > width:
            cells = cut_to(width, cells, mark, _place(line))
        yield line, dict(zip(names, cells, strict=True))


def _is_subheading(cells: Cells, names: Cells, options: Options) -> bool:
    """A stream has no later rows to compare with, so only what is plainly no data is passed over."""
    if any(map(is_typed, cells)) or options.symbols or not any(cells):
        return False
    timed = (
        any(is_time_name(name) and name != "step" for name in names) and len(names) > 1 and options.time is not False
    )
    return timed or names_the_index(cells) or (is_units(cells) and any(map(is_word, cells)))


def _is_header(cells: list[str], options: Options) -> bool:
    if options.header is not None:
        return options.header
    words = list(filter(is_word, cells))
    if options.symbols and options.columns is not None:
        return any(matches(name, words) for name in parted(options.named_columns, words))
    if options.symbols and len(words) == len(cells):
        raise SojournError(
            f"{listed(cells)} could be a header or symbols. Use " + flag("header") + " or " + flag("no_header") + "."
        )
    return bool(words) and not options.symbols


def _names_by_position(cells: list[str], options: Options) -> list[str]:
    defaults = distinct_names([""] * len(cells))
    if options.wants_all(defaults):
        return defaults
    wanted = as_list(options.columns)
    wanted = wanted if "columns" in options.if_present else parted(wanted, defaults)
    if wanted and len(cells) == len(wanted):
        return wanted
    if all(matches(name, defaults) for name in parted(options.named_columns, defaults)):
        return defaults
    if len(cells) == len(wanted) + 1 and (options.time or is_date(cells[0])):
        return [options.time or "time", *wanted]
    raise SojournError(
        f"The stream has no header, and {counted(len(cells), 'cell')} in a row where {listed(wanted)} "
        "should be. Start it with a line that names the columns."
    )
