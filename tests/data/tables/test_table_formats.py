"""Formats other than delimited text, and real data."""

import datetime as dt
import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from sojourn._core.errors import SojournError
from sojourn._data.tables.reading import read
from sojourn._data.tables.writing import result_frame

DAYS = [dt.date(2024, 1, day) for day in (1, 2, 3, 5)]
FRAME = pl.DataFrame({"day": DAYS, "x": [0.1234567890123, None, 1e-12, 4.0]})
VALUES = [0.1234567890123, np.nan, 1e-12, np.nan, 4.0]


@pytest.mark.parametrize("writer", ["write_parquet", "write_ndjson", "write_json", "write_excel"])
def test_the_format_is_told_from_the_content(tmp_path, writer):
    getattr(FRAME, writer)(tmp_path / "data[1].dat")
    table = read(tmp_path / "data[1].dat")
    assert_array_equal(table.values, VALUES)
    assert str(result_frame(table, {})["day"][3]) == "2024-01-04"


def test_parquet_parts_are_read_in_counting_order(tmp_path):
    for part in (1, 2, 10):
        pl.DataFrame({"x": [part]}).write_parquet(tmp_path / f"part.{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert read(tmp_path).values.tolist() == [1, 2, 10]


def test_typed_columns(tmp_path):
    hours = pl.Series([dt.datetime(2024, 1, 1, hour) for hour in (0, 1, 3)]).dt.replace_time_zone("Asia/Tokyo")
    frame = pl.DataFrame({"at": hours, "sky": pl.Series(["a", None, "b"], dtype=pl.Categorical), "n": [1.0, 2, 2]})
    frame.write_parquet(tmp_path / "a.parquet")
    table = read(tmp_path / "a.parquet", columns=["sky", "n"], symbols="n")
    assert table.values.tolist() == [["a", "1"], [None, "2"], [None, None], ["b", "2"]]
    assert result_frame(table, {})["at"].dt.hour().to_list() == [0, 1, 2, 3]


def test_a_sheet_with_a_title_and_a_stray_word(tmp_path):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        for name, last in (("Good", "NA"), ("Bad", "oops")):
            sheet = book.add_worksheet(name)
            sheet.write("B3", "River flow")
            sheet.write_column("B5", ["year", 2001, 2002, 2003, 2004])
            sheet.write_column("C5", ["x", 1 / 3, "2.5", 3, last])
    assert_array_equal(read(path, sheet="good").values, [1 / 3, 2.5, 3, np.nan])
    with pytest.raises(SojournError, match=r"row 9 .*'oops'"):
        read(path, sheet=2)
    with pytest.raises(SojournError, match=r"'Good', 'Bad'.*--sheet"):
        read(path)


def test_json_lines_may_be_ragged_and_nested(saved):
    table = read(saved('{"a": {"x": 1}}\n\n{"b": "z"}\n{"a": {"x": NaN}}\n{"a": {"x": "2.5"}}\n'), columns="a.x")
    assert_array_equal(table.values, [1, np.nan, np.nan, 2.5])
    assert table.lines.tolist() == [1, 3, 4, 5]


@pytest.mark.parametrize("bad", ['{"x": true}', '{"x": "oops"}', '{"x": 3', '{"x": [3]}'])
def test_a_bad_json_line_is_named(saved, bad):
    with pytest.raises(SojournError, match="line 3 "):
        read(saved(f'{{"x": 1}}\n{{"x": 2}}\n{bad}\n'))


def test_numpy_arrays(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.array([1, 2, 3], dtype=">i2"))
    assert read(path).values.tolist() == [1, 2, 3]
    np.save(path, np.array([[1, 5], [2, 4], [3, 9]], dtype=np.float32))
    assert read(path).values.tolist() == [[1, 5], [2, 4], [3, 9]]
    np.save(path, np.array(["a", "b"]))
    assert read(path).values.tolist() == ["a", "b"]
    np.save(path, np.array([{}], dtype=object))
    with pytest.raises(SojournError, match="Python objects"):
        read(path)


@pytest.mark.parametrize("content", [b"PAR1\x15\0\0 cut short", b"PK\x03\x04 cut short", b"\x93NUMPY\x01\0"])
def test_a_damaged_file_is_refused(saved, content):
    with pytest.raises(SojournError, match="Cannot read"):
        read(saved(content))


def test_the_sunspots_need_no_options():
    table = read(Path(__file__).parents[3] / "examples" / "sunspots.csv")
    assert (table.values.shape, table.values[:2].tolist(), table.warnings) == ((309,), [5, 11], ())
    assert table.step.phrase(5.1) == "5.1 years"


@pytest.mark.skipif("SOJOURN_DATA" not in os.environ, reason="SOJOURN_DATA does not name the real data")
@pytest.mark.parametrize(
    ("name", "options", "rows", "sequences", "step"),
    [
        ("earthquakes", {}, 107, 1, "1 year"),
        ("fedfunds", {"columns": "fedfunds"}, 226, 1, "1 quarter"),
        ("pewee", {}, 1327, 1, "None"),
        ("bellcore_first1000", {}, 1000, 1, "None"),
        ("bellcore_counts_10ms", {}, 314_282, 1, "None"),
        ("occupancy", {"columns": ["light", "co2"], "sequence": "segment"}, 20_560, 3, "1 minute"),
        ("reprocows", {"columns": "activity", "sequence": "cow"}, 13_040, 7, "1 hour"),
        ("spy_realized_2014_2019", {"columns": "close"}, 1495, 1, "1 business day"),
    ],
)
def test_real_data(name, options, rows, sequences, step):
    table = read(Path(os.environ["SOJOURN_DATA"], f"{name}.csv"), **options)
    assert (len(table), len(table.lengths), str(table.step), table.warnings) == (rows, sequences, step, ())
