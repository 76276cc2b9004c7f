"""Results out."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sojourn._core.errors import SojournError
from sojourn._data.tables.reading import read
from sojourn._data.tables.writing import result_frame, write


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "jsonl", "parquet"])
def test_pieces_are_written_as_one_table(tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    write(({"x": np.array(piece)} for piece in ([1 / 3, np.nan], [2.0], [np.nan])), path)
    assert_array_equal(read(path).values, [1 / 3, np.nan, 2, np.nan])


def test_results_follow_the_users_own_keys(saved, capsys):
    table = read(saved("state,Day,x\n007,15/1/2024,1\n007,16/1/2024,2\n007,18/1/2024,3\n"), sequence="state")
    write(result_frame(table, {"state": [0, 1, 1, 0]}, gaps=False))
    assert capsys.readouterr().out == "input_state,Day,state\n007,15/1/2024,0\n007,16/1/2024,1\n007,18/1/2024,0\n"


def test_formulas_stay_text(tmp_path):
    cells = ["=1+1", "@SUM(A1)", "-2+3", "+", None, "plain"]
    path = tmp_path / "out.csv"
    write({"=name": np.array(cells, dtype=object), "t": ["-1.5"] * 6}, path)
    expected = ["'=name", "'=1+1", "'@SUM(A1)", "'-2+3", "+", "", "plain"]
    assert path.read_text().splitlines() == [f"{cell},{'-1.5' if row else 't'}" for row, cell in enumerate(expected)]
    assert read(path, columns="'=name").values.tolist() == cells


def test_a_failed_write_leaves_the_old_file(saved):
    def pieces():
        yield pl.DataFrame({"x": [1]})
        raise SojournError("stop")

    path = saved("old")
    with pytest.raises(SojournError, match="stop"):
        write(pieces(), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(SojournError, match=r"\.csv, \.tsv"):
        write({"x": [1]}, tmp_path / "out.xlsx")
