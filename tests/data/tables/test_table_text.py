"""Text files as people save them."""

import gzip
import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sojourn._core.errors import SojournError
from sojourn._data.tables.reading import read

CLEAN = "year,débit\n2001,1234.5\n2002,-0.25\n2003,\n2004,7\n"
VALUES = [1234.5, -0.25, np.nan, 7]
SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal comma": "year;débit\n2001;1.234,5\n2002;-0,25\n2003;NA\n2004;7\n",
    "thousands": 'year,débit\n2001,"1,234.5"\n2002,−0.25\n2003,#N/A\n2004,7',
    "accounts": "year|débit\n2001|$1 234.50\n2002|($0.25)\n2003|-\n2004|$7\n",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "River flow, yearly\nStation,42\n\n" + CLEAN,
    "padded title": "River flow,\n,\n" + CLEAN + ",\n,\n",
    "units": CLEAN.replace("débit\n", "débit\n,m3/s\n"),
    "remarks": "# a gauge\n" + CLEAN.replace("2003", "\n# moved\n2003") + "\nSource: the river board\n",
    "total": CLEAN + "Total,1241.25\n",
    "trailing separators": CLEAN.replace("\n", ",\n").replace("débit,", "débit"),
    "spaces": ' year , "débit" \n2001 , 1234.5\n2002, -0.25 \n2003, \n2004, "7"\n',
    "aligned": "# year débit\n 2001  1234.5\n 2002   -0.25\n 2003     nan\n 2004       7\n",
    "pandas index": ",year,débit\n0,2001,1234.5\n1,2002,-0.25\n2,2003,\n3,2004,7\n",
    "newest first": "year,débit\n2004,7\n2003,\n2002,-0.25\n2001,1234.5\n",
    "row left out": CLEAN.replace("2003,\n", ""),
}


