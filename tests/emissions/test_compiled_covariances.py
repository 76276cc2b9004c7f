"""The compiled M-step of covariances, against NumPy's weighted moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sojourn._core.constraints import Constraints
from sojourn.emissions._normals import FullNormals


@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("pooled", [(), (0,), (1,), (0, 1)])
@pytest.mark.parametrize("features", [1, 2, 6])
def test_the_step_gives_the_weighted_moments(features, pooled, held):
    rng, units = np.random.default_rng(features), np.geomspace(1e-4, 1e4, features)
    y = rng.normal(size=(200, features)) @ rng.normal(size=(features, features)) * units
    old = FullNormals(rng.normal(size=(3, 2, features)) * units, np.tile(np.diag(units**2), (3, 2, 1, 1)))
    weights, moving = rng.dirichlet(np.ones(6), 200), np.ones((3, 2, 1, 1), bool)
    moving[1, 0] = not held
    free = np.broadcast_to(moving, old.cov.shape)
    new = old.update(old.sums(y, weights), Constraints(), np.ones(old.mean.shape, bool), free, pooled)

    means = [np.average(y, axis=0, weights=own) for own in weights.T]
    covs = np.reshape([np.cov(y.T, aweights=own, ddof=0) for own in weights.T], old.cov.shape)
    mass = weights.sum(axis=0).reshape(moving.shape) * moving
    shared = (mass * covs).sum(pooled, keepdims=True) / np.maximum(mass.sum(pooled, keepdims=True), 1e-300)
    assert_allclose(new.mean.reshape(6, -1), means, rtol=1e-11)
    assert_allclose(new.cov, np.where(moving, shared, old.cov), rtol=1e-11)
