"""An arrival process, from a file of times to a report."""

from pathlib import Path

import numpy as np
import pytest

import sojourn as sj

from kit.members import MODELS


def test_times_are_fitted_by_their_gaps(run):
    gaps = MODELS["arrivals"].sample(400, seed=0).observations
    np.savetxt("trace.csv", gaps.cumsum(), header="arrival", comments="")
    options = "--model mmpp --states 2 --starts 2 --out m.json --report r.html"
    ran = run("fit trace.csv --column arrival --transform difference", *options.split())
    assert "arrival rate" in ran.out
    assert "The law of a gap" in Path("r.html").read_text(encoding="utf-8")
    model, gaps[0] = sj.load("m.json"), np.nan
    assert (run("decode m.json trace.csv").table["path"].to_numpy() == model.viterbi(gaps).states).all()
    assert run("score m.json trace.csv --json").json["log_likelihood"] == pytest.approx(model.log_likelihood(gaps))


def test_pauses_in_a_files_time_add_no_arrivals(run):
    gaps = np.tile([1, 1, 1, 1, 3], 20)
    Path("gaps.csv").write_text(
        "time,gap\n" + "".join(f"{t},{gap}\n" for t, gap in zip(gaps.cumsum(), gaps, strict=True))
    )
    assert "Warning" not in run("fit gaps.csv --model mmpp --states 1 --out m.json").err
    assert run("score m.json gaps.csv --json").json["log_likelihood"] == pytest.approx(-100 * (1 + np.log(1.4)))
