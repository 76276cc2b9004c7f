"""Clusters and weights, from a file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sojourn as sj

FIT = "fit people.csv --column y --sequence id --model hmm --starts 3"


@pytest.fixture
def people(run):
    kinds = [sj.HMM([0.5, 0.5], [[p, 1 - p], [1 - p, p]], sj.emissions.Gaussian([0, 4], 1)) for p in (0.97, 0.3)]
    ys = [kinds[k % 3 == 0].sample(40, seed=k).observations for k in range(18)]
    ids = np.arange(18).repeat(40)
    frame = pd.DataFrame({"id": ids, "y": np.concatenate(ys), "count": 1 + ids % 2})
    frame.to_csv("people.csv", index=False)
    return ys, frame


def test_each_sequence_gets_its_cluster(run, people):
    found = run(f"{FIT} --states 2 --clusters 1:2 --shared emission --json --out m.json --report r.html").json
    assert [row["clusters"] for row in found["selection"]["candidates"]] == [1, 2]
    assert found["shares"] == pytest.approx([2 / 3, 1 / 3], abs=0.01)
    assert run("decode m.json people.csv --only cluster").table["cluster"][::40].to_list() == [1, 0, 0] * 6
    assert "The sequences side by side" in Path("r.html").read_text(encoding="utf-8")


def test_a_number_of_states_for_each_cluster(run, people):
    assert run(f"{FIT} --states 2,1 --clusters 2 --json").json["states"] == 3
    assert "--clusters 3" in run(f"{FIT} --states 2,1,1 --clusters 2", status=2).err


def test_weights_are_those_of_the_library(run, people):
    expected = sj.fit(people[0], 2, model="hmm", weights=[1, 2] * 9, starts=3)
    found = run(f"{FIT} --states 2 --weights count --json --out m.json").json
    assert found["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert len(run("decode m.json people.csv").table) == 720


@pytest.mark.parametrize(("weight", "message"), [(-1, "is negative"), (5, "rest of its sequence")])
def test_a_bad_weight_is_placed(run, people, weight, message):
    people[1].loc[44, "count"] = weight
    people[1].to_csv("people.csv", index=False)
    assert message in (error := run(f"{FIT} --states 2 --weights count", status=2).err)
    assert "line 4" in error
