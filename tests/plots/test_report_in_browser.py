"""The report's timeline, in Chromium."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import sojourn as sj

MODEL = sj.HMM([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], sj.emissions.Gaussian([0, 2], 1), names=["low", "high"])
DAYS = pd.date_range("2001-01-01", periods=5000, name="day")
SERIES = pd.Series(MODEL.sample(5000, seed=0).observations.round(3), DAYS, name="level")


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("there is no chromium on the path; on Debian, apt-get install chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def dated(tmp_path_factory):
    fit, path = MODEL.fit(SERIES), tmp_path_factory.mktemp("report") / "page.html"
    sj.plots.report(fit, path)
    return fit, path


@pytest.fixture
def opened(browser):
    """Opens a page, and at the end checks that it threw no error and asked for no other file."""
    contexts, faults = [], []

    def open_page(path, **options):
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


def readout(page):
    lines = page.locator(".readout").first.locator("div")
    expect(lines.first).to_be_visible()
    return {line.locator("> span").text_content().strip(): line.locator("b").text_content() for line in lines.all()}


def settled(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def rows_in_view(page):
    settled(page)
    return int(re.search(r"[\d,]+", page.locator(".status").first.text_content())[0].replace(",", ""))


def point_at(page, share):
    canvas = page.locator("canvas").first
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    page.mouse.move(round(box["x"] + share * box["width"]), box["y"] + 60)  # wheels know only whole pixels


def test_the_pointer_shows_the_time_the_value_and_the_chances(opened, dated):
    fit, path = dated
    page, probs, days = opened(path), fit.model.smooth(SERIES.to_numpy()).probs, []
    for share in (0.2, 0.5, 0.9):
        point_at(page, share)
        found = readout(page)
        days.append(row := DAYS.get_loc(found["day"]))
        assert float(found["level"]) == SERIES.iloc[row]
        assert found["likeliest path"] == MODEL.names[fit.model.viterbi(SERIES.to_numpy()).states[row]]
        assert float(found["high"].strip("<>%")) == np.clip(round(100 * probs[row, 1]), 1, 99)
    assert days[0] < 1000 < days[1] < 4000 < days[2]


def test_it_zooms_about_the_pointer_and_pans(opened, dated):
    page = opened(dated[1])
    point_at(page, 0.3)
    day = pd.Timestamp(readout(page)["day"])
    assert rows_in_view(page) == 5000
    page.keyboard.down("Control")
    for _ in range(8):
        page.mouse.wheel(0, -50)
    page.keyboard.up("Control")
    shown = rows_in_view(page)
    assert shown == pytest.approx(5000 / np.exp(4), abs=3)
    assert abs((pd.Timestamp(readout(page)["day"]) - day).days) <= 1

    page.mouse.down()
    point_at(page, 0.8)
    page.mouse.up()
    point_at(page, 0.3)
    assert (day - pd.Timestamp(readout(page)["day"])).days == pytest.approx(shown / 2, rel=0.2)
    page.get_by_role("button", name="Show all").click()
    assert rows_in_view(page) == 5000


def test_the_keys_reach_every_row(opened, dated):
    page = opened(dated[1])
    page.locator("canvas").focus()
    for key in ("Home", *"++++++", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
        settled(page)
    assert readout(page)["day"] == "2001-01-03"
    page.keyboard.press("End")
    settled(page)
    assert pd.Timestamp(readout(page)["day"]) == DAYS[-1]


def test_it_reads_without_scripts_and_prints_the_still_pictures(opened, dated):
    still = opened(dated[1], java_script_enabled=False)
    assert still.locator("#regimes figure").first.locator("svg").first.is_visible()
    assert not still.locator("canvas").count()

    page = opened(dated[1])
    expect(page.locator("canvas")).to_be_visible()
    picture = page.locator("#regimes figure").first.locator("svg").first
    assert not picture.is_visible()
    page.emulate_media(media="print")
    assert picture.is_visible()
    assert not page.locator("canvas").is_visible()


def test_a_long_series_keeps_its_extremes_and_its_last_rows(opened, tmp_path):
    y = MODEL.sample(2_000_000, seed=0).observations
    y[3], y[-1] = 9.5, 1.25
    sj.plots.report(MODEL.fit(y[:1000]), tmp_path / "page.html", y=y)
    assert (tmp_path / "page.html").stat().st_size < 5_000_000
    page = opened(tmp_path / "page.html")
    page.locator("canvas").press("Home")
    assert readout(page)["value"].endswith(" to 9.5")
    assert "summarised" in page.locator(".status").text_content()
    page.locator("canvas").press("End")
    assert readout(page).items() >= {"step": "1999999", "value": "1.25"}.items()


def test_names_stay_text(opened, tmp_path):
    names, column = ["<img src=x onerror=alert(1)>", "</script><i>"], '"><u>x'
    frame = pd.DataFrame({"who": np.repeat([f"<s>{k}" for k in range(10)], 50), column: SERIES.to_numpy()[:500]})
    frame.to_csv(tmp_path / "data.csv", index=False)
    fit = MODEL._replace(names=names).fit(sj.read(tmp_path / "data.csv", sequence="who"))
    sj.plots.report(fit, tmp_path / "page.html")
    page = opened(tmp_path / "page.html")
    page.locator("canvas").first.press("End")
    assert readout(page).keys() >= {"sequence <s>9", column, *names}
    assert not page.locator("img, i, u, s").count()
