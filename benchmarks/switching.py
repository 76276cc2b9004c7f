"""How the switching chain's time grows with the data, and its error on volatility that it has not seen."""

import os
import warnings
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import sojourn as sj
from benchmarks.timing import cores, race, table

REGIMES = sj.HMM([0.5, 0.5], [[0.98, 0.02], [0.05, 0.95]], sj.emissions.Gaussian([0, 0], [0.6, 1.5]))
SHORT, LONG = 20_000, 200_000


def growth():
    y, d = REGIMES.sample(LONG, seed=0).observations, [0.5, 0.6]
    for name, memory, noise in [
        ("fractional, full length", sj.memory.Fractional(d), None),
        ("table, full length", 0.3 * np.arange(1, LONG + 1) ** -np.array([[1.5], [1.6]]), None),
        ("22 lags", sj.memory.Fractional(d, lags=22), None),
        ("22 lags, with the variance", sj.memory.Fractional(d, lags=22), 0.2),
    ]:
        chain = sj.SwitchingChain(REGIMES, memory, [-0.1, 0.2], [0, 1], noise=noise)
        short, long = race(partial(chain.smooth, y[:SHORT]), partial(chain.smooth, y))
        yield name, f"{1e3 * short:.1f} ms", f"{1e3 * long:.0f} ms", f"{long / short:.1f}"


def spy_series(folder):
    """Daily returns in percent, and the logarithm of the realized variance."""
    import polars as pl

    if (path := folder / "spy_realized_2002_2008.csv").exists():
        frame = pl.read_csv(path)
        y, x = 100 * frame["SPY_OC"].to_numpy(), 2 * np.log(100 * frame["SPY_RK"].to_numpy())
        yield "SPY 2002-08", y, x, 1000
        yield "SPY 2002-07", y[:1300], x[:1300], 600
    if (path := folder / "spy_realized_2014_2019.csv").exists():
        frame = pl.read_csv(path)
        y, x = 100 * np.diff(np.log(frame["CLOSE"].to_numpy())), np.log(1e4 * frame["RV5"].to_numpy()[1:])
        yield "SPY 2014-19", y, x, 1000
        yield "SPY 2014-19", y, x, 500


def index_series():
    """Parkinson's variance from the day's range, in three windows of each index that the package `arch` ships."""
    for name in ("sp500", "nasdaq") if find_spec("arch") else ():
        frame = import_module(f"arch.data.{name}").load()
        y = 100 * np.diff(np.log(frame["Close"].to_numpy()))
        x = np.log((100 * np.log(frame["High"] / frame["Low"]).to_numpy()[1:]) ** 2 / np.log(16))
        for first in (0, 1670, 3340):
            yield f"{name} from {frame.index[first].year}", y[first : first + 1670], x[first : first + 1670], 1000


def simulated_series(size=2000):
    rng, lags = np.random.default_rng(0), np.arange(1, size)
    x = lfilter([1], [1, -0.98], 0.18 * rng.normal(size=size))
    yield (
        "simulated stochastic volatility",
        np.exp(x / 2) * rng.normal(size=size),
        x + 0.3 * rng.normal(size=size),
        1000,
    )
    x = np.convolve(np.append(1, np.cumprod((lags - 0.55) / lags)), 0.45 * rng.normal(size=size))[:size]
    yield "simulated long memory", np.exp(x / 2) * rng.standard_t(6, size), x, 1000


def average_errors(y, x, known):
    """Of a line in the logarithm of an exponential average of y², with its weight chosen on the `known` days."""
    found = []
    for keep in np.arange(0.6, 0.995, 0.01):
        z = np.log(lfilter([1 - keep], [1, -keep], y * y, zi=[keep * np.mean(y[:known] ** 2)])[0])
        found.append(np.polyval(np.polyfit(z[:known], x[:known], 1), z) - x)
    return min(found, key=lambda errors: np.square(errors[:known]).sum())


def held_out_errors(series):
    for name, y, x, known in series:
        with warnings.catch_warnings(action="ignore", category=sj.SojournWarning):
            chain = sj.SwitchingChain.learn(y[:known], x[:known]).model
        errors = [chain.filter(y).mean - x, chain.smooth(y).mean - x, average_errors(y, x, known), x[:known].mean() - x]
        lower, upper = chain.sample_paths(y, 199, seed=0).band(0.9)
        inside = ((lower < x) & (x < upper))[known:].mean()
        yield name, f"{known:,}", *(f"{np.sqrt(np.mean(each[known:] ** 2)):.3f}" for each in errors), f"{inside:.0%}"


def run():
    with cores(1):
        table("Smoothing a switching chain", ["memory", f"{SHORT:,} steps", f"{LONG:,} steps", "ratio"], growth())
    series = [*spy_series(Path(os.environ.get("SOJOURN_DATA", ""))), *index_series(), *simulated_series()]
    headings = ["series", "days learnt", "filter", "smoother", "exponential average", "constant", "in the 90% band"]
    table("RMSE of log variance on later days", headings, held_out_errors(series))
    print("\nThe SPY rows need SOJOURN_DATA to name the folder of data sets, and the indices need the package arch.")
