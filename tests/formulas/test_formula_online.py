"""Online EM carries its sums from one set of coefficients to the next, wherever the covariates are."""

import numpy as np
import pytest

import sojourn as sj

SIZE, LEVELS, STICKY = 30_000, sj.emissions.Gaussian([0, 4], 1), [[0.9, 0.1], [0.2, 0.8]]
X = np.random.default_rng(0).normal(size=SIZE)


def moves(slope):
    return sj.HMM([0.5, 0.5], sj.Formula("x", [[0, -2], [-1.5, 0]], {"x": [[0, slope], [-slope, 0]]}), LEVELS)


def logit(slope):
    return sj.HMM([0.5, 0.5], sj.Logit(STICKY, [[[0], [slope]], [[-slope], [0]]]), LEVELS)


def rates(slope):
    return sj.ContinuousHMM([0.5, 0.5], sj.Formula("x", [[0, -2], [-1.5, 0]], {"x": [[0, slope], [-slope, 0]]}), LEVELS)


@pytest.mark.parametrize("build", [moves, logit, rates])
def test_it_comes_near_the_batch_fit(build):
    given = {"covariates": X} | ({"times": np.arange(SIZE) ** 1.01} if build is rates else {})
    y = build(0.8).sample(SIZE, seed=1, **given).observations
    learner = sj.stream.OnlineEM(build(0.0))
    learner.update(y, **given)
    best = build(0.0).fit(y, **given)
    assert best.history[0] < best.log_likelihood - 500
    assert learner.model.log_likelihood(y, **given) > best.log_likelihood - 10


def test_it_leaves_an_effect_on_the_first_state_as_it_is():
    model = sj.HMM(sj.Formula("x", [0, 0], {"x": [0, 1.5]}), STICKY, LEVELS)
    learner = sj.stream.OnlineEM(model)
    learner.update(model.sample(500, seed=2, covariates=X[:500]).observations, covariates=X[:500])
    assert learner.model.emission != model.emission
    assert learner.model.at({"x": 1}).initial[1] == pytest.approx(1 / (1 + np.exp(-1.5)))


def test_rates_with_a_formula_are_shown_and_can_be_reordered():
    model = rates(0.8)
    given = {"covariates": X[:50], "times": np.arange(50) ** 1.1}
    y = model.sample(50, seed=0, **given).observations
    summary = str(model.fit(y, max_iter=1, tol=0, fixed="rates", **given))
    assert f"{np.exp(0.8):.4g}" in summary.partition("Hazard ratios")[2]
    swapped = model._reorder(np.array([1, 0]))
    assert swapped.smooth(y, **given).probs == pytest.approx(model.smooth(y, **given).probs[:, ::-1], abs=1e-12)
