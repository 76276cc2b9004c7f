"""A time column: how to read it, and how to write more times like its own."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from sojourn._core.types import Array
from sojourn._data.tables.calendar_parts import TIME_OF_DAY, advanced, part_numbers, part_of
from sojourn._data.tables.cells import are_numbers, as_text, find_decimal, present, to_numbers
from sojourn._data.tables.dates import QUARTERS, are_times_of_day, find_formats, to_dates, to_times_of_day
from sojourn._data.tables.options import Options
from sojourn._data.tables.spellings import TIME_WORDS, flag, quoted, unit_in, words_in
from sojourn._data.tables.table_file import TableFile

_COMPACT_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EXCEL_DAYS_TO_1970 = 25_569
_NO_TIME = "is not a time. Give every row a time, or use " + flag("no_time") + "."


@dataclass(frozen=True)
class Clock:
    """Times are numbers, dates, years, times of day, or counts of `tick` microseconds from `origin`."""

    column: str
    kind: Literal["number", "date", "year", "time of day", "count"]
    formats: tuple[str, ...] = ()
    decimal: str | None = None
    unit: str | None = None
    tick: float = 1.0
    origin: float = 0.0
    #: The columns that refine a year or a date, each with its unit.
    parts: tuple[tuple[str, str], ...] = ()

    @property
    def columns(self) -> list[str]:
        return [self.column, *(name for name, _ in self.parts)]

    def read(self, frame: pl.DataFrame, source: TableFile) -> Array:
        """Each row's time, as float64, datetime64[us] or timedelta64[us]."""
        if self.kind in ("date", "time of day"):
            times = _temporal(frame, self.column, self.formats, source)
        else:
            times = _numbers(frame, self.column, self.decimal, source)
            if self.kind == "number":
                return times
            ticks = times - 1970 if self.kind == "year" else (times - self.origin) * self.tick
            if (far := np.abs(ticks) > (8000 if self.kind == "year" else 2.5e17)).any():
                raise source.cell_error(frame, self.column, pl.Series(far), _NO_TIME)
            times = np.rint(ticks).astype(np.int64).astype("datetime64[Y]" if self.kind == "year" else "datetime64[us]")
        for name, unit in self.parts:
            if unit == TIME_OF_DAY:
                times = times + _temporal(frame, name, (), source)
            elif (numbers := part_numbers(frame[name], unit)).null_count():
                problem = f"cannot be the {unit}. Mend it, or use " + flag("no_time") + "."
                raise source.cell_error(frame, name, numbers.is_null(), problem)
            else:
                times = advanced(times.astype("datetime64[us]"), numbers.to_numpy(), unit)
        return times

    def spell(self, times: Array, like: pl.Series) -> pl.Series:
        """Times written as the column `like` writes them."""
        unit = dict(self.parts).get(str(like.name), self.kind)
        if unit == "year":
            dates = pl.Series(times)
            return (dates.dt.iso_year() if "week" in dict(self.parts).values() else dates.dt.year()).cast(like.dtype)
        if unit not in (TIME_OF_DAY, self.kind):
            return part_of(pl.Series(times), unit).cast(like.dtype)
        if unit == TIME_OF_DAY:
            since_midnight = pl.Series(times.view(np.int64)).cast(pl.Datetime("us"))
            if like.dtype == pl.Duration:
                return pl.Series(times).cast(like.dtype)
            return since_midnight.dt.time() if like.dtype == pl.Time else since_midnight.dt.strftime("%T%.f")
        if self.kind in ("number", "count"):
            plain = times if self.kind == "number" else times.view(np.int64) / self.tick + self.origin
            numbers = pl.Series(plain).round_sig_figs(15)
            if like.dtype == pl.String:
                return as_text(numbers).str.replace(".", self.decimal or ".", literal=True)
            return (numbers.round() if like.dtype.is_integer() else numbers).cast(like.dtype)
        dates = pl.Series(times)
        if like.dtype.is_temporal():
            return dates.cast(like.dtype)
        if self.formats == (QUARTERS,):
            return dates.dt.strftime("%YQ") + dates.dt.quarter().cast(pl.String)
        text = dates.dt.strftime(self.formats[0].replace("%#z", "Z").replace("%:z", "Z").replace("%z", "Z"))
        return text.cast(like.dtype) if like.dtype.is_numeric() else text


