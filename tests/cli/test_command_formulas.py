"""--formula, and the other commands on the model that it gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj

FORMULAS = {"emission.mean": "temp + site", "transitions": "daily(time)"}
FLAGS = "--states 2 --starts 1 --tol 1e-3 --formula emission.mean=temp+site --formula transitions=daily(time)"


@pytest.fixture
def data(run):
    rng = np.random.default_rng(0)
    time, temp = pd.date_range("2024-01-01", periods=240, freq="h"), rng.normal(size=240).round(2)
    frame = pd.DataFrame({"time": time, "temp": temp, "site": rng.choice(["north", "south"], 240)})
    frame["y"] = (6 * (rng.random(240) < 0.5) + temp + (frame.site == "south") + rng.normal(size=240)).round(3)
    frame = frame.drop([50, 51])
    frame.to_csv("data.csv", index=False)
    frame[["site", "time", "temp"]].head(5).to_csv("next.csv", index=False)
    return frame


@pytest.mark.filterwarnings("ignore:.*covariates are missing too")
def test_from_a_file_to_every_answer(run, data, big):
    said = run(f"fit data.csv {FLAGS} --out m.json").out
    y, x = data.set_index("time").y, data.set_index("time", drop=False)
    fit, model = sj.fit(y, 2, covariates=x, formulas=FORMULAS, starts=1, tol=1e-3), sj.load("m.json")
    assert model.log_likelihood(y, covariates=x) == pytest.approx(fit.log_likelihood)
    assert "site[south]" in said
    assert (run("decode m.json data.csv").table["path"].to_numpy() == model.viterbi(y, covariates=x).states).all()

    ahead = model.forecast(y, 5, covariates=x, future_covariates=data.head(5))
    assert_allclose(run("forecast m.json data.csv --scenario next.csv").table["y_mean"], ahead.mean, rtol=1e-5)
    run("simulate m.json --scenario next.csv --seed 1 --out drawn.csv")
    assert pd.read_csv("drawn.csv").site.tolist() == data.site.head(5).tolist()
    assert len(run("decode m.json drawn.csv").table) == 5

    lines = "".join(Path("data.csv").read_text().splitlines(keepends=True)[:31])
    streamed = run("stream m.json", stdin=lines).table["filtered_0"]
    assert_allclose(streamed, model.filter(y[:30], covariates=x[:30]).probs[:, 0])
    assert "'east' at line 32" in run("stream m.json", stdin=lines + "2024-01-02 06:00,1,east,3\n", status=2).err

    big()
    assert run(f"fit data.csv {FLAGS} --json").json["log_likelihood"] == pytest.approx(fit.log_likelihood, abs=0.01)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--formula temp", "--formula takes each parameter once"),
        ("--formula initial=tmp", "tmp"),
        ("--formula initial=temp+", "Cannot read the formula"),
        ("--formula emission.rate=temp", "--formula names 'emission.rate'"),
        ("--covariate site", "or fit with --formula"),
    ],
)
def test_faults(run, data, flags, said):
    assert said in run(f"fit data.csv --column y --states 2 {flags}", status=2).err
