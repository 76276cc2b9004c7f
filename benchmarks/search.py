"""How often a first call of `sojourn.fit` reaches the optimum that EM finds from the true parameters."""

import time
import warnings

import numpy as np

import sojourn as sj
from benchmarks.timing import table


def chain(rng, stays, weights=None):
    n = len(stays)
    jumps = rng.dirichlet(np.ones(n), n) * (1 - np.eye(n)) * (1 if weights is None else weights)
    leave = 1 / np.asarray(stays, float)
    return np.diag(1 - leave) + leave[:, None] * jumps / jumps.sum(axis=1, keepdims=True)


def levels(rng, n, stay=20, weights=None):
    emission = sj.emissions.Gaussian(np.cumsum(rng.uniform(1.5, 4, n)), rng.uniform(0.5, 1.5, n))
    return chain(rng, stay * rng.uniform(0.5, 2, n), weights), emission, "gaussian"


def volatility(rng, n):
    return chain(rng, rng.uniform(30, 100, n)), sj.emissions.Gaussian(np.zeros(n), 1.8 ** np.arange(n)), "gaussian"


def features(rng, n):
    roots = rng.normal(size=(n, 3, 5)) / 2
    emission = sj.emissions.MultivariateGaussian(rng.normal(0, 1.2, (n, 3)), roots @ roots.mT)
    return chain(rng, rng.uniform(5, 40, n)), emission, "gaussian"


def symbols(rng, n):
    return chain(rng, rng.uniform(10, 40, n)), sj.emissions.Categorical(rng.dirichlet([0.6] * 8, n)), "categorical"


def counts(rng, n):
    return chain(rng, rng.uniform(10, 40, n)), sj.emissions.Poisson((1 + np.arange(n)) ** 2), "poisson"


PROBLEMS = {
    "2 levels": (300, lambda rng: levels(rng, 2)),
    "5 levels": (2000, lambda rng: levels(rng, 5)),
    "8 levels": (4000, lambda rng: levels(rng, 8)),
    "12 levels": (6000, lambda rng: levels(rng, 12)),
    "6 levels, 2 of them rare": (4000, lambda rng: levels(rng, 6, weights=rng.permutation([1, 1, 1, 1, 0.04, 0.04]))),
    "6 levels, stays of 400": (10000, lambda rng: levels(rng, 6, stay=400)),
    "4 volatilities": (4000, lambda rng: volatility(rng, 4)),
    "8 states, 3 features": (3000, lambda rng: features(rng, 8)),
    "6 states, 8 symbols": (4000, lambda rng: symbols(rng, 6)),
    "8 Poisson rates": (3000, lambda rng: counts(rng, 8)),
}


def outcome(size, make, seed):
    """How far the first call falls short, and its processor time."""
    transitions, emission, name = make(np.random.default_rng(seed))
    truth = sj.HMM(np.full(len(transitions), 1 / len(transitions)), transitions, emission)
    y = truth.sample(size, seed=seed).observations
    began = time.process_time()
    found = sj.fit(y, truth.n_states, model="hmm", emission=name)
    taken = time.process_time() - began
    return truth.fit(y).log_likelihood - found.log_likelihood, taken


def run(seeds=10):
    def rows():
        for name, (size, make) in PROBLEMS.items():
            gaps, times = np.transpose([outcome(size, make, seed) for seed in range(seeds)])
            yield (
                name,
                f"{size:,}",
                f"{(gaps < 0.5).sum()} of {seeds}",
                f"{max(gaps.max(), 0):.1f}",
                f"{times.mean():.2f}",
            )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.SojournWarning)
        table("First calls", ["problem", "rows", "within 0.5", "worst shortfall", "seconds"], rows())
