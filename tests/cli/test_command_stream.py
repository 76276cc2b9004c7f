import io
import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj

from kit.frames import same_frame

COMMAND = [sys.executable, "-m", "sojourn", "stream", "sun.json"]
MODES = ["", "--lag 3", "--path", "--path --max-delay 40"]


@pytest.fixture
def lines(run):
    return Path("sunspots.csv").read_text().splitlines(keepends=True)


def assert_same(found, expected):
    same_frame(found, expected)


def test_answers_equal_the_batch_ones(run, lines):
    model, y = sj.load("sun.json"), sj.read("sunspots.csv").values
    filtered, lagged, path, _ = (run(f"stream sun.json {mode}", stdin="".join(lines)).table for mode in MODES)
    assert_allclose(filtered["filtered_1"], model.filter(y).probs[:, 1], atol=1e-9)
    assert_allclose(lagged["smoothed_1"][20], model.smooth(y[:24]).probs[20, 1], atol=1e-9)
    assert_array_equal(path["path"], model.viterbi(y).states)
    for table in (filtered, lagged, path):
        assert_array_equal(table.select("row", "year"), np.column_stack([range(1, 310), range(1700, 2009)]))
        assert_allclose(table["log_density"], model.log_likelihood(y, by="step"), atol=1e-9)


def test_json_lines_and_sequences(run):
    rows = [{"id": name, "sunspots": value} for name, value in zip("aabb", [5, None, 90, 70], strict=True)]
    text = "".join(json.dumps(row) + "\n" for row in rows)
    answers = [
        json.loads(line) for line in run("stream sun.json --json --sequence id --lag 5", stdin=text).out.splitlines()
    ]
    expected = sj.load("sun.json").smooth([5, np.nan, 90, 70], lengths=[2, 2]).probs[:, 0]
    assert [answer["id"] for answer in answers] == list("aabb")
    assert_allclose([answer["smoothed_0"] for answer in answers], expected)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("way", ["rest", "rest with header", "replay"])
def test_resuming_counts_each_row_once(run, lines, mode, way):
    whole = run(f"stream sun.json {mode}", stdin="".join(lines)).table
    for start, stop in ((0, 2), (2, 101), (101, 310)):
        sent = lines[:stop] if way == "replay" else lines[: start > 0 and "header" in way] + lines[start:stop]
        ran = run(f"stream sun.json {mode} --checkpoint c.json --out a.csv", stdin="".join(sent))
        assert not start or f"the next is {start}" in ran.err
        status = run("stream sun.json --checkpoint c.json --status").json
        assert status["rows"] == stop - 1 == json.loads(Path("c.json").read_text())["stream"]["rows"]
        assert status["answered"] == len(Path("a.csv").read_text().splitlines()[1:])
        with open("a.csv", "a") as answers:
            answers.write("999,a torn answer that the checkpoint never coun")
    assert mode != "--lag 3" or status["answered"] == 306
    run(f"stream sun.json {mode} --checkpoint c.json --out a.csv --finish", stdin="")
    assert_same(pl.read_csv("a.csv"), whole)


def test_a_wrong_way_to_resume_is_refused(run, lines):
    run("stream sun.json --checkpoint c.json", stdin="".join(lines[:101]))
    saved = Path("c.json").read_bytes()
    changed = [*lines[:80], "1779,0\n", *lines[81:]]
    for flags, sent, said in (
        ("", lines[90:], "up to '1799'"),
        ("", lines[:50], "ends at row 49 of the 100"),
        ("", changed, "not those that the checkpoint took"),
        ("--resume replay", lines[101:], "not those that the checkpoint took"),
        ("--lag 2", lines[101:], "this run has --lag 2"),
        ("--out sunspots.csv", lines[101:], "does not hold this checkpoint's answers"),
    ):
        ran = run(f"stream sun.json --checkpoint c.json {flags}", stdin="".join(sent), status=2)
        assert said in ran.err
        assert not ran.out
        assert Path("c.json").read_bytes() == saved
    sj.HMM([1], [[1]], sj.emissions.Gaussian([0], [1])).save("other.json")
    assert "another model" in run("stream other.json --checkpoint c.json", status=2).err
    assert "not a checkpoint" in run("stream sun.json --checkpoint other.json", status=2).err
    assert "unevenly spaced" in run("stream sun.json --checkpoint c.json", stdin="".join(lines[110:])).err


