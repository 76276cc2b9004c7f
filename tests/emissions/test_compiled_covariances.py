"""The compiled M-step of free covariances, against the general one that it hands over to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sojourn._core.constraints import Constraints
from sojourn.emissions._normals import FullNormals, Normals


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("features", [1, 2, 6])
def test_both_take_the_same_step(features, flat):
    rng, units = np.random.default_rng(features), np.geomspace(1e-4, 1e4, features)
    y = rng.normal(size=(200, features)) @ rng.normal(size=(features, features))
    if flat:
        y[:, -1] = y[:, 0]
    old = FullNormals(rng.normal(size=(3, 2, features)) * units, np.tile(np.diag(units**2), (3, 2, 1, 1)))
    sums, free = old.sums(y * units, rng.dirichlet(np.ones(6), 200)), np.ones(old.cov.shape, bool)
    quick, general = (kind.update(old, sums, Constraints(), free[..., 0], free, ()) for kind in (FullNormals, Normals))
    assert_allclose(quick.mean, general.mean, rtol=1e-11)
    assert_allclose(quick.cov, general.cov, rtol=1e-11)
