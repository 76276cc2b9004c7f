"""Lines of text to rows of cells: the one reader of CSV and of FASTA, for files and for streams."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator

from sojourn._core.errors import SojournError
from sojourn._data.tables.numerals import is_number, is_typed, is_word
from sojourn._data.tables.spellings import counted, flag, is_comment, quoted

NO_SEPARATOR = "\x1f"
FASTA_START = re.compile(r"\s*(?:;.*\n\s*)*>(?![\d.]+\n).*\n\s*[A-Za-z*.-]+[ \t]*\n")
FASTA_COLUMNS = ("record", "letter")
Cells = list[str]
Place = Callable[[int], str]


def declared_separator(line: str) -> str | None:
    """Excel's way to name the separator, on a line of its own."""
    declared = re.fullmatch(r'"?sep=([ -!#-~\t])"?\s*', line, re.IGNORECASE)
    return declared[1] if declared else None


def records(text: str, separator: str, line: int, place: Place, strict: bool = True) -> Iterator[tuple[int, Cells]]:
    """Each row's trimmed cells, with the line on which it starts."""
    if '"' not in text:
        yield from enumerate((split(row, separator) for row in text.removesuffix("\n").split("\n")), line)
        return
    if separator == " ":
        text = evenly_spaced(text.encode()).decode().rstrip(" ")
    else:
        text = re.sub(rf'" +(?=[{re.escape(separator)}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    start = line
    try:
        for cells in reader:
            yield start, [cell.strip() for cell in cells]
            start = line + reader.line_num
    except csv.Error as error:
        raise SojournError(
            f"On {place(start)}, a quoted cell is not closed properly ({error}). "
            'Close it, and write a quote inside it as "".'
        ) from error


def split(line: str, separator: str) -> Cells:
    """One line's trimmed cells, whatever is wrong with its quotes."""
    if '"' in line:
        try:
            return next(records(line, separator, 1, str, strict=False))[1]
        except SojournError:
            return [line]
    return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)] if line else []


def aligned(line: str, cells: Cells, width: int) -> Cells:
    """A header of a table cut at spaces. Wider spaces may part its names, and the first may be left blank."""
    if len(cells) == width or any(map(is_typed, cells)):
        return cells
    ways = (re.split(r"\s{2,}|\t", text) for text in (line.strip(), line.rstrip()))
    return next((names for names in ways if len(names) == width), cells)


def evenly_spaced(block: bytes) -> bytes:
    return re.sub(rb"[ \t]{2,}|\t", b" ", block).replace(b" \n", b"\n").replace(b"\n ", b"\n").lstrip(b" ")


def is_remark(cells: Cells, separator: str, width: int, starts_typed: bool) -> bool:
    """Whether a row is a comment or prose. `starts_typed` says that rows of data start with a number or a date."""
    first, spaced = cells[0], separator == " "
    if is_comment(separator.join(cells[:2])):
        return True
    if starts_typed and width > 1 and re.match(r"[*†©] ?\w|\w+: ", separator.join(cells[:2])):
        return not any(map(is_typed, cells[1:])) or len(cells) != width
    if width == 1 or (len(cells) == width and not spaced) or not is_word(first):
        return False
    if first.startswith("#") or (spaced and starts_typed and len(cells) > 1 and is_word(cells[1])):
        return True
    if starts_typed and not any(map(is_typed, cells)) and re.search(r"[^\W\d]{3}", first):
        return len(cells) == 1 or " " in first
    return len(cells) == 1 and re.match(r"[^\W\d]{2,}:? +[^\W\d]|[^\W\d]{2,}[: ].*:|[*©]", first) is not None


def cut_to(width: int, cells: Cells, separator: str, place: str) -> Cells:
    """A long row without its spare cells, which may be empty or, after a last number, words such as "Provisional"."""
    spare = cells[width:]
    if any(spare) and (is_word(cells[width - 1]) or any(map(is_number, spare))):
        raise wrong_width(width, cells, separator, place)
    return cells[:width]


def wrong_width(width: int, cells: Cells, separator: str, place: str) -> SojournError:
    return SojournError(
        f"On {place}, {quoted(separator.join(cells))} has {counted(len(cells), 'cell')}, not {width}. Put quotes "
        "round cells that hold the separator, or give the right one with " + flag("separator") + "."
    )


def fasta_lines(lines: Iterable[tuple[int, str]], place: Place) -> Iterator[tuple[int, str, str]]:
    """Each line of letters: its number, its record's name, and the letters in upper case."""
    name, seen = "", set[str]()
    for line, text in lines:
        if text.lstrip().startswith(">"):
            name = "".join(text.lstrip()[1:].split()[:1])
            name = name if name and name not in seen else f"{name} #{len(seen) + 1}".lstrip()
            seen.add(name)
        elif (letters := "".join(text.split())) and not letters.startswith(";"):
            if not re.fullmatch(r"[A-Za-z*.-]+", letters):
                raise SojournError(f"On {place(line)}, {quoted(text.strip())} is not a line of FASTA letters. Mend it.")
            yield line, name, letters.upper()
