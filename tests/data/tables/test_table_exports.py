"""Files in the forms that agencies, loggers and libraries export. The numbers are invented."""

import io
import multiprocessing
import sys
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

import sojourn as sj
from sojourn._data.tables import decoding, guards, opening
from sojourn._data.tables.writing import result_frame

from kit.live_rows import rows_from

EXPORTS = Path(__file__).parent / "exports"
X = [round(10 + 3 * float(np.sin(k)), 2) for k in range(30)]
DAYS = np.datetime64("2024-01-01") + np.arange(30)


def lines(form, rows=range(30)):
    """A line for each row, which may use its number k, value x, date d, and a year y and month m."""
    return "".join(form.format(k=k, x=X[k], d=DAYS[k].item(), y=2000 + k // 12, m=k % 12 + 1) + "\n" for k in rows)


@pytest.mark.parametrize(
    ("name", "options", "first", "lengths", "step", "warning"),
    [
        ("spaces-with-comments.txt", {"columns": "4"}, 10.06, [40], "1 month", None),
        ("genome.fa", {}, "G", [1200], "None", None),
        ("dwd.txt", {"columns": "TMK"}, 13.9, [70], "1 day", None),
        ("year-month.csv", {}, 10.8, [40], "1 month", None),
        ("clock-change.csv", {}, 12.07, [60], "30 minutes", "An hour is repeated on line 32"),
        ("dayfirst-contiguous.csv", {}, 9.29, [48], "1 hour", None),
        ("panel-no-time.csv", {}, 9.05, [60], "None", "If column 'animal' tells sequences apart"),
        ("nbsp.csv", {"sequence": "site"}, 8.75, [40], "1 day", None),
        ("yfinance.csv", {"columns": "Close"}, 49.61, [40], "1 day", None),
        ("usgs.rdb", {"columns": "11_00060"}, 94, [40], "1 day", None),
        ("units-row.csv", {"sequence": "site"}, 8.45, [20, 20], "1 day", None),
        ("two-tables.csv", {"columns": "Mkt"}, 2.22, [36], "1 month", "Stopped at line 40"),
        ("div0.csv", {}, 8.48, [40], "1 day", None),
        ("filler-9999.9.csv", {}, 9, [60], "1 day", "--missing 9999.9"),
        ("formula-name.csv", {}, 11.23, [40], "None", None),
    ],
)
def test_the_samples(name, options, first, lengths, step, warning):
    table = sj.read(EXPORTS / name, **options)
    assert (table.values[0], table.lengths.tolist(), str(table.step)) == (first, lengths, step)
    assert [warning in each for each in table.warnings] == [True] * bool(warning)


STATION = "Somewhere\nLocation: 4509E 2072N, Lat 51.7, 63 metres\nEstimates have a * after them.\nGaps are  ---.\n"
SAME_VALUES = {
    "station": (
        STATION
        + "  yyyy  mm  x  sun\n     degC  hours\n"
        + lines("{y} {m} {x} ---", range(20))
        + lines("{y} {m} {x}* 5.5#  Provisional", range(20, 30))
        + "\nSite closed in the spring\n"
    ),
    "mostly provisional": "year month x\n" + lines("{y} {m} {x}", range(5)) + lines("{y} {m} {x} P", range(5, 30)),
    "rule under the header": "My readings\n===========\n\ndate        x\n----------  -----\n" + lines("{d}  {x}"),
    "markdown": "| date | x |\n|------|------|\n" + lines("| {d} | {x} |"),
    "sql": " date | x\n------+------\n" + lines(" {d} | {x}") + "(30 rows)\n",
    "tight comments": "#made up\n#\n#date x\n"
    + lines("{d} {x}", range(9))
    + "#moved\n"
    + lines("{d} {x}", range(9, 30)),
    "percent comments": "% made up, by me\n%\n% date x\n" + lines("{d} {x}"),
    "long comments": "# words, and more words\n#\n" * 300 + "date,x\n" + lines("{d},{x}"),
    "long prose": "Words of warning; and more, of them.\n" * 50 + "date,x\n" + lines("{d},{x}"),
    "one column under comments": "# made up\n#\nx\n" + lines("{x}"),
    "one column with a unit": "x\nm3/s\n" + lines("{x}"),
    "a word after some rows": "date,x\n" + lines("{d},{x}", range(25)) + lines("{d},{x},estimated", range(25, 30)),
    "logger": '"TOA5","Hut","CR1000","7"\n"TIMESTAMP","RECORD","x"\n"TS","RN","Deg C"\n"","","Avg"\n'
    + lines('"{d} 00:00:00",{k},{x}'),
    "units in every column": "time,x\nUTC,m s-1\n" + lines("{d}T00:00:00Z,{x}"),
    "tickers first": "Ticker,Z,Z\nPrice,x,Volume\nDate,,\n" + lines("{d},{x},7"),
    "footnotes": "Title\nyear x\n"
    + lines("19{k:02} {x}", range(20))
    + lines("19{k:02} {x} *", range(20, 30))
    + "* rough\n",
    "footer": "date,x\n" + lines("{d},{x}") + "\nSource: someone, somewhere\n",
    "names with spaces": "Day of reading   Wind speed   x\n" + lines("{d}   3   {x}"),
    "first aligned table": "      x  w\n" + lines("{y}{m:02} {x} 1") + "\n      x  w\n2000 1 1\n2001 1 1\n",
    "units in words": "date,site,x\nyyyy-mm-dd,,cumecs\n" + lines("{d},A,{x}"),
    "settings": "".join(f"setting {chr(97 + k)},{k}\n" for k in range(20)) + "\ndate,x\n" + lines("{d},{x}"),
    "a place first": "latitude,longitude,height\n52.5,13.4,38\n\ntime,x\n" + lines("{d},{x}"),
    "second table": "date,y\n" + lines("{d},1") * 10 + "\nMore\ndate,w,x\n" + lines("{d},2,{x}"),
    "first table": "date,x\n" + lines("{d},{x}") + ",\nYearly,\nyear,x\n" + lines("{k},1") * 10,
    "first spaced table": "date x\n" + lines("{d} {x}") + "\nMeans for 2024 and on\nyear x n\n2024 3 1\n2025 4 1\n",
}


@pytest.mark.parametrize("name", SAME_VALUES)
def test_the_table_is_found(saved, name):
    table = sj.read(saved(SAME_VALUES[name]), columns="x")
    assert table.values.tolist() == X
    assert (table.step is None) == name.startswith("one column")
    assert len(table.warnings) == name.startswith("first")


@pytest.mark.parametrize(
    "name",
    [
        *("mostly provisional", "rule under the header", "markdown", "sql", "tight comments", "long comments"),
        *("long prose", "one column under comments", "one column with a unit", "units in every column", "settings"),
        *("a place first", "first table", "first spaced table"),
    ],
)
def test_and_needs_no_option(saved, name):
    table = sj.read(saved(SAME_VALUES[name]))
    assert (table.columns, table.values.tolist()) == (("x",), X)


def test_a_table_may_end_at_any_edge_of_a_block(saved, monkeypatch):
    path = saved("t,x\n" + lines("{k},{x}") + "\nYearly\nyear,x\n" + lines("{k},1"))
    for size in range(210, 270, 3):
        monkeypatch.setattr(decoding, "BLOCK_BYTES", size)
        assert sj.read(path).values.tolist() == X


def test_the_advice_reads_the_next_table():
    assert "to 39." in sj.read(EXPORTS / "two-tables.csv", columns="Mkt").warnings[0]
    assert sj.read(EXPORTS / "two-tables.csv", columns="Mkt", skip_lines=39).values.tolist() == [7.81, 16.58, -3.33]


def test_two_tables_on_a_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        for top, name in ((0, "x"), (33, "y")):
            sheet.write_column(top, 0, ["year", *range(2000, 2030)])
            sheet.write_column(top, 1, [name, *(value + top for value in X)])
    assert sj.read(tmp_path / "book.xlsx").values.tolist() == X
    assert sj.read(tmp_path / "book.xlsx", columns="y").values == pytest.approx(np.add(X, 33))


def test_headings_of_two_rows_tell_columns_apart(saved):
    table = sj.read(saved("Price,Close,Close\nTicker,A,B\nDate,,\n" + lines("{d},{x},1")), columns="all")
    assert (table.columns, table.time_column) == (("Close A", "Close B"), "Date")


@pytest.mark.parametrize(
    "text",
    [
        "".join(f"Line {k} of some prose that is no table at all\n" for k in "abcdefghijkl"),
        "".join("".join(np.random.default_rng(k).choice(list("ACGT"), 60)) + "\n" for k in range(5)),
        "Not found\nTry again later\nor never\n",
        "name\n" + lines("sample_{k}"),
        lines("INFO at:{d} took:{x}ms"),
    ],
)
def test_lines_of_text_are_not_taken_for_symbols(saved, text):
    with pytest.raises(sj.SojournError, match=r"--symbols|--column"):
        sj.read(saved(text))


def test_fasta(saved):
    text = ";old\n>one first\nACgt\nN\n\n>two\r\nGG\n>one\nT"
    table = sj.read(saved(text), missing="N")
    assert table.values.tolist() == ["A", "C", "G", "T", None, "G", "G", "T"]
    assert (table.lengths.tolist(), table.lines.tolist()) == ([5, 2, 1], [3, 3, 3, 3, 4, 7, 7, 9])
    assert [row.values[0] for row in rows_from(io.StringIO(text[5:]), "letter", symbols=True)] == list("ACGTNGGT")
    with pytest.raises(sj.SojournError, match=r"line 3 .*FASTA"):
        sj.read(saved(">one\nAC\n1,2\n"))


@pytest.mark.parametrize(
    ("header", "form", "unit", "step"),
    [
        ("FECHA", "%Y%m%d", "D", "1 day"),
        ("MESS_DATUM", "%Y%m%d%H", "h", "1 hour"),
        ("kuupäev", "%Y%m%d%H%M", "m", "1 minute"),
        ("okres", "%Y%m", "M", "1 month"),
        ("rok", "%Y", "Y", "1 year"),
        ("Year,Month", "%Y,%b", "M", "1 month"),
        ("Year,Period", "%Y,M%m", "M", "1 month"),
        ("zeitpunkt", "%Y%m%d %H:%M", "m", "1 minute"),
        ("rok,miesiąc", "%Y,%m", "M", "1 month"),
        ("Tag,Monat,Jahr", "%d,%m,%Y", "D", "1 day"),
        ("YEAR,DOY", "%Y,%j", "D", "1 day"),
        ("year,week", "%G,%V", "W", "1 week"),
        ("YEAR,MO,DY,HR", "%Y,%m,%d,%H", "h", "1 hour"),
        ("YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", "m", "1 minute"),
        ("year,month,day,time", "%Y,%m,%d,%H:%M", "m", "1 minute"),
        ("date,hour", "%Y-%m-%d,%H", "h", "1 hour"),
    ],
)
def test_times_are_known_by_their_values_and_joined_from_their_parts(saved, header, form, unit, step):
    start = np.datetime64("2020-12-31T23:50").astype(f"datetime64[{unit}]")
    times = (start + np.arange(30)).astype("datetime64[us]") - np.timedelta64(3 * (unit == "W"), "D")
    rows = [f"{time.item().strftime(form)},{x}\n" for time, x in zip(times, X, strict=True)]
    table = sj.read(path := saved(f"{header},x\n" + "".join(rows[:20] + rows[22:])))
    assert_array_equal(table.values, [*X[:20], np.nan, np.nan, *X[22:]])
    assert (str(table.step), table.warnings) == (step, ())
    assert_array_equal(table.time, np.arange(2020, 2050) if unit == "Y" and table.time.dtype == float else times)
    assert_array_equal(sj.read(path, time=table.time_column).time, table.time)
    assert result_frame(table, {}).n_unique() == 30


def test_unix_time_is_known_by_its_values(saved):
    text = "marca,x\n" + "".join(f"{1_700_000_000 + 60 * k},{x}\n" for k, x in enumerate(X) if k != 9)
    assert_array_equal(sj.read(saved(text)).values, [*X[:9], np.nan, *X[10:]])


def test_dates_that_cannot_be_read_are_not_ignored_in_silence(saved):
    path = saved("when,x\n" + lines("{d:%Y%m%d}:0010,{x}"))
    assert "'when' may hold times" in sj.read(path).warnings[0]
    table = sj.read(path, time="when", date_format="%Y%m%d:%H%M")
    assert (str(table.step), table.warnings) == ("1 day", ())


@pytest.mark.parametrize("other", ["site", "days"])
def test_small_numbers_beside_a_year_are_not_its_months(saved, other):
    text = f"year,{other},x\n" + "".join(f"{2000 + k // 3},{k % 3 + 1},{X[k]}\n" for k in range(30))
    with pytest.raises(sj.SojournError, match=f"perhaps '{other}'"):
        sj.read(saved(text), columns="x")


@pytest.mark.parametrize("minutes", [10, 30, 60])
@pytest.mark.parametrize("way", [1, -1])
def test_a_repeated_hour_keeps_its_order(saved, minutes, way):
    times = np.datetime64("2023-11-05T02:00") + np.arange(-15, 15) * minutes
    times[15:] -= 60
    rows = [f"{time},{x}\n" for time, x in zip(times, X, strict=True)]
    table = sj.read(path := saved("when,x\n" + "".join(rows[::way])))
    assert (table.values.tolist(), table.step.phrase(180 / minutes)) == (X, "3 hours")
    assert_array_equal(table.time, times)
    assert ["clocks go back" in each for each in table.warnings] == [True]
    assert way < 0 or next(iter(sj.scan(path))).values.tolist() == X


def test_rows_swapped_at_night_are_no_change_of_clock(saved):
    times = np.datetime64("2023-11-05T02:00") + np.arange(-15, 15) * 30
    order = [*range(15), 16, 15, *range(17, 30)]
    assert sj.read(saved("when,x\n" + "".join(f"{times[k]},{X[k]}\n" for k in order))).values.tolist() == X


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
@pytest.mark.parametrize("unit", ["h", "M"])
def test_the_regular_reading_of_day_and_month_is_taken(saved, form, unit):
    times = (np.datetime64("2024-03-05", unit) + np.arange(30)).astype("datetime64[us]")
    table = sj.read(saved("when,x\n" + "".join(f"{time.item().strftime(form)},1\n" for time in times)))
    assert_array_equal(table.time, times)
    assert any(form[:5] in note for note in table.notes)


@pytest.mark.parametrize(
    ("name", "cells", "warned"),
    [
        ("who", ["a"] * 10 + ["b"] * 10 + ["c"] * 10, True),
        ("cow", [7] * 15 + [3] * 15, True),
        ("id", ["a", "b"] * 15, True),
        ("sky", ["sun" if x > 10 else "rain" for x in X], False),
        ("trial type", ["go" if x > 10 else "stop" for x in X], False),
    ],
)
def test_only_a_column_in_runs_is_offered_as_the_sequence(saved, name, cells, warned):
    table = sj.read(saved(f"{name},x\n" + "".join(f"{c},{x}\n" for c, x in zip(cells, X, strict=True))), columns="x")
    assert (name in "".join(table.warnings)) == warned


def test_repeated_times_are_not_blamed_on_a_column_that_flickers(saved):
    text = "t,sky,x\n" + "".join(f"{k % 15},{'sun' if x > 10 else 'rain'},{x}\n" for k, x in enumerate(X))
    with pytest.raises(sj.SojournError, match="--sequence") as caught:
        sj.read(saved(text))
    assert "sky" not in str(caught.value)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#VALUE!", "#NAME?", "#¡DIV/0!", "#WERT!", "Err:502", "---", "*****"])
def test_a_failed_formula_is_missing(saved, cell):
    text = f"x\n{cell}\n1\n{cell}\n2\n"
    assert_array_equal(sj.read(saved(text)).values, [np.nan, 1, np.nan, 2])
    assert_array_equal([row.values[0] for row in rows_from(io.StringIO(text))], [np.nan, 1, np.nan, 2])


@pytest.mark.parametrize("filler", ["9999.9", "99999", "-99", "99.99", "-9.99", "-999.25", "-32768", "1e+20"])
def test_the_advice_on_a_filler_works(saved, filler):
    path = saved("x\n" + lines("{x}") + filler + "\n")
    assert f"--missing {filler} " in sj.read(path).warnings[0]
    table = sj.read(path, missing=filler)
    assert (np.isnan(table.values[-1]), table.warnings) == (True, ())


@pytest.mark.parametrize("values", [range(100), range(-99, 50), range(950, 1000), [-9, -5, 0, 3]])
def test_nines_among_their_like_are_no_filler(saved, values):
    assert sj.read(saved("x\n" + "\n".join(map(str, values)))).warnings == ()


WIDE = 't,a,"b, c",d,sky\n0,0,1,0,sun\n1,2,0,3,rain\n'


@pytest.mark.parametrize(
    ("options", "columns", "values"),
    [
        ({"columns": "d,a"}, ("d", "a"), [[0, 0], [3, 2]]),
        ({"columns": "b, c"}, ("b, c",), [[1], [0]]),
        ({"columns": ["a,b, c", "d"]}, ("a", "b, c", "d"), [[0, 1, 0], [2, 0, 3]]),
        ({"columns": "all"}, ("a", "b, c", "d"), [[0, 1, 0], [2, 0, 3]]),
        ({"columns": "a,d", "missing": {"A": 0}}, ("a", "d"), [[np.nan, 0], [2, 3]]),
        ({"columns": "a,d", "missing": ["d=0", "2"]}, ("a", "d"), [[0, np.nan], [np.nan, 3]]),
        ({"columns": "a,d", "missing": 0}, ("a", "d"), [[np.nan, np.nan], [2, 3]]),
    ],
)
def test_many_columns_and_their_own_missing_values(saved, options, columns, values):
    rows = list(rows_from(io.StringIO(WIDE), **options))
    for table in (sj.read(saved(WIDE), **options), *sj.scan(saved(WIDE), **options)):
        assert table.columns == rows[0].columns == columns
        assert_array_equal(table.values.reshape(2, -1), values)
    assert_array_equal([row.values for row in rows], values)


def test_all_leaves_out_other_roles_and_yields_to_a_column_of_that_name(saved):
    assert sj.read(saved(WIDE), columns="all", covariates="a,d").columns == ("b, c",)
    assert sj.read(saved("all,some\n1,2\n"), columns="all").columns == ("all",)
    with pytest.raises(sj.SojournError, match="names 'e', but"):
        sj.read(saved(WIDE), columns="a", missing="e=0")


@pytest.mark.parametrize(
    ("name", "column"),
    [("yfinance.csv", "Close"), ("usgs.rdb", "11_00060"), ("units-row.csv", "flow"), ("spaces-with-comments.txt", "4")],
)
def test_a_stream_reads_what_a_file_does(name, column):
    with (EXPORTS / name).open("rb") as file:
        streamed = [row.values[0] for row in rows_from(file, column)]
    assert streamed == sj.read(EXPORTS / name, columns=column, time=False).values.tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by custom")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_reader_is_told_to_spawn():
    sj.read(EXPORTS / "div0.csv")
    with multiprocessing.get_context("fork").Pool(1) as pool, pytest.raises(sj.SojournError, match="spawn"):
        pool.apply_async(sj.read, [EXPORTS / "div0.csv"]).get(30)


def test_a_lack_of_memory_is_explained(monkeypatch):
    monkeypatch.setattr(guards, "_ROOM", 1 << 60)
    monkeypatch.setattr(opening, "CHUNK_ROWS", 10)
    with pytest.raises(sj.SojournError, match=r"not enough memory.*sj\.scan"):
        sj.read(EXPORTS / "div0.csv")
