"""A model in continuous time, through every command."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import sojourn as sj

from kit.timed import clinic_visits


def test_the_commands(run):
    visits = clinic_visits()
    given = {"times": visits.years, "lengths": visits.groupby("id").size()}
    fit = sj.fit(visits.stage, 3, model="continuous", emission="observed", exact=[2], **given)
    visits.to_csv("visits.csv", index=False)
    options = "--time years --sequence id --emission observed --exact 3 --out m.json --report r.html"
    ran = run("fit visits.csv", *options.split())
    assert "uneven" not in ran.err
    assert "Prevalence" in (page := Path("r.html").read_text(encoding="utf-8"))
    assert "not shown" not in page
    assert run("score m.json visits.csv --json").json["log_likelihood"] == pytest.approx(fit.log_likelihood)
    assert run("decode m.json visits.csv").table["path"].to_list() == visits.stage.tolist()
    answers = run("stream m.json", stdin=visits.to_csv(index=False)).table
    assert answers["log_density"].sum() == pytest.approx(fit.log_likelihood)
    assert_allclose(run("forecast m.json --at 2,5").table["forecast_3"], fit.model.transition_matrix([2, 5])[:, 0, 2])
    ahead = run("forecast m.json visits.csv --at 2").table
    assert_allclose(ahead["years"], visits.groupby("id").years.last() + 2)
    assert run("simulate m.json --at 0,1e-6 --seed 0").table["years"].to_list() == [0, 1e-6]
