"""What one state too many costs a fit from data alone, and whether an HSMM ends below the HMM that it nests."""

import time
import warnings

import numpy as np

import sojourn as sj
from benchmarks.timing import table

ROWS = 20_000


def two_regimes(seed):
    laws = [sj.durations.NegativeBinomial(20, 5), sj.durations.NegativeBinomial(30, 3)]
    truth = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], laws, sj.emissions.Gaussian([0, 2], 1))
    return truth.sample(ROWS, seed=seed).observations


def noise(seed):
    return np.random.default_rng(seed).normal(size=ROWS)


def timed(y, states):
    began = time.process_time()
    fit = sj.fit(y, states)
    return time.process_time() - began, fit.log_likelihood - sj.fit(y, states, model="hmm").log_likelihood


def run(seeds=3):
    def rows():
        for name, make in (("a two-state HSMM", two_regimes), ("noise", noise)):
            for seed in range(seeds):
                (two, lead), (three, later_lead) = (timed(make(seed), states) for states in (2, 3))
                yield name, seed, f"{two:.2f}", f"{three:.2f}", f"{three / two:.1f}", f"{min(lead, later_lead):.2f}"

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.SojournWarning)
        sj.fit(two_regimes(0), 3, starts=1, max_iter=10)
        headings = ["data", "seed", "2 states, s", "3 states, s", "ratio (at most 6)", "least lead over the HMM"]
        table(f"A spare state, on {ROWS:,} rows", headings, rows())
