"""Columns of cells to numbers or to symbols."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from sojourn._core.messages import text_of
from sojourn._core.types import Array
from sojourn._data.tables.numerals import CURRENCIES, FOOTNOTES, NumberError, NumberReader, mark_shown, number_in
from sojourn._data.tables.options import Options
from sojourn._data.tables.spellings import FAILED_FORMULA, MISSING_NUMBERS, MISSING_SYMBOLS, as_symbol, flag, quoted
from sojourn._data.tables.table_file import TableFile

_AS_SYMBOLS = "read the column as symbols with " + flag("symbols")


def as_text(cells: pl.Series) -> pl.Series:
    """Cells as trimmed text. A whole number is the same symbol whether stored as 2 or as 2.0."""
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Object, pl.Duration):
        return pl.Series(cells.name, [None if cell is None else str(cell) for cell in cells], pl.String)
    return cells.cast(pl.String).str.strip_chars()


def present(cells: pl.Series, options: Options, missing: frozenset[str] = MISSING_NUMBERS) -> pl.Series:
    """Trimmed text, with null for every spelling of a missing value."""
    text = as_text(cells)
    absent = text.str.to_lowercase().is_in([*missing, *options.missing_in(cells.name)])
    return text.set((absent | text.str.contains(FAILED_FORMULA)).fill_null(False), None)


def _mapped(text: pl.Series, function: Callable[[str], object], dtype: type[pl.DataType]) -> pl.Series:
    """Apply a function once to each distinct cell, in the order that they come."""
    distinct = text.drop_nulls().unique(maintain_order=True)
    results = pl.Series(text.name, [function(cell) for cell in distinct.to_list()], dtype)
    return results.gather(text.cast(pl.Enum(distinct)).to_physical())


def _plain_numbers(text: pl.Series, decimal: str) -> pl.Series:
    """The numbers that need no parser: digits, a sign, an exponent and this decimal mark."""
    if decimal == ",":
        text = text.set(text.str.contains(".", literal=True).fill_null(False), None).str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False)


def spelled_numbers(text: pl.Series, decimal: str) -> pl.Series:
    """The numbers that trimmed text spells with this decimal mark, and null for all else."""
    numbers = _plain_numbers(text, decimal).fill_nan(None)
    rest = (numbers.is_null() & text.str.contains(r"^\P{L}*[0-9](?:[eE]|\P{L})*$")).arg_true()
    if rest.is_empty():
        return numbers
    return numbers.scatter(rest, _mapped(text.gather(rest), partial(number_in, decimal=decimal), pl.Float64))


def are_numbers(text: pl.Series) -> pl.Series:
    numbers = spelled_numbers(text, ".").is_not_null()
    return numbers | spelled_numbers(text.set(numbers, None), ",").is_not_null()


def _mark_of(cells: pl.Series) -> str | None:
    """The decimal mark that more of the cells need."""
    marked = cells.filter(cells.str.contains("[.,]"))
    # A lone mark before three digits shows nothing.
    telling = marked.filter(~marked.str.contains(r"^\s*-?[1-9][0-9]{0,2}[.,][0-9]{3}\s*$")).head(1000)
    shown = [mark_shown(cell) for cell in telling.to_list()]
    return "." if shown.count(".") > shown.count(",") else "," if shown.count(".") < shown.count(",") else None


def find_decimal(sample: pl.DataFrame, name: str, options: Options) -> str | None:
    """A column's decimal mark, from its own cells or else its neighbours'. None if nothing shows it."""
    if options.decimal or sample[name].dtype != pl.String:
        return options.decimal
    if mark := _mark_of(sample[name]):
        return mark
    texts = [as_text(cells) for cells in sample[:1000, :50].iter_columns() if cells.dtype == pl.String]
    marks = {mark for cells in texts if (mark := _mark_of(cells)) and are_numbers(cells).sum() > cells.count() / 2}
    return marks.pop() if len(marks) == 1 else None


def to_numbers(frame: pl.DataFrame, name: str, decimal: str | None, source: TableFile, options: Options) -> Array:
    """A column as floats, with NaN for missing. Anything else in it is an error."""
    cells, reader = frame[name], NumberReader(decimal, options.missing_in(name), source.separator)
    if cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null):
        numbers = cells.cast(pl.Float64)
    else:
        cells = cells if cells.dtype == pl.String else as_text(cells)
        numbers = _plain_numbers(cells, decimal or ".")
        if numbers.null_count() > cells.null_count():
            numbers = _plain_numbers(cells := as_text(cells), decimal or ".")
        if decimal is None and not reader.point_is_decimal:
            numbers = numbers.set(cells.str.contains(".", literal=True).fill_null(False), None)
    rest = (numbers.is_finite().fill_null(False).not_() & cells.is_not_null()).arg_true()
    if len(rest):
        text = as_text(cells.gather(rest))

        def read(cell: str) -> float:
            try:
                return reader.read(cell)
            except NumberError as error:
                raise source.cell_error(frame[rest], name, text == cell, text_of(error)) from None

        numbers = numbers.scatter(rest, _mapped(text, read, pl.Float64))
        if cells.dtype == pl.String:
            _check_signs(frame, cells.set(numbers.fill_nan(None).is_null(), None), numbers, source)
    values: Array = numbers.to_numpy(writable=True)
    if reader.codes:
        values[np.isin(values, list(reader.codes))] = np.nan
    return values


def _check_signs(frame: pl.DataFrame, text: pl.Series, numbers: pl.Series, source: TableFile) -> None:
    """Say which marks were taken off the numbers, and refuse a column of mixed units."""
    name = text.name
    if text.str.contains(f"[{FOOTNOTES}]").any():
        source.notes[f"marks {name}"] = f"Read column {quoted(name)} without the marks after some of its numbers."
    if text.str.contains(f"[{CURRENCIES}%]").any():
        signs = text.str.extract(f"([{CURRENCIES}%])")
        sign = signs.drop_nulls()[0]
        # 5% beside 0.05 may or may not be the same amount.
        odd = (signs.ne_missing(sign) if sign == "%" else signs != sign) & (numbers != 0) & text.is_not_null()
        if odd.any():
            raise source.cell_error(frame, name, odd, f"is not in {sign}, as other cells are. Use one unit.")
        source.notes[f"sign {name}"] = f"Read column {quoted(name)} without its {sign} signs."


def refuse_numbers(frame: pl.DataFrame, name: str, source: TableFile, options: Options) -> None:
    """Check that a column taken for symbols holds no numbers, bare or with a unit."""
    text = present(frame[name], options)
    distinct = text.drop_nulls().unique()
    numbers = distinct.filter(are_numbers(distinct))
    if len(numbers):
        problem = f"is a number among words. Mend the column, or {_AS_SYMBOLS}."
        raise source.cell_error(frame, name, text.is_in(numbers.to_list()), problem)
    if len(distinct) > 10 and distinct.str.contains(r"^\W*[0-9]").sum() > 0.8 * len(distinct):
        problem = f"is not a plain number. Take units out of the cells, or {_AS_SYMBOLS}."
        raise source.cell_error(frame, name, text.is_not_null(), problem)


def symbol_text(cells: pl.Series, options: Options, missing: frozenset[str] = MISSING_SYMBOLS) -> pl.Series:
    """Symbols as text, each in its plain form."""
    text = present(cells, options, missing)
    return _mapped(text, as_symbol, pl.String) if text.str.contains("^'|[^ -~]").any() else text


def are_whole(text: pl.Series) -> bool:
    return bool(text.str.contains(r"^(?:0|-?[1-9][0-9]{0,17})(?:\.0)?$").all())


def to_objects(text: pl.Series, whole: bool = False) -> Array:
    """Text as an object array with None for null, in which equal cells share one object."""
    distinct = text.drop_nulls().unique()
    objects = np.full(len(distinct) + 1, None, dtype=object)
    objects[:-1] = distinct.to_list()
    if whole:
        integers = distinct.str.strip_suffix(".0").cast(pl.Int64, strict=False)
        objects[:-1] = [cell if number is None else number for cell, number in zip(distinct, integers, strict=True)]
    codes = text.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).fill_null(len(distinct))
    return np.take(objects, codes.to_numpy())
