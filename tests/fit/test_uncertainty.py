import numpy as np
import pytest
from statsmodels.tools.numdiff import approx_hess3

import sojourn as sj
from sojourn import emissions
from sojourn._fit.uncertainty.derived import interval

MOVES = [[0.9, 0.1], [0.2, 0.8]]
NORMAL = emissions.Gaussian([0, 4], [1, 1.5])
TRUTH = sj.HMM([0.5, 0.5], MOVES, NORMAL)
LAWS = [sj.durations.NegativeBinomial(10, 2), sj.durations.NegativeBinomial(6, 2)]
SEMI = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], LAWS, NORMAL)


def fitted(model, size=600, **options):
    return model.fit(model.sample(size, seed=1).observations, tol=1e-9, **options)


def test_known_states_give_the_textbook_errors():
    sample = TRUTH.sample(800, seed=0)
    fit = TRUTH.fit(sample.observations, labels=sample.states)
    found, counts, sd = fit.uncertainty(), np.bincount(sample.states), fit.model.emission.sd
    moves, left = fit.model.transitions, np.bincount(sample.states[:-1])
    assert found.standard_error["emission.mean"] == pytest.approx(sd / np.sqrt(counts), rel=1e-3)
    assert found.standard_error["emission.sd"] == pytest.approx(sd / np.sqrt(2 * counts), rel=1e-3)
    assert found.standard_error["transitions"] == pytest.approx(np.sqrt(moves * (1 - moves) / left[:, None]), rel=1e-3)
    assert found.upper["emission.mean"] - found.lower["emission.mean"] == pytest.approx(3.92 * sd / counts**0.5, 1e-3)
    assert found.upper["stay"] == pytest.approx(1 / (1 - found.upper["transitions"].diagonal()), rel=1e-3)


def test_highly_correlated_features():
    y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 99.99], [99.99, 1e4]], 500)
    fit = sj.fit(y, 1, model="hmm")
    cov, found = fit.model.emission.cov[0], fit.uncertainty()
    wishart = np.sqrt((cov**2 + np.outer(cov.diagonal(), cov.diagonal())) / 500)
    assert found.standard_error["emission.cov"][0] == pytest.approx(wishart, rel=1e-3)
    assert found.standard_error["emission.mean"][0] == pytest.approx(np.sqrt(cov.diagonal() / 500), rel=1e-3)


def test_a_semi_markov_model_with_ties_against_plain_differences():
    y = SEMI.sample(1500, seed=1).observations
    fit = SEMI.fit(y, fixed=["initial", "emission.sd"], tied="durations.shape", tol=1e-9)

    def score(p):
        laws = [sj.durations.NegativeBinomial(mean, p[2]) for mean in p[:2]]
        return sj.HSMM(SEMI.initial, SEMI.jumps, laws, emissions.Gaussian(p[3:], NORMAL.sd)).log_likelihood(y)

    found, paths = fit.uncertainty(), ["durations.0.mean", "durations.1.mean", "durations.1.shape", "emission.mean"]
    hessian = approx_hess3(np.hstack([found.estimate[path] for path in paths]), score, np.full(5, 0.01))
    errors = np.hstack([found.standard_error[path] for path in paths])
    assert errors == pytest.approx(np.sqrt(np.linalg.inv(-hessian).diagonal()), rel=2e-3)
    assert found.standard_error["durations.0.shape"] == found.standard_error["durations.1.shape"]
    for path in ("initial", "jumps", "emission.sd"):
        assert (found.status[path] == "fixed").all()
        assert not found.standard_error[path].any()


FAMILIES = [
    emissions.StudentT([0, 6], [1, 1], 3),
    emissions.Gamma([1, 8], [3, 6]),
    emissions.NegativeBinomial([2, 20], [3, 5]),
    emissions.Binomial([0.2, 0.7], 9),
    emissions.VonMises([0, 2.5], [6, 4]),
    emissions.Categorical([[0.8, 0.2, 0], [0, 0.3, 0.7]], "abc"),
    emissions.MultivariateGaussian([[0, 0], [3, 3]], [[1, 0.5], [0.5, 1]], "tied"),
    emissions.GaussianMixture([[0.5, 0.5]] * 2, [[0, 4], [10, 15]], np.ones((2, 2))),
    emissions.Independent([emissions.Poisson([1, 5]), emissions.Autoregression([0, 3], [0.5, 0.2], 1)]),
]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: type(family).__name__)
def test_every_family_has_errors_that_reach_the_truth(family):
    truth = sj.HMM("stationary", MOVES, family)
    fit = fitted(truth)
    found = fit.uncertainty(level=0.9999)
    for path, parameter in truth._parameters().items():
        assert (found.lower[path] <= parameter.value).all()
        assert (parameter.value <= found.upper[path]).all()
    assert found.to_pandas()["standard_error"].gt(0).all()


