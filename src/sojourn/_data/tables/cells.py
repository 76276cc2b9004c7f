"""Columns of cells to numbers or to symbols."""

import unicodedata

import numpy as np
import polars as pl

from sojourn._core.types import Array
from sojourn._data.tables.options import Options
from sojourn._data.tables.spellings import (
    CURRENCIES,
    FORMULA_START,
    MISSING_NUMBERS,
    MISSING_SYMBOLS,
    NOT_DIGITS,
    NUMBER,
    ORNAMENT,
    flag,
    quoted,
)
from sojourn._data.tables.table_file import TableFile

_AS_SYMBOLS = "read the column as symbols with " + flag("symbols")
_CODES_FOR_MISSING = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -99.99)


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
    return text.set(text.str.to_lowercase().is_in([*missing, *options.missing_words]).fill_null(False), None)


def spelled_numbers(text: pl.Series, decimal: str) -> pl.Series:
    """The numbers that trimmed text spells with this decimal mark, and null for all else."""
    if decimal == "." or not text.str.contains(".", literal=True).any():
        plain = (text if decimal == "." else text.str.replace(",", ".", literal=True)).cast(pl.Float64, strict=False)
        if plain.null_count() == text.null_count():
            return plain.fill_nan(None)
    bare = text.str.replace_all(ORNAMENT, "").str.replace_all("−", "-", literal=True)
    bare = bare.str.replace(r"^\((.*)\)$", "-${1}")
    digits = bare.str.replace_all(NOT_DIGITS[decimal], "").str.replace(",", ".", literal=True)
    valid = bare.str.contains(NUMBER[decimal] + r"|^[+-]?(?i:inf|infinity)$").fill_null(False)
    return digits.cast(pl.Float64, strict=False).set(~valid, None)


def are_numbers(text: pl.Series) -> pl.Series:
    plain = text.cast(pl.Float64, strict=False).fill_nan(None).is_not_null()
    if not text.filter(~plain).str.contains("[0-9]").any():
        return plain
    return spelled_numbers(text, ".").is_not_null() | spelled_numbers(text, ",").is_not_null()


def _evidence(text: pl.Series) -> tuple[str | None, pl.Series]:
    """The decimal mark that more of the cells need, and which cells the two marks read differently."""
    if not text.str.contains("[.,]").any():
        return None, text.is_null() & False
    point, comma = spelled_numbers(text, "."), spelled_numbers(text, ",")
    lead = point.count() - comma.count()
    return "." if lead > 0 else "," if lead < 0 else None, (point != comma).fill_null(False)


def find_decimal(sample: pl.DataFrame, name: str, options: Options) -> str | None:
    """A column's decimal mark, from its own cells or else its neighbours'. None if nothing shows it."""
    if options.decimal or sample[name].dtype != pl.String:
        return options.decimal
    if mark := _evidence(as_text(sample[name].head(1000)))[0] or _evidence(as_text(sample[name]))[0]:
        return mark
    texts = [as_text(cells) for cells in sample.head(1000).iter_columns() if cells.dtype == pl.String]
    marks = {_evidence(cells)[0] for cells in texts if are_numbers(cells).sum() > cells.count() / 2} - {None}
    return marks.pop() if len(marks) == 1 else None


def to_numbers(frame: pl.DataFrame, name: str, decimal: str | None, source: TableFile, options: Options) -> Array:
    """A column as floats, with NaN for missing. Anything else in it is an error."""
    cells = frame[name]
    if cells.dtype.is_numeric() or cells.dtype in (pl.Boolean, pl.Null):
        numbers = cells.cast(pl.Float64)
    else:
        numbers = _parse(frame, name, decimal, source, options)
    codes = spelled_numbers(pl.Series(options.missing_words, dtype=pl.String), decimal or ".").drop_nulls()
    if len(codes):
        numbers = numbers.set(numbers.is_in(codes.to_list()).fill_null(False), None)
    if (infinite := numbers.is_infinite()).any():
        raise source.cell_error(frame, name, infinite, "is infinite. Mend it, or leave the cell empty.")
    if (lowest := numbers.min()) in _CODES_FOR_MISSING and not numbers.is_between(lowest, -90, "right").any():
        source.warnings[f"code {name}"] = (
            f"Column {quoted(name)} holds {lowest:g}, which was read as a number. If it stands for a missing "
            "value, say so with " + flag("missing") + "."
        )
    return numbers.to_numpy(writable=True)


