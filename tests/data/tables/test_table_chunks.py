"""A file read in chunks is the file read whole."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sojourn._core.errors import SojournError
from sojourn._data.tables import binary, chunks, decoding, opening
from sojourn._data.tables.chunks import is_big, scan
from sojourn._data.tables.reading import read


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    for module in (binary, chunks, opening):
        monkeypatch.setattr(module, "CHUNK_ROWS", 10)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 150)


def assert_same(parts, whole):
    lengths = []
    for part in parts:
        own = part.lengths.tolist()
        lengths += [lengths.pop() + own[0], *own[1:]] if part.continues else own
    assert lengths == whole.lengths.tolist()
    for field in ("values", "lines", "time", "sequence"):
        if getattr(whole, field) is not None:
            assert_array_equal(np.concatenate([getattr(part, field) for part in parts]), getattr(whole, field))


@pytest.mark.parametrize("writer", ["write_csv", "write_parquet"])
def test_sequences_and_gaps_cross_chunk_edges(tmp_path, writer):
    # A gap falls on the first edge, a new sequence on the second, and a long gap inside a chunk.
    years = [*range(10), *range(13, 23), *range(5), *range(30, 42), *range(4)]
    frame = pl.DataFrame({"s": ["a"] * 20 + ["b"] * 17 + ["c"] * 4, "year": years, "x": np.arange(41) / 4})
    getattr(frame, writer)(tmp_path / "data")
    source, whole = scan(tmp_path / "data", sequence="s"), read(tmp_path / "data", sequence="s")
    assert whole.lengths.tolist() == [23, 42, 4]
    assert (source.columns, source.step, source.notes) == (("x",), whole.step, whole.notes)
    assert_same(list(source), whole)
    assert_same(list(source), whole)


def test_blank_lines_and_quoted_lines_cross_block_edges(saved):
    path = saved("x\n" + "1.25\n\n\n2\n3\n" * 30 + "\n" * 200)
    assert len(read(path)) == 150
    assert_same(list(scan(path)), read(path))
    path = saved("x,note\n" + '1,"a\nb\nc"\n' * 40)
    assert np.concatenate([part.lines for part in scan(path)]).tolist() == list(range(2, 122, 3))


def test_an_array_in_chunks(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(25.0))
    parts = list(scan(tmp_path / "a.npy"))
    assert [(part.values[0], part.continues) for part in parts] == [(0, False), (10, True), (20, True)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,x\n3,1\n2,1\n1,1\n", {}, "line 3 .*earlier than the row before"),
        ("s,x\n" + "a,1\n" * 10 + "b,1\n" * 10 + "a,1\n", {"sequence": "s"}, "line 22 .*comes back"),
        ("x\n" + "1.5\n" * 99 + "oops\n", {}, "line 101 .*not a number"),
    ],
)
def test_what_one_pass_cannot_read_is_refused(saved, text, options, message):
    with pytest.raises(SojournError, match=message):
        list(scan(saved(text), **options))


def test_is_big(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "BIG_ROWS", 50)
    pl.DataFrame({"x": [0] * 99}).write_parquet(tmp_path / "a.parquet")
    assert is_big(tmp_path / "a.parquet")
    assert is_big(saved("1\n" * 99))
    assert not any(map(is_big, [saved("1.23456\n" * 40), "-", tmp_path / "nothing.csv"]))
