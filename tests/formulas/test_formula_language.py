"""Text to columns, against columns that are written out by hand."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj
from sojourn._core.formulas.design import learn
from sojourn._data.inputs import Inputs, gather
from sojourn._data.layout import Layout

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": RNG.normal(size=40),
        "z": RNG.uniform(1, 9, 40),
        "site": list("bca" * 13 + "a"),
        "k": [2, 10] * 20,
        "odd name": np.arange(2000.0, 2040),
        "when": pd.date_range("2024-03-01", periods=40, freq="5h"),
    }
)
X, Z, YEAR = FRAME.x.to_numpy(), FRAME.z.to_numpy(), FRAME["odd name"].to_numpy()
A, B, C = (FRAME.site.to_numpy() == level for level in "abc")
TEN, HOUR = FRAME.k.to_numpy() == 10, 2 * np.pi * FRAME.when.dt.hour.to_numpy() / 24


def rows_of(covariates=FRAME, lengths=None):
    return gather(Inputs(np.zeros(40), lengths, covariates), Layout(for_formulas=True))


def columns(text, covariates=FRAME, lengths=None):
    rows = rows_of(covariates, lengths)
    design = learn(text, rows)[0]
    return dict(zip(design.names, design.matrix(rows).T, strict=True))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("~ 1 + x + x", {"x": X}),
        ("site + C(k)", {"site[b]": B, "site[c]": C, "k[10]": TEN}),
        ("x * site", {"x": X, "site[b]": B, "site[c]": C, "x:site[b]": X * B, "x:site[c]": X * C}),
        ("C(site):x", {"site[a]:x": A * X, "site[b]:x": B * X, "site[c]:x": C * X}),
        ("(x + log(z)):k", {"x:k": X * FRAME.k, "log(z):k": np.log(Z) * FRAME.k}),
        ("poly(x, 3)", {"x": X, "x^2": X**2, "x^3": X**3}),
        ("poly(`odd name`, degree=2)", {"(odd name - 2020)": YEAR - 2020, "(odd name - 2020)^2": (YEAR - 2020) ** 2}),
        ("lag(abs(x), 2)", {"lag(abs(x), 2)": np.abs([X[0], X[0], *X[:-2]])}),
        ("cycle(z, 7)", {"cycle(z, 7)[sin]": np.sin(2 * np.pi * Z / 7), "cycle(z, 7)[cos]": np.cos(2 * np.pi * Z / 7)}),
        ("daily(when)", {"daily(when)[sin]": np.sin(HOUR), "daily(when)[cos]": np.cos(HOUR)}),
    ],
)
def test_columns(text, expected):
    found = columns(text)
    assert list(found) == list(expected)
    assert_allclose(list(found.values()), np.array(list(expected.values()), float), atol=1e-8)


def test_crossed_factors_have_a_column_for_each_cell_but_one():
    for text in ("site:C(k)", "site * C(k)", "site + site:C(k)"):
        matrix = np.array([np.ones(40), *columns(text).values()])
        assert len(matrix) == np.linalg.matrix_rank(matrix) == 6


def test_a_spline_spans_the_natural_cubic_splines_beyond_its_knots_too():
    design = learn("spline(x, 4)", rows_of())[0]
    knots, wide = np.quantile(X, np.linspace(0, 1, 5)), np.linspace(-6, 6, 40)
    # The truncated-power basis of Hastie, Tibshirani and Friedman, equation 5.4.
    d = (np.maximum(wide[:, None] - knots[:-1], 0) ** 3 - np.maximum(wide[:, None] - knots[-1], 0) ** 3) / (
        knots[-1] - knots[:-1]
    )
    theirs = np.column_stack([wide, d[:, :-1] - d[:, -1:]])
    ours = np.column_stack([np.ones(40), design.matrix(rows_of({"x": wide}))])
    assert ours.shape == (40, 5)
    assert_allclose(ours @ np.linalg.lstsq(ours, theirs)[0], theirs, atol=1e-9)


def test_a_yearly_cycle_turns_once_a_year():
    waves = columns("yearly(day, 2)", {"day": [dt.date(1990 + k, 4, 2) for k in range(40)]})
    assert_allclose(list(waves.values()), np.tile([[1], [0], [0], [-1]], 40), atol=0.04)


def test_every_container_gives_the_same_columns():
    text, plain = "x + site + daily(when)", {name: FRAME[name].to_numpy() for name in ("x", "site", "when")}
    written = plain | {"when": [str(time) for time in FRAME.when], "site": list(FRAME.site)}
    polars = pl.DataFrame(plain | {"site": pl.Series(list(FRAME.site), dtype=pl.Categorical)})
    zoned = FRAME.assign(when=FRAME.when.dt.tz_localize("Asia/Tokyo"), site=FRAME.site.astype("category"))
    for other in (plain, written, polars, zoned):
        assert_array_equal(list(columns(text, other).values()), list(columns(text).values()))


def test_lags_stay_within_a_sequence_and_cross_pieces():
    from sojourn._core.formulas.codes import coded

    rows = coded(rows_of(lengths=[17, 2, 21]))
    design = learn("lag(log(z), 3) + lag(site)", rows_of())[0]
    whole = design.matrix(rows)
    assert_allclose(whole[16:24, 0], np.log(Z[[13, 17, 17, 19, 19, 19, 19, 20]]))
    pieces = [rows.cut(start, 40, 3).cut(0, 1, 3) for start in range(40)]
    assert_array_equal(np.vstack([design.matrix(piece) for piece in pieces]), whole)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x +", "name of a covariate should come, it ends"),
        ("y ~ x", "right-hand side"),
        ("x - 1", "always has an intercept"),
        ("x**2", r"poly\(x, 2\)"),
        ("__import__('os')", "the functions are"),
        ("poly(x, 2.5)", "whole number"),
        ("cycle(x)", r"cycle\(x, period, harmonics\)"),
        ("log(C(x))", "outside any other"),
        ("(" * 50 + "x", "too deep"),
        ("*".join("abcdefghijkl"), "more than 500 terms"),
        ("x + poly(x, 2)", "'x' twice"),
        ("tmp", "reads 'tmp', but covariates has only 'x', 'z'"),
        ("log(x)", r"at row 1\. log\(x\) has no value"),
        ("poly(site)", "is 'b' at row 0"),
        ("daily(k)", "needs dates"),
    ],
)
def test_faults_are_explained(text, said):
    with pytest.raises(sj.SojournError, match=said):
        columns(text)


def test_a_stray_word_does_not_turn_numbers_into_a_factor():
    with pytest.raises(sj.SojournError, match="is 'n/a' at row 39"):
        columns("x", {"x": [*X[:-1], "n/a"]})


def test_any_text_gives_finite_columns_or_a_clear_error():
    rng, rows, accepted = np.random.default_rng(1), rows_of(), 0
    atoms = ["x", "z", "site", "C(k)", "poly(z, 3)", "spline(x, 2)", "lag(site, 2)", "daily(when)", "(x + k)", "1"]
    noise = [*"()+*:,=`'~-^. 019\n\x00é²", "df=", "lag(", "sqrt(", "C(", "cycle(", "1e999", "9" * 400, "intercept"]
    for _ in range(600):
        words = [word for _ in range(rng.integers(1, 5)) for word in (rng.choice(atoms), rng.choice(list("+*:")))]
        text = "".join(words[:-1])
        for _ in range(rng.integers(3)):
            at = rng.integers(len(text) + 1)
            text = text[:at] + noise[rng.integers(len(noise))] + text[at + rng.integers(3) :]
        try:
            design = learn(text, rows)[0]
        except sj.SojournError:
            continue
        matrix, accepted = design.matrix(rows), accepted + 1
        assert matrix.shape == (40, len(set(design.names))), text
        assert np.isfinite(matrix).all(), text
    assert 150 < accepted < 450
