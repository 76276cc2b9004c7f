"""Where the table is among a file's first rows: its separator, its header, and its first row of data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from sojourn._core.errors import SojournError
from sojourn._data.tables.numerals import is_number, is_typed, is_word
from sojourn._data.tables.options import Options
from sojourn._data.tables.records import NO_SEPARATOR, Cells, split
from sojourn._data.tables.spellings import counted, distinct_names, flag, is_comment, is_date, is_time_name

SAMPLE_ROWS = 200
_UNIT = re.compile(
    r"[(\[]\D.*[)\]]|\d+[sdn]|-|(?:[^\W\d]\w{0,4})?[/%°µ²³^]\S{0,8}|[kmch]?(?:m[23]?|g|s|l|w|v|a|pa|wh|hz|bar)|deg\w*|utc|pp[mb]",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    names: list[str]
    first_line: int
    #: The cells in a usual row, which may end in separators that the header lacks; and the fewest in a whole one.
    width: int
    least: int
    #: Whether the first column holds numbers or dates.
    starts_typed: bool
    notes: dict[str, str]


def find_separator(lines: list[str], options: Options) -> str:
    """The mark that cuts most lines into equally many cells, and leaves numbers and dates whole."""
    lines = [line.rstrip("\n") for line in lines if line.strip() and not is_comment(line)]
    # Titles and footers have more letters than digits.
    figures = [line for line in lines if sum(map(str.isdecimal, line)) > sum(map(str.isalpha, line))]
    body = figures if len(figures) > max(2, len(lines) / 3) else lines
    body = body[len(body) // 2 :][-40:]
    scores = {}
    for mark in "\t;|,":
        rows = [split(line, mark) for line in body]
        if sum(len(row) > 1 for row in rows) > len(rows) / 2:
            width = usual_width(rows)
            typed = sum(len(cell) for row in rows for cell in row if is_typed(cell))
            scores[mark] = (typed, sum(len(split(line, mark)) == width for line in lines))
    if list(scores) == [","] and _is_one_column_with_commas(lines, options):
        return NO_SEPARATOR
    if scores:
        return max(scores, key=scores.__getitem__)
    spaced = [row for line in body if not is_typed(line.strip()) and len(row := line.split()) > 1]
    # Under a name of one word, "phase 1" is one symbol.
    if sum(any(map(is_typed, row)) for row in spaced) > 0.8 * len(body) and (
        len(lines[0].split()) > 1 or sum(map(is_typed, spaced[0])) > 1
    ):
        return " "
    # Short rows may outnumber whole ones, but a header still shows the separator.
    marks = [mark for mark in "\t;|," if all(len(split(line, mark)) > 1 for line in lines[:2])]
    return marks[0] if marks and not is_typed(lines[:2][-1].strip()) else NO_SEPARATOR


def usual_width(rows: list[Cells]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _is_one_column_with_commas(lines: list[str], options: Options) -> bool:
    """Whether lines such as "1,5" are each one number."""
    first = next((row for row, line in enumerate(lines) if is_number(line)), len(lines))
    body = [line.strip() for line in lines[first:]]
    if not body or sum(map(is_word, body)) > len(body) / 10:
        return False
    if options.decimal == ",":
        return True
    if first == 0:
        return any("," not in line and is_number(line) for line in body)
    # Under a lone title, "1700,5" and "1701,11" are a counter and a value.
    wholes = [int(whole) for line in body if (whole := line.split(",")[0]).isdecimal()]
    counts_rows = len(wholes) > 2 and {b - a for a, b in pairwise(wholes)} in ({1}, {-1})
    return len(split(lines[first - 1], ",")) == 1 and not counts_rows


def find_layout(
    rows: Sequence[Cells], lines: Sequence[int], separator: str | None, name: str, row_word: str, options: Options
) -> Layout:
    """Tell titles, header and data apart. `lines` numbers the rows, and then the line after them."""
    filled = [row for row, cells in enumerate(rows) if any(cells)]
    if not filled:
        raise SojournError(f"{name} is empty.")
    body = [rows[row] for row in filled if not is_comment(rows[row][0]) and rows[row][0] != "#"] or [rows[filled[0]]]
    figures = [cells for cells in body if sum(map(is_typed, cells)) > sum(map(is_word, cells))]
    body = figures if len(figures) > max(2, len(body) / 3) and len(figures[-1]) > 1 else body
    body = body[len(body) // 2 :]
    width = usual_width(body)
    typed = [column for column in range(width) if _is_typed_column(body, column)]
    least, count = (typed[-1] + 1 if typed and separator == " " else width), len(filled)
    if options.header is None:
        rows = _without_prose(rows, typed, range(least, max(map(len, body)) + 1) if separator == " " else None)
        filled = [row for row in filled if rows[row]] or filled[-1:]
        top, has_header = _top(rows, filled, body, typed, options)
    else:
        rows = [cells[1:] if separator == " " and cells[:1] == ["#"] else cells for cells in rows]
        top, has_header = filled[0], options.header
    notes, below = {}, [row for row in filled if row > top]
    if titles := count - len(below) - 1:
        notes["title"] = f"Passed over {counted(titles, row_word)} of text above the table."
    if not has_header:
        if options.header is None:
            notes["header"] = f"Found no header: {row_word} {lines[top]} is data. If not, use " + flag("header") + "."
        names = distinct_names([""] * (width if separator == " " else max(width, len(rows[top]))))
        return Layout(names, lines[top], len(names), least, 0 in typed, notes)
    names = [re.sub(r"^#\s+", "", cell) for cell in rows[top][:1]] + rows[top][1:] or [""]
    while len(below) > 1 and _is_subheading(rows[below[0]], names, typed, body):
        top = below.pop(0)
        names = _renamed(names, rows[top])
        notes["units"] = f"Passed over the units or other headings down to {row_word} {lines[top]}."
    if separator == " ":
        # What `_without_prose` took out below the header is no data either.
        top = below[0] - 1 if below else top
    if width == len(names) + 1 > 2 and [rows[row][0] for row in below[:3]] == ["1", "2", "3"]:
        # R writes row names without a heading.
        names = ["", *names] if any(cells[-1] for cells in body) else names
    least = min(least, len(names)) if separator == " " else len(names)
    return Layout(distinct_names(names), lines[top + 1], max(width, len(names)), least, 0 in typed, notes)


def _without_prose(rows: Sequence[Cells], typed: list[int], widths: range | None) -> list[Cells]:
    """With the rows above the data emptied where they cannot be a header. `widths` is for rows cut at spaces."""
    kept = list(rows)
    for row, cells in enumerate(rows if typed else []):
        over = [cells[column] for column in typed if column < len(cells)]
        commented = bool(cells) and cells[0].startswith(("#", "%"))
        whole = not commented and (widths is None or len(over) == len(typed))
        if whole and any(map(is_typed, over)) and not any(map(is_word, over)):
            break
        if re.fullmatch(r"#+|[-=_+:#]{4,}", "".join(cells)):
            kept[row] = []
        elif widths is not None and cells and (commented or is_word(cells[0])):
            # NumPy writes its header as a comment, and R leaves out the heading of its row names.
            cells = " ".join(cells).lstrip("#%").split() if commented else cells
            counts = [later[:1] for later in rows[row + 1 : row + 3]] == [["1"], ["2"]]
            fits = len(cells) in widths or len(cells) + counts in widths
            prose = not fits or is_typed(cells[-1]) or any(cell.endswith((":", ",")) for cell in cells)
            kept[row] = [] if prose or (commented and cells[-1].endswith(".")) else cells
    return kept


def _top(
    rows: Sequence[Cells], filled: list[int], body: list[Cells], typed: list[int], options: Options
) -> tuple[int, bool]:
    """The table's first row, and whether it is a header."""
    if (header := _header_over_numbers(rows, filled, typed, options)) is not None:
        return header, True
    top = _first_untitled(rows, filled, body)
    return top, _is_header(rows[top], [rows[row] for row in filled if row > top], typed, options)


