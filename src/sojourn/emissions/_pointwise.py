"""A family's log-density where each row has parameters of its own, as under a formula.

Any family can be run on a few rows at a time, with a state for each pair of a row and a true state. That needs no
code in the family, but is slow, so the densities that fitting needs are also written here to broadcast.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, i0e, logsumexp, xlog1py, xlogy

from sojourn._core import arguments as check
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn.emissions._base import Emission
from sojourn.emissions._beta import Beta
from sojourn.emissions._binomial import Bernoulli, Binomial
from sojourn.emissions._categorical import Categorical
from sojourn.emissions._exponential import Exponential
from sojourn.emissions._gamma import Gamma
from sojourn.emissions._gaussian import Gaussian
from sojourn.emissions._gaussian_mixture import GaussianMixture
from sojourn.emissions._log_normal import LogNormal
from sojourn.emissions._multinomial import Multinomial
from sojourn.emissions._multivariate_gaussian import MultivariateGaussian
from sojourn.emissions._multivariate_student_t import MultivariateStudentT
from sojourn.emissions._negative_binomial import NegativeBinomial, _log_pmf
from sojourn.emissions._normals import patterns
from sojourn.emissions._poisson import Poisson
from sojourn.emissions._student_t import StudentT
from sojourn.emissions._von_mises import VonMises
from sojourn.emissions._weibull import Weibull
from sojourn.emissions._wrapped_cauchy import WrappedCauchy
from sojourn.emissions._zero_inflated import ZeroInflated

#: For each parameter's path, shape (T, N, ...), or (1, N, ...) if it is the same for all rows.
Values = Mapping[str, Array]

_BLOCK = 32
_LOG_TURN = np.log(2 * np.pi)


def in_blocks(family: Emission, values: Values, size: int) -> Iterator[tuple[slice, Emission]]:
    """A few of `size` rows at a time, and the family whose state N × t + i is state i at the t-th of those."""
    for start in range(0, size, _BLOCK):
        count = min(_BLOCK, size - start)
        own = {
            path: (value[start:][:count] if len(value) > 1 else value.repeat(count, 0)).reshape(-1, *value.shape[2:])
            for path, value in values.items()
        }
        repeated = check.deferred(family._reorder, np.tile(np.arange(family.n_states), count))
        yield slice(start, start + count), check.deferred(repeated._with_parameters, own)


def own_states(by_pair: Array) -> Array:
    """(T, N, ...) from what a family of `in_blocks` gives for its rows."""
    size = len(by_pair)
    return np.asarray(by_pair.reshape(size, size, -1, *by_pair.shape[2:])[np.arange(size), np.arange(size)])


def _normal(y: Array, mean: Array, sd: Array) -> Array:
    return np.asarray(-0.5 * ((y - mean) / sd) ** 2 - (np.log(sd) + _LOG_TURN / 2))


def _gamma(y: Array, mean: Array, shape: Array) -> Array:
    ratio = y / mean
    return np.asarray(
        shape * (np.log(ratio) - (ratio - 1)) + (xlogy(shape, shape) - shape - gammaln(shape)) - np.log(y)
    )


def _student(distance: Array, log_root: Array, df: Array, size: Any = 1) -> Array:
    constant = gammaln(size / 2) - betaln(df / 2, size / 2) - size / 2 * np.log(np.pi * df)
    return np.asarray(constant - log_root - (df + size) / 2 * np.log1p(distance / df))


def _weibull(y: Array, shape: Array, scale: Array) -> Array:
    z = shape * np.log(y / scale)
    return np.asarray(z - np.exp(z) + np.log(shape / y))


def _beta(y: Array, mean: Array, concentration: Array) -> Array:
    a, b = mean * concentration, (1 - mean) * concentration
    return np.asarray((a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b))


def _von_mises(y: Array, mean: Array, concentration: Array) -> Array:
    return np.asarray(-2 * concentration * np.sin((y - mean) / 2) ** 2 - np.log(i0e(concentration)) - _LOG_TURN)


def _wrapped_cauchy(y: Array, mean: Array, concentration: Array) -> Array:
    distance = (1 - concentration) ** 2 + 4 * concentration * np.sin((y - mean) / 2) ** 2
    return np.asarray(np.log((1 - concentration**2) / distance) - _LOG_TURN)


# Of y, shape (T, 1), and the family's parameters.
_OF_ONE_FEATURE: dict[type, Callable[..., Any]] = {
    Beta: _beta,
    Exponential: lambda y, mean: -y / mean - np.log(mean),
    Gamma: _gamma,
    Gaussian: _normal,
    LogNormal: lambda y, log_mean, log_sd: _normal(np.log(y), log_mean, log_sd) - np.log(y),
    NegativeBinomial: _log_pmf,
    Poisson: lambda y, rate: xlogy(y, rate) - rate - gammaln(y + 1),
    StudentT: lambda y, location, scale, df: _student(((y - location) / scale) ** 2, np.log(scale), df),
    VonMises: _von_mises,
    Weibull: _weibull,
    WrappedCauchy: _wrapped_cauchy,
}


def _distances(y: Array, mean: Array, cov: Array, *, full: bool) -> tuple[Array, Array, Array]:
    """Over each row's values that are there: its squared distance from `mean` (T, N, K, F), half the log of the
    determinant of `cov`, and their number. `cov` is (T, N, K, F, F) if `full`, and otherwise holds variances.
    """
    residuals, seen = y[:, None, None] - mean, ~np.isnan(y)[:, None, None]
    if not full:
        terms = (np.where(seen, part, 0.0).sum(axis=-1) for part in (residuals**2 / cov, np.log(cov) / 2))
        return next(terms), next(terms), seen.sum(axis=-1)
    distance, log_root = np.zeros((2, *residuals.shape[:-1]))
    whole = seen.all(axis=(1, 2, 3))
    groups: list[tuple[Any, Any]] = [(slice(None) if whole.all() else whole, slice(None)), *patterns(y)]
    for rows, there in groups:
        root = np.linalg.cholesky((cov[rows] if len(cov) > 1 else cov)[..., there, :][..., there])
        z = residuals[rows][..., there].copy()
        for f in range(z.shape[-1]):
            z[..., f] = (z[..., f] - np.einsum("...g,...g", root[..., f, :f], z[..., :f])) / root[..., f, f]
        distance[rows] = np.einsum("...f,...f", z, z)
        log_root[rows] = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
    return distance, log_root, seen.sum(axis=-1)


def _normals(family: Any, y: Array, values: Values) -> Array:
    weights, n, f = values.get("weights", np.ones((1, 1, 1))), family.n_states, y.shape[1]
    mean, cov, k, full = values["mean"], values["cov"], weights.shape[-1], family.form in ("full", "tied")
    each = int(np.prod(cov.shape[2:]))  # a size of -1 is not defined where no row is scored
    cov = cov.reshape(len(cov), n, each // f**2, f, f) if full else cov.reshape(len(cov), n, k, each // k)
    distance, log_root, size = _distances(y, mean.reshape(len(mean), n, k, f), cov, full=full)
    terms = np.log(weights) - (distance + size * _LOG_TURN) / 2 - log_root
    return np.asarray(logsumexp(terms, axis=-1) if k > 1 else terms[..., 0])


def outcome_counts(family: Emission, y: Array) -> Array | None:
    """(T, K) how often each row shows each outcome, if the family is just a law over those."""
    if type(family) is Categorical:
        return np.asarray((y == np.arange(family.probs.shape[1])) * 1.0)
    return y if type(family) is Multinomial else None


def log_density(family: Emission, rows: Sequences, values: Values) -> Array:
    """(T, N), for encoded rows of which none is wholly missing."""
    y, kind = rows.values, type(family)
    if kind in _OF_ONE_FEATURE:
        found = _OF_ONE_FEATURE[kind](y, **values)
    elif isinstance(family, Binomial) and kind in (Binomial, Bernoulli):
        failures, prob = family.trials - y, values["prob"]
        found = xlogy(y, prob) + xlog1py(failures, -prob) - betaln(y + 1, failures + 1) - np.log1p(family.trials)
    elif (counts := outcome_counts(family, y)) is not None:
        ways = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1) if kind is Multinomial else 0 * y[:, 0]
        found = np.einsum("tik->ti", xlogy(counts[:, None], values["probs"])) + ways[:, None]
    elif kind in (MultivariateGaussian, GaussianMixture):
        found = _normals(family, y, values)
    elif kind is MultivariateStudentT:
        terms = _distances(y, values["location"][:, :, None], values["scale"][:, :, None], full=True)
        found = _student(terms[0][..., 0], terms[1][..., 0], values["df"], terms[2][..., 0])
    elif isinstance(family, ZeroInflated):
        inner = {path.removeprefix("family."): value for path, value in values.items() if path != "zero"}
        rest, zeros = log_density(family.family, rows, inner), ((y == 0) | np.isnan(y)).all(axis=1, keepdims=True)
        rest = (rest if family.discrete else np.where(zeros, -np.inf, rest)) + np.log1p(-values["zero"])
        found = np.where(zeros, np.logaddexp(np.log(values["zero"]), rest), rest)
    else:
        blocks = in_blocks(family, values, len(y))
        parts = [own_states(own._evidence(rows.cut(some.start, some.stop))) for some, own in blocks]
        found = np.concatenate([np.empty((0, family.n_states)), *parts])
    return np.asarray(found)
