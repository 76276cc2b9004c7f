"""Time columns: their spellings, their order and their gaps."""

import datetime as dt
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sojourn._core.errors import SojournError
from sojourn._core.time_step import Step
from sojourn._data.tables.reading import read
from sojourn._data.tables.writing import result_frame


@pytest.fixture
def timed(saved):
    """Read the values 0, 1, 2, … at these times."""

    def read_at(times, name="when", **options):
        rows = "".join(f"{time}\t{row}\n" for row, time in enumerate(times))
        return read(saved(f"{name}\tx\n{rows}"), **options)

    return read_at


@pytest.mark.parametrize(
    ("name", "times", "step", "missing"),
    [
        ("when", "2024-01-01|2024-01-02|2024-01-04", "1 day", "2024-01-03"),
        ("when", "15/01/2024|16/01/2024|18/01/2024", "1 day", "17/01/2024"),
        ("when", "1/15/24|1/16/24|1/18/24", "1 day", "01/17/24"),
        ("when", "01.01.2024|02.01.2024|04.01.2024", "1 day", "03.01.2024"),
        ("when", "January 1, 2024|January 2, 2024|January 4, 2024", "1 day", "Jan 03, 2024"),
        ("when", "01-Jan-24|08-Jan-24|22-Jan-24", "1 week", "15-Jan-24"),
        ("date", "20240130|20240131|20240202", "1 day", "20240201"),
        ("date", "45292|45293|45295", "1 day", "45294"),
        ("when", "2023-11-01|2023-12-01|2024-02-01", "1 month", "2024-01-01"),
        ("when", "2023-12-31|2024-01-31|2024-03-31", "1 month", "2024-02-29"),
        ("when", "2023-11|2023-12|2024-02", "1 month", "2024-01"),
        ("when", "2023M11|2023M12|2024M2", "1 month", "2024M01"),
        ("when", "Jan 2023|Feb 2023|Apr 2023", "1 month", "Mar 2023"),
        ("month", "202311|202312|202402", "1 month", "202401"),
        ("when", "1954Q3|1954Q4|1955Q2", "1 quarter", "1955Q1"),
        ("when", "2020-W52|2020-W53|2021-W02", "1 week", "2021-W01"),
        ("when", "1700-01-01|1701-01-01|1703-01-01", "1 year", "1702-01-01"),
        ("when", "2024-01-01 23:45|2024-01-02|2024-01-02 00:30", "15 minutes", "2024-01-02 00:15"),
        (
            "when",
            "2024-03-31T00:00:00+01:00|2024-03-31T01:00:00+01:00|2024-03-31T04:00:00+02:00",
            "1 hour",
            "2024-03-31T01:00:00Z",
        ),
        ("when", "11:58 AM|11:59 AM|12:01 PM", "1 minute", "12:00:00"),
        ("timestamp", "1700000000|1700000010|1700000030", "10 seconds", "1700000020"),
        ("days", "0|0.041667|0.125", "1 hour", "0.0833335"),
        ("time (ms)", "0|20|60", "20 milliseconds", "40"),
        ("t", "0|0.5|1.5", "None", "1"),
    ],
)
def test_a_gap_becomes_a_missing_step(timed, name, times, step, missing):
    table = timed(times.split("|"), name)
    assert_array_equal(table.values, [0, 1, np.nan, 2])
    assert (str(table.step), table.warnings) == (step, ())
    expected = times.split("|")
    expected.insert(2, missing)
    assert result_frame(table, {})[name].to_list() == expected


def test_a_long_gap_is_filled_unless_that_is_turned_off(timed):
    assert np.flatnonzero(~np.isnan(timed([0, 1, 2, 50], "t").values)).tolist() == [0, 1, 2, 50]
    assert timed([0, 1, 2, 50], "t", fill_gaps=False).values.tolist() == [0, 1, 2, 3]


def test_a_jittered_clock_is_regular(timed):
    seconds = np.delete(np.arange(200) * 60 + np.random.default_rng(0).integers(-3, 4, 200), range(50, 90))
    table = timed(np.datetime64("2024-01-01T12:00:00") + seconds)
    assert np.flatnonzero(np.isnan(table.values)).tolist() == list(range(50, 90))
    assert table.step == Step(1, "minute")


@pytest.mark.parametrize("week", ["1111100", "1111001"])
def test_business_days_have_no_gaps(timed, week):
    days = np.arange("2024-01-01", "2024-03-01", dtype="datetime64[D]")
    days = days[np.is_busday(days, weekmask=week, holidays=["2024-01-15"])]
    table = timed(days)
    assert table.values.tolist() == list(range(len(days)))
    assert table.step.phrase(3) == "3 business days"


