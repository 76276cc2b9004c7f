"""Where the table is among a file's first rows: its separator, its header, and its first row of data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from sojourn._core.errors import SojournError
from sojourn._data.tables.options import Options
from sojourn._data.tables.spellings import (
    MISSING_NUMBERS,
    counted,
    distinct_names,
    flag,
    is_comment,
    is_date,
    is_number,
    matches,
)
from sojourn._data.tables.table_file import TableFile

SAMPLE_ROWS = 200
NO_SEPARATOR = "\x1f"
Cells = list[str]


@dataclass(frozen=True)
class Layout:
    names: list[str]
    first_row: int


@lru_cache(maxsize=4096)
def _is_typed(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING_NUMBERS and not _is_typed(cell)


def find_separator(lines: list[str], options: Options) -> str:
    """The mark that cuts most lines into equally many cells, and leaves numbers and dates whole."""
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    body = lines[len(lines) // 2 :][-40:]
    scores = {}
    for mark in "\t;|,":
        rows = [_split(line, mark) for line in body]
        if sum(len(row) > 1 for row in rows) > len(rows) / 2:
            width = _usual_width(rows)
            typed = sum(len(cell) for row in rows for cell in row if _is_typed(cell))
            scores[mark] = (typed, sum(len(_split(line, mark)) == width for line in lines))
    if list(scores) == [","] and _is_one_column_with_commas(lines, options):
        return NO_SEPARATOR
    if scores:
        return max(scores, key=scores.__getitem__)
    spaced = [line.split() for line in body]
    if (
        all(len(row) > 1 and any(map(_is_typed, row)) for row in spaced)
        and not all(_is_typed(line.strip()) for line in body)
        and len(lines[0].split()) > 1
    ):
        return " "
    # Short rows may outnumber whole ones, but a header still shows the separator.
    marks = [mark for mark in "\t;|," if all(len(_split(line, mark)) > 1 for line in lines[:2])]
    return marks[0] if marks and not _is_typed(lines[:2][-1].strip()) else NO_SEPARATOR


def _split(line: str, mark: str) -> Cells:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _usual_width(rows: list[Cells]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _is_one_column_with_commas(lines: list[str], options: Options) -> bool:
    """Whether lines such as "1,5" are each one number."""
    first = next((row for row, line in enumerate(lines) if is_number(line)), len(lines))
    body = [line.strip() for line in lines[first:]]
    if not body or sum(map(_is_word, body)) > len(body) / 10:
        return False
    if options.decimal == ",":
        return True
    if first == 0:
        return any("," not in line and is_number(line) for line in body)
    # Under a lone title, "1700,5" and "1701,11" are a counter and a value.
    wholes = [int(whole) for line in body if (whole := line.split(",")[0]).isdecimal()]
    counts_rows = len(wholes) > 2 and {b - a for a, b in pairwise(wholes)} in ({1}, {-1})
    return len(_split(lines[first - 1], ",")) == 1 and not counts_rows


def find_layout(rows: list[Cells], lines: list[int], source: TableFile, options: Options) -> Layout:
    """Tell titles, header and data apart, and note what was decided."""
    if source.separator == " ":
        # NumPy writes its header as a comment; one with another count of words is prose.
        rows = [
            (cells[1:] if len(cells) == len(rows[-1]) + 1 else []) if cells[:1] == ["#"] else cells for cells in rows
        ]
    filled = [row for row, cells in enumerate(rows) if any(cells) and lines[row] > options.skip_lines]
    if not filled:
        raise SojournError(f"{source.name} is empty.")
    body = [rows[row] for row in filled[len(filled) // 2 :]]
    width = _usual_width(body)
    typed = [column for column in range(width) if _is_typed_column(body, column)]
    if options.header is not None:
        top = filled[0]
        has_header = options.header
    elif (header := _header_over_numbers(rows, filled, typed, options)) is not None:
        top, has_header = header, True
    else:
        top = _first_untitled(rows, filled, body)
        has_header = _is_header(rows[top], [rows[row] for row in filled if row > top], typed, options)
    if titles := filled.index(top):
        source.notes["title"] = f"Passed over {counted(titles, source.row_word)} of text above the table."
    if not has_header:
        if options.header is None:
            source.notes["header"] = (
                f"Found no header: {source.row_word} {lines[top]} is data. If not, use " + flag("header") + "."
            )
        return Layout(distinct_names([""] * max(width, len(rows[top]))), top)
    names = [re.sub(r"^#\s+", "", rows[top][0]), *rows[top][1:]]
    below = [row for row in filled if row > top]
    if below and _is_units(rows[below[0]], typed, below_header=True):
        top = below.pop(0)
        source.notes["units"] = f"Passed over the units on {source.row_word} {lines[top]}."
    if width == len(names) + 1 > 2 and [rows[row][0] for row in below[:3]] == ["1", "2", "3"]:
        # R writes row names without a heading.
        names = ["", *names] if any(cells[-1] for cells in body) else names
    return Layout(distinct_names(names), top + 1)


def _is_typed_column(body: list[Cells], column: int) -> bool:
    cells = [row[column] for row in body if column < len(row)]
    return sum(map(_is_typed, cells)) > sum(map(_is_word, cells))


def _is_units(cells: Cells, typed: list[int], below_header: bool) -> bool:
    bracketed = all(re.fullmatch(r"[(\[]\D.*[)\]]|", cell) for cell in cells)
    # A row of data would not have words for all of its numbers and nothing else.
    over = [cell for column, cell in enumerate(cells) if column in typed and cell]
    only_words = len(cells) > 1 and not cells[0] and sum(map(bool, cells)) == len(over) and all(map(_is_word, over))
    return bool(typed) and (bracketed or (below_header and only_words))


def _header_over_numbers(rows: list[Cells], filled: list[int], typed: list[int], options: Options) -> int | None:
    """The row above the data that has a name over every column of numbers or dates."""
    found: list[int] = []
    for row in filled if typed else []:
        cells = rows[row]
        over = [cells[column] if column < len(cells) else "" for column in typed]
        if all(map(_is_typed, over)) and (found or not _is_setting(rows, row, typed)):
            break
        # Only an index, the first column, goes without a name.
        named = over[1:] if typed[0] == 0 and not over[0] and len(over) > 1 else over
        if all(map(_is_word, named)) and not _is_units(cells, typed, below_header=row - 1 in found):
            found.append(row)
        elif found and any(map(_is_typed, over)) and not any(map(_is_word, over)):
            break
    wanted = options.named_columns
    for row in found if wanted else []:
        if all(matches(name, rows[row]) for name in wanted):
            return row
    # Under a name, a lone word is a bad value. Under a title, it is the name.
    while len(found) > 1 and found[-1] == found[-2] + 1 and not _is_title(rows[found[-2]], rows[found[-1]]):
        found.pop()
    return found[-1] if found else None


def _is_setting(rows: list[Cells], row: int, typed: list[int]) -> bool:
    """Whether a row such as "Station,42" stands apart, above a header."""
    after = next((later for later in range(row + 1, len(rows)) if any(rows[later])), None)
    if after is None or not _is_word(rows[row][0]) or typed[0] == 0:
        return False
    return len(rows[after]) > typed[-1] and all(_is_word(rows[after][column]) for column in typed)


def _is_title(cells: Cells, below: Cells) -> bool:
    used, used_below = sum(map(bool, cells)), sum(map(bool, below))
    if used_below > 1:
        return not any(map(_is_typed, below))
    return used > 1 or " " in cells[0] or is_comment(cells[0])


def _first_untitled(rows: list[Cells], filled: list[int], body: list[Cells]) -> int:
    several = max(sum(map(bool, cells)) for cells in body) > 1
    seen = {cell for cells in body for cell in cells}
    for row, following in pairwise(filled):
        first = rows[row][0]
        alone = sum(map(bool, rows[row])) == 1 and _is_word(first) and first not in seen
        # In one column of symbols, a title shows only by the name that follows it.
        above_name = " " in first and not several and rows[following][0] not in seen
        if not (is_comment(first) or (alone and (several or above_name))):
            return row
    return filled[-1]


def _is_header(cells: Cells, below: list[Cells], typed: list[int], options: Options) -> bool:
    """Judge a first row that is not simply words over numbers."""
    if (wanted := options.named_columns) and all(name in cells and _is_word(name) for name in wanted):
        return True
    columns = [{row[column] for row in below if column < len(row)} for column in range(len(cells))]
    new_words = [_is_word(cell) and cell not in column for cell, column in zip(cells, columns, strict=True)]
    if not any(map(_is_typed, cells)):
        return any(new_words)
    # pandas numbers the columns that have no name.
    counting = [str(number) for number in range(len(cells))]
    if len(cells) > 1 and cells[1:] == counting[:-1] and (not cells[0] or (new_words[0] and 0 in typed)):
        return True
    if len(cells) > 1 and cells == counting:
        return all(not any(map(str.isdecimal, column)) for column in columns)
    return sum(new_words[column] for column in typed if column < len(cells)) > len(typed) / 2 or (
        0 in typed and new_words[0] and all(cell.isdecimal() or _is_word(cell) for cell in cells)
    )
