"""A far state or one huge value leaves the other states as they are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj
from sojourn._fit.islands import islands

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
NOISE = np.random.default_rng(0).normal(size=(2, 900))
STATES = np.tile(np.repeat([0, 1, 2, 1, 0, 2], 50), 3)
FAR = np.array([10, 15, 1e8])[STATES] + np.array([1, 1, 1e7])[STATES] * NOISE[0]
SPIKED = np.where(np.arange(900) == 420, 1e9, 10 + 5 * (STATES == 1) + NOISE[0])
FORMS = {
    **{name: {"emission": name} for name in ("gaussian", "student-t", "log-normal", "autoregression")},
    "regression": {"emission": "regression", "covariates": NOISE[1]},
    "full": {"emission": "gaussian"},
    "diagonal": {"emission": "gaussian-diagonal"},
    "mixture": {"emission": "gaussian-mixture"},
    "pairwise": {"model": "gaussian-pairwise"},
}


def fitted(name, y, prior):
    y = np.column_stack([y, NOISE[1]]) if name in ("full", "diagonal") else y
    fit = sj.fit(y, 3, prior=prior, starts=1, max_iter=40, **{"model": "hmm"} | FORMS[name])
    columns = fit.model._describe()
    return fit, np.sort(columns.get("spread", columns.get("spread 0")))


@pytest.mark.parametrize("prior", [0, 1])
@pytest.mark.parametrize("name", FORMS)
def test_states_beside_a_far_one_keep_their_spread(name, prior):
    fit, spread = fitted(name, FAR, prior)
    assert_allclose(spread, [1, 1, 1e7], rtol=0.15)
    assert not any("collapsed" in warning for warning in fit.warnings)


@pytest.mark.parametrize("prior", [0, 1])
@pytest.mark.parametrize("name", ["gaussian", "log-normal", "regression", "full", "diagonal"])
def test_only_the_state_that_holds_a_lone_value_collapses(name, prior):
    fit, spread = fitted(name, SPIKED, prior)
    assert_allclose(spread[:2], 1, rtol=0.15)
    collapses = [warning[:7] for warning in fit.warnings if "collapsed" in warning]
    assert collapses == ([] if prior else ["State 2"])


@pytest.mark.parametrize("sd", [1, 1e7])
@pytest.mark.parametrize("prior", [0, 1])
def test_a_far_state_that_holds_most_rows_moves_nothing(sd, prior):
    y = np.where(STATES == 0, NOISE[0], 1e9 + sd * NOISE[0])
    assert_allclose(sj.fit(y, 2, model="hmm", prior=prior, starts=2).model.emission.sd, [1, sd], rtol=0.1)


@pytest.mark.parametrize("filler", [0, 0.3, -9999])
def test_fillers_still_collapse_and_a_prior_stops_that(filler):
    y = np.where(STATES == 0, filler, 3 + NOISE[0])
    assert any("collapsed" in warning for warning in sj.fit(y, 2, model="hmm", starts=2).warnings)
    assert not any("collapsed" in warning for warning in sj.fit(y, 2, model="hmm", starts=2, prior=1).warnings)


def test_ordinary_data_are_one_island():
    rng = np.random.default_rng(0)
    for y in (rng.normal(size=50_000), rng.lognormal(0, 3, 5000), rng.poisson(1, 500) * 1.0, rng.normal(size=12)):
        assert not islands(y).any()
    assert_array_equal(islands(FAR), STATES == 2)
    assert_array_equal(islands(np.append(NOISE[0], [np.nan, -1e9, 1e9]))[-4:], [1, -1, 0, 2])