def test_trading_hours_have_no_gaps(timed):
    days = [dt.datetime(2024, 1, day) for day in range(1, 20) if dt.date(2024, 1, day).weekday() < 5]
    table = timed([day + dt.timedelta(hours=hour) for day in days for hour in range(9, 17)])
    assert len(table) == 8 * len(days)
    assert "business hours" in table.warnings[0]


@pytest.mark.parametrize(
    ("times", "values", "warning"),
    [
        ([0, 1.3, 2, 3.7, 4.1], [0, 1, 2, 3, 4], "unevenly spaced"),
        ([0, 1, 2, 10**12], [0, 1, 2, 3], "too many to fill"),
        ([0, 1, 1, 2, 5], [0, 1, 2, 3, 4], "line 4 .* is that of the row before"),
        ([0, 2, 1, 3], [0, 2, 1, 3], "sorted by time"),
    ],
)
def test_odd_times_are_warned_of(timed, times, values, warning):
    table = timed(times, time="when")
    assert table.values.tolist() == values
    assert re.search(warning, table.warnings[0])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "01/03/2024"], r"line 2 .*'01/02/2024' could be .*--date-format \(date_format="),
        (["2024-02-28", "2024-02-29", "2024-02-30"], "line 4 .*'2024-02-30' is not a time"),
        (["2024-02-27", "", "2024-02-29"], "line 3 .*empty cell"),
        (["31/12/68", "31/12/69", "31/12/70"], "two-digit year"),
        ([0, 1, 2, 0, 1, 2], "line 5 .*out of order.*--sequence"),
    ],
)
def test_unclear_times_are_refused(timed, times, message):
    with pytest.raises(SojournError, match=message):
        timed(times, time="when")


def test_a_format_settles_day_and_month(timed):
    assert timed(["01/02/2024", "01/03/2024"], date_format="%d/%m/%Y").step == Step(1, "month")
    assert timed(["01/02/2024", "01/03/2024"], date_format="%m/%d/%Y").step == Step(1, "day")


def test_rows_can_be_taken_as_they_come(timed):
    table = timed(["2024-01-09", "2024-01-01"], time=False)
    assert (table.values.tolist(), table.time) == ([0, 1], None)


def test_several_series_are_not_taken_for_one(saved):
    with pytest.raises(SojournError, match=r"--sequence .*perhaps 'city'"):
        read(saved("year,city,x\n2001,Rome,1\n2001,Oslo,2\n2002,Rome,3\n2002,Oslo,4\n"))


def test_numbered_series_one_below_another_are_pointed_out(saved):
    path = saved("cow,day,x\n1,1,5\n1,2,6\n1,3,4\n1,4,4\n2,1,7\n2,2,3\n2,3,1\n")
    with pytest.raises(SojournError, match="If 'cow' tells sequences apart"):
        read(path)
    with pytest.raises(SojournError, match=r"--sequence .*perhaps 'cow'"):
        read(path, columns="x")
    assert read(path, sequence="cow").lengths.tolist() == [4, 3]


@pytest.mark.parametrize("time", ["1", "2024-01-01"])
def test_a_repeated_header_is_called_that(saved, time):
    with pytest.raises(SojournError, match=r"line 5 .* repeats the header"):
        read(saved("t,x\n" + "".join(f"{time[:-1]}{k},{k}\n" + "t,x\n" * (k == 3) for k in range(1, 8))))


def test_a_series_along_one_row_is_called_that(saved):
    with pytest.raises(SojournError, match="save it as a column"):
        read(saved("1.5,2.5,3.5,4.5\n"))


def test_a_german_total_is_passed_over(saved):
    assert read(saved("Datum;x\n13.01.2024;1\n14.01.2024;2\nSumme;3\n")).values.tolist() == [1, 2]


def test_date_and_time_columns_are_joined(saved):
    table = read(saved("date,time,x\n2024-01-01,22:00,1\n2024-01-01,23:00,2\n2024-01-02,01:00,3\n"))
    assert result_frame(table, {"x": table.values}).row(2) == ("2024-01-02", "00:00:00", None)


def test_no_gap_is_filled_between_sequences(saved):
    table = read(saved("s,t,x\na,0,1\na,1,2\na,3,3\nb,9,4\nb,8,5\n"), sequence="s")
    assert_array_equal(table.values, [1, 2, np.nan, 3, 5, 4])
    assert table.lengths.tolist() == [4, 2]


@pytest.mark.parametrize(
    ("step", "steps", "phrase"),
    [
        (Step(1, "year"), 5.1, "5.1 years"),
        (Step(1, "minute"), 192, "3.2 hours"),
        (Step(15, "minute"), 3, "45 minutes"),
        (Step(1, "quarter"), 10, "2.5 years"),
        (Step(1, "day"), 1, "1 day"),
    ],
)
def test_steps_are_phrased_in_time(step, steps, phrase):
    assert step.phrase(steps) == phrase
