"""The reader of live streams."""

import io
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sojourn._core.errors import SojournError

from kit.live_rows import rows_from

CSV = "Time,Wind Speed\r\n09:00,1.5\r\n\r\n09:01,NA\r\n09:02,2"


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        CSV.replace(",", ";").replace(".", ",").encode(),
        b"09:00,1.5\n09:01,\n09:02,2\n",
        b'{"time": "09:00", "wind_speed": 1.5}\n{"time": "09:01"}\n{"time": "09:02", "Wind speed": "2"}\n',
    ],
)
def test_values_and_times(content):
    rows = list(rows_from(io.BytesIO(content), "wind_speed"))
    assert_array_equal([row.values for row in rows], [[1.5], [np.nan], [2]])
    assert [row.time for row in rows] == ["09:00", "09:01", "09:02"]


def test_bare_values_and_symbols():
    assert_array_equal([row.values[0] for row in rows_from(io.StringIO("1\n\n2\n\n"), "x")], [1, np.nan, 2])
    for text in ("sky\nsun\nNA\n", "sun\nNA\n"):
        assert [row.values for row in rows_from(io.StringIO(text), "sky", symbols=True)] == [("sun",), (None,)]


def test_a_row_is_given_before_more_is_asked_for():
    class Trickle:
        def __init__(self):
            self.waiting = [b"1\n", b"2", b".5\r", b"\n3\n"]

        def read1(self, size):
            return self.waiting.pop(0)

    stream = Trickle()
    rows = rows_from(stream, "x")
    assert [(next(rows).values[0], len(stream.waiting)) for _ in range(3)] == [(1, 3), (2.5, 1), (3, 0)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x\n1\noops\n", "line 3 .*'oops' is not a number"),
        (b"x\n1\ninf\n", "line 3 .*infinite"),
        (b"x\n1\n1,234\n", "line 3 .*--decimal"),
        (b"x,y\n1,2\n3\n", "line 3 .*1 cell, not 2"),
        (b"x\n1\n\xff\n", "Line 3 .*--encoding"),
        (b'{"x": 1}\n{"x": \n', "line 2 .*not JSON"),
    ],
)
def test_a_bad_row_is_refused_after_the_good_ones(content, message):
    rows = rows_from(io.BytesIO(content), "x")
    assert next(rows).values == (1,)
    with pytest.raises(SojournError, match=message):
        next(rows)


def test_polars_is_not_loaded():
    code = "import sys; import sojourn._data.tables.rows; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
