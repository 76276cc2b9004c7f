"""The score from one E-step, against differences of the log-likelihood."""

import numpy as np
import pytest

from sojourn._core.constraints import Constraints
from sojourn._core.parameters import log_prior
from sojourn._core.vector import FreeParameters
from sojourn._data.inputs import Inputs
from sojourn._fit.prior import EmissionPrior
from sojourn._fit.score import Score


def check_score(model, y, rules=None, prior=0, times=None, **given):
    """Along a random direction, so that an error in any place shows. It returns the score."""
    rules, source = rules or Constraints(), model._source(Inputs(y, timestamps=times, **given))
    free, prior = FreeParameters(model, rules), EmissionPrior(model, source, prior) if prior else None
    gradient = Score(free, source, rules, prior).at(np.zeros(free.size)).gradient

    def terms(shift):
        moved = free.moved(shift)
        priors = log_prior(moved, rules) + (prior.log_density(moved) if prior else 0)
        return np.append(source.log_likelihoods(moved), priors)

    rng = np.random.default_rng(0)
    way = rng.uniform(0.5, 1, free.size) * rng.choice([-1, 1], free.size)
    # Term by term, since the rounding of a total in the thousands would be as large as the tolerance.
    slope = (terms(1e-6 * way) - terms(-1e-6 * way)).sum() / 2e-6
    assert gradient @ way == pytest.approx(slope, abs=1e-6 * (1 + np.abs(gradient).sum()))
    return gradient
