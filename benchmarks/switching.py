"""How the switching chain's time grows with the data, and its error on SPY volatility."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np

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


def spy_errors(path):
    import polars as pl

    frame = pl.read_csv(path)
    y, x = 100 * np.diff(np.log(frame["CLOSE"].to_numpy())), np.log(1e4 * frame["RV5"].to_numpy()[1:])

    def errors(verb, first, stop):
        return (verb(y[:stop]).mean - x[:stop])[first:]

    def rmse(values):
        return np.sqrt(np.mean(np.square(values)))

    def learnt(stop, options):
        # Some candidates are too large for the shortest stretch. Their validation error speaks for them.
        with warnings.catch_warnings(action="ignore", category=sj.SojournWarning):
            return sj.SwitchingChain.learn(y[:stop], x[:stop], **options).model

    forms = {"5 lags": {"lags": 5}, "22 lags": {"lags": 22}, "fractional": {"memory": "fractional"}}
    candidates = {f"states={n}, {name}": {"states": n, **form} for n in (1, 2, 3) for name, form in forms.items()}
    # The form is chosen within the first 1,000 returns. Only the winner meets the rest.
    scores = {
        name: rmse([errors(learnt(stop, options).smooth, stop, stop + 250) for stop in (500, 750)])
        for name, options in candidates.items()
    }
    best = min(scores, key=scores.get)
    chain = learnt(1000, candidates[best])
    held_out = [f"{rmse(errors(verb, 1000, None)):.3f}" for verb in (chain.smooth, chain.filter)]
    return [(name, f"{score:.3f}", *(held_out if name == best else ["", ""])) for name, score in scores.items()]


def run():
    with cores(1):
        table("Smoothing a switching chain", ["memory", f"{SHORT:,} steps", f"{LONG:,} steps", "ratio"], growth())
    path = Path(os.environ.get("SOJOURN_DATA", ""), "spy_realized_2014_2019.csv")
    if path.exists():
        headings = ["chain", "validation, smoother", "held out, smoother", "held out, filter"]
        table("RMSE of SPY's log realized variance", headings, spy_errors(path))
    else:
        print(f"\nSet SOJOURN_DATA to the folder that holds {path.name} for the errors on SPY.")
