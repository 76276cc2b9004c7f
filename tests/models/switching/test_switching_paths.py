"""Draws of the hidden path, their bands, and noise that varies in time."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import sojourn as sj

REGIMES = sj.HMM([0.4, 0.6], [[0.9, 0.1], [0.3, 0.7]], sj.emissions.Gaussian([0, 1], 1))
Y = np.array([0.3, 1.4, -0.2, 0.9, 0.5])


def memory(t, lags, regime, y):
    return (0.6 - regime) ** lags / (1 + y * y)


def noise(t, regime, y):
    return 0.05 + 0.1 * t * regime + 0.2 * y * y


def normal_law_by_path():
    """The chance of each path of regimes, and the mean and covariance of the hidden path along it."""
    for path in map(np.array, product(range(2), repeat=len(Y))):
        chance = REGIMES.initial[path[0]] * REGIMES.transitions[path[:-1], path[1:]].prod() * norm.pdf(Y, path).prod()
        system = np.eye(len(Y))
        for t in range(1, len(Y)):
            system[t, :t] = -memory(t, np.arange(t, 0, -1), path[t], Y[t])
        spread = np.linalg.inv(system)
        yield chance, spread @ (3.0 * path), spread * noise(np.arange(len(Y)), path, Y) @ spread.T


def test_draws_and_varying_noise_equal_the_sum_over_all_paths():
    chain = sj.SwitchingChain(REGIMES, sj.memory.Function(memory, lags=4), [0, 3], [0, 3], noise=noise)
    chances, means, covs = map(np.array, zip(*normal_law_by_path(), strict=True))
    chances /= chances.sum()
    mean = chances @ means
    cov = np.einsum("p,pab->ab", chances, covs + means[:, :, None] * means[:, None]) - np.outer(mean, mean)
    assert_allclose(chain.smooth(Y).variance, cov.diagonal(), rtol=1e-10)
    paths = chain.sample_paths(Y, 40_000, seed=0)
    assert_allclose(paths.hidden.mean(axis=0), mean, atol=0.03)
    assert_allclose(np.cov(paths.hidden.T), cov, atol=0.05)
    for end, share in zip(paths.band(0.8), (0.1, 0.9), strict=True):
        assert_allclose(chances @ norm.cdf(end, means, np.sqrt(covs.diagonal(axis1=1, axis2=2))), share, atol=0.006)
    stream = sj.stream.Filter(chain)
    stream.update(Y[:2])
    stream.update(Y[2:])
    assert_allclose(stream.estimate.variance, chain.filter(Y).variance[2:])


@pytest.mark.parametrize("weights", [[[0.2], [0.1]], sj.memory.Fractional([0.2, 0.3])], ids=["table", "endless"])
def test_bands_hold_their_coverage_where_the_law_is_far_from_normal(weights):
    chain = sj.SwitchingChain(REGIMES, weights, [0, 5], [0, 5], noise=0.01)
    drawn = [chain.sample(1500, seed) for seed in range(12)]
    paths = chain.sample_paths([each.observations for each in drawn], 39, seed=0)
    hidden = np.concatenate([each.hidden for each in drawn])
    for coverage in (0.5, 0.8, 0.95):
        lower, upper = paths.band(coverage)
        assert_allclose([np.mean(hidden < lower), np.mean(hidden > upper)], (1 - coverage) / 2, atol=0.015)
    with pytest.raises(sj.SojournError, match="takes 199 paths"):
        paths.band(0.99)


def test_vector_paths_keep_the_callers_rows_and_count_the_noise_of_gaps():
    drift = sj.memory.LinearDrift(np.eye(2), np.ones((2, 2)), missing=np.eye(2), missing_noise=np.eye(2))
    chain = sj.SwitchingChain(
        REGIMES, np.full((2, 1, 2, 2), 0.3), drift, np.eye(2), noise=lambda t, r, y: [[1 + t, r], [r, 2]], level=[5, 6]
    )
    y = pd.Series([0.3, np.nan, 1.0, 0.2], pd.date_range("2020-01-01", periods=4))
    hidden, exact = chain.sample_paths(y, 20_000, seed=1).hidden, chain.smooth(y)
    assert_allclose(hidden.mean(axis=0), exact.mean, atol=0.06)
    assert_allclose(hidden.std(axis=0), exact.sd, rtol=0.03)


def test_a_faulty_noise_function_is_named(tmp_path):
    chain = sj.SwitchingChain(REGIMES, [[0.5], [0.5]], [0, 1], [0, 0], noise=lambda t, regime, y: y)
    with pytest.raises(sj.SojournError, match=r"row 2, in regime 0, noise gave -0\.2"):
        chain.smooth(Y)
    with pytest.raises(sj.SojournError, match="The noise is a function, which cannot be saved"):
        chain.save(tmp_path / "chain.json")
