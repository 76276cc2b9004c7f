"""A file opened as batches of cells, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.layout import Layout
from sojourn._data.tables.numerals import is_number
from sojourn._data.tables.spellings import flag, quoted

# Two columns that travel with the user's own. Their names cannot come from a header, which is trimmed.
LINE = " line"
BLANK = " blank"
CHUNK_ROWS = 250_000


@dataclass
class TableFile:
    """`batches()` reads from the start, giving the columns asked for and `LINE`.

    Text formats add `BLANK`, true for rows with nothing in them. Notes and warnings are keyed by their
    subject, so that a second pass over the file does not say them again.
    """

    name: str
    row_word: str = "line"
    names: list[str] = field(default_factory=list)
    batches: Callable[[list[str]], Iterator[pl.DataFrame]] = lambda names: iter(())
    separator: str | None = None
    # A bare array is all values, as it is when given to a model.
    is_array: bool = False
    # The column that the format itself makes the sequence.
    sequence: str | None = None
    notes: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)

    def place(self, line: int | str) -> str:
        return f"{self.row_word} {line} of {self.name}"

    def adopt(self, layout: Layout, separator: str | None = None) -> None:
        self.names, self.separator = layout.names, separator
        self.notes.update(layout.notes)

    def stop_at(self, line: int) -> None:
        self.warnings["end"] = (
            f"Stopped at {self.place(line)}, where another table starts. To read that one, set "
            + flag("skip_lines")
            + f" to {line - 1}."
        )

    def cell_error(self, frame: pl.DataFrame, column: str, wrong: pl.Series, problem: str) -> SojournError:
        """An error about the first cell of `column` where `wrong` is true."""
        row = wrong.arg_true()[0]
        cell = frame[column][row]
        if cell == column and not is_number(column):
            problem = "repeats the header, as when files are joined. Delete that row."
        shown = "an empty cell" if cell is None or cell == "" else quoted(cell)
        return SojournError(f"On {self.place(frame[LINE][row])}, column {quoted(column)}: {shown} " + problem)


def numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.int_range(first, first + frame.height, dtype=pl.Int64).alias(LINE))