def _numbers(frame: pl.DataFrame, name: str, decimal: str | None, source: TableFile) -> Array:
    # What stands for a missing value elsewhere, such as 0, is a fine time.
    numbers = to_numbers(frame, name, decimal, source, Options())
    if (absent := np.isnan(numbers)).any():
        raise source.cell_error(frame, name, pl.Series(absent), _NO_TIME)
    return numbers


def _temporal(frame: pl.DataFrame, name: str, formats: tuple[str, ...], source: TableFile) -> Array:
    cells = frame[name]
    if cells.dtype in (pl.Time, pl.Duration):
        times = cells.cast(pl.Duration("us"))
    elif cells.dtype.is_temporal():
        times = cells.cast(pl.Datetime("us"))
    else:
        times = to_dates(as_text(cells), formats) if formats else to_times_of_day(as_text(cells))
    if times.null_count():
        expected = f"a time like {quoted(formats[0])}" if formats else "a time"
        problem = f"is not {expected}. Mend it, give the " + flag("date_format") + ", or use " + flag("no_time") + "."
        raise source.cell_error(frame, name, times.is_null(), problem)
    return times.to_numpy()


def is_time_of_day(cells: pl.Series) -> bool:
    return cells.dtype == pl.Time or (cells.dtype == pl.String and are_times_of_day(as_text(cells.head(200))))


def compact_format(cells: pl.Series) -> str | None:
    """The format of a column of dates written as bare digits, such as 20240131."""
    head = present(cells.head(1000), Options()).drop_nulls()
    if head.is_empty() or not (compact := _COMPACT_DATES.get(width := len(head[0]))):
        return None
    if not head.str.contains(rf"^(?:1[6-9]|2[01])\d{{{width - 2}}}$").all() or to_dates(head, (compact,)).null_count():
        return None
    # A few numbers may be months by chance, and Unix time may look like hours.
    words = set(words_in(cells.name))
    doubtful = width in (6, 10) and len(head) <= 12 and not words & {"date", "month", "period"}
    return None if doubtful or (width == 10 and words & {"timestamp", "ts", "epoch", "unix"}) else compact


def find_clocks(sample: pl.DataFrame, name: str, source: TableFile, options: Options) -> list[Clock]:
    """The ways in which a column may give the time. There are several if day and month could be swapped."""
    cells = sample[name]
    if cells.dtype == pl.Duration or (is_time_of_day(cells) and not options.date_format):
        return [Clock(name, "time of day")]
    if cells.dtype.is_temporal():
        return [Clock(name, "date")]
    if options.date_format:
        return [Clock(name, "date", (options.date_format.replace(".%f", "%.f"),))]
    head = present(cells.head(1000), Options()).drop_nulls()
    if are_numbers(head).sum() <= len(head) / 2:
        return [Clock(name, "date", formats) for formats in find_formats(sample, as_text(cells), source)]
    compact = compact_format(cells)
    return [Clock(name, "date", (compact,)) if compact else _numeric_clock(sample, name, source, options)]


def _numeric_clock(sample: pl.DataFrame, name: str, source: TableFile, options: Options) -> Clock:
    unit, words = unit_in(name), set(words_in(name))
    decimal = find_decimal(sample, name, options)
    numbers = _numbers(sample.head(1000), name, decimal, source)
    low, high = numbers.min(), numbers.max()
    if "date" in words and low > 10_000 and high < 80_000:
        source.notes["serial"] = f"Read column {quoted(name)} as Excel's day numbers."
        return Clock(name, "count", decimal=decimal, tick=86_400e6, origin=_EXCEL_DAYS_TO_1970)
    if words & {*TIME_WORDS, "unix"} - {"t", "period", "step"}:
        for called, tick in (("second", 1e6), ("millisecond", 1e3), ("microsecond", 1.0), ("nanosecond", 1e-3)):
            if unit in (None, called) and low * tick > 6e14 and high * tick < 4e15:
                source.notes["serial"] = f"Read column {quoted(name)} as {called}s since 1970."
                return Clock(name, "count", decimal=decimal, tick=tick)
    return Clock(name, "number", decimal=decimal, unit=unit)
