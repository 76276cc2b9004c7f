"""A mixture of normal laws in each state."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind, Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured, by_column
from sojourn.emissions._categorical import choose
from sojourn.emissions._covariances import check_covariance, overall_moments
from sojourn.emissions._multivariate_gaussian import squeezed
from sojourn.emissions._normals import DiagonalNormals, FullNormals, Normals


def _fanned(cov: Array, n_components: int) -> Array:
    """An offset for each component along the main axis of each of `cov`, shape (..., K, F)."""
    sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    values, vectors = np.linalg.eigh(cov / sd[..., None] / sd[..., None, :])
    # With no correlation every axis is as good, and a slant between them touches every feature.
    axis = (vectors @ (np.sqrt(np.maximum(values, 0)) * (values > 0.9 * values[..., -1:]))[..., None])[..., 0]
    steps = (2 * np.arange(n_components) + 1 - n_components) / n_components
    return np.asarray(1.5 * steps[:, None] * (sd * axis)[..., None, :])


class GaussianMixture(Structured):
    """A mixture of K normal laws in each state, of one feature or of F.

    Args:
        weights: (N, K) the chance of each component.
        mean: (N, K), or (N, K, F).
        cov: (N, K) variances for one feature. For several: "full" (N, K, F, F), "diagonal" (N, K, F), "tied"
            (N, F, F) for one matrix in each state, or "spherical" (N, K).
        form: One of those names, which is needed only where the shape of `cov` does not tell.
    """

    parameters: ClassVar[dict[str, Kind]] = {"weights": "simplex", "mean": "real", "cov": "covariance"}
    _takes_missing = True

    def __init__(self, weights: ArrayLike, mean: ArrayLike, cov: ArrayLike, form: str | None = None) -> None:
        self.weights = check.probabilities("weights", weights, (None, None))
        n, k = self.weights.shape
        self.mean = check.reals("mean", mean, (n, k), (n, k, None))
        f = self.mean[0, 0].size
        shapes = {"full": (n, k, f, f), "diagonal": (n, k, f), "tied": (n, f, f), "spherical": (n, k)}
        self.cov, self.form = check_covariance(cov, form, shapes)
        kind = FullNormals if self.form in ("full", "tied") else DiagonalNormals
        self._normals: Normals = kind(self.mean.reshape(n, k, f), self._spread_out(self.cov))
        with np.errstate(divide="ignore"):
            self._log_weights = np.log(self.weights)

    @property
    def n_features(self) -> int:
        return int(self.mean[0, 0].size)

    def log_density(self, y: Array) -> Array:
        y = y.reshape(len(y), self.n_features)
        terms, peak = self._terms(y)
        with np.errstate(divide="ignore"):
            evidence = np.ascontiguousarray((np.log(terms.sum(axis=1)) + peak).T)
        if np.isnan(y).any():
            evidence[np.isnan(y).all(axis=1)] = 0.0
        return evidence

    def statistics(self, y: Array, weights: Array) -> Sums:
        y = y.reshape(len(y), self.n_features)
        shares = self._terms(y)[0]
        shares *= (weights.T / np.maximum(shares.sum(axis=1), 1.0))[:, None]
        if np.isnan(y).any():
            shares[..., np.isnan(y).all(axis=1)] = 0.0
        sums = self._normals.sums(y, shares.reshape(self.weights.size, len(y)).T)
        return sums | {"counts": shares.sum(axis=2)}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        free_mean = rules.free("mean", self.mean.shape).reshape(self._normals.mean.shape)
        free_cov = self._spread_out(rules.free("cov", self.cov.shape))
        pooled = {"tied": (1,), "spherical": (2,)}.get(self.form, ())
        best = self._normals.update(statistics, rules, free_mean, free_cov, pooled)
        weights = rules.distribution("weights", statistics["counts"], self.weights)
        identical = self.n_states > 1 and (self.mean == self.mean[0]).all()
        if identical and free_mean.all() and not rules.tied("mean"):
            best = self._separated(best, statistics)
        cov = {"tied": best.cov[:, 0], "spherical": best.cov[..., 0]}.get(self.form, best.cov)
        return self._replace(weights=weights, mean=best.mean.reshape(self.mean.shape), cov=cov)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return squeezed(self._normals.sample(states, choose(self.weights, states, rng), rng))

    def expectation(self) -> Array:
        return squeezed(self._averaged(self._normals.mean))

    def cdf(self, y: Array) -> Array:
        return squeezed(self._averaged(self._normals.cdf(y.reshape(len(y), self.n_features))))

    def _averaged(self, values: Array) -> Array:
        return np.asarray(np.einsum("ik,...ikf->...if", self.weights, values))

    def _terms(self, y: Array) -> tuple[Array, Array]:
        """Each component's part of the density over the largest part, (N, K, T), and the log of that one."""
        terms = np.ascontiguousarray(self._normals.log_density(y).T).reshape(*self.weights.shape, len(y))
        terms += self._log_weights[..., None]
        peak = terms.max(axis=1)
        terms -= np.where(peak > -np.inf, peak, 0.0)[:, None]
        return np.exp(terms, out=terms), peak

    def _separated(self, best: Normals, statistics: Sums) -> Normals:
        """Spend part of a step's gain on moving each state's components apart.

        From identical states, the components of a state that is narrower than the data land almost on
        top of each other, where EM would take very long to part them.
        """
        old = self._normals
        offsets = _fanned(np.einsum("ik,ikfg->ifg", self.weights, best.matrices()), self.weights.shape[1])
        # Push the way that the components already lean.
        lean = (best.mean - best.mean[:, :1]) / best.variance.mean(axis=1, keepdims=True)
        offsets *= np.where((offsets * lean).sum(axis=(1, 2), keepdims=True) < 0, -1, 1)
        offsets[~(statistics["counts"] > 0).all(axis=1)] = 0.0
        for share in (1.0, 0.5, 0.25):
            trial = type(best)(best.mean + share * offsets, best.cov)
            if trial.score(old.recentred(statistics, trial.mean)) > old.score(statistics):
                return trial
        return best

    def _spread_out(self, cov: Array) -> Array:
        """An array shaped as `cov` is, repeated for each component and feature that shares it."""
        (n, k), f = self.weights.shape, self.n_features
        if self.form in ("full", "tied"):
            return np.broadcast_to(cov.reshape(n, -1, f, f), (n, k, f, f))
        return np.broadcast_to(cov.reshape(n, k, -1), (n, k, f))

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        k, scalar = structure.get("components", 2), rows.values.shape[1] == 1
        form = structure.get("form", "spherical" if scalar else "full")
        values = cls._numbers(rows)
        mean, cov = overall_moments(rows, values, form)
        means = mean + _fanned(cov if cov.ndim == 2 else np.diag(np.nanvar(values, axis=0)), k)
        covs = cov if form == "tied" else [cov] * k
        return cls(np.full((n_states, k), 1 / k), [squeezed(means)] * n_states, [covs] * n_states, form)

    def _structure(self) -> dict[str, Any]:
        return {"components": self.weights.shape[1], "form": self.form}

    def _gradient(self, statistics: Sums) -> Sums:
        mean, cov = self._normals.gradient(statistics)
        pooled = {"tied": (1,), "spherical": (2,)}.get(self.form, ())
        return {"weights": statistics["counts"], "mean": mean, "cov": cov.sum(axis=pooled)}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return self._normals.recentred(statistics, updated._normals.mean)

    def _own_parameters(self) -> dict[str, Parameter]:
        kind: Kind = "covariance" if self.form in ("full", "tied") else "positive"
        return super()._own_parameters() | {"cov": Parameter(self.cov, kind)}

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        level = self._averaged(self._normals.mean)
        variance = self._averaged(self._normals.variance + (self._normals.mean - level[:, None]) ** 2)
        return by_column("level", level, columns) | by_column("spread", np.sqrt(variance), columns)
