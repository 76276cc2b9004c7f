"""Several tables in one file or sheet: where one ends, and which has the columns asked for."""

from collections.abc import Iterable, Sequence

from sojourn._data.tables.numerals import is_typed, is_word
from sojourn._data.tables.options import Options
from sojourn._data.tables.records import Cells

#: The most rows from a table's end, or from a header, to the data below.
LOOK_AHEAD = 20


def end_of_table(rows: Iterable[Cells], *, begun: bool = True) -> int | None:
    """The row at which another table starts: an empty row or a title, then a header, then more data.

    `begun` says that the rows start among data, not above them.
    """
    start, between = None, list[Cells]()
    for at, cells in enumerate(rows):
        if begun and start is None and any(cells[1:]):
            continue
        if not any(cells[1:]) and (not any(cells) or is_word(cells[0])):
            start = at if begun and start is None else start
        elif _is_data(cells):
            if any(_heads(above, cells) for above in between):
                return start
            begun, start, between = True, None, []
        elif start is not None and not cells[0].startswith("#"):
            between.append(cells)
    return None


def _is_data(cells: Cells) -> bool:
    """Unlike prose that was cut at its spaces, and happens to hold a year."""
    typed = sum(map(is_typed, cells))
    return typed > 0 and (is_typed(cells[0]) or is_typed(cells[-1]) or 3 * typed >= len(cells))


def _heads(above: Cells, data: Cells) -> bool:
    """Whether a row has a name over each of these numbers, but perhaps the first."""
    if len(above) != len(data) or not any(map(is_word, above[1:])):
        return False
    return all(is_word(name) for name, cell in zip(above[1:], data[1:], strict=True) if is_typed(cell))


def first_table(rows: Sequence[Cells], options: Options) -> tuple[int, int]:
    """The rows at which the first real table among these starts and stops."""
    start = 0
    while (end := end_of_table(rows[start:], begun=False)) is not None:
        table = rows[start : start + end]
        if options.header is not None or any(map(options.is_named_by, table)) or not _is_preamble(table):
            return start, start + end
        start += end
    return start, len(rows)


def _is_preamble(rows: Sequence[Cells]) -> bool:
    """Whether rows above a table only describe it: a row or two of data, or a list of settings."""
    data = [cells for cells in rows if any(cells) and _is_data(cells)]
    keys = {cells[0] for cells in data if is_word(cells[0]) or cells[0].startswith("#")}
    return len(data) <= 2 or len(keys) == len(data)


def find_heading(rows: Iterable[Cells], options: Options) -> int | None:
    """The first row that names the columns asked for, and has numbers below it."""
    found, names = None, list[str]()
    for at, cells in enumerate(rows):
        if found is not None and at < found + LOOK_AHEAD and any(cells) and _is_data(cells):
            if len(cells) == len(names):
                return found
            found = None
        elif any(cells) and not any(map(is_typed, cells[1:])) and options.is_named_by(cells):
            found, names = at, cells
    return None
