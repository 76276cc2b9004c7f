"""The spellings of dates and of times of day."""

import re
from datetime import datetime

import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.spellings import MONTH, flag, quoted
from sojourn._data.tables.table_file import TableFile

QUARTERS = "quarters"
WEEKS = "%G-W%V"
# The start of a date, and the formats that it could have. \1 stands for its separator.
_SHAPES = (
    (r"\d{4}([-/.])\d\d?\1\d", [r"%Y\1%m\1%d"]),
    (r"\d\d?\.\d\d?\.\d{4}", ["%d.%m.%Y"]),
    (r"\d\d?([-/])\d\d?\1\d{4}", [r"%d\1%m\1%Y", r"%m\1%d\1%Y"]),
    (r"\d\d?\.\d\d?\.\d\d", ["%d.%m.%y"]),
    (r"\d\d?/\d\d?/\d\d", ["%d/%m/%y", "%m/%d/%y"]),
    (r"\d\d?-\d\d?-\d\d", ["%d-%m-%y", "%m-%d-%y", "%y-%m-%d"]),
    (rf"\d\d?([- /]){MONTH}\1\d{{4}}", [r"%d\1%b\1%Y"]),
    (rf"\d\d?([- /]){MONTH}\1\d\d", [r"%d\1%b\1%y"]),
    (rf"{MONTH} \d\d?(,?) \d{{4}}", [r"%b %d\1 %Y"]),
    (rf"{MONTH}([- /])\d{{4}}$", [r"%b\1%Y"]),
    (rf"{MONTH}([- /])\d\d$", [r"%b\1%y"]),
    (r"\d{4}([-/m])\d\d?$", [r"%Y\1%m"]),
    (r"\d\d?/\d{4}$", ["%m/%Y"]),
    (r"\d{8} \d", ["%Y%m%d"]),
    (r"\d{8}T\d{6}$", ["%Y%m%dT%H%M%S"]),
    (r"\d{4}[- :]?q[1-4]$|q[1-4][- /]?\d{4}$", [QUARTERS]),
    (r"\d{4}-?w\d\d$", [WEEKS]),
)
# Whole seconds come first because Polars parses a format of fixed width much faster.
_TIMES = (" %H:%M:%S", "T%H:%M:%S", "", " %H:%M", "T%H:%M", " %H:%M:%S%.f", "T%H:%M:%S%.f", " %I:%M:%S %p", " %I:%M %p")
_ZONED_TIMES = ("T%H:%M:%S%.f%#z", " %H:%M:%S%.f%#z", "T%H:%M%#z", " %H:%M%#z")
_ZONE = r":\d\d(?:[.,]\d+)? ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
_TIME_OF_DAY = r"(?i)^(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?([ap])m)?$"


def find_formats(frame: pl.DataFrame, text: pl.Series, source: TableFile) -> list[tuple[str, ...]]:
    """For each order of day and month that reads the column, its formats: one for each way of giving the time."""
    dates: list[str] = []
    for example in text.drop_nulls().head(20):
        for shape, spellings in _SHAPES:
            if not dates and (match := re.match(shape, example, re.IGNORECASE)):
                dates = [match.expand(spelling) for spelling in spellings]
        if dates:
            break
    else:
        problem = (
            "is not a time that can be read. Give its " + flag("date_format") + ", or use " + flag("no_time") + "."
        )
        raise source.cell_error(frame, text.name, text.is_not_null() | (text.count() == 0), problem)
    times = _ZONED_TIMES if re.search(_ZONE, example) else _TIMES
    options = [tuple(date + time for time in times) if "%d" in date and "%H" not in date else (date,) for date in dates]
    # Trying the example's own format first makes the usual case one pass.
    first = pl.Series([example])
    options = [tuple(sorted(each, key=lambda one: to_dates(first, (one,)).null_count())) for each in options]
    if len(options) == 1:
        return options
    readings = sorted(((to_dates(text, each), each) for each in options), key=lambda r: r[0].null_count())
    best, formats = readings[0]
    return [
        formats,
        *(each for dates, each in readings if dates.null_count() == best.null_count() and (dates != best).any()),
    ]


def to_dates(text: pl.Series, formats: tuple[str, ...]) -> pl.Series:
    """Dates, in UTC where they give a zone, and null where no format fits."""
    if formats == (QUARTERS,):
        month = text.str.extract(r"[qQ]([1-4])").cast(pl.Int32) * 3 - 2
        year = text.str.replace(r"[qQ][1-4]", "").str.extract(r"^[- /]?(\d{4})[- :]?$")
        text, formats = year + "-" + month.cast(pl.String) + "-1", ("%Y-%m-%d",)
    elif formats == (WEEKS,):
        text, formats = text.str.replace(r"-?[wW]", "-W") + "-1", (WEEKS + "-%u",)
    elif formats[0].endswith("%H"):
        text, formats = text + " 00", (formats[0] + " %M",)
    elif re.fullmatch(r"%[Yymb][-/ Mm]%[Yymb]", formats[0]):
        # Polars is strict about a month's spelling unless there is a day too.
        text, formats = text + " 1", (formats[0] + " %d",)
    dates = _parse(text, formats[0])
    rest = (dates.is_null() & text.is_not_null()).arg_true()
    if rest.is_empty():
        return dates
    tidy = (
        text.gather(rest)
        .str.replace(r"(?i)\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?", "${1}")
        .str.replace(r" ?(?:UTC|GMT)$", "Z")
        .str.replace(r"(:\d\d),(\d)", "${1}.${2}")
        .str.replace(r", (\d\d?:)", " ${1}")
    )
    retried = pl.select(pl.coalesce(_parse(tidy, each) for each in formats)).to_series()
    return dates.to_physical().scatter(rest, retried.to_physical()).cast(pl.Datetime("us"))


def _parse(text: pl.Series, date_format: str) -> pl.Series:
    try:
        parsed = pl.first().str.to_datetime(date_format, strict=False, time_unit="us", cache=False)
        # A lazy query spreads a long column over the cores.
        dates = text.to_frame().lazy().select(parsed).collect().to_series()
    except pl.exceptions.PolarsError as error:
        raise SojournError(
            f"{quoted(date_format)} cannot serve as " + flag("date_format") + f": {str(error).splitlines()[0]}"
        ) from error
    dates = dates.dt.replace_time_zone(None)
    # %Y would take the 24 of 1/2/24 for the year 24.
    ancient = dates < datetime(100, 1, 1)
    return dates.set(ancient.fill_null(False), None) if ancient.any() else dates


def are_times_of_day(text: pl.Series) -> bool:
    return bool(text.str.contains(_TIME_OF_DAY).sum() > text.count() / 2)


def to_times_of_day(text: pl.Series) -> pl.Series:
    """Cells such as 14:05 or 2:05:30 pm, as the time since midnight."""
    hour, minute, second, half = text.str.extract_groups(_TIME_OF_DAY).struct.unnest().iter_columns()
    hours = hour.cast(pl.Float64)
    twelve = hours % 12 + (half.str.to_lowercase() == "p").cast(pl.Float64) * 12
    hours = twelve.zip_with(half.is_not_null(), hours)
    seconds = hours * 3600 + minute.cast(pl.Float64) * 60 + second.cast(pl.Float64).fill_null(0)
    return (seconds * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))
