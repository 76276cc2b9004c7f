"""One kit that every emission family passes, against scipy.stats and a general optimiser."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from sojourn import emissions as em
from sojourn._core.constraints import Constraints
from sojourn.emissions._base import as_rows
from sojourn.emissions._catalog import blank

MEAN = np.array([[0.0, 1.0, -1.0], [3.0, -2.0, 1.0]])
COV = np.array([[[1, 0.5, 0.2], [0.5, 2, -0.4], [0.2, -0.4, 1.5]], [[2, -0.6, 0], [-0.6, 1, 0.3], [0, 0.3, 0.7]]])
SHARES = [[0.4, 0.6], [0.7, 0.3]]
CENTRES = np.array([[[0.0, 0, 1], [5, 4, 0]], [[-5, 3, 2], [1, -4, 3]]])
PAIRS = np.array([COV, COV[::-1]])

FAMILIES = {
    "gaussian": em.Gaussian([0, 3], [1, 2]),
    "full": em.MultivariateGaussian(MEAN, COV),
    "diagonal": em.MultivariateGaussian(MEAN, [[1, 2, 3], [0.5, 1, 2]]),
    "tied": em.MultivariateGaussian(MEAN, COV[0]),
    "spherical": em.MultivariateGaussian(MEAN, [1, 2]),
    "poisson": em.Poisson([2, 9]),
    "categorical": em.Categorical([[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]]),
    "student-t": em.StudentT([0, 3], [1, 2], [2.5, 4]),
    "multivariate-t": em.MultivariateStudentT(MEAN, COV, [2.5, 4]),
    "vector": em.VectorAutoregression(MEAN[:, :2], PAIRS[..., 1:, :2] / 5, COV[:, :2, :2]),
    "gamma": em.Gamma([1, 5], [0.8, 6]),
    "log-normal": em.LogNormal([0, 2], [0.5, 1]),
    "negative-binomial": em.NegativeBinomial([3, 12], [2, 4]),
    "large-counts": em.NegativeBinomial([200, 3000], [2, 8]),
    "bernoulli": em.Bernoulli([0.2, 0.7]),
    "binomial": em.Binomial([0.2, 0.7], 12),
    "von-mises": em.VonMises([-1, 2.5], [1.5, 20]),
    "wrapped-cauchy": em.WrappedCauchy([-1, 3], [0.4, 0.9]),
    "exponential": em.Exponential([1, 7]),
    "weibull": em.Weibull([0.8, 4], [1, 5]),
    "beta": em.Beta([0.1, 0.7], [4, 30]),
    "multinomial": em.Multinomial([[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]], 9),
    "zero-gamma": em.ZeroInflated([0.5, 0.1], em.Gamma([1, 5], [0.8, 6])),
    "zero-gaussian": em.ZeroInflated([0.5, 0.1], em.Gaussian([0, 3], [1, 2])),
    "zero-poisson": em.ZeroInflated([0.5, 0.1], em.Poisson([2, 9])),
    "zero-regression": em.ZeroInflated([0.5, 0.1], em.Regression([0, 2], [[1, -1], [0.5, 2]], [1, 0.5])),
    "mixture": em.GaussianMixture(SHARES, [[0, 6], [10, 17]], [[1, 2], [1.5, 1]]),
    "mixture-full": em.GaussianMixture(SHARES, CENTRES, PAIRS),
    "mixture-diagonal": em.GaussianMixture(SHARES, CENTRES, np.diagonal(PAIRS, axis1=2, axis2=3)),
    "mixture-tied": em.GaussianMixture(SHARES, CENTRES, COV),
    "regression": em.Regression([0, 2], [[1, -1], [0.5, 2]], [1, 0.5]),
    "autoregression": em.Autoregression([0, 2], [[0.5, 0.2], [-0.3, 0.1]], [1, 0.5]),
    "lags-and-covariates": em.Autoregression([0, 2], [0.5, -0.3], [1, 0.5], [[1, -1], [0.5, 2]]),
    "independent": em.Independent([em.Gamma([1, 5], [2, 6]), em.Poisson([2, 9])]),
}
SCALAR_LAWS = {
    em.Gaussian: lambda e: stats.norm(e.mean, e.sd),
    em.Poisson: lambda e: stats.poisson(e.rate),
    em.StudentT: lambda e: stats.t(e.df, e.location, e.scale),
    em.Gamma: lambda e: stats.gamma(e.shape, scale=e.mean / e.shape),
    em.Exponential: lambda e: stats.expon(scale=e.mean),
    em.Weibull: lambda e: stats.weibull_min(e.shape, scale=e.scale),
    em.Beta: lambda e: stats.beta(e.mean * e.concentration, (1 - e.mean) * e.concentration),
    em.LogNormal: lambda e: stats.lognorm(e.log_sd, scale=np.exp(e.log_mean)),
    em.NegativeBinomial: lambda e: stats.nbinom(e.shape, e.shape / (e.shape + e.mean)),
    em.Bernoulli: lambda e: stats.bernoulli(e.prob),
    em.Binomial: lambda e: stats.binom(e.trials, e.prob),
}


@pytest.fixture(params=FAMILIES)
def family(request):
    return FAMILIES[request.param]


def simulate(family, n=300, gaps=0.0, blur=0.1):
    rng = np.random.default_rng(1)
    states = rng.integers(2, size=n)
    covariates = rng.normal(1, 1, (n, 2)) if family._n_covariates else None
    rows = as_rows(family._draw(states, rng, covariates), covariates)
    shape = (n, 1) if isinstance(family, em.Multinomial) else rows.values.shape
    values = np.where(rng.random(shape) < gaps, np.nan, family._encode(rows))
    return rows.with_values(values), np.abs(np.eye(2)[states] - blur * rng.random((n, 1)))


def normal_parts(e):
    """Weights (N, K), means (N, K, F) and matrices (N, K, F, F), read from the arguments alone."""
    mixture, f = isinstance(e, em.GaussianMixture), e.n_features
    weights = e.weights if mixture else np.ones((2, 1))
    if e.form in ("diagonal", "spherical"):
        cov = e.cov.reshape(*weights.shape, -1, 1) * np.eye(f)
    else:
        cov = e.cov.reshape(2, -1, f, f) if e.cov.ndim > 2 else e.cov
    return weights, e.mean.reshape(*weights.shape, f), np.broadcast_to(cov, (*weights.shape, f, f))


def marginal_logs(errors, matrices, law):
    """The log-density of what is present of `errors` (T, N, F), under `law(state, matrix)`."""
    logs, present = np.full(errors.shape[:2], np.nan), ~np.isnan(errors[:, 0])
    for seen in filter(np.any, np.unique(present, axis=0)):
        here = (present == seen).all(axis=1)
        for i, matrix in enumerate(matrices):
            logs[here, i] = law(i, matrix[np.ix_(seen, seen)]).logpdf(errors[here, i][:, seen])
    return logs


def reference(e, rows):
    """The log-densities and the cdf from scipy.stats, with NaN for rows that are not scored."""
    y = rows.values
    if isinstance(e, em.Independent):
        parts = [reference(part, rows.with_values(y[:, [j]])) for j, part in enumerate(e.families)]
        return np.nansum([p[0] for p in parts], axis=0), np.stack([p[1] for p in parts], axis=-1)
    if isinstance(e, em.MultivariateGaussian | em.GaussianMixture):
        weights, mean, cov = normal_parts(e)
        logs = np.full((len(y), *weights.shape), np.nan)
        for seen in filter(np.any, np.unique(~np.isnan(y), axis=0)):
            here = (np.isnan(y) != seen).all(axis=1)
            for i, k in np.ndindex(weights.shape):
                law = stats.multivariate_normal(mean[i, k][seen], cov[i, k][np.ix_(seen, seen)])
                logs[here, i, k] = np.log(weights[i, k]) + law.logpdf(y[here][:, seen])
        below = stats.norm.cdf(y[:, None, None], mean, np.sqrt(np.diagonal(cov, axis1=2, axis2=3)))
        return special.logsumexp(logs, axis=2), (weights[..., None] * below).sum(axis=2).squeeze()
    if isinstance(e, em.MultivariateStudentT):
        logs = marginal_logs(y[:, None] - e.location, e.scale, lambda i, cov: stats.multivariate_t(None, cov, e.df[i]))
        return logs, stats.t.cdf(y[:, None], e.df[:, None], e.location, np.sqrt(np.diagonal(e.scale, 0, 1, 2)))
    if isinstance(e, em.VectorAutoregression):
        errors = np.full((len(y), *e.intercept.shape), np.nan)
        for t in range(2, len(y)):
            errors[t] = y[t] - e.intercept - e.lags[:, 0] @ y[t - 1] - e.lags[:, 1] @ y[t - 2]
        logs = marginal_logs(errors, e.cov, lambda i, cov: stats.multivariate_normal(None, cov))
        return logs, stats.norm.cdf(errors / np.sqrt(np.diagonal(e.cov, 0, 1, 2)))
    if isinstance(e, em.Categorical):
        codes, gaps = np.nan_to_num(y[:, 0]).astype(int), 0 * y
        return np.log(e.probs.T[codes]) + gaps, e.probs.cumsum(axis=1).T[codes] + gaps
    if isinstance(e, em.ZeroInflated):
        log, below = reference(e.family, rows)
        density = np.where(y == 0, e.zero + (1 - e.zero) * (np.exp(log) if e.discrete else 0), 1.0)
        return np.where(y == 0, np.log(density), log + np.log1p(-e.zero)), e.zero * (y >= 0) + (1 - e.zero) * below
    if isinstance(e, em.Multinomial):
        logs = np.column_stack([stats.multinomial(e.trials, p).logpmf(np.nan_to_num(y)) for p in e.probs])
        return np.where(np.isnan(y[:, :1]), np.nan, logs), stats.binom.cdf(y[:, None], e.trials, e.probs)
    if isinstance(e, em.WrappedCauchy):
        law, turn = stats.wrapcauchy(e.concentration), 2 * np.pi
        below = law.cdf((y - e.mean) % turn) - law.cdf((-np.pi - e.mean) % turn)
        return law.logpdf((y - e.mean) % turn), below % 1
    if isinstance(e, em.VonMises):
        law = stats.vonmises(e.concentration, e.mean)
        return law.logpdf(y), law.cdf(y) - law.cdf(-np.pi)
    if isinstance(e, em.Regression | em.Autoregression):
        mean = e.intercept + (0 if e.coefficients is None else rows.covariates @ e.coefficients.T)
        for lag, slopes in enumerate(np.reshape(getattr(e, "lags", []), (2, -1)).T, 1):
            mean = mean + slopes * np.vstack([np.full((lag, 1), np.nan), y[:-lag]])
        law = stats.norm(mean, e.sd)
    else:
        law = SCALAR_LAWS[type(e)](e)
    return (law.logpmf if e.discrete else law.logpdf)(y), law.cdf(y)


def objective(e, rows, weights):
    return float((e._evidence(rows) * weights).sum())


def climb(e, rows, weights, rules, steps=1000):
    """M-steps to a fixed point, none of which may go down."""
    height = objective(e, rows, weights)
    for _ in range(steps):
        e = e.update(e._sums(rows, weights), rules)
        before, height = height, objective(e, rows, weights)
        assert height >= before - 1e-9
        if height - before < 1e-9:
            break
    return e


def best_gain(e, rows, weights, rules):
    """What a general optimiser can add, moving only as `rules` allow."""
    parameters = e._parameters()
    shapes = {
        path: p.value.shape[1:] if p.shared or rules.tied(path) else p.value.shape for path, p in parameters.items()
    }
    edges = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])

    def loss(x):
        values = {}
        for (path, p), piece in zip(parameters.items(), np.split(x / 100, edges[:-1]), strict=True):
            free = rules.free(path, p.value.shape)
            step = piece.reshape(shapes[path]) * free
            if p.kind == "covariance":
                values[path] = p.value + (step + step.mT) / 2
            elif p.kind == "simplex":
                values[path] = special.softmax(np.log(p.value) + step, axis=-1)
            else:
                values[path] = p.value + step if p.kind in ("real", "angle") else p.value * np.exp(step)
        return -objective(e._with_parameters(values), rows, weights)

    start = np.zeros(edges[-1])
    return loss(start) - optimize.minimize(loss, start, method="BFGS", options={"gtol": 1e-3, "maxiter": 3}).fun


def assert_same_sums(left, right):
    assert left.keys() == right.keys()
    for name in left:
        assert_allclose(left[name], right[name], rtol=1e-9, atol=1e-9, strict=True)


def test_the_kit_covers_every_family():
    covered = {type(family).__name__ for family in FAMILIES.values()}
    assert covered == set(em.__all__) - {"Emission", "Precomputed", "ByAge", "Dependent"}


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_density_and_cdf_equal_scipys(family, gaps):
    rows, _ = simulate(family, gaps=gaps)
    log_density, cdf = reference(family, rows)
    assert_allclose(family._evidence(rows), np.nan_to_num(log_density), rtol=1e-10, atol=1e-10)
    assert_allclose(family._cdf_bounds(rows)[1], cdf, atol=1e-10)


def test_public_methods_agree_with_the_engines(family):
    rows, weights = simulate(family)
    y, extra = rows.values.squeeze(), [rows.covariates] * bool(family._n_covariates)
    assert_array_equal(family.log_density(y, *extra), family._evidence(rows))
    assert_same_sums(family.statistics(y, weights, *extra), family._sums(rows, weights))
    lower, upper = family._cdf_bounds(rows)
    assert_allclose(family.cdf(y, *extra), upper, atol=1e-14)
    if family.n_features == 1:
        atoms = family.discrete | (rows.values == 0)
        assert_allclose(upper - lower, atoms * np.exp(family._evidence(rows)) + 0 * upper, atol=1e-10)


def test_sums_add_up_over_pieces(family):
    rows, weights = simulate(family, gaps=0.1)
    cuts = [(0, 1), (1, 140), (140, 300)]
    parts = [family._sums(rows.cut(a, b, family._lookback), weights[a:b]) for a, b in cuts]
    total = {name: sum(part[name] for part in parts) for name in parts[0]}
    assert_same_sums(total, family._sums(rows, weights))


def test_missing_rows_count_for_nothing(family):
    rows, weights = simulate(family, n=5, gaps=1)
    assert_array_equal(family._evidence(rows), np.zeros((5, 2)))
    assert family.update(family._sums(rows, weights), Constraints()) == family


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_m_steps_climb_to_the_maximum(family, gaps):
    rows, weights = simulate(family, gaps=gaps, blur=0.02)
    assert best_gain(family, rows, weights, Constraints()) > 1e-3
    assert best_gain(climb(family, rows, weights, Constraints()), rows, weights, Constraints()) < 1e-6


def test_fixed_entries_stay_and_the_rest_are_maximised(family):
    rows, weights = simulate(family, blur=0)
    for path, parameter in family._parameters().items():
        held = np.zeros(parameter.value.shape, bool)
        if parameter.shared:
            held[:] = True
        elif parameter.kind == "covariance":
            held[0, ..., 0, 1] = held[0, ..., 1, 0] = held[1] = True
        else:
            held[0 if parameter.kind == "simplex" else (0,) * held.ndim] = True
        rules = Constraints({path: held})
        fitted = climb(family, rows, weights, rules)
        assert_array_equal(fitted._parameters()[path].value[held], parameter.value[held])
        assert best_gain(fitted, rows, weights, rules) < 1e-6


def test_tied_parameters_are_shared_and_maximised(family):
    rows, weights = simulate(family, blur=0)
    for path in family._parameters():
        rules = Constraints(ties=(path,))
        fitted = climb(family.update(family._sums(rows, weights), rules), rows, weights, rules)
        assert_array_equal(*fitted._parameters()[path].value)
        assert best_gain(fitted, rows, weights, rules) < 1e-6


def test_a_state_without_data_keeps_its_parameters(family):
    rows, weights = simulate(family)
    fitted = family.update(family._sums(rows, weights * [1, 0]), Constraints())
    assert fitted != family
    for path, parameter in family._parameters().items():
        if not parameter.shared:
            assert_array_equal(fitted._parameters()[path].value[1], parameter.value[1])


def test_restated_sums_give_the_same_m_step(family):
    rows, weights = simulate(family)
    sums = family._sums(rows, weights)
    fitted = family.update(sums, Constraints())
    again = fitted.update(family._restate(sums, fitted), Constraints())
    for path, parameter in fitted._parameters().items():
        assert_allclose(again._parameters()[path].value, parameter.value, rtol=1e-8, atol=1e-10)


def test_a_blank_start_recovers_the_truth(family):
    rows, weights = simulate(family, n=6000, blur=0)
    start = blank(family, rows, 2)
    assert start == start._reorder(np.array([1, 0]))
    fitted = climb(start, rows, weights, Constraints(), steps=60)
    # Twice the gain over the truth is chi-squared, with a degree of freedom for each parameter.
    size = sum(parameter.value.size for parameter in family._parameters().values())
    gain = objective(fitted, rows, weights) - objective(family, rows, weights)
    assert 0 < 2 * gain < stats.chi2.isf(1e-4, size)


def test_the_expectation_is_the_mean_of_samples(family):
    if family._n_covariates or family._lookback or isinstance(family, em.VonMises | em.WrappedCauchy):
        assert family.expectation() is None
        return
    draws = family.sample(np.repeat([0, 1], 5000), np.random.default_rng(0))
    draws = draws.reshape(2, 5000, *draws.shape[1:])
    assert (np.abs(draws.mean(axis=1) - family.expectation()) < 4 * stats.sem(draws, axis=1)).all()


def test_copies_and_reordering(family):
    rows, _ = simulate(family)
    assert pickle.loads(pickle.dumps(family)) == family
    assert family._with_parameters({path: p.value for path, p in family._parameters().items()}) == family
    swapped = family._reorder(np.array([1, 0]))
    assert_allclose(swapped._evidence(rows), family._evidence(rows)[:, ::-1], rtol=1e-13)
    assert_allclose(swapped._levels(), family._levels()[::-1])
    assert {len(column) for column in family._describe().values()} == {2}


@pytest.mark.parametrize("far", [1e15, 1e200, 1.7e308, -1.7e308, 5e-324])
def test_a_far_value_is_refused_or_scored(family, far):
    rows, weights = simulate(family, n=20)
    rows.values[7] = far
    try:
        family._encode(rows)
    except ValueError as error:
        refusal = str(error)
    else:
        evidence = family._evidence(rows)
        assert (evidence < np.inf).all()
        sums = family._sums(rows, np.where(evidence > -1e6, weights, 0.0))
        assert all(np.isfinite(value).all() for value in sums.values())
        return
    assert "row 7" in refusal


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
@pytest.mark.parametrize(
    "name",
    [n for n, f in FAMILIES.items() if any(word in type(f).__name__ for word in ("Gaussian", "Student", "egression"))],
)
def test_units_and_offsets_change_nothing(name, factor, offset):
    rows, weights = simulate(FAMILIES[name], gaps=0.05)
    # Values that an offset of 1e9 does not round.
    rows = rows.with_values(np.round(rows.values * 1024) / 1024)
    covariates = None if rows.covariates is None else np.round(rows.covariates * 1024) / 1024
    odds = []
    for a, b in [(1, 0), (factor, offset)]:
        moved = replace(rows, values=a * rows.values + b, covariates=None if covariates is None else a * covariates + b)
        fitted = blank(FAMILIES[name], moved, 2)
        for _ in range(4):
            fitted = fitted.update(fitted._sums(moved, weights), Constraints())
        odds.append(special.softmax(fitted._evidence(moved), axis=1))
    # Parameters near 1e9 are themselves rounded to 1e-7.
    assert_allclose(*odds, atol=1e-5 if offset else 1e-10)
