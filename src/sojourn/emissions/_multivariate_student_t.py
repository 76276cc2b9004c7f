"""Rows of several features with heavy tails."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, digamma, gammaln, stdtr

from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured, by_column
from sojourn.emissions._covariances import check_matrices, overall_moments
from sojourn.emissions._multivariate_gaussian import squeezed
from sojourn.emissions._normals import FullNormals, patterns
from sojourn.emissions._student_t import FIRST_DF, best_df


class MultivariateStudentT(Structured):
    """Correlated features with heavy tails, whose extremes come together. Missing values are marginalised out.

    Args:
        location: (N, F) the centre of each state.
        scale: (N, F, F), or (F, F) to begin all states alike. The covariance is `scale * df / (df - 2)`.
        df: (N,) or one number: the degrees of freedom. The fewer, the heavier the tails.

    Examples:
        >>> returns = sj.emissions.MultivariateStudentT([[0, 0]], [[1, 0.8], [0.8, 1]], df=4)
        >>> returns.log_density(np.array([[3.0, 3.0], [3.0, -3.0]])).round(1).tolist()
        [[-5.1], [-10.8]]
    """

    parameters: ClassVar[dict[str, Kind]] = {"location": "real", "scale": "covariance", "df": "positive"}
    _takes_missing = True

    def __init__(self, location: ArrayLike, scale: ArrayLike, df: ArrayLike) -> None:
        self.location = check.reals("location", location, (None, None))
        n, f = self.location.shape
        self.scale = check_matrices("scale", scale, n, f)
        self.df = check.per_state(check.positives("df", df, (n,), ()), n)
        self._normals = FullNormals(self.location[:, None], self.scale[:, None])

    @property
    def n_features(self) -> int:
        return int(self.location.shape[1])

    def _distances(self, y: Array) -> tuple[Array, Array, Array]:
        """Squared Mahalanobis distances and the normal law's constants, (T, N); and each row's number of values."""
        constants, sizes = np.tile(self._normals.constant.T, (len(y), 1)), np.full(len(y), self.n_features)
        if np.isnan(y).any():
            sizes = np.count_nonzero(~np.isnan(y), axis=1)
            constants[sizes == 0] = 0.0
            for rows, seen in patterns(y):
                constants[rows] = self._normals.marginal(seen).constant.T
        with np.errstate(over="ignore"):
            return np.maximum(2 * (constants - self._normals.log_density(y)), 0.0), constants, sizes

    def log_density(self, y: Array) -> Array:
        distances, constants, sizes = self._distances(y.reshape(len(y), self.n_features))
        half, halves = self.df / 2, np.arange(1, self.n_features + 1)[:, None] / 2
        by_size = np.pad(gammaln(halves) - betaln(half, halves) - halves * np.log(half), ((1, 0), (0, 0)))
        with np.errstate(over="ignore"):
            return np.asarray(constants + by_size[sizes] - (half + sizes[:, None] / 2) * np.log1p(distances / self.df))

    def statistics(self, y: Array, weights: Array) -> Sums:
        # As for one feature, each row is weighed by the expectation of its hidden gamma precision.
        y = y.reshape(len(y), self.n_features)
        distances, _, sizes = self._distances(y)
        weights, shapes = weights * (sizes > 0)[:, None], (self.df + np.arange(self.n_features + 1)[:, None]) / 2
        precision = 2 * shapes[sizes] / (self.df + np.minimum(distances, 1e300))
        sums = self._normals.sums(y, weights * precision)
        for rows, seen in patterns(y) if sizes.min(initial=self.n_features) < self.n_features else ():
            # The spread of what is missing is over that precision, which so cancels.
            extra = (weights[rows] * (1 - precision[rows])).sum(axis=0)
            sums["second"] += extra[:, None, None, None] * self._normals.given(seen)[1]
        logs = np.log(precision) + (digamma(shapes) - np.log(shapes))[sizes]
        return sums | {"count": weights.sum(axis=0), "log": np.einsum("ti,ti->i", weights, logs)}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        count, weight = statistics["count"], statistics["weight"][:, 0]
        free_location, free_scale = rules.free("location", self.location.shape), rules.free("scale", self.scale.shape)
        expand = free_scale.all(axis=(1, 2)) & (not rules.tied("scale")) & (weight > NO_DATA)
        mean = np.where(expand, weight / np.maximum(count, NO_DATA), 1.0)
        location = self._normals.best_mean(statistics, free_location[:, None], rules.tied("location"))
        sums = self._normals.recentred(statistics, location) | {"weight": (count * mean)[:, None]}
        scale = self._normals.best_about(sums, location, free_scale[:, None], (0,) * rules.tied("scale"), rules).cov
        df = best_df(count, weight, statistics["log"], mean, self.df, rules)
        return self._replace(location=location[:, 0], scale=scale[:, 0], df=df)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        about_zero = FullNormals(np.zeros_like(self._normals.mean), self._normals.cov)
        normal, df = about_zero.sample(states, np.zeros_like(states), rng), self.df[states]
        return squeezed(self.location[states] + normal * np.sqrt(df / rng.chisquare(df))[:, None])

    def expectation(self) -> Array | None:
        return squeezed(self.location) if (self.df > 1).all() else None

    def cdf(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            z = (y.reshape(len(y), 1, self.n_features) - self.location) / np.sqrt(self._normals.variance[:, 0])
        return squeezed(stdtr(self.df[:, None], z))

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        mean, cov = overall_moments(rows, cls._numbers(rows), "full")
        return cls([mean] * n_states, cov, structure.get("df", FIRST_DF))

    def _structure(self) -> dict[str, Any]:
        return {"df": self.df[0]}

    def _gradient(self, statistics: Sums) -> Sums:
        location = self._normals.gradient(statistics)[0]
        scale = self._normals.gradient(statistics | {"weight": statistics["count"][:, None]})[1]
        return {"location": location, "scale": scale}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return self._normals.recentred(statistics, updated._normals.mean)

    def _levels(self) -> Array:
        return self.location[:, 0]

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        spread = np.sqrt(self._normals.variance[:, 0])
        return by_column("level", self.location, columns) | by_column("spread", spread, columns) | {"df": self.df}
