"""The arithmetic of multivariate normal laws, shared by `MultivariateGaussian` and `GaussianMixture`.

Every array here has the state on its first axis and the mixture component on its second.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.errors import SojournError
from sojourn._core.types import Array, Sums
from sojourn.emissions._kernels import covariances, gaussian, multivariate
from sojourn.emissions._solve import quadratic_peak
from sojourn.emissions._spread import FLOOR, least_spread, warn_collapsed
from sojourn.emissions._sums import cross_products, floats, moments

# The least eigenvalue of a correlation matrix. Below it, rounding shows in the likelihood.
FLATTEST = 1e-9

Axes = tuple[int, ...]


class Normals(ABC):
    """Laws with `mean`, shape (N, K, F). Their sums are of y - mean, so an offset costs no precision."""

    def __init__(self, mean: Array, cov: Array) -> None:
        self.mean, self.cov = mean, cov
        self.variance = cov if cov.ndim == 3 else diagonal(cov)
        self._centres = mean.reshape(-1, mean.shape[2])

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """Of the values that are present, shape (T, N × K)."""

    @abstractmethod
    def sums(self, y: Array, weights: Array) -> Sums:
        """The "weight", "first" and "second" moments, for `weights` of shape (T, N × K)."""

    @abstractmethod
    def recentred(self, sums: Sums, mean: Array) -> Sums:
        """The same sums about another mean."""

    @abstractmethod
    def score(self, sums: Sums) -> float:
        """The expected log-likelihood, but for a constant."""

    @abstractmethod
    def matrices(self) -> Array:
        """The covariances, shape (N, K, F, F)."""

    @abstractmethod
    def _information(self, sums: Sums) -> tuple[Array, Array]:
        """The curvature and the slope of `score` in the mean."""

    @abstractmethod
    def best_about(self, sums: Sums, mean: Array, free: Array, pooled: Axes, rules: Constraints) -> Self:
        """With this `mean` and the best covariance, given sums about it."""

    @abstractmethod
    def _cov_slope(self, sums: Sums) -> Array:
        """That of `score` in each entry of a matrix, or in the log of each variance."""

    def gradient(self, sums: Sums) -> tuple[Array, Array]:
        """Of `score`, in the shapes of `mean` and `cov`."""
        return self._information(sums)[1], self._cov_slope(sums)

    def update(self, sums: Sums, rules: Constraints, free_mean: Array, free_cov: Array, pooled: Axes) -> Self:
        """The best mean given the covariance, then the best covariance, shared along the `pooled` axes."""
        mean = self.best_mean(sums, free_mean, rules.tied("mean"))
        pooled += (0,) if rules.tied("cov") and 0 not in pooled else ()
        return self.best_about(self.recentred(sums, mean), mean, free_cov, pooled, rules)

    def best_mean(self, sums: Sums, free_mean: Array, tied: bool) -> Array:
        weight = sums["weight"].reshape(*self.mean.shape[:2], -1)
        if tied or np.count_nonzero(free_mean) < free_mean.size:
            curvature, slope = self._information(sums)
            free, ties = free_mean & (tied | (weight > NO_DATA)), np.full(self.mean.shape[2], tied)
            parts = zip(*(a.swapaxes(0, 1) for a in (curvature, slope, self.mean, free)), strict=True)
            return np.stack([quadratic_peak(c, s, old, f, ties) for c, s, old, f in parts], axis=1)
        return np.asarray(self.mean + sums["first"] / np.where(weight > NO_DATA, weight, np.inf))

    def _least_variance(self, weight: Array, mean: Array, variance: Array, pooled: Axes) -> Array:
        """The floor under each new `variance`, shape (N, K, F), which is one along the `pooled` axes."""
        least, size = np.minimum(self.variance, 1e-300), np.abs(mean - mean[0, 0]) + 1e-7 * np.abs(mean)
        if (variance > 8 * FLOOR**2 * (variance + size * size).max(axis=(0, 1))).all():
            # No spread comes near the floor that even a bound on the data's spread would set.
            return np.asarray(least.min(pooled, keepdims=True))
        arrays = np.broadcast_arrays(np.sqrt(np.maximum(variance, 0)), np.sqrt(self.variance), weight, mean, self.mean)
        floors = [
            least_spread(sd, old, rms=np.hypot(sd, level - before), size=np.abs(level), weight=rows, level=level)
            for sd, old, rows, level, before in np.reshape(arrays, (5, -1, mean.shape[2])).transpose(2, 0, 1)
        ]
        least = np.maximum(np.transpose(floors).reshape(mean.shape) ** 2, least)
        return np.asarray(least.min(pooled, keepdims=True))

    def sample(self, states: Array, components: Array, rng: np.random.Generator) -> Array:
        factors = np.linalg.cholesky(self.matrices())
        draws = rng.standard_normal((len(states), self.mean.shape[2]))
        for state, component in np.ndindex(self.mean.shape[:2]):
            here = (states == state) & (components == component)
            draws[here] = self.mean[state, component] + draws[here] @ factors[state, component].T
        return draws

    def cdf(self, y: Array) -> Array:
        """Of each feature alone, shape (T, N, K, F)."""
        with np.errstate(over="ignore"):
            return np.asarray(ndtr((y[:, None, None] - self.mean) / np.sqrt(self.variance)))


class DiagonalNormals(Normals):
    """`cov` holds variances, shape (N, K, F)."""

    def __init__(self, mean: Array, cov: Array) -> None:
        super().__init__(mean, cov)
        sd = np.sqrt(cov).reshape(self._centres.shape)
        self._tables = np.array([gaussian.terms(*pair) for pair in zip(self._centres.T, sd.T, strict=True)])

    def log_density(self, y: Array) -> Array:
        evidence = np.empty((len(y), len(self._centres)))
        multivariate.diagonal_log_density(floats(y), self._tables, evidence)
        return evidence

    def sums(self, y: Array, weights: Array) -> Sums:
        weights = floats(weights)
        columns = [moments(y[:, f], weights, centre) for f, centre in enumerate(self._centres.T)]
        weight, first, second = np.stack(columns, axis=-1).reshape(3, *self.mean.shape)
        return {"weight": weight, "first": first, "second": second}

    def recentred(self, sums: Sums, mean: Array) -> Sums:
        shift = self.mean - mean
        first = sums["first"] + shift * sums["weight"]
        return sums | {"first": first, "second": sums["second"] + shift * (sums["first"] + first)}

    def score(self, sums: Sums) -> float:
        return -0.5 * float(np.sum(sums["weight"] * np.log(self.cov) + sums["second"] / self.cov))

    def matrices(self) -> Array:
        return self.cov[..., None] * np.eye(self.mean.shape[2])

    def _information(self, sums: Sums) -> tuple[Array, Array]:
        return (sums["weight"] / self.cov)[..., None] * np.eye(self.mean.shape[2]), sums["first"] / self.cov

    def _cov_slope(self, sums: Sums) -> Array:
        return (sums["second"] / self.cov - sums["weight"]) / 2

    def best_about(self, sums: Sums, mean: Array, free: Array, pooled: Axes, rules: Constraints) -> Self:
        weight, squares = ((sums[name] * free).sum(pooled, keepdims=True) for name in ("weight", "second"))
        variance, usable = squares / np.maximum(weight, NO_DATA), free & (weight > NO_DATA)
        floor = self._least_variance(sums["weight"], mean, np.where(usable, variance, self.cov), pooled)
        warn_collapsed(usable & (variance < floor), rules)
        return type(self)(mean, np.where(usable, np.maximum(variance, floor), self.cov))


def outer(left: Array, right: Array) -> Array:
    return np.asarray(left[..., :, None] * right[..., None, :])


def _symmetric(matrices: Array) -> Array:
    return np.asarray((matrices + matrices.mT) / 2)


def diagonal(matrices: Array) -> Array:
    return matrices.diagonal(0, -2, -1)


def patterns(y: Array) -> Iterator[tuple[Array, Array]]:
    """The partly missing rows, grouped by the features that they have."""
    seen = ~np.isnan(y)
    partly = np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1))
    if len(partly):
        partly = partly[np.lexsort(np.packbits(seen[partly], axis=1).T)]
        changes = np.flatnonzero((seen[partly[1:]] != seen[partly[:-1]]).any(axis=1)) + 1
        for rows in np.split(partly, changes):
            yield rows, np.flatnonzero(seen[rows[0]])


def _copies(*arrays: Array) -> list[Array]:
    """For kernels to overwrite, and all of one kind, so that those are compiled once."""
    return [np.array(array, np.float64, order="C") for array in arrays]


class FullNormals(Normals):
    """`cov` holds matrices, shape (N, K, F, F)."""

    @cached_property
    def _factors(self) -> tuple[Array, Array, float]:
        whitener, constant = np.zeros(self.cov.shape), np.empty(self.cov.shape[:2])
        return whitener, constant, covariances.factor(np.array(self.cov, order="C"), whitener, constant)

    @property
    def _whitener(self) -> Array:
        if not self._factors[2] > 0:
            raise SojournError("A covariance is not positive definite. Add a little to its diagonal.")
        return self._factors[0]

    @property
    def constant(self) -> Array:
        return self._factors[1]

    def precision(self) -> Array:
        return np.asarray(self._whitener.mT @ self._whitener)

    def marginal(self, seen: Array) -> "FullNormals":
        return FullNormals(self.mean[..., seen], self.cov[..., seen[:, None], seen])

    def given(self, seen: Array, marginal: "FullNormals | None" = None) -> tuple[Array, Array]:
        """The regression of all features on those that are `seen`, and the covariance that it leaves."""
        whitener = (marginal or self.marginal(seen))._whitener
        regression = self.cov[..., seen] @ whitener.mT @ whitener
        regression[..., seen, :] = np.eye(len(seen))
        unexplained = self.cov - regression @ self.cov[..., seen, :]
        unexplained[..., seen] = 0
        return regression, unexplained

    def log_density(self, y: Array) -> Array:
        evidence = np.empty((len(y), len(self._centres)))
        terms = floats(self._centres), self._whitener, self.constant
        if multivariate.log_density(floats(y), *terms, multivariate.workspace(y.shape[1]), evidence):
            for rows, seen in patterns(y):
                evidence[rows] = self.marginal(seen).log_density(y[rows[:, None], seen])
        return evidence

    def sums(self, y: Array, weights: Array) -> Sums:
        products, incomplete = cross_products(y, weights, self._centres)
        products = products.reshape(*self.mean.shape[:2], *products.shape[1:])
        sums = {"weight": products[..., 0, 0], "first": products[..., 1:, 0], "second": products[..., 1:, 1:]}
        for rows, seen in patterns(y) if incomplete else ():
            # What is missing enters by its mean and covariance given what is seen.
            marginal = self.marginal(seen)
            part = marginal.sums(y[rows[:, None], seen], weights[rows])
            regression, unexplained = self.given(seen, marginal)
            sums["weight"] += part["weight"]
            sums["first"] += (regression @ part["first"][..., None])[..., 0]
            sums["second"] += regression @ part["second"] @ regression.mT
            sums["second"] += part["weight"][..., None, None] * unexplained
        return sums

    def recentred(self, sums: Sums, mean: Array) -> Sums:
        weight, first, second = _copies(sums["weight"], sums["first"], sums["second"])
        covariances.recentre(np.subtract(self.mean, mean, order="C"), weight, first, second)
        return sums | {"first": first, "second": second}

    def score(self, sums: Sums) -> float:
        return float(np.sum(sums["weight"] * self.constant) - np.sum(self.precision() * sums["second"]) / 2)

    def matrices(self) -> Array:
        return self.cov

    def _information(self, sums: Sums) -> tuple[Array, Array]:
        precision = self.precision()
        return sums["weight"][..., None, None] * precision, (precision @ sums["first"][..., None])[..., 0]

    def _cov_slope(self, sums: Sums) -> Array:
        precision = self.precision()
        return np.asarray(precision @ (sums["second"] - sums["weight"][..., None, None] * self.cov) @ precision / 2)

    def best_about(self, sums: Sums, mean: Array, free: Array, pooled: Axes, rules: Constraints) -> Self:
        weight, second, all_free = sums["weight"], sums["second"], np.count_nonzero(free) == free.size
        if pooled or not all_free:
            free = free & free.mT
            moving = np.asarray(free.any(axis=(2, 3)))
            weight = (weight * moving).sum(pooled, keepdims=True) * moving
            second = np.broadcast_to((second * moving[..., None, None]).sum(pooled, keepdims=True), self.cov.shape)
        weight, second, mean, best = _copies(weight, second, mean, self.cov)
        clear_of_floor = covariances.scatter(weight, second, mean, best) > 8 * FLOOR**2
        if all_free and clear_of_floor and (laws := type(self)(mean, best))._factors[2] > FLATTEST:
            return laws
        usable = (weight > NO_DATA)[..., None, None]

        # In these units the floor is a bound on eigenvalues, and clipping them is the exact maximiser.
        least = self._least_variance(sums["weight"][..., None], mean, diagonal(best), pooled)
        root = np.sqrt(np.maximum(least, FLATTEST * diagonal(best)))
        units = outer(root, root)
        values, vectors = np.linalg.eigh(best / units)
        floor = np.ones_like(values[..., :1])
        if (values < 1).any():
            # A floor above the old value could lower the likelihood.
            lowest = np.linalg.norm(self._whitener * root[..., None, :], 2, axis=(2, 3))[..., None] ** -2
            # But a far lower one would leave a matrix that cannot be factored.
            floor = np.clip(lowest.min(pooled, keepdims=True), 1e-4, floor)
            collapsed = usable & (values < floor).any(axis=2)[..., None, None]
            warn_collapsed(collapsed, rules, "a point, a line or a plane")
            clipped = _symmetric(vectors * np.maximum(values, floor)[..., None, :] @ vectors.mT) * units
            best = np.where(collapsed, clipped, best)

        for at in () if all_free else map(tuple, np.argwhere(usable[..., 0, 0] & ~free.all(axis=(2, 3)))):
            found = _best_entries(best[at] / units[at], self.cov[at] / units[at], free[at], floor[at].item())
            best[at] = np.where(free[at], found * units[at], self.cov[at])
        return type(self)(mean, best)


def _best_entries(scatter: Array, cov: Array, free: Array, floor: float) -> Array:
    """Fisher scoring on the `free` entries of one covariance, whose eigenvalues stay above `floor`."""

    def loss(matrix: Array) -> float:
        values = np.linalg.eigvalsh(matrix)
        if values[0] < floor:
            return math.inf
        return float(np.log(values).sum() + np.trace(np.linalg.solve(matrix, scatter)))

    i, j = np.nonzero(np.tril(free))
    for _ in range(50):
        precision = np.linalg.inv(cov)
        information = precision[np.ix_(i, i)] * precision[np.ix_(j, j)]
        information += precision[np.ix_(i, j)] * precision[np.ix_(j, i)]
        step = np.zeros_like(cov)
        step[i, j] = np.linalg.lstsq(information, (precision @ (scatter - cov) @ precision)[i, j])[0]
        present = loss(cov)
        trials = (cov + (step + step.T) / 2**halvings for halvings in range(20))
        better = next((trial for trial in trials if loss(trial) < present), None)
        if better is None:
            break
        cov = better
    return cov
