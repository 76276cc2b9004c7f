"""The models that the benchmarks draw their data from."""

import numpy as np
from scipy import stats

import sojourn as sj


def sticky(n):
    return np.full(n, 1 / n), 0.9 * np.eye(n) + 0.1 / n


def gaussian(n, spacing=2.0):
    return sj.HMM(*sticky(n), sj.emissions.Gaussian(spacing * np.arange(n), 1))


def categorical(n=8, symbols=20):
    return sj.HMM(*sticky(n), sj.emissions.Categorical(np.random.default_rng(0).dirichlet(np.ones(symbols), n)))


def multivariate(n=4, features=10):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(n, features, features)) / np.sqrt(features)
    cov = factors @ factors.mT + np.eye(features)
    return sj.HMM(*sticky(n), sj.emissions.MultivariateGaussian(rng.normal(size=(n, features)), cov))


def banded(n, reach):
    weights = np.abs(np.arange(n)[:, None] - np.arange(n)) <= reach
    transitions = weights / weights.sum(axis=1, keepdims=True)
    return sj.HMM(np.full(n, 1 / n), transitions, sj.emissions.Gaussian(0.05 * np.arange(n), 1))


def semi_markov(n, ages, spacing=2.0):
    tables = [stats.nbinom.pmf(np.arange(ages), 5, 5 / (4 + mean)) for mean in np.linspace(ages / 5, ages / 3, n)]
    laws = [sj.durations.Table(table / table.sum()) for table in tables]
    return sj.HSMM(np.full(n, 1 / n), (1 - np.eye(n)) / (n - 1), laws, gaussian(n, spacing).emission)


def data(model, size):
    return model.sample(size, seed=0).observations
