"""Data out of core, as a ratio to the same pass in memory."""

import numpy as np

import sojourn as sj
from benchmarks.timing import race, table

ROWS, CHUNKS = 2_000_000, 20


def model(absorbing):
    last = sj.durations.Absorbing() if absorbing else sj.durations.Poisson(25)
    laws = [sj.durations.Poisson(20), sj.durations.NegativeBinomial(30, 5), last]
    leak = 50 / ROWS if absorbing else 0.5
    jumps = [[0, 1 - leak, leak], [1 - leak, 0, leak], [0, 0, 0] if absorbing else [0.5, 0.5, 0]]
    return sj.HSMM([1, 0, 0], jumps, laws, sj.emissions.Gaussian([0, 2, 4], 1))


def measure(name, hsmm):
    y = hsmm.sample(ROWS, seed=0).observations
    held, chunked = race(lambda: hsmm.statistics(y), lambda: hsmm.statistics(lambda: np.split(y, CHUNKS)), rounds=2)
    return name, f"{held:.2f}", f"{chunked:.2f}", f"{chunked / held:.1f}"


def run():
    table(
        f"An E-step on {ROWS:,} rows in chunks (the aim is at most 4 times)",
        ["HSMM", "in memory, s", "out of core, s", "ratio"],
        (measure(name, model(name == "absorbing")) for name in ("recurrent", "absorbing")),
    )
