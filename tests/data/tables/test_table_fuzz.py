"""Damaged copies of our own samples end in a result or a `SojournError`. SOJOURN_FUZZ sets the number of rounds."""

import gzip
import io
import os
import random
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sojourn as sj
from sojourn._data.tables.future import keys_after
from sojourn._data.tables.writing import result_frame

from kit.live_rows import rows_from

ROUNDS = int(os.environ.get("SOJOURN_FUZZ", "120"))
TOKENS = [
    *(bytes([byte]) for byte in b"\0\n\r\t ,;|\"'#%>=*-:./[]{}\xff"),
    *(b"\n\n", b'""', b"NA", b"inf", b"nan", b"1e999", b"1e300", b"9" * 30, b"-0", b"0", b"sep=", b"----\n", b"Total"),
    *(b"2024-02-30", b"9999-12-31", b"0000", b"24:00", b"^.*$", b"\xef\xbb\xbf", "\u00a0İ٣²".encode(), b"null"),
]
OPTIONS = {
    "columns": ["all", "1", "2", "2,3", "x"],
    "time": [False, "1", "2"],
    "sequence": ["1", "2"],
    "labels": ["2"],
    "covariates": ["2", "3"],
    "symbols": [True],
    "missing": ["0", "x=1", ""],
    "separator": [",", "space", ";"],
    "decimal": [",", "."],
    "header": [True, False],
    "skip_lines": [1, 3, 10**6],
    "blank_lines": ["skip", "missing"],
    "date_format": ["%Y", "%d/%m/%Y", "%"],
    "encoding": ["utf-16", "cp1251"],
}


def samples():
    found = [path.read_bytes() for path in sorted((Path(__file__).parent / "exports").iterdir())]
    frame = pl.DataFrame({"t": [1, 2, 3, 5], "x": [0.5, None, 2, 3], "s": list("aabb")})
    frame.write_parquet(parquet := io.BytesIO())
    np.save(array := io.BytesIO(), np.arange(12.0).reshape(6, 2))
    texts = [frame.write_ndjson().encode(), frame.write_json().encode(), b"x\n1\n2\n", b"a\nb\na\n"]
    return [*found, *texts, parquet.getvalue(), array.getvalue(), gzip.compress(found[0], mtime=0)]


def damaged(content, rng):
    for _ in range(rng.choice([0, 1, 1, 2, 4, 8])):
        # The first lines decide the most.
        at = rng.randrange(min(len(content), rng.choice([40, 200, 10**6])) + 1)
        lines = content.split(b"\n")
        content = rng.choice(
            [
                content[:at] + rng.choice(TOKENS) + content[at + rng.choice([0, 1, 4, 10]) :],
                content[:at] + rng.choice(TOKENS) + content[at:],
                content[:at] + content[at + rng.randrange(30) :],
                content[:at],
                content + content[at:],
                content.replace(content[at : at + 1] or b",", rng.choice(TOKENS)),
                b"\n".join(rng.sample(lines, len(lines))),
            ]
        )[:20_000]
    return content


def whole(path, options):
    table = sj.read(path, **options)
    assert table.lengths.sum() == len(table) == len(table.lines) == result_frame(table, {"n": table.lines}).height
    assert table.values.dtype == object or not np.isinf(table.values).any()
    keys_after(table, 0, table.lengths[0], 2)


def in_chunks(path, options):
    assert all(len(chunk) for chunk in sj.scan(path, **options))


def streamed(path, options):
    kept = {
        name: each for name, each in options.items() if name not in ("sequence", "labels", "covariates", "date_format")
    }
    rows = list(rows_from(io.BytesIO(path.read_bytes()), **kept))
    assert [row.line for row in rows] == sorted(row.line for row in rows)


@pytest.mark.parametrize(("reader", "share"), [(whole, 1), (in_chunks, 0.2), (streamed, 5)])
def test_every_input_ends_in_a_result_or_an_error(saved, reader, share):
    originals, failures = samples(), {}
    for seed in range(int(ROUNDS * share)):
        rng = random.Random(f"{reader.__name__} {seed}")
        content = damaged(rng.choice(originals), rng)
        options = {
            name: rng.choice(OPTIONS[name]) for name in rng.sample(list(OPTIONS), rng.choice([0, 0, 1, 1, 2, 3]))
        }
        began = time.process_time()
        try:
            reader(saved(content), options)
        except sj.SojournError:
            pass
        except (Exception, pl.exceptions.PanicException) as error:
            failures.setdefault(repr(error)[:100], (seed, options, content[:200]))
        # Far above any honest reading: this catches a runaway, and measures nothing.
        assert time.process_time() - began < 20, (seed, options)
    assert not failures
