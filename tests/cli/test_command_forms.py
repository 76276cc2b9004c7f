from pathlib import Path

import numpy as np

import sojourn as sj


def test_allowed_like_and_fixed(run):
    run("fit sunspots.csv --model hmm --allowed 110,011,101 --starts 2 --out cycle.json")
    assert not sj.load("cycle.json").transitions[[0, 1, 2], [2, 0, 1]].any()
    run("fit sunspots.csv --like sun.json --fixed emission.sd --starts 2 --max-iter 10 --out held.json")
    held = sj.load("held.json")
    assert np.array_equal(held.emission.sd, [12, 35])
    assert isinstance(held.durations[0], sj.durations.Poisson)


def test_faults_in_constraints_are_worded_in_flags(run):
    assert "--fixed needs --like" in run("fit sunspots.csv --fixed emission.sd", status=2).err
    assert "110,011,001" in run("fit sunspots.csv --allowed 11,1", status=2).err
    assert "Leave --states out" in run("fit sunspots.csv --like sun.json --states 3", status=2).err


def test_hamiltons_model_from_the_fit_to_the_report(run):
    form = "--states 2 --model switching-autoregression --order 2 --tied lags --tied sd --starts 1"
    assert "lag 2" in run(f"fit sunspots.csv {form} --out h.json --report h.html --errors").out
    assert "Hamilton" in Path("h.html").read_text()
    assert len(run("decode h.json sunspots.csv").table) == 309
    assert len(run("forecast h.json sunspots.csv --steps 3").table) == 3


def test_an_order_may_be_the_emissions(run):
    run("fit sunspots.csv --states 1 --emission autoregression --order 3 --out a.json")
    assert sj.load("a.json").emission.lags.shape == (1, 3)