def test_rows_that_may_match_by_chance_need_a_flag(run):
    run("stream sun.json --checkpoint c.json", stdin="5\n5\n")
    assert "may be chance" in run("stream sun.json --checkpoint c.json", stdin="5\n5\n9\n", status=2).err
    assert run("stream sun.json --checkpoint c.json --resume replay", stdin="5\n5\n9\n").table["row"].to_list() == [3]
    assert run("stream sun.json --checkpoint c.json --resume rest", stdin="5\n").table["row"].to_list() == [4]


@pytest.mark.parametrize("bad", ["2.5", "many"])
def test_rows_before_a_bad_one_are_answered_and_kept(run, bad):
    sj.HMM([1], [[1]], sj.emissions.Poisson([2])).save("m.json")
    ran = run("stream m.json --checkpoint c.json", stdin=f"n\n1\n2\n{bad}\n3\n", status=2)
    assert "line 4 of the stream" in ran.err
    assert ran.table["row"].to_list() == [1, 2]
    assert sj.load("c.json").rows == 2


def test_a_killed_process_resumes_exactly(run):
    values = sj.load("sun.json").sample(12_000, 0).observations
    text = "".join(f"{value:.3f}\n" for value in values)
    flags = "--lag 2 --checkpoint c.json --out a.csv"
    # The pipe is never closed, so the process cannot finish before it is killed.
    with subprocess.Popen([*COMMAND, *flags.split()], stdin=subprocess.PIPE) as process:
        process.stdin.write(text[: len(text) // 2].encode())
        process.stdin.flush()
        while process.poll() is None and not (Path("c.json").exists() and sj.load("c.json").rows):
            time.sleep(0.005)
        process.kill()
    assert 0 < run("stream sun.json --checkpoint c.json --status").json["rows"] < len(values)
    run(f"stream sun.json {flags} --finish", stdin=text)
    assert_same(pl.read_csv("a.csv"), run("stream sun.json --lag 2", stdin=text).table)


def test_each_row_is_answered_at_once_and_a_closed_pipe_ends_it_quietly(run):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-X", "importtime", *COMMAND[1:], "--json"], **pipes, bufsize=0) as process:
        said = io.BytesIO()
        reader = threading.Thread(target=shutil.copyfileobj, args=(process.stderr, said))
        reader.start()
        for row in (1, 2):
            process.stdin.write(b"20\n")
            assert json.loads(process.stdout.readline())["row"] == row
        process.stdout.close()
        process.stdin.write(b"20\n")
        assert process.wait() == 0
        reader.join()
    assert b"polars" not in said.getvalue()
    assert b"Error" not in said.getvalue()


def test_a_spreadsheet_s_extra_rows_are_not_steps(run):
    clean = run("stream sun.json", stdin="year,sunspots\n1700,5\n1701,11\n").out
    assert run("stream sun.json", stdin="sep=;\nyear;sunspots\n1700;5\n;\n1701;11\n;\n").out == clean
    total = run("stream sun.json", stdin="year,sunspots\n1700,5\n1701,11\nTotal,16\n", status=2)
    assert (total.out, "'Total' is not a time" in total.err) == (clean, True)
    assert run("stream sun.json", stdin="Report,\nyear,sunspots\n,count\n1700,5\n1701,11\n").out == clean
    assert "--skip-lines" in run("stream sun.json", stdin="Report,\nStation,4\nyear,sunspots\n", status=2).err