@pytest.mark.parametrize("variant", SAME_TABLE)
def test_a_messy_table_reads_as_the_clean_one(saved, variant):
    table = read(saved(SAME_TABLE[variant]))
    assert_array_equal(table.values, VALUES)
    assert_array_equal(table.time, [2001, 2002, 2003, 2004])
    assert (table.columns, table.time_column, str(table.step)) == (("débit",), "year", "1 year")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1.5\n2.5\n", {}, [1.5, 2.5]),
        ("^a$,*\nup,1.5\ndown,2.5\n", {}, [1.5, 2.5]),
        ("NA\n2.5\n3\n", {}, [np.nan, 2.5, 3]),
        ("x\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("1,5\n2,25\n", {"decimal": ","}, [1.5, 2.25]),
        ("Sunspots\n1700,5\n1701,11\n1702,16\n", {}, [5, 11, 16]),
        ("Daily flow\nx\n1\n2\n", {}, [1, 2]),
        ("x\n1.234\n2.345\n", {}, [1.234, 2.345]),
        ("a;b\n1.234;0,5\n2.345;1,5\n", {"columns": "a"}, [1234, 2345]),
        ("a;b\n1,234;1\n2,345;1\n", {"columns": "a", "decimal": "."}, [1234, 2345]),
        ("x\n5%\n7.5%\n", {}, [5, 7.5]),
        ("x\n1\n-999\ngone\n", {"missing": ["-999.0", "Gone"]}, [1, np.nan, np.nan]),
        ("Wind Speed,b\n1,2\n3,4\n", {"columns": ["B", "wind_speed"]}, [[2, 1], [4, 3]]),
        ("0,1\n0.5,2.5\n1.5,3.5\n", {"columns": "1"}, [2.5, 3.5]),
        ("5,1\n3,2\n", {"columns": "2"}, [1, 2]),
        ("9\n2020\n1\n2\n", {"skip_lines": 1, "header": True}, [1, 2]),
        ("reaction time\n0.5\n0.3\n0.6\n", {}, [0.5, 0.3, 0.6]),
        ('x,note\n1,5" pipe\n2,ok\n3,ok\n', {}, [1, 2, 3]),
        ("x\n\n1\n\n2\n\n3\n\n4\n\n", {}, [1, 2, 3, 4]),
        ("x\n1\n\n2\n", {"blank_lines": "skip"}, [1, 2]),
        ('x\n""\n1\n""\n', {}, [np.nan, 1, np.nan]),
        ("a,b\n1,2\n,\n\n3,4\n", {"columns": "a", "blank_lines": "missing"}, [1, np.nan, 3]),
    ],
)
def test_values(saved, text, options, expected):
    table = read(saved(text), **options)
    assert_array_equal(table.values, expected)
    assert table.values.dtype == np.float64
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x\n1\n2\noops\n4\n", {}, r"line 4 .*column 'x': 'oops' is not a number.*--symbols \(symbols="),
        ("x\noops\n1\n2\n3\n", {}, "line 2 .*'oops' is not a number"),
        ("year,x\n2001,oops\n2002,1\n2003,2\n", {}, "line 2 .*'oops' is not a number"),
        ("2001,oops\n2002,1\n2003,2\n2004,2\n", {}, "line 1 .*'oops' is not a number"),
        ("x\n1\n-inf\n", {}, "line 3 .*infinite"),
        ("x\n1\n1e999\n", {}, "line 3 .*infinite"),
        ("a;b\n1,234;1\n2,345;1\n", {"columns": "a"}, r"line 2 .*'1,234'.*--decimal \(decimal= in Python\)"),
        ("a;b\n1.234;1\n987;1\n", {"columns": "a"}, "line 2 .*'1.234'.*--decimal"),
        ("a;b\n1,5;1\n2,5;1\n3.5;1\n", {"columns": "a"}, "line 4 .*'3.5'.*--decimal"),
        ("x\n5%\n0.07\n", {}, "line 3 .*'0.07' is not in %"),
        ("a,b\n1,2\n3,1\n", {}, "several columns .*'a', 'b'.*--column"),
        ("a,b\n1,2\n3,1,5\n4,1\n", {"columns": "b"}, "line 3 .*3 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n', {"columns": "b"}, "line 3 .*not closed"),
        ("speed,b\n1,2\n", {"columns": "sped"}, "Did you mean 'speed'"),
        ("a,a\n1,2\n", {"columns": "a"}, "could be any of 'a #1', 'a #2'"),
        ("x\na\nb\na\n3\nb\n", {}, "line 5 .*number among words"),
        ("x\n" + "".join(f"{n}kg\n" for n in range(20)), {}, "Take units out"),
        ("", {}, "is empty"),
        ("a,b\n", {}, "no rows"),
        ("a,b\n1,\n2,\n", {"columns": "b"}, "Every value of 'b'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not a table"),
        (gzip.compress(b"x\n1\n2\n", mtime=0)[:-9], {}, "Cannot read"),
        (b"x\n\xe9\n", {"encoding": "utf-8"}, "not utf-8 text"),
        ("x\n1\n", {"encoding": "klingon"}, "--encoding"),
        ("x\n1\n", {"header": 0}, "--skip-lines"),
        ("x\n1\n", {"sheet": "a"}, "for Excel"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(saved, text, options, message):
    with pytest.raises(SojournError, match=message):
        read(saved(text), **options)


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("x\n1\n\n2\n\n\n", [1, np.nan, 2], "--blank-lines"),
        ("x\n1\n-999\n2\n", [1, -999, 2], "--missing"),
        ("year,x\n2001,1\n2002\n2003,2\n2004,3\n", [1, np.nan, 2, 3], "Line 3 has 1 of"),
        ("é\n1\n".encode("cp1252"), [1], "--encoding"),
        ("x\nsun\nSun\nsun\n", ["sun", "Sun", "sun"], "letter case"),
    ],
)
def test_doubts_are_warned_of(saved, text, expected, warning):
    table = read(saved(text))
    assert_array_equal(table.values, expected)
    assert warning in " ".join(table.warnings)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("sky\nsun\nNA\nlight rain\nnone\n", {}, ["sun", None, "light rain", "none"]),
        ("a\nb\na\n", {}, ["a", "b", "a"]),
        ("sign\n+\n-\n+\n", {}, ["+", "-", "+"]),
        ("x\n01\n2\nz\n", {"symbols": True}, ["01", "2", "z"]),
        ("x,sky\n1.5,sun\n,rain\n", {"columns": ["x", "sky"]}, [[1.5, "sun"], [None, "rain"]]),
    ],
)
def test_symbols(saved, text, options, expected):
    assert read(saved(text), **options).values.tolist() == expected


def test_rows_know_their_lines(saved):
    table = read(saved('Flow\n\nyear,x,note\n2005,1,"two\nlines"\n\n2004,2,\n2003,3,\n2001,4,\n'))
    assert table.lines.tolist() == [9, 0, 8, 7, 4]
    assert table.where(4).startswith("line 4 of ")
    assert table.where(1).startswith("the gap before line 8 of ")


def test_interleaved_sequences_are_grouped_with_their_labels_and_covariates(saved):
    path = saved("id,t,x,state,u\nb,0,1,0,5\nNA,0,2,,6\nb,1,3,1,7\nNA,1,4,0,8\nb,2,5,1,9\n")
    table = read(path, sequence="ID", labels="state", covariates="u")
    assert table.values.tolist() == [1, 3, 5, 2, 4]
    assert table.lengths.tolist() == [3, 2]
    assert table.sequence.tolist() == ["b", "b", "b", "NA", "NA"]
    assert table.labels.tolist() == [0, 1, 1, None, 0]
    assert table.covariates.tolist() == [[5], [7], [9], [6], [8]]


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert_array_equal(read("-").values, VALUES)


def test_a_file_that_is_not_there(tmp_path):
    with pytest.raises(SojournError, match=r"Cannot read .*nothing\.csv: No such file"):
        read(tmp_path / "nothing.csv")
