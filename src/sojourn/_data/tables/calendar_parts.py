"""Columns that each hold one part of a time: the month, the day, the hour."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sojourn._core.types import Array
from sojourn._data.tables.cells import as_text
from sojourn._data.tables.spellings import MONTH

TIME_OF_DAY = "time of day"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


class Part(NamedTuple):
    low: int
    high: int
    #: What the highest value is at least, once the part has come round. None if it is known only by its name.
    top: int | None
    numpy_unit: str
    directive: str
    names: str
    finer: tuple[str, ...] = ()


WITHIN_YEAR, WITHIN_DAY = ("month", "quarter", "week", "day of year"), (TIME_OF_DAY, "hour")
PARTS = {
    "quarter": Part(1, 4, None, "3M", "%m", "quarter qtr q quartal trimestre"),
    "month": Part(1, 12, 12, "M", "%m", "month mon mnth mo mm m monat mois mes mês mese maand", ("day",)),
    "week": Part(1, 53, None, "7D", "%V", "week wk woche kw semaine semana"),
    "day of year": Part(1, 366, 365, "D", "%j", "doy day yday jday julian dayofyear", WITHIN_DAY),
    "day": Part(1, 31, 28, "D", "%d", "day dy dd da d tag jour dia día giorno dag", WITHIN_DAY),
    "hour": Part(0, 24, 23, "h", "%H", "hour hr hh h stunde heure hora ora uur", ("minute",)),
    "minute": Part(0, 59, None, "m", "%M", "minute min mi mn mm minuto", ("second",)),
    "second": Part(0, 59, None, "s", "%S", "second sec ss"),
}


def part_numbers(cells: pl.Series, unit: str) -> pl.Series:
    """Whole numbers, and null for a cell that cannot be this part of a time. Q1 and M01 count too."""
    text = as_text(cells)
    numbers = text.str.strip_suffix(".0").str.strip_prefix(unit[0].upper()).cast(pl.Int64, strict=False)
    if unit == "month" and numbers.null_count():
        named = text.str.to_lowercase().str.extract(f"^({MONTH})$").str.head(3)
        numbers = numbers.fill_null(named.cast(pl.Enum(_MONTHS)).to_physical().cast(pl.Int64) + 1)
    return numbers.set(~numbers.is_between(PARTS[unit].low, PARTS[unit].high).fill_null(True), None)


def advanced(times: Array, numbers: Array, unit: str) -> Array:
    """Times at the start of the unit above, moved on by this part."""
    part = PARTS[unit]
    if unit == "week":
        # Week 1 is the one with the fourth of January, and day 0 was a Thursday.
        times = times + (3 - (times.astype("datetime64[D]").view(np.int64) + 6) % 7).astype("timedelta64[D]")
    elif part.numpy_unit.endswith("M"):
        times = times.astype("datetime64[M]")
    return np.asarray(times + (numbers - part.low).astype(f"timedelta64[{part.numpy_unit}]"), "datetime64[us]")


def part_of(dates: pl.Series, unit: str) -> pl.Series:
    return dates.dt.quarter() if unit == "quarter" else dates.dt.strftime(PARTS[unit].directive).cast(pl.Int64)
