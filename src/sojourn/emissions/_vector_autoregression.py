"""Normal rows whose mean is linear in the rows before them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sojourn._core import arguments as check
from sojourn._core.audit import Direction, Ridge, collinearity
from sojourn._core.component import Kind
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured, as_rows, by_column
from sojourn.emissions._covariances import check_matrices, overall_moments
from sojourn.emissions._multivariate_gaussian import squeezed
from sojourn.emissions._normals import FullNormals, diagonal, patterns
from sojourn.emissions._predictive import Lagged, Linear, Predictive, linear_predictive
from sojourn.emissions._regression import with_lags
from sojourn.emissions._solve import quadratic_peak
from sojourn.emissions._sums import cross_products, floats


def _by_equation(intercept: Array, lags: Array) -> Array:
    """(N, F, 1 + order × F): for each feature, its intercept and its slopes on each earlier row in turn."""
    return np.dstack([intercept, lags.swapaxes(1, 2).reshape(*intercept.shape, -1)])


def _as_lags(slopes: Array) -> Array:
    n, f, _ = slopes.shape
    return slopes.reshape(n, f, -1, f).swapaxes(1, 2)


class VectorAutoregression(Structured):
    """In state i, the row y_t is normal about `intercept[i] + lags[i, 0] @ y_t-1 + lags[i, 1] @ y_t-2 + …`.

    A row whose lags are not all known, as at the start of a sequence, is conditioned on and not scored. The missing
    values of any other row are marginalised out.

    Args:
        intercept: (N, F).
        lags: (N, order, F, F) as `lags[state, lag - 1, to, from]`, or (N, F, F) for order 1.
        cov: (N, F, F), or (F, F) to begin all states alike: the covariance about that mean.
        centre: (F,) a typical row. It does not change the law: sums are taken about it to keep their precision.

    Examples:
        >>> follows = sj.emissions.VectorAutoregression([[0, 0]], [[[[0.5, 0], [1, 0]]]], np.eye(2))
        >>> sj.HMM([1], [[1]], follows).forecast([[4.0, 0.0]], 2).mean.tolist()
        [[2.0, 4.0], [1.0, 2.0]]
    """

    parameters: ClassVar[dict[str, Kind]] = {"intercept": "real", "lags": "real", "cov": "covariance"}

    def __init__(self, intercept: ArrayLike, lags: ArrayLike, cov: ArrayLike, centre: ArrayLike | None = None) -> None:
        self.intercept = check.reals("intercept", intercept, (None, None))
        n, f = self.intercept.shape
        self.lags = check.reals("lags", lags, (n, None, f, f), (n, f, f)).reshape(n, -1, f, f)
        self.cov = check_matrices("cov", cov, n, f)
        self.centre = None if centre is None else check.reals("centre", centre, (f,))
        self._centre = np.zeros(f) if self.centre is None else self.centre
        self._line, self._pivot = _by_equation(self.intercept, self.lags), np.tile(self._centre, self._lookback)
        self._at_centre = self.intercept + self._line[..., 1:] @ self._pivot

    @property
    def n_features(self) -> int:
        return int(self.intercept.shape[1])

    @property
    def _lookback(self) -> int:
        return int(self.lags.shape[1])

    def log_density(self, y: Array) -> Array:
        """Score one sequence `y` (T, F).

        Returns:
            (T, N) log p(y_t | state, the rows before), and 0 for a row that lacks a lag.
        """
        return self._evidence(as_rows(floats(y)))

    def statistics(self, y: Array, weights: Array) -> Sums:
        return self._sums(as_rows(floats(y)), weights)

    def cdf(self, y: Array) -> Array:
        """The distribution function of each feature alone, along one sequence `y` (T, F).

        Returns:
            (T, N, F) P(Y ≤ y_t | state, the rows before), and NaN for a row that lacks a lag.
        """
        return self._cdf_bounds(as_rows(floats(y)))[1]

    @cached_property
    def _noise(self) -> list[FullNormals]:
        return [FullNormals(np.zeros((1, 1, self.n_features)), cov[None, None]) for cov in self.cov]

    def _residuals(self, rows: Sequences) -> tuple[Array, Array]:
        """The earlier rows about the centre, (T, order × F); and each state's residuals, (N, T, F)."""
        with np.errstate(over="ignore", invalid="ignore"):
            lagged = np.hstack([rows.lagged(lag + 1) for lag in range(self._lookback)]) - self._pivot
            fitted = np.einsum("ifk,kt->ift", self._line[..., 1:], np.ascontiguousarray(lagged.T)).mT
            residuals = (rows.values - self._centre) - fitted - (self._at_centre - self._centre)[:, None]
        if not np.isfinite(residuals).all():
            known = ~np.isnan(rows.values) & ~np.isnan(lagged).any(axis=1, keepdims=True)
            residuals = np.where(known, np.nan_to_num(residuals, nan=1e308), np.nan)  # overflow is not a missing value
        return lagged, residuals

    def _evidence(self, rows: Sequences) -> Array:
        return np.hstack([law.log_density(own) for law, own in zip(self._noise, self._residuals(rows)[1], strict=True)])

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        """Of v v', where v = (1, the earlier rows about the centre, the residuals)."""
        (lagged, residuals), f = self._residuals(rows), self.n_features
        partial, products = list(patterns(residuals[0])), []
        for law, own, weight in zip(self._noise, residuals, weights.T, strict=True):
            unexplained = np.zeros((f, f))
            for where, seen in partial:
                # What is missing enters by its mean and covariance given what is seen.
                regression, rest = (part[0, 0] for part in law.given(seen))
                used = where[weight[where] > 0]
                own[used] = own[used[:, None], seen] @ regression.T
                unexplained += weight[used].sum() * rest
            table = np.hstack([lagged, own])
            products.append(cross_products(table, weight[:, None], np.zeros((1, table.shape[1])))[0][0])
            products[-1][-f:, -f:] += unexplained
        return {"products": np.array(products)}

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        products, f = statistics["products"], self.n_features
        rules.audit.ridges[rules.prefix] = self._ridge(products[:, :-f, :-f])
        line = self._best_line(products, rules)
        scatter = self._transformed(products, line, self._pivot)[:, None, -f:, -f:]
        level = line[..., 0] + line[..., 1:] @ self._pivot
        noise = FullNormals(self._at_centre[:, None], self.cov[:, None]).best_about(
            {"weight": products[:, :1, 0], "second": scatter},
            level[:, None],
            rules.free("cov", self.cov.shape)[:, None],
            (0,) * rules.tied("cov"),
            rules,
        )
        # Sums taken far from the data lose the slopes to rounding, so the centre follows the data.
        pooled = products.sum(axis=0)[: f + 1, : f + 1] / max(products[:, 0, 0].sum(), NO_DATA)
        mean = pooled[0, 1:]
        far = np.abs(mean) > 100 * np.sqrt(np.abs(pooled.diagonal()[1:] - mean**2)) + 1e-12 * np.abs(self._centre)
        centre = self._centre + mean if far.any() else self.centre
        return self._replace(intercept=line[..., 0], lags=_as_lags(line[..., 1:]), cov=noise.cov[:, 0], centre=centre)

    def _best_line(self, products: Array, rules: Constraints) -> Array:
        """Generalised least squares. With no constraints, that is one equation at a time."""
        n, f, size = self._line.shape
        free = _by_equation(rules.free("intercept", (n, f)), rules.free("lags", self.lags.shape))
        tied = np.append(rules.tied("intercept"), np.full(size - 1, rules.tied("lags")))
        plain = free.all() and not tied.any()
        free &= tied | (products[:, :1, :1] > NO_DATA)
        gram, cross = products[:, :size, :size], products[:, size:, :size]
        # Solve for the height of each line at the centre, unless the intercept itself is constrained.
        centred = free[..., 0] & ~tied[0]
        if plain:
            lines = self._line.reshape(-1, size)
            line = quadratic_peak(gram.repeat(f, 0), cross.reshape(-1, size), lines, free.reshape(-1, size), tied)
        else:
            basis = np.tile(np.eye(size), (n, f, 1, 1))
            basis[~centred, 1:, 0] = self._pivot
            precision = np.concatenate([law.precision()[0] for law in self._noise])
            curvature = np.einsum("ifg,ifab,igcb->ifagc", precision, basis @ gram[:, None], basis)
            slope = (basis @ (precision @ cross)[..., None]).reshape(n, -1)
            old, moving = (part.reshape(n, -1) for part in (self._line, free))
            line = quadratic_peak(curvature.reshape(n, f * size, -1), slope, old, moving, np.tile(tied, f))
        line = line.reshape(n, f, size)
        line[centred, 0] -= (line - self._line)[centred, 1:] @ self._pivot
        return line

    def _ridge(self, gram: Array) -> Ridge:
        blocks = {"intercept": self.intercept, "lags": self._line[..., 1:]}
        ridge = collinearity(blocks, np.broadcast_to(gram[:, None], (*self._line.shape, len(gram[0]))), self._pivot)

        def directions() -> Iterator[Direction]:
            return (change | {"lags": _as_lags(change["lags"])} for change in ridge.directions())

        return ridge._replace(directions=directions)

    def _transformed(self, products: Array, line: Array, pivot: Array) -> Array:
        """The sums as they would be for other parameters."""
        n, f, size = line.shape
        change, step = np.tile(np.eye(size + f), (n, 1, 1)), line - self._line
        step[..., 0] += step[..., 1:] @ self._pivot
        change[:, 1:size, 0], change[:, size:, :size] = self._pivot - pivot, -step
        return np.asarray(change @ products @ change.mT)

    def _pivots(self) -> dict[str, Array]:
        """A matrix, from a state's lags end to end to its intercepts."""
        f = self.n_features
        return {"lags": np.tile(np.kron(np.eye(f), self._centre[:, None]), (self._lookback, 1))}

    def _gradient(self, statistics: Sums) -> Sums:
        products, f = statistics["products"], self.n_features
        precision = np.concatenate([law.precision()[0] for law in self._noise])
        line = precision @ products[:, -f:, :-f]
        excess = products[:, -f:, -f:] - products[:, :1, :1] * self.cov
        lags = _as_lags(line[..., 1:] + line[..., :1] * self._pivot)
        return {"intercept": line[..., 0], "lags": lags, "cov": precision @ excess @ precision / 2}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return {"products": self._transformed(statistics["products"], updated._line, updated._pivot)}

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            below = squeezed(ndtr(self._residuals(rows)[1].swapaxes(0, 1) / np.sqrt(diagonal(self.cov))))
        return below, below

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        line = Linear(self.intercept, self.lags, np.empty((self.n_states, 0)), np.linalg.cholesky(self.cov))
        return linear_predictive(line, blank, probs, lagged)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        n, order, f, _ = self.lags.shape
        draws = FullNormals(self.intercept[:, None], self.cov[:, None]).sample(states, np.zeros_like(states), rng)
        if not len(states):
            return squeezed(draws)
        # Read row by row, the values are one autoregression with a state for each state and feature.
        lag, to, source = np.indices((order, f, f))
        slopes = np.zeros((n, f, (order + 1) * f))
        slopes[:, to, (lag + 1) * f + to - source - 1] = self.lags
        before, path = np.tile(self._settled()[states[0]], order + 1), (states[:, None] * f + np.arange(f)).ravel()
        return squeezed(with_lags(before, draws.ravel(), path, slopes.reshape(n * f, -1)).reshape(-1, f))

    def _settled(self) -> Array:
        """(N, F) where the rows settle while a state lasts, or the centre if they do not."""
        total, levels = self.lags.sum(axis=1), np.tile(self._centre, (self.n_states, 1))
        stable = np.linalg.eigvals(total).real.max(axis=1) < 1 - 1e-6
        pull = np.eye(self.n_features) - total[stable]
        levels[stable] = np.linalg.solve(pull, self.intercept[stable, :, None])[..., 0]
        return levels

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        values, order = cls._numbers(rows), structure.get("order", 1)
        mean, cov = overall_moments(rows, values, "full")
        start = cls([mean] * n_states, np.zeros((n_states, order, *cov.shape)), cov, mean)
        if np.isnan(start._residuals(rows.with_values(values))[1]).all():
            raise SojournError(
                f"A vector autoregression of order {order} needs {order} whole rows and then another, but has none."
            )
        return start

    def _structure(self) -> dict[str, Any]:
        return {"order": self._lookback}

    def _levels(self) -> Array:
        return np.asarray(self._at_centre[:, 0])

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        own = by_column("intercept", self.intercept, columns) | by_column("own lag", diagonal(self.lags[:, 0]), columns)
        return own | by_column("spread", np.sqrt(diagonal(self.cov)), columns)
