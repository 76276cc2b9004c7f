"""Slot counts, the data's own traffic figures, and the plot."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from statsmodels.tsa.stattools import acf

import sojourn as sj
from sojourn import arrivals

from kit.checks import close
from kit.data import data_file

BURSTY = sj.DBMAP.from_map([[-1.1, 0.1], [0.2, -6.2]], [[1, 0], [0, 6]], 1.0)


def test_ties_edges_and_order():
    times = [10.0, 10.0, 10.5, 11.0, 13.2, 11.0]
    assert arrivals.counts(times, slot=1).tolist() == [3, 2, 0, 1]
    assert arrivals.counts(times, slot=1, start=9, end=15.9).tolist() == [0, 3, 2, 0, 1, 0]
    assert arrivals.counts(times, slot=1, start=10.6, end=13).tolist() == [2, 0]
    assert arrivals.counts(gaps=[0.5, 0, 0.5, 2], slot=1).tolist() == [2, 1, 0, 1]


def test_rounding_never_moves_an_arrival_across_an_edge():
    assert (arrivals.counts(gaps=np.full(200_000, 0.1), slot=0.1)[1:] == 1).all()
    assert (arrivals.counts(np.arange(1000) / 10, slot=0.1) == 1).all()
    micro = np.sort(np.random.default_rng(0).integers(0, 20_000, 50_000))
    exact = np.bincount(micro // 10)
    assert (arrivals.counts(1.7e9 + micro / 1e6, slot=1e-5, start=1.7e9) == exact).all()
    assert (arrivals.counts(1_700_000_000_000_000_001 + micro, slot=10, start=1_700_000_000_000_000_001) == exact).all()


def test_dates_and_spans_of_every_library():
    stamps = pd.to_datetime("2024-03-31 00:59:58") + pd.to_timedelta([0, 0.4, 1, 3.5], unit="s")
    zoned = stamps.tz_localize("UTC").tz_convert("Europe/Berlin")
    for times in (
        stamps,
        stamps.to_numpy(),
        pd.Series(zoned),
        list(zoned.to_pydatetime()),
        pl.Series(stamps.to_numpy()),
    ):
        for slot in (1, datetime.timedelta(seconds=1), np.timedelta64(1000, "ms"), pd.Timedelta("1s")):
            assert arrivals.counts(times, slot=slot).tolist() == [2, 1, 0, 1]
    assert arrivals.counts(stamps, slot=2, start="2024-03-31T00:59:56", end=stamps[-1]).tolist() == [0, 3]
    assert arrivals.counts(gaps=np.diff(stamps.to_numpy()), slot=1).tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either the times"),
        ({"times": [1], "gaps": [1]}, "either the times"),
        ({"times": []}, "at least one arrival"),
        ({"times": [1, np.nan]}, r"times\[1\] is nan"),
        ({"times": ["noon"]}, "Convert any text"),
        ({"gaps": [1, -2]}, r"gaps\[1\] is -2"),
        ({"times": [1, 2], "slot": 0}, "above 0"),
        ({"times": [1, 2], "slot": datetime.timedelta(1)}, "plain numbers"),
        ({"times": [0, 1e9], "slot": 1e-9}, "wider slot"),
        ({"times": [1, 2], "start": 5}, "No slot"),
        ({"times": np.array(["2024-01-01"], "M8[D]"), "start": 0}, "must be a date"),
        ({"times": np.array(["2024-01-01"], "M8[D]"), "slot": np.timedelta64(1, "M")}, "fixed time span"),
    ],
)
def test_bad_traces_are_named(given, message):
    with pytest.raises(sj.SojournError, match=message):
        arrivals.counts(**{"slot": 1} | given)


def test_the_bellcore_gaps_give_the_published_counts():
    gaps = sj.read(data_file("bellcore_first1000.csv"))
    published = np.loadtxt(data_file("bellcore_first1000_counts_10ms.csv"), skiprows=1)
    assert arrivals.counts(gaps=gaps, slot=0.01, end=2.7).tolist() == published.tolist()


def test_one_call_fits_a_trace():
    y = BURSTY.sample(1500, seed=0).observations
    fit = arrivals.fit(np.repeat(np.arange(1500.0), y), slot=1, states=2, start=0, end=1500, starts=2, tol=1e-3)
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(y))
    assert fit.log_likelihood > BURSTY.log_likelihood(y)
    assert fit.model.rate() == pytest.approx(y.mean(), rel=0.02)


def test_the_figures_of_data_match_their_definitions():
    y = BURSTY.sample(1003, seed=1).observations
    close(arrivals.autocorrelation(y, range(20)), acf(y, nlags=19))
    totals = y[:1000].reshape(-1, 10).sum(axis=1)
    close(arrivals.dispersion(y, 10), totals.var(ddof=1) / totals.mean())
    # Pairs and windows never span two sequences, or hold a missing count.
    close(arrivals.autocorrelation([np.array([0, 2]), np.array([2, 0])], 1), -0.5)
    close(arrivals.dispersion([1, 1, np.nan, 5, 3, 3], 2), 8 / 4)


def test_the_figures_of_a_long_sample_approach_those_of_the_model():
    y = BURSTY.sample(300_000, seed=2).observations.astype(float)
    y[::97] = np.nan
    assert arrivals.autocorrelation(y, [1, 3, 10]) == pytest.approx(BURSTY.autocorrelation([1, 3, 10]), abs=0.01)
    assert arrivals.dispersion(y, [1, 5, 20]) == pytest.approx(BURSTY.dispersion([1, 5, 20]), rel=0.04)


@pytest.mark.parametrize(
    ("figure", "y", "at", "message"),
    [
        (arrivals.autocorrelation, [2, 2, 2], 1, "same count"),
        (arrivals.autocorrelation, [1, 2, 3], 3, "smaller lags"),
        (arrivals.autocorrelation, [1, 2, 3], 0.5, "whole number"),
        (arrivals.dispersion, [1, 2, 3], 2, "two windows"),
        (arrivals.dispersion, [0, 0, 0], 1, "Nothing arrives"),
        (arrivals.dispersion, [1, -1], 1, "negative"),
    ],
)
def test_figures_that_do_not_exist_are_refused(figure, y, at, message):
    with pytest.raises(sj.SojournError, match=message):
        figure(y, at)


def test_the_plot_draws_the_data_beside_the_model():
    y, figure = BURSTY.sample(2000, seed=3).observations, Figure()
    axes = figure.subplots(1, 3)
    assert arrivals.plot(BURSTY, y, lags=30, axes=axes) is figure
    for ax, name in zip(axes[1:], ("autocorrelation", "dispersion"), strict=True):
        data, model = ax.lines
        close(data.get_ydata(), getattr(arrivals, name)(y, data.get_xdata()))
        close(model.get_ydata(), getattr(BURSTY, name)(model.get_xdata()))
    close(np.dot(*axes[0].lines[1].get_data()), BURSTY.rate())
    with pytest.raises(sj.SojournError, match="three Matplotlib axes"):
        arrivals.plot(BURSTY, y, axes=axes[0])
