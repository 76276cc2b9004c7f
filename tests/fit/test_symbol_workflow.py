"""The workflow serves the models of symbols too."""

import numpy as np
import pytest
from scipy import stats

import sojourn as sj

OBSERVED = [[[0.9, 0.1], [0.3, 0.7]], [[0.15, 0.85], [0.8, 0.2]]]
DOUBLE = sj.DoubleChain([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], OBSERVED)
KERNEL = np.einsum("ij,jab->iajb", DOUBLE.transitions, OBSERVED)
MATRICES = DOUBLE.transitions * np.array([[0.8, 0.1], [0.15, 0.3], [0.05, 0.6]])[:, None]
MODELS = [DOUBLE, sj.PairwiseChain(np.full((2, 2), 0.25), KERNEL), sj.DBMAP([0.5, 0.5], MATRICES)]
each = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


@each
def test_checks(model):
    y = model.sample(1500, seed=0).observations
    assert stats.kstest(model.residuals(y, seed=1).values[1:], "norm").pvalue > 1e-3
    drawn = model.sample_paths(y[:50], 4000, seed=0).states
    assert drawn.mean(axis=0) == pytest.approx(model.smooth(y[:50]).probs[:, 1], abs=0.04)
    assert model.stays(y).complete.min() > 10


@pytest.mark.filterwarnings("ignore:The information matrix is singular")
@each
def test_uncertainty_and_alignment(model):
    fit = model.fit(model.sample(1500, seed=0).observations, max_iter=5000)
    for found in (fit.uncertainty(), fit.bootstrap(3)):
        assert not found.to_pandas().query("status == 'free'").isna().any(axis=None)
    swapped = fit.model._reorder(np.array([1, 0]))
    assert fit.aligned_to(swapped).model == swapped
    assert "to 1" in str(fit)


def test_a_double_chain_is_chosen_and_its_errors_reach_the_truth():
    # A double chain takes the first symbol as given.
    with pytest.warns(sj.SojournWarning, match="different numbers of rows"):
        found = sj.select(DOUBLE.sample(2000, seed=0).observations, [1, 2], models=["double", "pairwise"], starts=4)
    assert (type(found.best.model), found.best.model.n_states) == (sj.DoubleChain, 2)
    errors = found.best.aligned_to(DOUBLE).uncertainty()
    assert (np.abs(errors.estimate["observed"] - OBSERVED) < 4 * errors.standard_error["observed"]).all()
