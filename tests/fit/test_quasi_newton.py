import numpy as np
import pytest

import sojourn as sj

COUNTS = sj.HMM("stationary", 0.6 * np.eye(3) + 0.4 / 3, sj.emissions.Poisson([2, 3, 5]))
TAILS = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.StudentT([0, 1], 1, 30))


def without_finish(monkeypatch, model, y, **options):
    with monkeypatch.context() as patch:
        patch.setattr("sojourn._fit.quasi_newton.PATIENCE", np.inf)
        return model.fit(y, **options)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize(
    ("model", "options"), [(COUNTS, {}), (TAILS, {"tied": "emission.scale", "fixed": {"emission.location": [1, 0]}})]
)
def test_a_crawl_ends_sooner_and_no_lower(model, options, monkeypatch):
    y = model.sample(1000, seed=0).observations
    fit, slow = model.fit(y, **options), without_finish(monkeypatch, model, y, **options)
    assert fit.converged
    assert fit.iterations < 0.75 * slow.iterations
    assert fit.log_likelihood >= slow.log_likelihood
    assert np.diff(fit.history).min() > -1e-9
    assert fit.log_likelihood == pytest.approx(fit.model.log_likelihood(y), abs=1e-9)
    if options:
        assert fit.model.emission.location[0] == 0
        assert np.ptp(fit.model.emission.scale) == 0


def test_a_quick_fit_is_left_to_em(monkeypatch):
    model = sj.HMM([0.5, 0.5], TAILS.transitions, sj.emissions.Gaussian([0, 1.5], 1))
    y = model.sample(500, seed=0).observations
    assert model.fit(y).model == without_finish(monkeypatch, model, y).model


def test_the_limit_on_passes_holds():
    y = COUNTS.sample(1000, seed=0).observations
    with pytest.warns(sj.SojournWarning, match="max_iter"):
        assert COUNTS.fit(y, max_iter=90).iterations <= 90
