"""One seed may be given to every call: each purpose draws its own stream."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sojourn as sj

MODELS = {
    "double": sj.DoubleChain([1.0], [[1.0]], [[[0.7, 0.3], [0.4, 0.6]]]),
    "symbols": sj.HMM([0.5, 0.5], [[0.5, 0.5], [0.5, 0.5]], sj.emissions.Categorical([[0.9, 0.1], [0.1, 0.9]])),
    "counts": sj.HMM([0.5, 0.5], [[0.5, 0.5], [0.5, 0.5]], sj.emissions.Poisson([0.1, 2])),
}


@pytest.mark.parametrize("seed", [lambda: 0, lambda: np.random.default_rng(3)], ids=["number", "generator"])
@pytest.mark.parametrize("name", MODELS)
def test_residuals_of_a_sample_with_the_same_seed_are_standard(name, seed):
    model = MODELS[name]
    y = model.sample(20_000, seed=seed()).observations
    values = model.residuals(y, seed=seed()).values
    assert np.nanstd(values) == pytest.approx(1, abs=0.02)
    assert_array_equal(values, model.residuals(y, seed=seed()).values)


def test_paths_with_the_same_seed_know_nothing_of_the_true_one():
    model = sj.HMM([0.5, 0.5], [[0.5, 0.5], [0.5, 0.5]], sj.emissions.Gaussian([0, 0], 1))
    drawn = model.sample(6_000, seed=0)
    [path] = model.sample_paths(drawn.observations, 1, seed=0).states
    # Drawn backwards, a path takes three numbers for each row that the sample takes one for.
    for offset in range(3):
        true = drawn.states[offset::3]
        assert (path[: len(true)] == true).mean() == pytest.approx(0.5, abs=0.04)


def test_no_replicate_of_a_bootstrap_is_the_sample_with_the_same_seed():
    model = sj.HMM([1.0], [[1.0]], sj.emissions.Gaussian([0], [1]))
    fit = model.fit(model.sample(200, seed=0).observations)
    again = fit.model.fit(fit.model.sample(200, seed=0).observations).model.emission.mean
    assert all(abs(refit.emission.mean - again) > 1e-6 for refit in fit.bootstrap(3, seed=0).models)
