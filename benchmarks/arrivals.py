"""Arrival processes on one core, beside SciPy's matrix exponential; and the Bellcore fits, if the data are at hand."""

import os
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import expm

import sojourn as sj
from benchmarks.timing import cores, race, table

SIZE, FEW = 200_000, 5_000
PUBLISHED = {"mmpp": 5055.1127, "map": 5122.534}


def speed(n):
    rates = np.geomspace(1, 30, n)
    model = sj.ArrivalProcess("stationary", 0.05 * rates[:, None] * (1 - np.eye(n)), np.diag(rates))
    y = model.sample(SIZE, seed=0).observations
    score, learn, theirs = race(
        lambda: model.log_likelihood(y),
        lambda: model.statistics(y),
        lambda: expm(model.silent * y[:FEW, None, None]),
        rounds=3,
    )
    return [n, *(f"{each * 1e9:,.0f}" for each in (score / SIZE, learn / SIZE, theirs / FEW))]


def bellcore(kind, gaps):
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=sj.SojournWarning):
        fit = sj.fit(gaps, 5, model=kind, stationary=True)
    return [kind, f"{fit.log_likelihood:.3f}", PUBLISHED[kind], f"{time.perf_counter() - began:.1f}"]


def run():
    with cores(1):
        headings = ["states", "log-likelihood", "E-step", "SciPy's expm alone"]
        table("Arrival processes: ns a gap", headings, map(speed, (2, 4, 8)))
        if folder := os.environ.get("SOJOURN_DATA"):
            gaps = np.loadtxt(Path(folder) / "bellcore_first1000.csv", skiprows=1)
            headings = ["model", "log-likelihood", "R mapfit's", "seconds"]
            table("1,000 Bellcore gaps, 5 states", headings, (bellcore(kind, gaps) for kind in PUBLISHED))
