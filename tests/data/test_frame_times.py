"""A frame's time counts as a file's does, and results keep the caller's rows."""

import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj
from sojourn.distributed import Partitioned

GAUSSIAN = sj.emissions.Gaussian([0, 1.5], 1)
HMM = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], GAUSSIAN)
HSMM = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], [sj.durations.Poisson(6), sj.durations.Poisson(9)], GAUSSIAN)
CHAIN = sj.SwitchingChain(HMM, [[0.5], [0.2]], [0.0, 1.0], [0.0, 0.0], noise=[1.0, 1.0])
RNG = np.random.default_rng(0)
KEPT = np.r_[True, True, RNG.random(197) < 0.7, True]
BLANKED = np.where(KEPT, RNG.normal(size=200) + 1.5 * (np.arange(200) // 10 % 2), np.nan)
HOURS = pd.date_range("2024-03-27", periods=200, freq="h")
Y = pd.Series(BLANKED, HOURS, name="x")[KEPT]


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        pd.date_range("2024-03-27", periods=200, freq="h", tz="Europe/Paris"),
        pd.date_range("2024-01-01", periods=200, freq="D", tz="Asia/Jerusalem"),
        pd.date_range("2000-01-31", periods=200, freq="ME"),
        pd.period_range("1960", periods=200, freq="Q"),
        pd.timedelta_range(0, periods=200, freq="250ms"),
        pd.MultiIndex.from_product([["site"], HOURS]),
    ],
)
def test_gaps_are_missing_steps(index):
    y = pd.Series(BLANKED, index)[KEPT]
    found = HSMM.smooth(y).to_pandas()
    assert found.index.equals(y.index)
    assert_allclose(found, HSMM.smooth(BLANKED).probs[KEPT])


@pytest.mark.parametrize(
    "verb",
    [
        lambda y: HMM.log_likelihood(y, by="step"),
        lambda y: HMM.filter(y).probs,
        lambda y: HMM.viterbi(y).states,
        lambda y: HMM.residuals(y).values,
        lambda y: HMM.sample_paths(y, 3, seed=0).states.T,
        lambda y: HSMM.ages(y).mean,
        lambda y: HSMM.time_left(y).switch,
        lambda y: CHAIN.smooth(y).mean,
    ],
)
def test_results_keep_the_callers_rows(verb):
    expected = verb(BLANKED)[KEPT]
    assert_allclose(verb(Y), expected)
    assert_allclose(verb(Y[::-1]), expected[::-1])


def test_every_source_finds_the_same_steps(tmp_path):
    frame = Y.rename_axis("when").reset_index()
    frame.to_csv(tmp_path / "y.csv", index=False)
    sources = [
        frame,
        pl.DataFrame({name: frame[name].to_numpy() for name in frame}),
        sj.read(tmp_path / "y.csv"),
        lambda: (Y[k : k + 2] for k in range(0, len(Y), 2)),
        dd.from_pandas(Y, 7),
        dd.from_pandas(frame, 3),
    ]
    assert_allclose([HSMM.log_likelihood(y) for y in sources], HSMM.log_likelihood(BLANKED))
    assert_allclose(HSMM.smooth(dd.from_pandas(Y, 7)).probs.compute(), HSMM.smooth(Y).probs, atol=1e-12)
    plain = Partitioned(dd.from_pandas(Y, 2), time=False)
    assert HSMM.log_likelihood(plain) == pytest.approx(HSMM.log_likelihood(Y.to_numpy()))


def test_several_sequences_with_labels():
    labels = pd.Series(np.where(np.arange(200) % 7, None, 1), HOURS)
    found = HMM.smooth([Y, Y], labels=[labels[KEPT], None])
    assert_array_equal(found.lengths, [len(Y), len(Y)])
    expected = HMM.smooth([BLANKED, BLANKED], labels=[np.where(KEPT, labels, None), None])
    assert_allclose(found.probs, expected.probs[np.tile(KEPT, 2)])


@pytest.mark.parametrize("size", [1, 17])
def test_streams_answer_for_the_callers_rows(size, tmp_path):
    y, blanked, kept = Y[: KEPT[:70].sum()], BLANKED[:70], KEPT[:70]

    def run(stream, y, size):
        parts = []
        for start in range(0, len(y), size):
            parts.append(stream.update(y[start : start + size]))
            if start == 34:
                stream.save(tmp_path / "s.json")
                stream = sj.load(tmp_path / "s.json")
        assert stream.rows == len(y)
        return np.concatenate([*parts, stream.finish()])

    streams = sj.stream
    for kind in (streams.Filter, streams.Viterbi, streams.OnlineEM, lambda model: streams.FixedLag(model, 4)):
        assert_allclose(run(kind(HMM), y, size), run(kind(HMM), blanked, 70)[kept])
    assert_allclose(run(streams.FixedPoint(HMM, 30), y, size)[0], HMM.smooth(y).probs[30])
    assert_allclose(run(streams.Filter(CHAIN), y, size), HMM.filter(y).probs)


def test_business_days_are_not_gaps():
    y = pd.Series(Y.to_numpy(), pd.bdate_range("2024-01-01", periods=len(Y) + 1).delete(20))
    assert HMM.log_likelihood(y) == HMM.log_likelihood(Y.to_numpy())
    fit = HMM.fit(y, max_iter=1)
    assert "business day" in str(fit)
    # Too few rows to tell by themselves, so the model's step decides.
    assert fit.model.log_likelihood(y[18:22]) == fit.model.log_likelihood(y[18:22].to_numpy())


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.to_datetime(np.cumsum(RNG.exponential(100, len(Y))), unit="s"), "unevenly spaced"),
        (HOURS[np.arange(len(Y)) % 50], "row 50 is earlier"),
        (HOURS[np.arange(len(Y)) // 2], "that of the row before"),
        (Y.index.where(np.arange(len(Y)) != 3), "Row 3 has no time"),
    ],
)
def test_times_on_no_grid_are_warned_of(index, message):
    with pytest.warns(sj.SojournWarning, match=message):
        assert HMM.log_likelihood(Y.set_axis(index)) == HMM.log_likelihood(Y.to_numpy())


def test_another_step_than_the_models_is_warned_of():
    model = HMM.fit(Y, max_iter=1).model
    with pytest.warns(sj.SojournWarning, match="steps of 1 hour, but these data have steps of 1 day"):
        model.filter(Y.set_axis(pd.date_range("2024", periods=len(Y))))


def test_an_error_names_the_callers_row():
    with pytest.raises(sj.SojournError, match="row 100,"):
        HMM.filter(Y.where(np.arange(len(Y)) != 100, np.inf))


def test_an_error_in_a_gap_says_so():
    model = sj.HMM([0.5, 0.5], sj.Logit(HMM.transitions, np.ones((2, 2, 1))), GAUSSIAN)
    with (
        pytest.warns(sj.SojournWarning, match="covariates are missing"),
        pytest.raises(sj.SojournError, match="the gap"),
    ):
        model.filter(Y, covariates=np.zeros(len(Y)))


def test_a_frames_time_needs_no_polars():
    program = (
        "import sys, pandas as pd; from sojourn._data.inputs import Inputs, gather;"
        "y = pd.Series(1.0, pd.date_range('2024', periods=9, freq='h').delete(4));"
        "assert len(gather(Inputs(y))) == 9 and 'polars' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
