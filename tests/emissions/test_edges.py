"""Bad input, degenerate data, and what is special to each family."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sojourn import emissions as em
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn.emissions._base import as_rows
from sojourn.emissions._catalog import NAMES, blank
from sojourn.emissions._negative_binomial import _NODES, _histogram, _log_pmf

COUNTS = ("poisson", "categorical", "negative-binomial", "bernoulli", "binomial", "multinomial")
CONTINUOUS = [name for name in NAMES if not name.endswith(COUNTS)]
HALVES = np.repeat(np.eye(2), 100, axis=0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def rows_for(name, y):
    return as_rows(y, np.cos(np.arange(len(y))) if name.removeprefix("zero-inflated-") == "regression" else None)


def fit(family, rows, weights, rules=None, steps=5):
    """Some M-steps, none of which may go down by more than rounding."""
    rows, heights = rows.with_values(family._encode(rows)), []
    for _ in range(steps):
        family = family.update(family._sums(rows, weights), rules or Constraints())
        heights.append((np.where(weights > 0, family._evidence(rows), 0) * weights).sum())
    assert np.isfinite(heights).all()
    assert (np.diff(heights) > -1e-7 * np.abs(heights).max() - 1e-9).all()
    return family


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: em.Poisson([1, -1]), r"rate\[1\]"),
        (lambda: em.Categorical([[0.5, 0.6]]), r"probs\[0, :\] sums"),
        (lambda: em.Categorical([[0.5, 0.5]], ["a", "a"]), "symbols"),
        (lambda: em.MultivariateGaussian(np.eye(2), np.eye(2)), "form="),
        (lambda: em.MultivariateGaussian([[0, 0]], [[[1, 2], [2, 1]]]), r"cov\[0\] is not positive definite"),
        (lambda: em.MultivariateGaussian([[0, 0]], [[[1, 0.5], [0, 1]]]), r"cov\[0, 0, 1\]"),
        (lambda: em.MultivariateGaussian([[0, 0]], [[1, 0]]), r"cov\[0, 1\]"),
        (lambda: em.MultivariateGaussian([[0, 0]], [1], "round"), "form"),
        (lambda: em.StudentT([0], 1, 0), "df"),
        (lambda: em.Gamma([1, 2], [1, 2, 3]), "shape"),
        (lambda: em.LogNormal([0], np.nan), "log_sd"),
        (lambda: em.NegativeBinomial([0], 1), "mean"),
        (lambda: em.Bernoulli([1.5]), "prob"),
        (lambda: em.Binomial([0.5], 2.5), "trials"),
        (lambda: em.VonMises([0], -1), "concentration"),
        (lambda: em.GaussianMixture([[0.5, 0.5]], [[0, 1, 2]], [[1, 1]]), "mean"),
        (lambda: em.Regression([0, 1], None, 1), "coefficients"),
        (lambda: em.Autoregression([0, 1], [[0.5]], 1), "lags"),
        (lambda: em.Independent([em.Poisson([1]), em.Poisson([1, 2])]), "same number of states"),
        (lambda: em.Exponential([0]), "mean"),
        (lambda: em.Weibull([1, 2, 3], [1, 2]), "shape"),
        (lambda: em.Beta([1], 2), "below 1"),
        (lambda: em.WrappedCauchy([0], 1), "concentration"),
        (lambda: em.Multinomial([[1.0]]), "categorical"),
        (lambda: em.Multinomial([[0.5, 0.5]]).sample(np.zeros(1, int), None), "trials"),
        (lambda: em.ZeroInflated(2, em.Poisson([1])), "zero"),
        (lambda: em.ZeroInflated(0.5, "gamma"), "family"),
        (lambda: em.ZeroInflated(0.5, em.Independent([em.Poisson([1])])), "inside Independent"),
        (lambda: em.ZeroInflated(0.5, em.Categorical([[0.5, 0.5]])), "categorical"),
        (lambda: em.ZeroInflated(0.5, em.Autoregression([0], [0.5], 1)), "zero-inflated-regression"),
        (lambda: em.Independent([em.Precomputed()]), "families"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(SojournError, match=message):
        build()


@pytest.mark.parametrize(
    ("family", "value"),
    [
        (em.Poisson([1]), 0.5),
        (em.NegativeBinomial([1], 1), -1),
        (em.Categorical([[0.5, 0.5]]), 2),
        (em.Bernoulli([0.5]), 2),
        (em.Binomial([0.5], 3), 4),
        (em.Gamma([1], 1), 0),
        (em.LogNormal([1], 1), -1),
        (em.VonMises([1], 1), 90),
        (em.WrappedCauchy([1], 0.5), 90),
        (em.ZeroInflated(0.5, em.Weibull(1, [1])), -1),
        (em.StudentT([1], 1, 3), np.inf),
    ],
)
def test_values_outside_the_support_are_placed(family, value):
    both, rows = em.Independent([em.Gaussian([0], 1), family]), as_rows([[0, 1], [0, value]])
    with pytest.raises(SojournError, match="row 1, column 1"):
        both._encode(rows)
    with pytest.raises(SojournError, match="row 1, column 'b'"):
        both._encode(replace(rows, columns=("a", "b")))


@pytest.mark.parametrize("name", NAMES)
def test_nothing_starts_from_missing_data(name):
    with pytest.raises(SojournError, match="missing"):
        blank(name, rows_for(name, np.full(5, np.nan)), 2)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_no_continuous_family_starts_from_constant_data(name):
    with pytest.raises(SojournError, match="constant"):
        blank(name, rows_for(name, np.full(5, 0.1)), 2)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("y", [[0, 0, 0], [1, 0], [1, 2], [1, 2, 1, 2, 1e12], [1e-200, 2e-200, 4e-200], [1, 1e300]])
def test_degenerate_data_give_a_fit_or_a_refusal(name, y):
    rows = rows_for(name, y)
    try:
        start = blank(name, rows, 3)
    except SojournError:
        return
    assert fit(start, rows, np.eye(3)[np.arange(len(y)) % 3]).n_states == 3


def test_constant_and_collinear_columns_are_named(rng):
    x, other = rng.normal(size=(2, 200))
    rows = replace(as_rows(np.column_stack([x, 2 * x, np.ones(200), other])), columns=tuple("abcd"))
    with pytest.raises(SojournError, match=r"constant columns: 'c'; collinear columns: 'a', 'b'\)"):
        blank("gaussian", rows, 2)


@pytest.mark.parametrize("name", [name for name in CONTINUOUS if not name.endswith(("tied", "exponential"))])
def test_a_state_on_one_value_is_floored_with_a_warning(name, rng):
    rows, rules = rows_for(name, np.append(np.ones(100), rng.normal(3, 0.5, 100)) / 8), Constraints()
    fit(blank(name, rows, 2), rows, HALVES, rules, steps=50)
    assert any(f"State 0 {'has collapsed'}" in note for note in rules.notes)
    assert not any("State 1" in note for note in rules.notes)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_state_on_a_line_is_floored_with_a_warning(unit, rng):
    y, rules = rng.normal(size=(200, 2)), Constraints()
    y[:100, 1] = 2 * y[:100, 0]
    rows = as_rows(y * [unit, 1])
    cov = fit(blank("gaussian", rows, 2), rows, HALVES, rules).cov[0]
    assert [f"State 0 {'has collapsed'}" in note for note in rules.notes] == [True]
    assert 1e-10 < 1 - cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1]) < 1e-8


def test_blank_reads_each_kind_of_spec(rng):
    table = as_rows(rng.poisson(3, (50, 2)))
    column = as_rows(table.values[:, 0])
    assert type(blank("gaussian", column, 3)) is em.Gaussian
    assert blank("gaussian", table, 3).cov.shape == (3, 2, 2)
    assert blank("gaussian-tied", table, 2).form == "tied"
    assert blank(em.Poisson, table, 3) == blank(["poisson", em.Poisson([1])], table, 3)
    assert blank(em.Binomial([0.5], 40), column, 3) == em.Binomial([0.5] * 3, 40)
    assert blank(em.Autoregression([0], [[0, 0, 0]], 1), column, 2).lags.shape == (2, 3)
    assert blank(em.Categorical([[0.5, 0.5]], "ba"), as_rows(["a"]), 2).symbols == ("b", "a")
    assert blank("categorical", as_rows([0, 2, 2]), 2).symbols == (0, 2)
    for spec, message in [("normal", "one of"), (["poisson"], "1 columns"), ("regression", "covariates")]:
        with pytest.raises(SojournError, match=message):
            blank(spec, table, 2)


def test_mixture_components_part_within_a_few_steps(rng):
    y = rng.normal(np.repeat([0, 6, 1000, 1006], 50))
    fitted = fit(blank("gaussian-mixture", as_rows(y), 2), as_rows(y), HALVES, steps=10)
    assert_allclose(fitted.mean, y.reshape(2, 2, 50).mean(axis=2), atol=0.05)


def test_symbols_and_pseudocounts(rng):
    family, y = em.Categorical([[0.5, 0.25, 0.25]], ["a", "b", "c"]), np.array(["a", None, "b", "a"])
    assert_allclose(np.exp(family.log_density(y))[:, 0], [0.5, 1, 0.25, 0.5])
    assert_allclose(family.cdf(y)[:, 0], [0.5, np.nan, 0.75, 0.5])
    assert set(family.sample(np.zeros(50, int), rng)) == {"a", "b", "c"}
    smoothed = family.update(family.statistics(y, np.ones((4, 1))), Constraints(pseudocount=1))
    assert_allclose(smoothed.probs, [[3 / 6, 2 / 6, 1 / 6]])
    coin = em.Bernoulli([0.5])
    assert_allclose(coin.update(coin.statistics(np.ones(2), np.ones((2, 1))), Constraints(pseudocount=1)).prob, 0.75)


def test_columns_of_symbols_and_numbers(rng):
    y = np.array([["a", 1.5], [None, 2.0], ["b", np.nan]], dtype=object)
    family = blank(["categorical", "gaussian"], as_rows(y), 1)
    normal = stats.norm(1.75, 0.25).logpdf(2)
    assert_allclose(family.log_density(y)[:, 0], [np.log(0.5) + normal, normal, np.log(0.5)])
    assert_allclose(family.expectation(), [[np.nan, 1.75]])
    assert np.isfinite(family.log_density(family.sample(np.zeros(9, int), rng))).all()


def test_precomputed_densities():
    family = em.Precomputed()
    for kind in (float, object):
        rows = as_rows(np.array([[-1, -np.inf], [np.nan, np.nan]], kind))
        assert_array_equal(family._evidence(rows.with_values(family._encode(rows))), [[-1, -np.inf], [0, 0]])
    assert family.update({}, Constraints()) is family
    for bad in (np.inf, np.nan):
        with pytest.raises(SojournError, match="row 0, column 1"):
            family._encode(as_rows([[0, bad]]))


def test_probabilities_of_zero_and_one():
    y = np.array([0.0, 1.0])
    assert_array_equal(em.Poisson([0]).log_density(y), [[0], [-np.inf]])
    assert_allclose(np.exp(em.Bernoulli([0, 1]).log_density(y)), np.eye(2))


@pytest.mark.parametrize("n", [1, 8, 9, 17])
def test_kernels_at_each_number_of_states(n, rng):
    y, weights, level = rng.poisson(3, 131), rng.random((131, n)), 1 + rng.random(n)
    y[0] = 10_000
    assert_allclose(em.Poisson(level).log_density(y), stats.poisson.logpmf(y[:, None], level))
    symbols = em.Categorical(rng.dirichlet(np.ones(3), n))
    assert_allclose(symbols.log_density(y % 3), np.log(symbols.probs.T[y % 3]))
    assert_allclose(symbols.statistics(y % 3, weights)["counts"], weights.T @ np.eye(3)[y % 3])
    x, mean = rng.normal(size=(131, n)), rng.normal(size=(n, n))
    for cov, form in [(np.eye(n), "tied"), (np.ones(n), "spherical")]:
        family = em.MultivariateGaussian(mean, cov, form)
        assert_allclose(family.log_density(x), stats.norm.logpdf(x[:, None], mean).sum(axis=2))
    second = em.MultivariateGaussian(mean, np.eye(n), "tied").statistics(x, weights)["second"][:, 0]
    assert_allclose(second, np.einsum("ti,tif,tig->ifg", weights, x[:, None] - mean, x[:, None] - mean))


@pytest.mark.parametrize("shape", [0.01, 3.0, 1e4])
def test_the_compressed_histogram_keeps_the_likelihood(shape, rng):
    y = np.floor(np.exp(rng.uniform(0, 30, 500)))
    compressed = _histogram(y, np.ones((500, 1)))[0] @ _log_pmf(_NODES, 1e11, shape)
    assert_allclose(compressed, _log_pmf(y, 1e11, shape).sum(), rtol=1e-12)


def test_lags_do_not_cross_sequences():
    rows = replace(as_rows(np.arange(6.0)), bounds=np.array([0, 3, 6]))
    evidence = em.Autoregression([1], [[1, 0]], 1)._evidence(rows)[:, 0]
    assert_allclose(evidence, np.tile([0, 0, stats.norm.logpdf(0)], 2))


def test_a_regression_finds_its_own_centre_far_from_zero(rng):
    x, noise = rng.normal(size=(2, 200))
    y = 2 * x + noise
    fitted = fit(em.Regression([0], [0], 1), as_rows(y, x + 1e9), np.ones((200, 1)))
    assert_allclose(fitted.coefficients, stats.linregress(x, y).slope, rtol=1e-6)


def test_importing_is_light():
    code = "import sys, sojourn.emissions; sys.exit(bool({'scipy.stats', 'scipy.optimize'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
