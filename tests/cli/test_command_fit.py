import json
import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn._cli import main
from sojourn._fit.em import EMRun

from kit.data import data_file

QUICK = "--states 2 --model hmm --starts 2"


def test_the_demo(run):
    ran = run("fit sunspots.csv --states 2 --out model.json --report report.html")
    for shown in ("level", "spread", "5.1 years", "5.8 years", "17.56"):
        assert shown in ran.out
    assert "Took the time from 'year'" in ran.err
    assert sj.load("model.json").log_likelihood(sj.read("sunspots.csv")) > -1446.8
    assert "sunspots.csv" in Path("report.html").read_text(encoding="utf-8")


def test_json_is_alone_on_standard_output(run):
    ran = run(f"fit - {QUICK} --json --errors --max-iter 3", stdin=Path("sunspots.csv").read_text())
    with pytest.warns(sj.SojournWarning):
        fit = sj.fit(sj.read("sunspots.csv"), 2, model="hmm", starts=2, max_iter=3)
    assert ran.json["log_likelihood"] == fit.log_likelihood
    assert (ran.json["rows"], ran.json["converged"]) == (309, False)
    assert [regime["level"] for regime in ran.json["regimes"]] == fit.model.emission.mean.tolist()
    assert len(ran.json["uncertainty"]["standard_error"]["emission.mean"]) == 2
    assert ran.err.count("Warning: EM stopped at --max-iter 3") == 1


@pytest.mark.parametrize(
    ("name", "flags", "published"),
    [
        ("earthquakes.csv", "--states 3 --emission poisson", -328.5275),
        ("earthquakes.csv", "--states 2 --emission poisson --stationary", -342.3183),
        ("fedfunds.csv", "--states 2 --column FedFunds --tied emission.sd --stationary", -508.63592),
    ],
)
def test_published_values(run, name, flags, published):
    found = run(f"fit --json --model hmm {flags}", data_file(name)).json
    assert found["log_likelihood"] == pytest.approx(published, abs=1e-3)


def test_it_chooses_and_says_how(run):
    y = np.repeat([0, 8] * 4, 20) + np.random.default_rng(0).normal(size=160)
    pl.DataFrame({"y": y}).write_csv("two.csv")
    assert "Chose 2 states: it has the lowest BIC" in run("fit two.csv --model hmm --starts 2").out
    compared = run("fit two.csv --states 1:2 --starts 2 --json").json["selection"]["candidates"]
    assert [(c["model"], c["states"]) for c in compared] == [("hmm", 1), ("hsmm", 1), ("hmm", 2), ("hsmm", 2)]
    assert all(c["held_out"] < 0 for c in compared)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--states 3:2", "a range such as 2:5"),
        ("--states two", "a number such as 3"),
        ("--model hmn", "--model takes one of"),
        ("--model hmm --order 2", "--order does not apply to --model hmm"),
        ("--time year --no-time", "contradict"),
        ("--lags 3", "--target"),
        ("--column spots", "Did you mean 'sunspots'"),
        ("--states 2 --emission poisson", "80.9 at line 51 of sunspots.csv"),
        ("--out sunspots.csv", "would overwrite an input"),
        ("--report ./link.csv", "would overwrite an input"),
        ("--out a.json --report a.json", "both name"),
        ("--out nowhere/a.json", "Cannot write"),
        ("--out .", "folder"),
        ("--scheduler unused", "needs a Parquet file"),
    ],
)
def test_bad_input_exits_2(run, flags, said):
    before = Path("sunspots.csv").read_bytes()
    os.link("sunspots.csv", "link.csv")
    ran = run(f"fit sunspots.csv {flags}", status=2)
    assert said in ran.err
    assert not ran.out
    assert Path("sunspots.csv").read_bytes() == before


@pytest.mark.parametrize("states", ["2", "2:3"])
def test_an_interrupted_fit_is_kept(run, monkeypatch, states):
    accept, passes = EMRun._accept, iter(range(10**6))

    def interrupt_once(self, point):
        accept(self, point)
        if next(passes) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(EMRun, "_accept", interrupt_once)
    ran = run(f"fit sunspots.csv --model hmm --states {states} --out kept.json --json", status=130)
    assert "interrupted" in ran.err
    assert sj.load("kept.json").log_likelihood(sj.read("sunspots.csv")) == pytest.approx(ran.json["log_likelihood"])