def _is_typed_column(body: list[Cells], column: int) -> bool:
    cells = [row[column] for row in body if column < len(row)]
    return sum(map(is_typed, cells)) > sum(map(is_word, cells))


def is_units(cells: Cells) -> bool:
    """Whether a row of words says something about each column other than its name."""
    said = [cell for cell in cells if cell]
    repeats = len(cells) > 2 and len(set(cells[1:])) == 1
    return repeats or sum(_UNIT.fullmatch(cell) is not None for cell in said) > (len(said) - 1) / 2 > -0.5


def names_the_index(cells: Cells) -> bool:
    """Under headings of several rows, pandas gives the first column's name a row of its own."""
    return len(cells) > 1 and not any(cells[1:]) and is_time_name(cells[0])


def _is_subheading(cells: Cells, names: Cells, typed: list[int], body: list[Cells]) -> bool:
    """Whether a row between the header and the data is no row of data: it has nothing that the later rows have."""
    over = [cells[column] for column in typed if column < len(cells)]
    words, numbers = sum(map(is_word, over)), sum(map(is_typed, over))
    if len(names) == 1:
        return words == 1 and is_units(cells)
    if not typed or (numbers and (is_typed(over[0]) or numbers >= words)):
        return False
    others = ((column, cell) for column, cell in enumerate(cells) if column not in typed and is_word(cell))
    if any(row[column : column + 1] == [cell] for column, cell in others for row in body if row is not cells):
        return False
    timed = any(is_time_name(name) and name != "step" for column, name in enumerate(names) if column in typed)
    dashes = set(cells) - {""} == {"-"} and len(typed) < len(names)
    return words > 0 or timed or dashes or any(map(is_date, body[-1]))


