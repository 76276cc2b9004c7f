"""The library's messages reach the command's user in flags and lines, never in Python's terms."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sojourn as sj
from sojourn._cli.training import Training
from sojourn._core.errors import warn
from sojourn._core.messages import row_at

PYTHON = re.compile(r"\b[a-z_]+=|\w\(\)|sojourn\.\w|\bNaN\b|\bNone\b|\brow \d|Covariate \d")
FIT = "fit data.csv --states 2 --starts 1"


@pytest.fixture(autouse=True)
def data(run):
    wave = np.sin(np.arange(60) ** 2)
    frame = pl.DataFrame({"y": wave + np.repeat([2, 9], 30), "x": wave, "n": np.arange(60) % 3})
    at = pl.int_range(60) == 10
    frame.with_columns(holed=pl.when(~at).then("x"), huge=pl.when(at).then(1e200).otherwise("x")).write_csv("data.csv")


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        ("--column y --emission poisson", 2, "line 3 of data.csv"),
        ("--column x --emission gamma", 2, "line 4 of data.csv"),
        ("--column y --covariate huge", 2, "line 12 of data.csv"),
        ("--column y --covariate x --tied transitions", 2, "can be tied"),
        ("--column y --covariate x --stationary", 2, "--stationary"),
        ("--column y --tied nothing", 2, "--tied"),
        ("--column y --emission regression", 2, "--covariate"),
        ("--column y --labels n", 2, "--states"),
        ("--column y --prior -1", 2, "--prior"),
        ("--column n --alphabet 0,1", 2, "line 4 of data.csv"),
        ("--column holed --model gaussian-pairwise", 0, "gaps"),
        ("--column x --model hmm --max-iter 2", 0, "--max-iter"),
        ("--column y --target x --lags 59", 2, "fewer lags"),
    ],
)
def test_fit(run, flags, status, said):
    err = run(f"{FIT} {flags}", status=status).err
    assert said in err
    assert not PYTHON.findall(err), err


def test_a_scenario_is_not_mistaken_for_the_history(run):
    run(f"{FIT} --column y --covariate x --out m.json")
    Path("ahead.csv").write_text("x\n1\nNA\n2\n")
    for command in ("forecast m.json data.csv", "simulate m.json"):
        assert "'x' is missing on line 3 of ahead.csv" in run(f"{command} --scenario ahead.csv", status=2).err


def test_a_warning_names_the_line(run, monkeypatch):
    def warning(self, y, **_):
        warn("Look at " + row_at(4, "row 4") + ".")
        return sj.fit(y, 1)

    monkeypatch.setattr(Training, "run", warning)
    assert "Look at line 6 of data.csv." in run(f"{FIT} --column y").err


def test_the_report(run):
    run(f"{FIT} --column x --model hmm --max-iter 2 --report r.html")
    text = re.sub(r"(?s)<(svg|style|script).*?</\1>|<[^>]*>", " ", Path("r.html").read_text())
    assert "--max-iter" in text
    assert not PYTHON.findall(text)
