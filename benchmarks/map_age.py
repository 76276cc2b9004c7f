"""The error and the speed of the estimated-age filters, beside the exact one."""

from functools import partial

import numpy as np

import sojourn as sj
from benchmarks.timing import cores, race, table

ROWS = 200_000
METHODS = ("exact", "map-age", "map-age-per-state")
# States, mean stay, and the gap between neighbouring means in standard deviations.
CASES = [(3, 10, 4), (3, 10, 2), (3, 10, 1), (3, 100, 2), (3, 1000, 2), (3, 1000, 0.5), (10, 100, 2)]


def measured(n, mean, gap):
    laws = [sj.durations.NegativeBinomial(mean, 5)] * n
    model = sj.HSMM(np.full(n, 1 / n), (1 - np.eye(n)) / (n - 1), laws, sj.emissions.Gaussian(gap * np.arange(n), 1))
    sample = model.sample(ROWS, seed=0)
    y, exact = sample.observations, model.filter(sample.observations)
    times = race(*(partial(verb, y, method=m) for m in METHODS for verb in (model.filter, model.smooth)), rounds=3)
    for method, seconds in zip(METHODS, np.reshape(times, (-1, 2)), strict=True):
        filtered, smoothed = model.filter(y, method=method), model.smooth(y, method=method)
        yield (
            *(n, mean, gap, method),
            f"{np.abs(filtered.probs - exact.probs).sum(axis=1).mean() / 2:.4f}",
            *(f"{(found.probs.argmax(axis=1) != sample.states).mean():.2%}" for found in (filtered, smoothed)),
            *(f"{taken / ROWS * 1e9:.0f}" for taken in seconds),
        )


def run():
    headings = ["states", "mean stay", "gap", "method", "distance", "wrong, filter", "wrong, smoother"]
    with cores(1):
        rows = (row for case in CASES for row in measured(*case))
        table("Estimated ages", [*headings, "filter, ns a row", "smoother, ns a row"], rows)
