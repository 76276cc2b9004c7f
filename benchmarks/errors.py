"""What standard errors cost, in iterations of EM. The target is at most three for each parameter."""

from functools import partial

import numpy as np

import sojourn as sj
from benchmarks.timing import cores, race, table
from sojourn import emissions

ITERATIONS = 40


def hmm(family):
    n = family.n_states
    return sj.HMM(np.full(n, 1 / n), 0.8 * np.eye(n) + 0.2 / n, family)


def models():
    levels = 3.0 * np.arange(10)
    stays = [sj.durations.NegativeBinomial(mean, 3) for mean in (8, 12, 20)]
    yield "Gaussian, 10 states", hmm(emissions.Gaussian(levels, 1))
    yield "Gaussian, 3 states", hmm(emissions.Gaussian(levels[:3], 1))
    yield "Poisson, 5 states", hmm(emissions.Poisson((1 + levels[:5] / 2) ** 2))
    yield "5 features, 4 states", hmm(emissions.MultivariateGaussian(np.outer(levels[:4], np.ones(5)), [np.eye(5)] * 4))
    yield "Student t, 4 states", hmm(emissions.StudentT(2 * levels[:4], 1, 4))
    yield "autoregression, 4 states", hmm(emissions.Autoregression(levels[:4], [0.3] * 4, 1))
    yield "HSMM, 3 states", sj.HSMM(np.full(3, 1 / 3), (1 - np.eye(3)) / 2, stays, emissions.Gaussian(levels[:3], 1))


def measure():
    for name, model in models():
        for size in (2_000, 20_000):
            y = model.sample(size, seed=0).observations
            fit = model.fit(y)
            plain = (partial(model.fit, y, max_iter=count, tol=0) for count in (2, 2 + ITERATIONS))
            with cores(1):
                errors, few, more = race(fit.uncertainty, *plain, rounds=3)
            each = errors / ((more - few) / ITERATIONS) / fit.n_parameters
            yield [name, f"{size:,}", fit.n_parameters, f"{errors:.3f}", f"{each:.1f}"]


def run():
    headings = ["model", "rows", "parameters", "seconds", "EM iterations for each parameter"]
    table("Standard errors, one core", headings, measure())
