"""The first call on raw data gives a useful answer, or says what to do."""

from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from kit.data import data_file


def test_prices_are_told_the_flag_that_mends_them(run):
    assert "Fit their changes with --transform log-return." in run("fit --states 2", data_file("aapl.csv")).err
    mended = run("fit --states 2 --transform log-return --json", data_file("aapl.csv")).json
    assert not mended["warnings"]
    assert mended["regimes"][0]["spread"] < mended["regimes"][1]["spread"]


def test_rain_gives_wet_and_dry_spells(run):
    wet, rng = np.repeat(np.arange(10) % 2, 30), np.random.default_rng(0)
    rain = (rng.random(300) < np.where(wet, 0.85, 0.05)) * rng.gamma(2, 3, 300)
    pl.DataFrame({"rain": rain.round(1)}).write_csv("rain.csv")
    ran = run("fit rain.csv --states 2 --starts 5 --json")
    assert "fitted with --emission zero-inflated-gamma" in ran.err
    assert [regime["stay"] for regime in ran.json["regimes"]] == pytest.approx([30, 30], rel=0.2)


def test_activity_counts_give_a_resting_state_and_active_ones(run):
    with data_file("actigraph_counts.csv").open() as file:
        Path("counts.csv").write_text("".join(islice(file, 10_000)))
    ran = run("fit counts.csv --json")
    assert "negative-binomial" in ran.err
    rest, *active = (regime["level"] for regime in ran.json["regimes"])
    assert rest < 1
    assert active[-1] > 50


def test_elk_reach_the_known_optimum(run):
    columns = "--column step --column angle --sequence ID --covariate dist_water"
    families = "--emission zero-inflated-gamma --emission von-mises"
    found = run(f"fit --json --states 2 {columns} {families}", data_file("elk.csv")).json
    assert found["log_likelihood"] == pytest.approx(-1884.7466, abs=1e-3)


def test_auto_says_what_it_chose_once(run):
    pl.DataFrame({"y": np.random.default_rng(0).poisson(np.repeat([1, 9] * 2, 50))}).write_csv("y.csv")
    for states in ("2", "1:2"):
        ran = run(f"fit y.csv --emission auto --model hmm --starts 2 --states {states}")
        assert ran.out.count("Chose the poisson emission") == 1
