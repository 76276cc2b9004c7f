import numpy as np
import pandas as pd
import pytest

import sojourn as sj

NAMES = ["<script>$x$", "\x1b[2Jb\n\u202e"]
MODEL = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 5], 1), names=NAMES)
Y = MODEL.sample(200, seed=0).observations


def test_names_stay_text():
    fit = MODEL.fit(Y)
    for shown in (fit, fit.uncertainty(), MODEL.stays(Y)):
        assert "<script>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()
        assert all(line.isprintable() for line in str(shown).split("\n"))
        assert r"\x1b[2Jb\n\u202e" in str(shown)


@pytest.mark.filterwarnings("ignore:EM drove the chance of leaving")
def test_the_summary_holds_moves_and_warnings_by_name():
    with pytest.warns(sj.SojournWarning, match="State flat has collapsed"):
        fit = sj.fit(np.append(np.zeros(50), 10 + Y[:50] / 5), model="hmm", emission="gaussian", names=["flat", "wavy"])
    for text in (str(fit), fit._repr_html_()):
        assert all(part in text for part in ("Warning: State flat has collapsed", "to wavy", "0.980", "50.0%"))


def test_levels_far_from_zero_are_told_apart():
    text = str(sj.fit(Y + 1e9 + 0.5, 2, starts=2))
    assert "1000000000." in text
    assert "1000000005." in text


def test_many_states_fit_the_screen():
    model = sj.HMM(np.full(15, 1 / 15), np.full((15, 15), 1 / 15), sj.emissions.Gaussian(np.linspace(0, 5, 15), 1))
    assert max(map(len, str(model.fit(Y, max_iter=1)).splitlines())) <= 80


def test_many_columns_fit_the_screen_with_a_row_each():
    columns = [f"sensor {k}" for k in range(30)]
    frame = pd.DataFrame(Y[:, None] + np.random.default_rng(0).normal(size=(200, 30)), columns=columns)
    fit = sj.fit(frame, 2, model="hmm", emission="gaussian-diagonal", starts=1)
    lines = str(fit).splitlines()
    assert max(map(len, lines)) <= 100
    assert len(lines) < 45
    [last] = [line for line in lines if "sensor 29" in line]
    assert all(f"{mean:.4g}" in last for mean in fit.model.emission.mean[:, 29])