def test_a_big_file_is_fitted_in_chunks(run, big):
    whole = run(f"fit sunspots.csv {QUICK} --json").json
    big()
    ran = run(f"fit sunspots.csv {QUICK} --json --report report.html")
    assert "read in chunks" in ran.err
    assert ran.json["log_likelihood"] == pytest.approx(whole["log_likelihood"], abs=1e-4)
    assert (ran.json["rows"], ran.json["data"]) == (309, whole["data"])
    Path("counts.csv").write_text("n\n" + "1\n2\n" * 100 + "2.5\n")
    assert "2.5 at line 202 of counts.csv" in run(f"fit counts.csv {QUICK} --emission poisson", status=2).err


@pytest.mark.parametrize("weights", ["", "--sequence id --weights times_over"])
def test_a_cluster_gives_the_local_fit(run, weights):
    distributed = pytest.importorskip("distributed")
    Path("parts").mkdir()
    for k, part in enumerate(pl.read_csv("sunspots.csv", infer_schema_length=None).iter_slices(160)):
        extra = {"id": pl.lit(k), "times_over": pl.lit(k + 1.0)} if weights else {}
        part.with_columns(**extra).write_parquet(f"parts/{k}.parquet")
    flags = f"fit parts --states 2 --model hmm --starts 1 --json {weights}"
    local = run(flags).json
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        found = run(flags, "--scheduler", cluster.scheduler_address).json
        assert cluster.scheduler.n_tasks > 10
    assert found["log_likelihood"] == pytest.approx(local["log_likelihood"], abs=1e-5)
    assert (found["rows"], found["data"]["columns"]) == (309, ["sunspots"])


def test_a_target_is_estimated_where_it_is_absent(run):
    regimes = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 4], [1, 1]))
    drawn = sj.SwitchingChain(regimes, [[0.5], [0.7]], [0, 2], [0, 0], noise=[0.1, 0.1]).sample(400, 1)
    frame = pl.DataFrame({"sensor": drawn.observations, "lab": drawn.hidden})
    frame.write_csv("train.csv")
    frame.drop("lab").write_csv("new.csv")
    run(f"fit train.csv {QUICK} --target lab --lags 1 --out chain.json --report report.html")
    chain, found = sj.load("chain.json"), run("decode chain.json new.csv").table
    assert_allclose(found["smoothed_lab_lower"], chain.smooth(drawn.observations).band()[0])
    assert np.std(found["smoothed_lab"].to_numpy() - drawn.hidden) < 0.4 * drawn.hidden.std()
    live = run("stream chain.json", stdin=Path("new.csv").read_text()).table
    assert_allclose(live["filtered_lab_upper"], found["filtered_lab_upper"], atol=1e-9)
    ahead = run("forecast chain.json new.csv --steps 3").table
    assert_allclose(ahead["forecast_lab"], chain.forecast(drawn.observations, 3).mean)
    assert_allclose(run("simulate chain.json --steps 5 --seed 2").table["lab"], chain.sample(5, 2).hidden)


@pytest.mark.parametrize(
    ("cells", "flags", "alphabet"),
    [
        ("1 2 10", "--symbols", [1, 2, 10]),
        ("1 2 10", "--model double", [1, 2, 10]),
        ("1.0 2.0 0.5", "--emission categorical", [0.5, 1, 2]),
        ("01 1 2", "--model pairwise", ["01", "1", "2"]),
        ("1 2 x", "--emission categorical", ["1", "2", "x"]),
        ("a b c", "--model hmm", ["a", "b", "c"]),
        ("1 2 3", "--alphabet 1,2,3,4 --pseudocount 1", [1, 2, 3, 4]),
    ],
)
def test_symbols_are_saved_as_python_would_give_them(run, cells, flags, alphabet):
    text = "call\n" + "\n".join(np.random.default_rng(0).choice(cells.split(), 60)) + "\n"
    Path("calls.csv").write_text(text)
    score = run(f"fit calls.csv --states 2 --starts 1 --max-iter 5 --json --out m.json {flags}").json["log_likelihood"]
    model = sj.load("m.json")
    assert json.dumps(getattr(model, "emission", model).symbols) == json.dumps(alphabet)
    assert float(run("score m.json calls.csv").out) == pytest.approx(score)
    assert run("stream m.json", stdin=text).table["log_density"].sum() == pytest.approx(score)


@pytest.mark.parametrize("command", ["fit", "decode", "score", "forecast", "simulate", "stream"])
def test_help_has_an_example(run, command):
    assert f"Example: sojourn {command}" in run(f"{command} --help").out


@pytest.mark.parametrize("line", ["fit", "decode sun.json", "score", "forecast", "simulate", "stream"])
def test_a_missing_argument_is_named(run, line):
    assert "Missing argument" in run(line, status=2).err


def test_main_returns_the_status(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"sojourn {sj.__version__}\n"
    assert main(["fit"]) == 2
