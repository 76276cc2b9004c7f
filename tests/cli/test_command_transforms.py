"""A model fitted with a transform takes the raw file in every command, and says what its results are about."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import sojourn as sj

from kit.checks import close
from kit.data import data_file

V2 = Path(__file__).parents[1] / "formats" / "v2"
BY_HAND = {
    "log-return": lambda x: np.append(np.nan, np.log(x[1:] / x[:-1])),
    "difference": lambda x: np.append(np.nan, x[1:] - x[:-1]),
    "log": np.log,
}
PRICES = np.round(100 * np.exp(np.cumsum(np.sin(np.arange(200) ** 2) * np.repeat([0.005, 0.03] * 2, 50))), 4)
PRICES[77] = np.nan
NAMES = np.repeat(["a", "b"], [140, 60])


def by_hand(transform):
    return [BY_HAND[transform](part) for part in (PRICES[:140], PRICES[140:])]


@pytest.fixture
def lines(run):
    """Those of prices.csv, beside which is a model of its log returns, model.json."""
    pl.DataFrame({"name": NAMES, "close": PRICES}).fill_nan(None).write_csv("prices.csv")
    shutil.copy(V2 / "returns.json", "model.json")
    return Path("prices.csv").read_text().splitlines(keepends=True)


@pytest.mark.parametrize("transform", BY_HAND)
def test_whole_and_in_chunks(lines, big, transform):
    table = sj.read("prices.csv", sequence="name", transform=transform)
    close(table.values, np.concatenate(by_hand(transform)))
    assert table.transform == transform
    big()
    chunks = list(sj.scan("prices.csv", sequence="name", transform=transform))
    assert len(chunks) == 3
    close(np.concatenate([chunk.values for chunk in chunks]), table.values)


def test_a_change_spans_a_weekend_but_not_a_gap(tmp_path):
    days = np.arange("2024-01-01", "2024-02-01", dtype="datetime64[D]")
    for kept, missing in ((days[np.is_busday(days)], [0]), (np.delete(days, 9), [0, 9, 10])):
        pl.DataFrame({"date": kept, "a": range(len(kept)), "b": 5}).write_csv(tmp_path / "days.csv")
        values = sj.read(tmp_path / "days.csv", columns=["a", "b"], transform="difference").values
        assert np.isnan(values[missing]).all()
        assert (np.delete(values, missing, axis=0) == [1, 0]).all()


def test_what_cannot_be_transformed(run, lines):
    Path("zero.csv").write_text("".join([*lines[:30], "a,0\n", *lines[31:]]))
    assert "0.0 at line 31 of zero.csv, column 'close'" in run("decode model.json zero.csv", status=2).err
    ran = run("stream model.json", stdin=Path("zero.csv").read_text(), status=2)
    assert "line 31 of the stream" in ran.err
    assert ran.table.height == 29
    assert "symbols" in run("fit prices.csv --column name --transform log", status=2).err
    assert "log-return, difference" in run("fit prices.csv --transform returns", status=2).err
    assert "--transform none" in run("score model.json prices.csv --transform log", status=2).err


def test_the_fit_is_that_of_the_transformed_values(run, lines):
    ran = run("fit prices.csv --sequence name --transform log-return --states 2 --model hmm --out m.json")
    assert "log returns of 'close'" in ran.out
    document = json.loads(Path("m.json").read_text())
    assert (document["version"], document["data"]["transform"]) == (2, "log-return")
    close(sj.load("m.json").emission.sd, sj.fit(by_hand("log-return"), 2, model="hmm").model.emission.sd)


def test_a_share_has_calm_and_stormy_days():
    model = sj.fit(sj.read(data_file("aapl.csv"), transform="log-return"), 2).model
    assert model.emission.sd[1] > 2 * model.emission.sd[0]


@pytest.mark.parametrize("in_chunks", [False, True])
def test_the_verbs_take_the_raw_file(run, lines, big, in_chunks):
    model, y = sj.load("model.json"), by_hand("log-return")
    if in_chunks:
        big()
    close(run("decode model.json prices.csv").table["smoothed_1"], model.smooth(y).probs[:, 1])
    score = run("score model.json prices.csv --json").json
    close(score["log_likelihood"], model.log_likelihood(y))
    assert score["transform"] == "log-return"
    ahead = run("forecast model.json prices.csv --steps 3")
    close(ahead.table["close_log_return_mean"][3:], model.forecast(y, 3).mean)
    assert "log returns" in ahead.err
    drawn = run("simulate model.json --seed 1").table
    drawn.write_csv("drawn.csv")
    run("score model.json drawn.csv", status=2)
    scored = run("score model.json drawn.csv --column close_log_return --transform none")
    close(float(scored.out), model.log_likelihood(drawn["close_log_return"].to_numpy()))


@pytest.mark.parametrize(("cut", "resume"), [(1, "rest"), (78, "rest"), (100, "replay"), (140, "rest")])
def test_a_stream_carries_its_last_row_across_a_checkpoint(run, lines, cut, resume):
    command = "stream model.json --checkpoint state.json --out live.csv"
    run(command, stdin="".join(lines[: cut + 1]))
    assert "--transform log-return" in run(f"{command} --transform none", stdin="", status=2).err
    run(f"{command} --resume {resume}", stdin="".join(lines[cut + 1 :] if resume == "rest" else lines))
    close(pl.read_csv("live.csv")["filtered_1"], sj.load("model.json").filter(by_hand("log-return")).probs[:, 1])


def test_the_sample_checkpoint_resumes(run, lines):
    shutil.copy(V2 / "returns-stream.json", "state.json")
    ran = run("stream model.json --checkpoint state.json --resume rest", stdin="".join(lines[101:]))
    close(ran.table["log_density"], sj.load("model.json").log_likelihood(by_hand("log-return"), by="step")[100:])


@pytest.mark.parametrize("transform", [None, "difference"])
def test_python_refuses_a_table_on_another_scale(lines, transform):
    right = sj.read("prices.csv", transform="log-return")
    model = sj.fit(right, 2, model="hmm", starts=1).model
    wrong = sj.read("prices.csv", transform=transform)
    verbs = (model.viterbi, model.residuals, model.fit, lambda y: model.forecast(y, 1), sj.stream.Filter(model).update)
    for verb in verbs:
        with pytest.raises(sj.SojournError, match='Read it with transform="log-return"'):
            verb(wrong)
    for y in (sj.scan("prices.csv", transform=transform), [right, wrong], lambda: iter([wrong])):
        with pytest.raises(sj.SojournError, match="read with"):
            model.log_likelihood(y)
    assert model.log_likelihood(right) == model.log_likelihood(right.values)
    with pytest.warns(sj.SojournWarning, match="fitted with no transform"):
        model._noting({"columns": ["close"]}).viterbi(right)
