import re
import subprocess
import sys
import warnings
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.plots import _subject
from sojourn.plots._report import checks, page, write_report

from kit.data import EXAMPLES

MODEL = sj.HMM([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], sj.emissions.Gaussian([0, 4], [1, 1]))
DRAWN = MODEL.sample(300, seed=0)
Y = DRAWN.observations
SYMBOLS = np.array(["a", "$b$", "<c>"])[np.clip(Y // 2, 0, 2).astype(int)]
SECTIONS = ["regimes", "stays", "transitions", "parameters", "residuals", "convergence", "forecast"]


class Page(HTMLParser):
    """The text and the number of pictures in each section. What stands above them all is "top"."""

    def __init__(self, path):
        super().__init__()
        self.source, self.at = path.read_text(encoding="utf-8"), "top"
        self.text, self.pictures, self.tags, self.attributes = {"top": ""}, {}, set(), []
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs
        if tag == "section":
            self.at = dict(attrs)["id"]
            self.text[self.at], self.pictures[self.at] = "", 0
        elif tag == "figure":
            self.pictures[self.at] += 1

    def handle_data(self, data):
        self.text[self.at] += data + " "


def quietly(fitting, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.SojournWarning)
        return fitting(*arguments, **options)


def quick(y, states=2, **options):
    return quietly(sj.fit, y, states, **({"model": "hmm", "starts": 1, "max_iter": 30} | options))


@pytest.fixture
def written(tmp_path):
    def write(fit, writer=write_report, **options):
        writer(fit, tmp_path / "page.html", **options)
        return Page(tmp_path / "page.html")

    return write


@pytest.fixture(scope="module")
def sunspots(tmp_path_factory):
    table, path = sj.read(EXAMPLES / "sunspots.csv"), tmp_path_factory.mktemp("report") / "page.html"
    write_report(sj.fit(table, 2), path, table=table)
    return Page(path)


def test_a_stay_that_never_ends_gets_no_length_and_does_not_slow_the_residuals(written, monkeypatch):
    monkeypatch.setattr(checks, "_CELLS_FOR_RESIDUALS", 1)
    laws = [sj.durations.Poisson(50), sj.durations.Poisson(2000)]
    model = sj.HSMM([1, 0], [[0, 1], [1, 0]], laws, sj.emissions.Gaussian([0, 9], [1, 1]))
    text = written(quietly(model.fit, model.sample(1200, seed=0).observations, max_iter=0)).text
    assert "lasts 50 steps" in text["transitions"]
    assert "not seen to end" in text["transitions"]
    assert "first 1,000 rows" in text["residuals"]


def test_the_sunspot_page_tells_the_story(sunspots):
    assert list(sunspots.pictures) == [*SECTIONS, "reading"]
    assert all(sunspots.pictures[name] for name in SECTIONS if name != "parameters")
    for phrase in ("Regimes in sunspots", "17.56", "78.46", "5.1 years", "misses a pattern in time"):
        assert phrase in sunspots.text["top"]
    assert "1850" in sunspots.text["regimes"]
    assert re.search(r"emission.mean\[0\]\s+17.56\d*\s+1.5\d", sunspots.text["parameters"])


def test_the_page_stands_alone(sunspots):
    assert not sunspots.tags & {"link", "iframe", "object"}
    assert sunspots.source.count("<script") == 1
    ids = [value for name, value in sunspots.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    links = [value for name, value in sunspots.attributes if name.endswith(("href", "src"))]
    links += re.findall(r"url\(([^)]*)\)", sunspots.source)
    assert links
    assert all(link.startswith("data:") or (link[0] == "#" and link[1:] in ids) for link in links)


def test_a_right_model_gets_no_warnings(written):
    assert "gave no warnings" in written(MODEL.fit(Y)).text["top"]


def test_warnings_of_the_fit_and_outliers_come_first(written):
    fit = quietly(MODEL.fit, np.where(np.arange(300) % 30 == 3, 12, Y), max_iter=2, fixed="emission.sd")
    top = written(fit).text["top"]
    assert fit.warnings
    assert all(message in top for message in fit.warnings)
    assert "Extreme values" in top


def precomputed():
    return MODEL._replace(emission=sj.emissions.Precomputed()).fit(-((Y[:, None] - [0, 4]) ** 2) / 2)


def many_states():
    model = sj.HMM(np.full(30, 1 / 30), np.full((30, 30), 1 / 30), sj.emissions.Gaussian(np.arange(30), np.ones(30)))
    return quietly(model.fit, model.sample(2000, seed=0).observations, max_iter=1)


def mixed_columns():
    frame = pd.DataFrame({"size": Y, "kind": SYMBOLS})
    return quick(frame, emission=["gaussian", "categorical"])


# A fit, and what the sections that have no picture must say.
CASES = {
    "symbols": (lambda: quick(SYMBOLS, model="hsmm", emission="categorical"), {}),
    "double": (lambda: quick(SYMBOLS, model="double"), {}),
    "pairwise": (lambda: quick(SYMBOLS, model="pairwise"), {}),
    "dbmap": (lambda: quick(np.abs(Y).round(), model="dbmap"), {}),
    "gaussian-pairwise": (lambda: quick(Y, model="gaussian-pairwise"), {}),
    "mixed-columns": (mixed_columns, {}),
    "many-sequences": (lambda: quick(Y, lengths=[1, 9] * 30), {}),
    "many-states": (many_states, {}),
    "precomputed": (precomputed, {"residuals": "not shown"}),
    "covariates": (lambda: quick(Y, covariates=np.sin(np.arange(300))), {"forecast": "future_covariates"}),
    "one-state": (lambda: quick(Y, 1), {"stays": "one state", "transitions": "one state"}),
    "two-rows": (lambda: quick(np.array([0.0, 1.0])), {"stays": "no stay", "residuals": "too few"}),
}


@pytest.mark.parametrize("case", CASES)
def test_each_section_has_a_picture_or_says_why_not(case, written):
    fit, excuses = CASES[case]
    found = written(fit())
    for name in set(found.pictures) - {"parameters"}:
        assert excuses[name] in found.text[name] if name in excuses else found.pictures[name], found.text[name]
    assert set(SECTIONS) <= set(found.pictures)
    assert "estimate" in found.text["parameters"]


def test_the_newer_models_are_put_in_words(written):
    x = {"rain": np.sin(np.arange(300))}
    stays = written(quick(Y, model="hsmm", covariates=x, formulas={"durations": "rain"}))
    assert "log-odds that a stay ends" in stays.text["parameters"]
    assert stays.pictures["effects"] == 2
    visits = written(quick(DRAWN.states, model="continuous", emission="observed", times=np.arange(300) ** 1.1))
    assert "seen only at the rows. It is a Markov model in continuous time" in visits.text["top"]
    assert "in the unit of the times" in visits.text["parameters"]
    assert "It is a mixture" in written(quick(Y, lengths=[30] * 10, clusters=2)).text["top"]


def test_a_switching_chain_shows_its_estimate(written):
    drawn = sj.SwitchingChain(MODEL, [[0.5], [0.8]], [0, 1], [0, 0], noise=[1, 1]).sample(400, seed=0)
    fit = sj.SwitchingChain.learn(drawn.observations, drawn.hidden, 2, lags=1, starts=1)
    found = written(fit, target=drawn.hidden)
    assert "95% band" in found.text["hidden"]
    assert f"off by {fit.rmse:.3g}" in found.text["hidden"]


def test_a_selection_is_shown_with_its_best_fit(written):
    selection = sj.select(Y, [1, 2], models="hmm", starts=1)
    found = written(selection, sj.plots.report)
    assert selection.reason in found.text["choice"]
    assert "HMM with 2 states" in found.text["top"]


def test_names_stay_text(written, tmp_path):
    names, column = ["<script>alert(1)</script>", "静か $x^$\x1b"], '"><img src=x> नाम'
    data = pd.DataFrame({"who": np.repeat(["<b>", "{{ 1/0 }}"], 150), column: Y})
    data.to_csv(tmp_path / "data.csv", index=False)
    table = sj.read(tmp_path / "data.csv", sequence="who")
    found = written(quick(table, names=names), table=table, title="</title><i>&")
    assert not found.tags & {"img", "b", "i"}
    assert found.source.count("<script") == 1
    assert "</title><i>&" in found.text["top"]
    assert "静か $x^$\\x1b" in found.text["transitions"]
    assert all(text in found.text["regimes"] for text in (names[0], column, "who <b>", "who {{ 1/0 }}"))


def test_many_rows_give_a_small_page_that_says_what_it_left_out(written):
    found = written(quietly(MODEL.fit, MODEL.sample(3_000_000, seed=0).observations, max_iter=1))
    rows = dict(found.attributes)["data-rows"]
    assert len(found.source) - len(rows) < 1_000_000
    assert len(found.source) < 5_000_000
    assert "no extreme is lost" in found.text["regimes"]
    assert "before it had converged" in found.text["top"]
    assert "no standard errors" in found.text["parameters"]
    assert "first 200,000 rows" in found.text["residuals"]


def test_a_page_that_is_too_large_is_drawn_more_coarsely(written, monkeypatch):
    fit = MODEL.fit(MODEL.sample(1400, seed=0).observations)
    monkeypatch.setattr(page, "MOST_BYTES", len(written(fit).source) - 1000)
    assert len(written(fit).source) < page.MOST_BYTES


def test_a_scanned_file_shows_its_end_and_says_so(written, tmp_path, monkeypatch):
    monkeypatch.setattr(_subject, "ROWS_KEPT", 150)
    data = pd.DataFrame({"site": np.repeat(["p", "q", "r"], 100), "year": np.arange(1700, 2000), "y": Y})
    data.to_csv(tmp_path / "data.csv", index=False)
    chunks = sj.scan(tmp_path / "data.csv", sequence="site")
    fit = MODEL.fit(chunks)
    found = written(fit, table=chunks)
    assert "the last 150 of the 300 rows" in found.text["top"]
    assert re.findall(r"site \w", found.text["regimes"]) == ["site q", "site r"]
    assert "1980" in found.text["regimes"]
    assert "the last 150 of the 300 rows" in written(fit, sj.plots.report).text["top"]


def test_a_model_that_varies_in_time_shows_the_start_of_its_chunks(written, monkeypatch):
    monkeypatch.setattr(_subject, "ROWS_KEPT", 150)
    model = MODEL._replace(transitions=np.tile(MODEL.transitions, (299, 1, 1)))
    found = written(model.fit(lambda: np.split(Y, 3)), sj.plots.report)
    assert "the first 200 of the 300 rows" in found.text["top"]
    assert "not at hand" in found.text["forecast"]


def test_a_fault_in_one_section_spares_the_others(written, monkeypatch):
    monkeypatch.setattr(checks, "residuals", lambda material, section: 1 / 0)
    with pytest.warns(sj.SojournWarning, match="Residuals"):
        found = written(MODEL.fit(Y))
    assert "ZeroDivisionError" in found.text["residuals"]
    assert found.pictures["forecast"]


def test_bad_input_leaves_the_old_page(tmp_path):
    fit, path = MODEL.fit(Y), tmp_path / "page.html"
    path.write_text("old")
    for bad, options, message in [(MODEL, {}, "needs a fit"), (fit, {"y": SYMBOLS}, "not a number")]:
        with pytest.raises(sj.SojournError, match=message):
            sj.plots.report(bad, path, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(sj.SojournError, match="Cannot write"):
        sj.plots.report(fit, tmp_path / "no" / "page.html")


def test_the_users_style_neither_changes_the_page_nor_is_changed(written):
    plain = written(fit := MODEL.fit(Y)).source
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "svg.hashsalt": "mine"}):
        before = matplotlib.rcParams.copy()
        assert written(fit).source == plain
        assert dict.__eq__(before, matplotlib.rcParams)


def test_pyplot_is_never_loaded(tmp_path):
    script = (
        "import sys, sojourn as sj; m = sj.HMM([1], [[1]], sj.emissions.Gaussian([0], [1]));"
        "sj.plots.report(m.fit(m.sample(50, 0).observations), 'page.html');"
        "assert not {'matplotlib.pyplot', 'polars'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
