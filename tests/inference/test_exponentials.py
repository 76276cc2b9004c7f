"""The matrix exponentials, against SciPy's and against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet
from scipy.stats import poisson

from sojourn._inference.timed.exponentials import Exponentials


def generator(rates, leak=0.0):
    rates = np.array(rates, float) * (1 - np.eye(np.shape(rates)[-1]))
    return rates - (rates.sum(axis=-1) + leak)[..., None] * np.eye(rates.shape[-1])


RATES = {
    "full": np.random.default_rng(0).exponential(size=(4, 4)),
    "repeated eigenvalues": np.eye(4, k=1),
    "complex eigenvalues": np.roll(np.eye(3), 1, axis=1),
    "still": np.zeros((2, 2)),
    "one state": np.zeros((1, 1)),
    "wide": np.random.default_rng(1).exponential(0.1, size=(9, 9)),
    "several": np.random.default_rng(2).exponential(size=(3, 2, 2)),
}


@pytest.mark.parametrize("size", [3, 300])
@pytest.mark.parametrize("leak", [0.0, 0.7])
@pytest.mark.parametrize("name", RATES)
def test_matrices_and_gradient_are_scipys(name, leak, size):
    rng, n = np.random.default_rng(0), RATES[name].shape[-1]
    generators = generator(RATES[name], leak * rng.random(n)).reshape(-1, n, n)
    gaps, which = np.append(rng.exponential(size=size - 1), 0), rng.integers(len(generators), size=size)
    found = Exponentials(generators, gaps, which, leaky=leak > 0)
    scales, weights = np.exp(found.log_scales), rng.random((size, n, n))
    expected = expm(generators[which] * gaps[:, None, None])
    np.testing.assert_allclose(found.matrices * scales[:, None, None], expected, atol=1e-14)
    gradient = np.zeros(generators.shape)
    for k, gap, weight, scale in zip(which, gaps, weights, scales, strict=True):
        gradient[k] += expm_frechet(generators[k].T * gap, weight * gap / scale)[1]
    np.testing.assert_allclose(found.gradient(weights), gradient, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("copies", [1, 50])
def test_tiny_chances_keep_their_digits(copies):
    gaps = np.tile([1e-9, 1e-3, 1.0, 300.0], copies)
    found = Exponentials(generator(np.eye(8, k=1)), gaps).matrices
    np.testing.assert_allclose(found[:, 0, :7], poisson.pmf(np.arange(7), gaps[:, None]), rtol=1e-11)
    assert not np.tril(found, -1).any()


@pytest.mark.parametrize("copies", [1, 50])
@pytest.mark.parametrize("gap", [1e-7, 1.0, 1e6, 1e13, 1e200])
def test_stiff_rates_and_long_gaps(gap, copies):
    up, down = 1e6, 1e-6
    found = Exponentials(generator([[0, up, 0], [0, 0, down], [0, 0, 0]]), np.full(copies, gap))
    assert found.matrices[0, 1, 2] == pytest.approx(-np.expm1(-down * gap), rel=1e-12)
    assert found.matrices[0, 0, 1] == pytest.approx(up / (up - down) * (np.exp(-down * gap) - np.exp(-up * gap)), 1e-12)
    assert np.trace(found.gradient(np.full((copies, 3, 3), 1 / 3))[0]) == pytest.approx(gap * copies, rel=1e-12)


def test_the_slowest_decay_is_taken_out():
    found = Exponentials(np.array([[-2.0, 1.0], [1.0, -2.0]]), np.array([1e5]), leaky=True)
    assert found.log_scales[0] == pytest.approx(-1e5, rel=1e-13)
    np.testing.assert_allclose(found.matrices[0], 0.5)