def _parse(frame: pl.DataFrame, name: str, decimal: str | None, source: TableFile, options: Options) -> pl.Series:
    cells = frame[name]
    # Where semicolons part the cells, a point may well part thousands.
    point_is_decimal = decimal == "." or (decimal is None and source.separator != ";")
    if cells.dtype == pl.String and point_is_decimal:
        numbers = cells.cast(pl.Float64, strict=False)
        rest = (numbers.is_null() & cells.is_not_null()).arg_true()
        if rest.is_empty():
            return numbers
        if not cells.gather(rest).str.contains("%", literal=True).any():
            return numbers.scatter(rest, _parse_spelled(frame[rest], name, decimal, source, options))
    return _parse_spelled(frame, name, decimal, source, options)


def _parse_spelled(
    frame: pl.DataFrame, name: str, decimal: str | None, source: TableFile, options: Options
) -> pl.Series:
    text = present(frame[name], options)
    numbers = spelled_numbers(text, decimal or ".")
    if (unread := numbers.is_null() & text.is_not_null()).any():
        if are_numbers(text.filter(unread).head(1)).any():
            problem = f"does not have the decimal mark {decimal or '.'!r}. Mend it, or set " + flag("decimal") + "."
        else:
            problem = "is not a number. Mend it, declare it with " + flag("missing") + f", or {_AS_SYMBOLS}."
        raise source.cell_error(frame, name, unread, problem)
    if decimal is None:
        doubtful = _evidence(text)[1] & (text.str.contains(",") | (source.separator == ";"))
        if doubtful.any():
            problem = "could have a decimal mark or a thousands mark. Give the first with " + flag("decimal") + "."
            raise source.cell_error(frame, name, doubtful, problem)
    signs = text.str.extract(f"([{CURRENCIES}%])")
    if signs.count():
        sign = signs.drop_nulls()[0]
        # 5% beside 0.05 may or may not be the same amount.
        odd = (signs.ne_missing(sign) if sign == "%" else signs != sign) & (numbers != 0)
        if odd.any():
            raise source.cell_error(frame, name, odd, f"is not in {sign}, as other cells are. Use one unit.")
        source.notes[f"sign {name}"] = f"Read column {quoted(name)} without its {sign} signs."
    return numbers


def refuse_numbers(frame: pl.DataFrame, name: str, source: TableFile, options: Options) -> None:
    """Check that a column taken for symbols holds no numbers, bare or with a unit."""
    text = present(frame[name], options)
    distinct = text.drop_nulls().unique()
    numbers = distinct.filter(are_numbers(distinct))
    if len(numbers):
        problem = f"is a number among words. Mend the column, or {_AS_SYMBOLS}."
        raise source.cell_error(frame, name, text.is_in(numbers.to_list()), problem)
    if len(distinct) > 10 and distinct.str.contains(r"^\W*[0-9]").all():
        problem = f"is not a plain number. Take units out of the cells, or {_AS_SYMBOLS}."
        raise source.cell_error(frame, name, text.is_not_null(), problem)


def symbol_text(cells: pl.Series, options: Options, missing: frozenset[str] = MISSING_SYMBOLS) -> pl.Series:
    """Symbols as text, without the apostrophe that keeps a spreadsheet from running them."""
    return present(cells, options, missing).str.replace(f"^'({FORMULA_START})", "${1}")


def are_whole(text: pl.Series) -> bool:
    return bool(text.str.contains(r"^(?:0|-?[1-9][0-9]{0,17})(?:\.0)?$").all())


def to_objects(text: pl.Series, whole: bool = False) -> Array:
    """Text as an object array with None for null, in which equal cells share one object."""
    distinct = text.drop_nulls().unique()
    objects = np.full(len(distinct) + 1, None, dtype=object)
    objects[:-1] = [unicodedata.normalize("NFC", cell) for cell in distinct]
    if whole:
        integers = distinct.str.strip_suffix(".0").cast(pl.Int64, strict=False)
        objects[:-1] = [cell if number is None else number for cell, number in zip(distinct, integers, strict=True)]
    codes = text.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).fill_null(len(distinct))
    return np.take(objects, codes.to_numpy())
