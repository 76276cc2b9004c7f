"""Models in continuous time, with the probability of a path written from SciPy's matrix exponential."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.stats import norm

import sojourn as sj

from kit.enumeration import Case, log

CYCLE = np.array([[0, 1.0, 0.1], [0.2, 0, 1.5], [0.8, 0, 0]])
RATES = {
    "cycle": CYCLE,
    "equal": np.eye(3, k=1),
    "stiff": np.array([[0, 1e3, 0], [2e2, 0, 1e-3], [1e-3, 0, 0]]),
    "exact": np.array([[0, 0.7, 0.1], [0.3, 0, 2.5], [0, 0, 0]]),
    "formula": CYCLE,
    "lagged": CYCLE,
    "stationary": CYCLE,
}
MEANS = np.array([0.0, 1.5, 3.0])


def generator(rates):
    return rates - np.diag(rates.sum(axis=1))


class TimedCase(Case):
    """Its `covariates` are all that comes beside the rows, by the name of its argument."""

    def given(self, rows=slice(None)):
        return {name: value[rows] for name, value in self.covariates.items()}


def timed_case(name, size=5):
    """One time repeats, and one value is missing. In "exact" the last row alone is in the last state."""
    rng, rates = np.random.default_rng(0), RATES[name]
    y, gaps, x = rng.normal(1.5, 1.5, size), rng.exponential(size=size), rng.normal(size=size)
    y[1], gaps[2] = np.nan, 0
    given, initial, slopes, driver = {"times": gaps.cumsum()}, np.array([0.5, 0.3, 0.2]), np.zeros((3, 3)), x
    own, start = rates, initial
    if name in ("formula", "lagged"):
        slopes, terms = rng.normal(0, 0.5, (3, 3)), "x" if name == "formula" else "lag(x, 1)"
        own = sj.Formula(terms, np.log(rates + (rates == 0)), slopes, allowed=rates > 0)
        given["covariates"], driver = x, x if name == "formula" else np.append(x[0], x[:-1])
    if name == "exact":
        given["labels"] = np.append(np.full(size - 1, -1), 2)
    if name == "stationary":
        start, initial = "stationary", expm(1e3 * generator(rates))[0]
    model = sj.ContinuousHMM(start, own, sj.emissions.Gaussian(MEANS, 1), exact=[2] * (name == "exact"))
    steps = [expm(generator(rates * np.exp(slopes * at)) * gap) for at, gap in zip(driver, gaps[1:], strict=False)]
    evidence = np.nan_to_num(norm.logpdf(y[:, None], MEANS))
    if name == "exact":
        steps[-1], evidence[:-1, 2], evidence[-1, :2] = steps[-1] @ rates, -np.inf, -np.inf

    def log_joint(path, y):
        moves = sum(log(max(steps[t][pair], 0)) for t, pair in enumerate(itertools.pairwise(path)))
        return log(initial[path[0]]) + moves + evidence[np.arange(len(y)), path].sum()

    return TimedCase(model, y, log_joint, given)


ILLNESS = sj.ContinuousHMM([1, 0, 0], [[0, 0.4, 0.05], [0.2, 0, 0.3], [0, 0, 0]], "observed", exact=[2])


@cache
def clinic_visits():
    rng, parts = np.random.default_rng(0), []
    for subject in range(120):
        drawn = ILLNESS.sample(times=rng.uniform(0.2, 2, 8).cumsum(), seed=rng)
        part = pd.DataFrame({"id": subject, "years": drawn.times, "stage": drawn.observations + 1})
        parts.append(part[: (drawn.states < 2).sum() + 1])
    return pd.concat(parts, ignore_index=True)