@pytest.mark.parametrize("emission", ["gaussian", "autoregression"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_and_offset_do_not_matter(emission, scale, shift):
    y = TRUTH.sample(400, seed=2).observations
    plain, moved = (
        sj.fit(data, 2, model="hmm", emission=emission, starts=3).uncertainty().standard_error
        for data in (y, scale * y + shift)
    )
    for path in plain.keys() - {"initial", "emission.intercept"}:
        unit = scale if path in ("emission.mean", "emission.sd") else 1
        assert moved[path] / unit == pytest.approx(plain[path], rel=5e-3)


def test_a_free_initial_law_is_on_its_boundary_until_there_are_many_sequences():
    found = fitted(TRUTH).uncertainty()
    assert (found.status["initial"] == "boundary").all()
    assert np.isnan(found.standard_error["initial"]).all()
    assert "boundary" in str(found)
    many = TRUTH.fit([TRUTH.sample(8, seed=seed).observations for seed in range(100)]).uncertainty()
    assert many.standard_error["initial"] == pytest.approx([0.05, 0.05], rel=0.15)


@pytest.mark.filterwarnings("ignore:The data do not determine emission.coefficients")
def test_collinear_covariates_are_undetermined_and_the_rest_is_not():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    fit = sj.fit(x + rng.normal(size=200), 1, model="hmm", emission="regression", covariates=np.c_[x, 2 * x])
    with pytest.warns(sj.SojournWarning, match="singular"):
        found = fit.uncertainty()
    assert (found.status["emission.coefficients"] == "undetermined").all()
    assert found.standard_error["emission.sd"] == pytest.approx(fit.model.emission.sd / 20, rel=1e-3)


def test_a_curved_ridge_is_undetermined():
    # One row in each sequence shows only the mean of the two chances.
    start = sj.HMM([0.4, 0.6], np.eye(2), emissions.Bernoulli([0.2, 0.7]))
    fit = start.fit(np.arange(100) % 3 == 0, lengths=[1] * 100)
    with pytest.warns(sj.SojournWarning, match="singular"):
        assert (fit.uncertainty().status["emission.prob"] == "undetermined").all()


def test_a_state_with_no_data_is_undetermined():
    start = sj.HMM([0.5, 0.5], MOVES, emissions.Gaussian([0, 1000], 1))
    with pytest.warns(sj.SojournWarning, match="no data"):
        fit = start.fit(np.random.default_rng(0).normal(size=100))
    with pytest.warns(sj.SojournWarning, match="singular"):
        assert list(fit.uncertainty().status["emission.mean"]) == ["free", "undetermined"]


def test_an_unfinished_fit_is_said_to_be():
    fit = TRUTH.fit(TRUTH.sample(500, seed=0).observations + 0.3, max_iter=0, tol=0, fixed="initial")
    with pytest.warns(sj.SojournWarning, match="not at a peak"):
        fit.uncertainty()


def test_nothing_free():
    fit = fitted(TRUTH, fixed=["initial", "transitions", "emission"])
    assert fit.uncertainty().to_pandas().empty


@pytest.mark.parametrize("truth", [TRUTH, SEMI], ids=["hmm", "hsmm"])
def test_the_bootstrap_agrees_with_the_information(truth):
    y = truth.sample(900, seed=3).observations
    y[::7] = np.nan
    fit = truth.fit(y, lengths=[400, 500], fixed="initial")
    drawn, curved = fit.bootstrap(80), fit.uncertainty()
    for path in ("emission.mean", "emission.sd", "stay"):
        assert drawn.standard_error[path] == pytest.approx(curved.standard_error[path], rel=0.3)
    assert len(drawn.models) == 80
    assert fit.bootstrap(2, seed=4).models == fit.bootstrap(2, seed=4).models


def test_the_bootstrap_keeps_symbols_labels_and_names():
    truth = sj.HMM("stationary", MOVES, emissions.Categorical([[0.8, 0.2], [0.1, 0.9]], "xy"), names=["off", "on"])
    sample = truth.sample(300, seed=0)
    y, labels = sample.observations.astype(object), sample.labels
    y[5], labels[100:] = None, None
    found = truth.fit(y, labels=labels).bootstrap(10)
    assert "transitions[off, on]" in found.to_pandas().index
    assert (found.status["emission.probs"] == "free").all()


@pytest.mark.parametrize("level", [0, 1, 95, "high"])
def test_bad_levels(level):
    with pytest.raises(sj.SojournError, match="level"):
        fitted(TRUTH, 100).uncertainty(level=level)


def test_the_bootstrap_of_a_regression_with_a_missing_covariate():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y, x[3] = x + rng.normal(size=200), np.nan
    found = sj.fit(y, 1, model="hmm", emission="regression", covariates=x).bootstrap(100)
    assert found.standard_error["emission.coefficients"].item() == pytest.approx(200**-0.5, rel=0.3)


def test_the_errors_of_an_angle_do_not_depend_on_where_the_circle_is_cut():
    y = np.random.default_rng(0).vonmises(0, 2, 100)
    y -= np.angle(np.exp(1j * y).mean()) + 0.01
    plain, turned = (sj.fit(data, 1, model="hmm", emission="von-mises") for data in (y, y % (2 * np.pi) - np.pi))
    expected = plain.uncertainty().standard_error["emission.mean"]
    for found in (turned.uncertainty(), turned.bootstrap(100)):
        assert found.standard_error["emission.mean"] == pytest.approx(expected, rel=0.25)
        assert found.upper["emission.mean"] - found.lower["emission.mean"] == pytest.approx(3.92 * expected, rel=0.25)
        assert found.lower["emission.mean"] < found.estimate["emission.mean"] < found.upper["emission.mean"]


def test_intervals_of_derived_figures():
    fit = fitted(TRUTH, 1500)
    curved, drawn = fit.uncertainty(), fit.bootstrap(60)
    for found in (curved, drawn):
        stays = interval(found, lambda model: 1 / (1 - model.transitions.diagonal()), "length")
        for mine, theirs in zip(stays, (found.estimate, found.standard_error, found.lower, found.upper), strict=True):
            assert mine == pytest.approx(theirs["stay"], rel=1e-3)
    shares = [interval(found, lambda model: model.long_run(), "unit") for found in (curved, drawn)]
    assert shares[0].standard_error == pytest.approx(shares[1].standard_error, rel=0.3)
    assert shares[0].lower == pytest.approx(1 - shares[0].upper[::-1])
    assert interval(curved, lambda model: 1.0, "unit") == (1, 0, 1, 1)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_a_covariate_that_separates_the_moves_is_undetermined():
    x = np.random.default_rng(0).normal(size=60)
    labels = np.zeros(60, int)
    for t in range(1, 60):
        labels[t] = x[t] > 0 if labels[t - 1] else t % 3 == 0
    start = sj.HMM([1, 0], sj.Logit(MOVES, np.zeros((2, 2))), NORMAL)
    found = start.fit(4 * labels + x[::-1], covariates=x, labels=labels).uncertainty()
    assert found.status["transitions.coefficients"][[0, 1], [1, 0], 0].tolist() == ["free", "undetermined"]
    assert np.isnan(interval(found, lambda model: model.transitions.coefficients[1, 0]).lower).all()


def test_a_family_of_ones_own_with_a_corner():
    class Laplace(emissions.Emission):
        parameters = {"centre": "real"}  # noqa: RUF012

        def __init__(self, centre):
            self.centre = np.array(centre, float)

        def log_density(self, y):
            return -np.abs(y[:, None] - self.centre) - np.log(2)

    y = np.random.default_rng(0).laplace(size=301)
    with pytest.warns(sj.SojournWarning, match=r"corner in emission.centre\[0\]"):
        sj.HMM([1], [[1]], Laplace([np.median(y)])).fit(y, max_iter=0).uncertainty()
