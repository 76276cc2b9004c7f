"""How often the 95% intervals of `fit.uncertainty()` hold the true value."""

import warnings

import numpy as np

import sojourn as sj
from benchmarks.timing import table

MOVES = [[0.95, 0.05], [0.1, 0.9]]
LAWS = [sj.durations.NegativeBinomial(12, 3), sj.durations.NegativeBinomial(6, 2)]
NORMAL = sj.emissions.Gaussian([0, 3], [1, 1.5])
TRUTHS = {
    "Gaussian HMM": (1000, sj.HMM([0.5, 0.5], MOVES, NORMAL)),
    "stationary Poisson HMM": (1000, sj.HMM("stationary", MOVES, sj.emissions.Poisson([2, 7]))),
    "Gaussian HSMM": (2000, sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], LAWS, NORMAL)),
}


def coverage(truth, size, repeats):
    """For each parameter but `initial`, the share of hits in each entry. A marked entry counts as a miss."""
    values = {path: p.value for path, p in truth._parameters().items() if path not in ("initial", "jumps")}
    hits = dict.fromkeys(values, 0)
    for seed in range(repeats):
        found = truth.fit(truth.sample(size, seed=seed).observations).uncertainty()
        for path, value in values.items():
            hits[path] += (found.lower[path] <= value) & (value <= found.upper[path])
    return {path: np.ravel(count) / repeats for path, count in hits.items()}


def run(repeats=1000):
    def rows():
        for name, (size, truth) in TRUTHS.items():
            for path, shares in coverage(truth, size, repeats).items():
                yield name, f"{size:,}", f"`{path}`", ", ".join(f"{share:.1%}" for share in shares)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.SojournWarning)
        table(f"Coverage in {repeats:,} simulations", ["model", "rows", "parameter", "covered"], rows())
