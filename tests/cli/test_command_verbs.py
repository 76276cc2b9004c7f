"""decode, score, forecast and simulate."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj

from kit.frames import same_frame

MOVES = [[0.9, 0.1], [0.2, 0.8]]


def hmm(emission, **more):
    return sj.HMM([0.5, 0.5], MOVES, emission, **more)


def write_herd():
    """Three sequences, one longer than two chunks, with a gap in time and a code for a missing value."""
    rng, rows = np.random.default_rng(0), ["cow,hour,heat,move"]
    for cow, size in (("a", 150), ("b", 1), ("c", 40)):
        for hour in (hour for hour in range(size) if hour != 7):
            move = -999 if hour == 3 else round(rng.normal(4 * (hour // 9 % 2)), 3)
            rows.append(f"{cow},{hour},{rng.normal():.3f},{move}")
    Path("herd.csv").write_text("\n".join(rows) + "\n")
    return sj.read("herd.csv", columns="move", sequence="cow", missing="-999")


def test_data_in_the_place_of_the_model_are_pointed_out(run):
    assert "Name the model first" in run("decode sunspots.csv sun.json", status=2).err


def test_decode_equals_the_library(run):
    model, table, found = sj.load("sun.json"), sj.read("sunspots.csv"), run("decode sun.json sunspots.csv").table
    assert found.columns == ["year", "path", "smoothed_0", "smoothed_1", "filtered_0", "filtered_1"]
    assert_array_equal(found["year"], range(1700, 2009))
    assert_array_equal(found["path"], model.viterbi(table).states)
    assert_array_equal(found["smoothed_1"], model.smooth(table).probs[:, 1])
    assert_array_equal(found["filtered_1"], model.filter(table).probs[:, 1])
    assert not run("decode sun.json sunspots.csv --only path --out s.parquet").out
    assert pl.read_parquet("s.parquet").columns == ["year", "path"]


def test_the_model_remembers_its_columns_and_codes(run):
    table = write_herd()
    flags = "--column move --sequence cow --missing -999 --states 2 --starts 2"
    fitted = run(f"fit herd.csv {flags} --out m.json --json").json
    assert (fitted["rows"], fitted["steps"]) == (189, 191)
    assert run("score m.json herd.csv --json").json["log_likelihood"] == pytest.approx(fitted["log_likelihood"])
    by_cow = run("score m.json herd.csv --by sequence").table
    assert by_cow.select("cow", "rows").rows() == [("a", 149), ("b", 1), ("c", 39)]
    assert_allclose(by_cow["log_likelihood"], sj.load("m.json").log_likelihood(table, by="sequence"))
    assert [run(f"decode m.json herd.csv {more}").table.height for more in ("", "--keep-gaps")] == [189, 191]
    one = float(run("score m.json -", stdin="other,MOVE\n7,1\n7,2\n7,3\n").out)
    assert one == float(run("score m.json -", stdin="1\n2\n3\n").out) == sj.load("m.json").log_likelihood([1, 2, 3])
    assert "The model reads 'move'" in run("score m.json sunspots.csv", status=2).err
    assert "steps of 1 hour" in run("score m.json sunspots.csv --column sunspots").err


def test_columns_are_matched_by_name_in_any_order(run):
    model = hmm(sj.emissions.MultivariateGaussian([[0, 5], [1, 9]], [np.eye(2)] * 2))
    model._noting({"columns": ["a", "b"]}).save("m.json")
    for flags in ("", "--column b --column a"):
        assert float(run(f"score m.json - {flags}", stdin="B,a\n5,0\n").out) == model.log_likelihood([[0, 5]])
    assert "reads 2 columns" in run("score m.json - --column a", stdin="B,a\n5,0\n", status=2).err


@pytest.mark.parametrize(
    "line", ["decode", "score --by step", "score --by sequence", "forecast --steps 2", "decode --keep-gaps"]
)
@pytest.mark.parametrize("emission", ["gaussian", "autoregression"])
def test_a_big_file_gives_the_same_rows(run, big, line, emission):
    write_herd()
    flags = f"--emission {emission} --states 2 --starts 1 --max-iter 4"
    run(f"fit herd.csv --column move --sequence cow --missing -999 {flags} --out m.json")
    whole = run(f"{line} m.json herd.csv").table
    big()
    same_frame(run(f"{line} m.json herd.csv").table, whole)


@pytest.mark.parametrize(
    ("symbols", "cells", "values"),
    [
        (None, "0 1.0 1", [0, 1, 1]),
        ([5, 7.5], "7.5 5 5", [7.5, 5, 5]),
        (["1", "2"], "2 1 1", ["2", "1", "1"]),
        ([1, "x"], "x 1 1", ["x", 1, 1]),
        ([False, True], "true FALSE 1", [True, False, True]),
    ],
)
@pytest.mark.parametrize("flags", ["--header", "--header --symbols"])
def test_symbols_of_a_model_made_in_python(run, symbols, cells, values, flags):
    model = hmm(sj.emissions.Categorical([[0.9, 0.1], [0.3, 0.7]], symbols))
    model.save("m.json")
    text, expected = "call\n" + cells.replace(" ", "\n"), model.log_likelihood(values, by="step")
    assert_allclose(run(f"score m.json - --by step {flags}", stdin=text).table["log_density"], expected)
    assert_allclose(run(f"stream m.json {flags}", stdin=text).table["log_density"], expected)


def test_errors_name_the_line(run, big):
    hmm(sj.emissions.Categorical([[0.5, 0.5, 0], [0.2, 0.8, 0]], list("xyz"))).save("m.json")
    Path("s.csv").write_text("day,call\n" + "".join(f"{k},x\n" for k in range(100)) + "100,z\n")
    Path("q.csv").write_text(Path("s.csv").read_text().replace("z", "q"))
    for _ in ("whole", "in chunks"):
        assert "impossible under this model at line 102 of s.csv" in run("decode m.json s.csv", status=2).err
        unseen = run("score m.json q.csv", status=2).err
        assert "'q' at line 102 of q.csv" in unseen
        assert "--alphabet" in unseen
        assert run("score m.json s.csv --json").json["log_likelihood"] is None
        big()


def test_names_stay_text(run):
    names = ["=1+1", "[bold]\x1b[31m"]
    rows = "".join(f"{names[k // 10]},{k // 10 * 5 + k % 3}\n" for k in range(20))
    Path("named.csv").write_text(f"mood,[red]y\n{rows}")
    ran = run("fit named.csv --labels mood --model hmm --out m.json")
    assert "[bold]\\x1b[31m" in ran.out
    assert "[red]y" in ran.err
    assert "\x1b" not in ran.out + ran.err
    for table in (
        run("decode m.json named.csv").table,
        run("stream m.json --path", stdin=f"mood,[red]y\n{rows}").table,
    ):
        assert table["path"].to_list() == ["'=1+1"] * 10 + [names[1]] * 10


def test_outputs_are_checked_first(run):
    for out, said in (("sun.json", "overwrite"), ("sunspots.csv", "overwrite"), ("s.xlsx", "end its name in")):
        assert said in run(f"decode sun.json sunspots.csv --out {out}", status=2).err
    assert "Cannot load sunspots.csv" in run("decode sunspots.csv sun.json", status=2).err


def test_forecast_equals_the_library(run):
    ahead = sj.load("sun.json").forecast(sj.read("sunspots.csv"), 3)
    found = run("forecast sun.json sunspots.csv --steps 3 --quantile 0.975").table
    assert found.columns == ["year", "step", "forecast_0", "forecast_1", "sunspots_mean", "sunspots_q97.5"]
    assert_allclose(found[:, 2:], np.column_stack([ahead.probs, ahead.mean, ahead.quantile(0.975)]))
    assert run("forecast sun.json --steps 1").table["sunspots_mean"][0] == pytest.approx(48)
    assert "between 0 and 1" in run("forecast sun.json --quantile 95", status=2).err


@pytest.mark.parametrize(
    ("name", "times", "expected"),
    [
        ("year", "2001 2002 2003", "2004 2005"),
        ("t", "0.5 1 1.5", "2 2.5"),
        ("date", "2023-11-30 2023-12-31 2024-01-31", "2024-02-29 2024-03-31"),
        ("date", "30.12.2023 31.12.2023 01.01.2024", "02.01.2024 03.01.2024"),
        ("date", "2024-01-04 2024-01-05 2024-01-08 2024-01-09 2024-01-10 2024-01-11", "2024-01-12 2024-01-15"),
        ("quarter", "2001Q2 2001Q3 2001Q4", "2002Q1 2002Q2"),
        ("time", "10:00:00 10:15:00 10:30:00", "10:45:00 11:00:00"),
        ("t", "0 1.3 1.9 5.6", ""),
    ],
)
def test_future_times_are_written_as_the_past_ones(run, name, times, expected):
    text = f"{name},sunspots\n" + "".join(f"{time},20\n" for time in times.split())
    firsts = [line.split(",")[0] for line in run("forecast sun.json - --steps 2", stdin=text).out.splitlines()]
    assert firsts == ([name, *expected.split()] if expected else ["step", "1", "2"])


def test_covariates_are_found_again_and_needed_ahead(run):
    rng = np.random.default_rng(0)
    heat, y = rng.normal(size=80), np.repeat([0, 5] * 4, 10) + rng.normal(size=80)
    pl.DataFrame({"heat": heat, "y": y}).write_csv("d.csv")
    run("fit d.csv --covariate heat --states 2 --starts 1 --out m.json")
    model = sj.load("m.json")
    expected = model.filter(y, covariates=heat).probs[:, 0]
    assert_allclose(run("decode m.json d.csv").table["filtered_0"], expected)
    assert_allclose(run("stream m.json", stdin=Path("d.csv").read_text()).table["filtered_0"], expected, atol=1e-12)
    assert "--scenario" in run("forecast m.json d.csv", status=2).err
    ahead = model.forecast(y, 2, covariates=heat, future_covariates=[1.0, -1.0])
    assert_allclose(run("forecast m.json d.csv --scenario -", stdin="heat\n1\n-1\n").table["y_mean"], ahead.mean)
    assert_allclose(run("simulate m.json --scenario d.csv").table["heat"], heat)


def test_simulated_rows_can_be_decoded(run):
    drawn = sj.load("sun.json").sample(50, 3)
    run("simulate sun.json --steps 50 --seed 3 --out drawn.csv")
    found = pl.read_csv("drawn.csv")
    assert_array_equal(found["state"], drawn.states)
    assert_array_equal(found["sunspots"], drawn.observations)
    assert run("decode sun.json drawn.csv").table["step"].to_list() == list(range(1, 51))


def test_a_sequence_too_short_to_show_its_step_has_no_future_times(run):
    text = "id,t,sunspots\na,1,5\nb,2,5\nb,4,9\n"
    found = run("forecast sun.json - --sequence id --steps 1", stdin=text).table
    assert found.select("id", "t", "step").rows() == [("a", None, 1), ("b", 6, 1)]


def test_a_files_covariates_go_by_their_names(run):
    wave = np.sin(np.arange(80) ** 2)
    pl.DataFrame({"y": wave + np.repeat([0, 5], 40), "A": wave**2, "b": wave**3}).write_csv("two.csv")
    fit = run("fit two.csv --column y --covariate a --covariate b --states 2 --starts 1 --out m.json --json").json
    assert fit["data"]["covariates"] == ["A", "b"]
    swapped = sj.read("two.csv", columns="y", covariates=["b", "A"])
    assert sj.load("m.json").log_likelihood(swapped) == pytest.approx(fit["log_likelihood"])
