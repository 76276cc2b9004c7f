"""What clusters and weights add to an EM iteration on many short sequences, and the peaks that are found."""

import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import sojourn as sj
from benchmarks import problems
from benchmarks.timing import cores, race, table

SEQUENCES, LENGTH, STEPS = 100_000, 20, 3


def measure(name, cluster):
    """The time of `STEPS` more iterations, so that reading and checking the data do not count."""
    y, lengths = problems.data(cluster(0), SEQUENCES * LENGTH), np.full(SEQUENCES, LENGTH)
    weights, counts = np.random.default_rng(0).uniform(0.5, 2, SEQUENCES), (2, 3, 5)
    mixtures = [sj.Mixture(np.full(count, 1 / count), [cluster(k) for k in range(count)]) for count in counts]

    fits = [cluster(0).fit, partial(cluster(0).fit, weights=weights), *(mixture.fit for mixture in mixtures)]
    with cores(1):
        calls = (partial(fit, y, lengths=lengths, max_iter=n, tol=0) for fit in fits for n in (1, 1 + STEPS))
        one, weighted, *mixed = np.diff(np.reshape(race(*calls, rounds=4), (-1, 2)))[:, 0] / STEPS
    ratios = np.divide(mixed, counts) / one
    return [name, f"{one * 1e3:,.0f}", *(f"{ratio:.2f}×" for ratio in (weighted / one, *ratios))]


def stickier(model):
    """Cluster k is `model`, with longer stays."""
    return lambda k: sj.HMM(model.initial, (model.transitions + k * np.eye(model.n_states)) / (1 + k), model.emission)


def semi_markov(k):
    stays = [sj.durations.NegativeBinomial(4 + 2 * k, 3)] * 3
    return sj.HSMM(np.full(3, 1 / 3), (1 - np.eye(3)) / 2, stays, sj.emissions.Gaussian([0, 2, 4], 1))


def biofam(path):
    """From data alone, with seqHMM's sizes of cluster. Its published fit also lets the shares depend on covariates."""
    lives = sj.read(path, columns=["married", "children", "left"], sequence="id", time=False, symbols=True)
    for seed in range(3):
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=sj.SojournWarning):
            fit = sj.fit(lives, [4, 4, 6], clusters=3, model="hmm", emission="categorical", seed=seed)
        yield [seed, f"{fit.log_likelihood:,.2f}", f"{time.perf_counter() - began:.0f}"]


def run():
    cases = {
        "Gaussian, N=2": stickier(problems.gaussian(2)),
        "Gaussian, N=4": stickier(problems.gaussian(4)),
        "20 symbols, N=8": stickier(problems.categorical()),
        "HSMM, N=3": semi_markov,
    }
    title = f"{SEQUENCES:,} sequences of {LENGTH}: an iteration with K clusters, over K times that of one model"
    headings = ["case", "one model, ms", "with weights", "K=2", "K=3", "K=5"]
    table(f"{title} (at most 1.5)", headings, (measure(*case) for case in cases.items()))
    if folder := os.environ.get("SOJOURN_DATA"):
        title = "biofam: clusters of 4, 4 and 6 states (published: -12,713.08)"
        table(title, ["seed", "log-likelihood", "seconds"], biofam(Path(folder) / "biofam3c.csv"))
