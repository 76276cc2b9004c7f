"""Continuous time on one core, with 4 states and every gap different."""

import subprocess
import sys
from functools import partial

import numpy as np
from scipy.linalg import expm

import sojourn as sj
from benchmarks.timing import cores, race, table

SIZE, FEW, VISITS = 500_000, 10_000, 10
RATES = np.random.default_rng(0).uniform(0.02, 0.3, (4, 4)) * (1 - np.eye(4))
GENERATOR = RATES - np.diag(RATES.sum(axis=1))
MODEL = sj.ContinuousHMM([0.25] * 4, RATES, sj.emissions.Gaussian([0, 3, 6, 9], 1))


def visits(size):
    times = np.random.default_rng(1).exponential(size=size).cumsum()
    return MODEL.sample(times=times, seed=0).observations, times


def em(model, y, **given):
    return partial(model.fit, y, max_iter=10, tol=0, **given)


def fit_panel(subjects):
    """From data alone. It prints the seconds, and the peak memory of the process in MB."""
    y, times = visits(subjects * VISITS)
    fit = partial(sj.fit, y, 4, model="continuous", times=times, lengths=np.full(subjects, VISITS))
    [seconds] = race(fit, rounds=1)
    with open("/proc/self/status", encoding="ascii") as status:
        print(seconds, next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024)


def measure():
    y, times = visits(SIZE)
    plain, stacked = (
        sj.HMM(MODEL.initial, expm(GENERATOR), MODEL.emission),
        GENERATOR * np.diff(times)[:FEW, None, None],
    )
    for name, lengths in (("one sequence", None), (f"{VISITS} visits each", np.full(SIZE // VISITS, VISITS))):
        ours, theirs = race(partial(MODEL.log_likelihood, y, times=times, lengths=lengths), partial(expm, stacked))
        yield (
            f"SciPy's expm alone over the log-likelihood, {name}",
            f"{theirs / FEW / (ours / SIZE):.0f}",
            "100 or more",
        )
        ours, theirs = race(em(MODEL, y, times=times, lengths=lengths), em(plain, y, lengths=lengths), rounds=3)
        yield f"An iteration over the plain HMM's, {name}", f"{ours / theirs:.1f}", "15 or less"
    y, times = visits(100_000 * VISITS)
    calls = [
        em(MODEL, y[: n * VISITS], times=times[: n * VISITS], lengths=np.full(n, VISITS)) for n in (100_000, 10_000)
    ]
    large, small = race(*calls, rounds=2)
    yield "Time of an iteration for ten times the subjects", f"{large / small:.1f}", "about 10"
    code = "from benchmarks.continuous import fit_panel; fit_panel(100_000)"
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
    yield f"Peak MB of `sj.fit`, 100,000 subjects of {VISITS} visits, in {seconds:.0f} s", f"{peak:.0f}", "under 1,000"


def run():
    with cores(1):
        table("Continuous time", ["figure", "measured", "target"], measure())