def _renamed(names: Cells, below: Cells) -> Cells:
    """Names with what a further row of headings adds to them."""
    if names_the_index(below):
        return [below[0], *names[1:]]
    counts = Counter(names) if len(below) == len(names) else Counter()
    return [f"{name} {below[at]}" if name and counts[name] > 1 else name for at, name in enumerate(names)]


def _header_over_numbers(rows: Sequence[Cells], filled: list[int], typed: list[int], options: Options) -> int | None:
    """The row above the data that has a name over every column of numbers or dates."""
    found: list[int] = []
    indexed = False
    for row in filled if typed else []:
        cells = rows[row]
        over = [cells[column] if column < len(cells) else "" for column in typed]
        if all(map(is_typed, over)) and (found or not _is_setting(rows, row, typed)):
            break
        # Only an index, the first column, goes without a name.
        named = over[1:] if typed[0] == 0 and not over[0] and len(over) > 1 else over
        if all(map(is_word, named)):
            found.append(row)
        elif found and any(map(is_typed, over)) and not any(map(is_word, over)):
            break
        indexed |= row - 1 in found and names_the_index(cells)
    if asked := [row for row in found if options.is_named_by(rows[row])]:
        return asked[0]
    # Of two rows of words, the upper is the header unless it is a title.
    while len(found) > 1 and found[-1] == found[-2] + 1:
        if not indexed and _is_title(rows[found[-2]], rows[found[-1]]):
            break
        found.pop()
    return found[-1] if found else None


def _is_setting(rows: Sequence[Cells], row: int, typed: list[int]) -> bool:
    """Whether a row such as "Station,42" stands apart, above a header."""
    after = next((later for later in range(row + 1, len(rows)) if any(rows[later])), None)
    if after is None or not is_word(rows[row][0]) or typed[0] == 0:
        return False
    return len(rows[after]) > typed[-1] and all(is_word(rows[after][column]) for column in typed)


def _is_title(cells: Cells, below: Cells) -> bool:
    used, used_below = sum(map(bool, cells)), sum(map(bool, below))
    if is_units(below) and not is_units(cells) and (used == len(cells) == len(below) or any(map(is_time_name, cells))):
        return is_comment(cells[0]) or (any(map(is_time_name, below)) and not any(map(is_time_name, cells)))
    if used_below > 1:
        # A row with blanks adds to a full row of names above it.
        return not any(map(is_typed, below)) and not used_below < used == len(below)
    return (used > 1 and bool(below[0])) or " " in cells[0] or is_comment(cells[0])


def _first_untitled(rows: Sequence[Cells], filled: list[int], body: list[Cells]) -> int:
    several = max(sum(map(bool, cells)) for cells in body) > 1
    seen = {cell for cells in body for cell in cells}
    for row, following in pairwise(filled):
        first = rows[row][0]
        alone = sum(map(bool, rows[row])) == 1 and is_word(first) and first not in seen
        # In one column of symbols, a title shows only by the name that follows it.
        above_name = " " in first and not several and rows[following][0] not in seen
        if not (is_comment(first) or (alone and (several or above_name))):
            return row
    return filled[-1]


def _is_header(cells: Cells, below: list[Cells], typed: list[int], options: Options) -> bool:
    """Judge a first row that is not simply words over numbers."""
    if (wanted := options.named_columns) and all(name in cells and is_word(name) for name in wanted):
        return True
    columns = [{row[column] for row in below if column < len(row)} for column in range(len(cells))]
    new_words = [is_word(cell) and cell not in column for cell, column in zip(cells, columns, strict=True)]
    if not any(map(is_typed, cells)):
        return any(new_words)
    # pandas numbers the columns that have no name.
    counting = [str(number) for number in range(len(cells))]
    if len(cells) > 1 and cells[1:] == counting[:-1] and (not cells[0] or (new_words[0] and 0 in typed)):
        return True
    if len(cells) > 1 and cells == counting:
        return all(not any(map(str.isdecimal, column)) for column in columns)
    return sum(new_words[column] for column in typed if column < len(cells)) > len(typed) / 2 or (
        0 in typed and new_words[0] and all(cell.isdecimal() or is_word(cell) for cell in cells)
    )
