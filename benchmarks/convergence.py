"""Time to convergence from one start, where states overlap and plain EM is slow."""

import time

import jax
import numpy as np

import sojourn as sj
from benchmarks import peers, problems
from benchmarks.timing import cores, table

TOL, MOST = 1e-4, 5_000


def runs(start, y):
    def own(accelerate):
        fit = start.fit(y, tol=TOL, max_iter=MOST, accelerate=accelerate)
        return fit.iterations, fit.log_likelihood

    def hmmlearn():
        monitor = peers.hmmlearn_twin(start, MOST, TOL).fit(y[:, None]).monitor_
        return monitor.iter, monitor.history[-1]

    _, first, step = peers.dynamax_twin(start)
    batch = jax.numpy.asarray(y[None, :, None])

    def dynamax():
        parameters, history = first, [-np.inf]
        while len(history) < 3 or (history[-1] - history[-2] >= TOL and len(history) <= MOST):
            parameters, score = step(parameters, batch)
            history.append(float(score))
        return len(history) - 1, history[-1]

    step(step(first, batch)[0], batch)
    start.fit(y, max_iter=2, tol=0)
    return {
        "Sojourn": lambda: own(True),
        "Sojourn, plain EM": lambda: own(False),
        "hmmlearn": hmmlearn,
        "dynamax": dynamax,
    }


def measure():
    for n, spacing in ((3, 0.7), (6, 0.7)):
        y = problems.data(problems.gaussian(n, spacing), 50_000)
        guess = sj.emissions.Gaussian(np.quantile(y, (np.arange(n) + 0.5) / n), y.std())
        for name, call in runs(sj.HMM(np.full(n, 1 / n), 0.5 * np.eye(n) + 0.5 / n, guess), y).items():
            with cores(1):
                began = time.perf_counter()
                iterations, score = call()
                taken = time.perf_counter() - began
            yield [n, name, iterations, f"{score:,.3f}", f"{taken:.2f}"]


def run():
    title = f"To a gain below {TOL:g}, on 50,000 steps with means 0.7 sd apart, one core"
    table(title, ["states", "by", "iterations", "log-likelihood", "seconds"], measure())
