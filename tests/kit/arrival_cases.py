"""Seeded random small arrival processes, zeros and missing gaps included, each with its definition."""

from functools import cache

import numpy as np
from scipy.linalg import expm, null_space

import sojourn as sj

from kit.cases import drawn, random_laws
from kit.enumeration import Case, log


def arrival_case(seed, kind="map", size=5):
    """`kind` is "map", "mmpp" or "stationary"."""
    rng = np.random.default_rng(seed)
    n = 1 if seed % 5 == 4 else int(rng.integers(2, 4))
    silent = random_laws(rng, n, n, zeros=0.3 * (kind != "stationary")) * rng.uniform(0.2, 2, (n, 1)) * (1 - np.eye(n))
    arriving = (np.eye(n) if kind == "mmpp" else random_laws(rng, n, n)) * rng.uniform(0.5, 5, (n, 1))
    silent -= np.diag((silent + arriving).sum(axis=1))
    initial = null_space((silent + arriving).T, 1e-10)[:, 0] if kind == "stationary" and n > 1 else random_laws(rng, n)
    initial = initial / initial.sum()
    model = sj.ArrivalProcess("stationary" if kind == "stationary" else initial, silent, arriving)
    reached = np.linalg.matrix_power(np.eye(n) + (silent > 0), n) > 0

    @cache
    def step(gap):
        return (reached * (np.linalg.inv(-silent) if gap is None else expm(silent * gap))) @ arriving

    def log_joint(path, y):
        chances = [step(None if np.isnan(gap) else gap)[path[t], path[t + 1]] for t, gap in enumerate(y)]
        return log(initial[path[0]] * np.prod(chances))

    return Case(model, drawn(model, rng, size), log_joint, lead=1)
