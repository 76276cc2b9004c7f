"""One sheet of a workbook."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.cells import are_numbers
from sojourn._data.tables.layout import SAMPLE_ROWS, Layout, find_layout
from sojourn._data.tables.options import Options
from sojourn._data.tables.sections import end_of_table, find_heading, first_table
from sojourn._data.tables.spellings import flag, listed, matches, quoted
from sojourn._data.tables.table_file import BLANK, LINE, TableFile, numbered

if TYPE_CHECKING:
    from fastexcel import ExcelReader


def open_excel(source: TableFile, content: bytes, options: Options) -> None:
    """Load a sheet, and give `source` its names and batches."""
    try:
        import fastexcel
    except ImportError:
        raise SojournError(
            f'Reading {source.name} needs the excel extra. In a clone, run: pip install ".[excel]". Or save it as CSV.'
        ) from None
    try:
        book = fastexcel.read_excel(content)
        frame = _cells(book, _choose_sheet(book, source, options.sheet), source, options)
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise SojournError(
            f"Cannot read {source.name} as an Excel workbook ({reason}). If it is a zip archive, unpack it."
        ) from error
    source.batches = lambda names: iter([frame.select(*(frame[name] for name in names), LINE, BLANK)])


def _choose_sheet(book: "ExcelReader", source: TableFile, wanted: str | int | None) -> str:
    names = book.sheet_names
    if wanted is not None:
        if isinstance(wanted, str) and len(found := matches(wanted, names)) == 1:
            return found[0]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise SojournError(
            f"There is no sheet {quoted(wanted)} in {source.name}, only {listed(names)}, counted from 1."
        )
    if len(names) == 1:
        return names[0]
    sheets = [book.load_sheet(name, header_row=None, dtypes="string") for name in names]
    shown = [sheet for sheet in sheets if sheet.height > 1 and sheet.visible == "visible"] or sheets[:1]
    # A sheet of notes has no column of numbers.
    numeric = [sheet for sheet in shown if any(are_numbers(cells).sum() > 2 for cells in sheet.to_polars())]
    used = [sheet.name for sheet in numeric or shown]
    if len(used) > 1:
        raise SojournError(f"{source.name} has the sheets {listed(used)}. Choose one with " + flag("sheet") + ".")
    source.notes["sheet"] = f"Read the sheet {quoted(used[0])}; choose another with " + flag("sheet") + "."
    return used[0]


def _cells(book: "ExcelReader", sheet: str, source: TableFile, options: Options) -> pl.DataFrame:
    text = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string").to_polars()

    def rows(start: int, stop: int | None = None) -> Iterator[list[str]]:
        return ([(cell or "").strip() for cell in row] for row in text[start:stop].iter_rows())

    def table_at(start: int) -> Layout:
        head = list(rows(start, start + SAMPLE_ROWS))
        first, stop = first_table(head, options)
        lines = range(start + first + 1, start + stop + 2)
        return find_layout(head[first:stop], lines, None, source.name, "row", options)

    layout = table_at(options.skip_lines)
    if not options.fits(layout.names) and (heading := find_heading(rows(options.skip_lines), options)) is not None:
        layout = table_at(options.skip_lines + heading)
    source.adopt(layout)
    if (skip := layout.first_line - 1) >= text.height:
        raise SojournError(f"{source.name} has no rows of data.")
    if (end := end_of_table(rows(skip)) if text[skip:, -1].null_count() else None) is not None:
        source.stop_at(skip + end + 1)
    text = text.slice(skip, end)
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=skip, dtypes="float").to_polars().slice(0, end)
    columns = [
        _exact(words, floats).alias(name)
        for name, words, floats in zip(source.names, text.iter_columns(), numbers.iter_columns(), strict=True)
    ]
    frame = pl.DataFrame(columns)
    blank = pl.all_horizontal(pl.all().cast(pl.String).fill_null("").str.strip_chars() == "")
    return numbered(frame.with_columns(blank.alias(BLANK)), skip + 1)


def _exact(words: pl.Series, floats: pl.Series) -> pl.Series:
    """A column as text, with the digits that the library's own text rounds away."""
    rounded = words.cast(pl.Float64, strict=False)
    lost_digits = (rounded != floats).fill_null(False)
    words = floats.cast(pl.String).zip_with(lost_digits, words)
    # Excel has no dates without a time, nor times without a date.
    if words.str.ends_with(" 00:00:00").sum() == words.count():
        return words.str.strip_suffix(" 00:00:00")
    return words.str.strip_prefix("1899-12-31 ")
