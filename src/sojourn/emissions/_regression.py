"""Normal observations whose mean is linear in covariates and in earlier observations."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sojourn._core import arguments as check
from sojourn._core.audit import collinearity
from sojourn._core.component import Kind, Parameter
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.errors import SojournError
from sojourn._core.messages import advice, argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured, as_rows
from sojourn.emissions._gaussian import Gaussian
from sojourn.emissions._kernels.autoregression import add_lags
from sojourn.emissions._location import best_scale
from sojourn.emissions._predictive import Linear
from sojourn.emissions._solve import quadratic_peak
from sojourn.emissions._sums import cross_products, floats


def _slopes(name: str, value: ArrayLike, n_states: int) -> Array:
    """One row for each state. A flat list is one slope for each."""
    return check.reals(name, value, (n_states, None), (n_states,))


def with_lags(before: Array, draws: Array, states: Array, lags: Array) -> Array:
    """The autoregression that goes on from `before`, where `draws` are its values without their lags."""
    series = np.append(before, draws)
    add_lags(series, states.astype(np.int64), floats(lags))
    if not np.isfinite(series[-1]):
        raise SojournError("The autoregression explodes: its values overflow. Draw fewer, or lessen lags.")
    return series[len(before) :]


class _LinearGaussian(Structured):
    """The sums are of v v', where v = (1, regressors - centre, y - centre, residual / sd)."""

    def __init__(
        self, intercept: ArrayLike, sd: ArrayLike, centre: ArrayLike | None, slopes: dict[str, ArrayLike | None]
    ) -> None:
        self.intercept = check.reals("intercept", intercept, (None,))
        n = len(self.intercept)
        self.sd = check.per_state(check.positives("sd", sd, (n,), ()), n)
        self._blocks = {"intercept": self.intercept}
        self._blocks |= {name: _slopes(name, value, n) for name, value in slopes.items() if value is not None}
        self._line = np.column_stack(list(self._blocks.values()))
        size = self._line.shape[1]
        self.centre = None if centre is None else check.reals("centre", centre, (size,))
        self._centre = np.zeros(size) if self.centre is None else self.centre
        self._at_centre = self.intercept + self._line[:, 1:] @ self._centre[:-1]

    def log_density(self, y: Array, covariates: Array | None = None) -> Array:
        """Score one sequence `y` (T,), with its `covariates` (T, covariates).

        Returns:
            (T, N) log p(y_t | state, the rows before), and 0 for a row that lacks a lag or a covariate.
        """
        return self._evidence(as_rows(floats(y), covariates))

    def statistics(self, y: Array, weights: Array, covariates: Array | None = None) -> Sums:
        return self._sums(as_rows(floats(y), covariates), weights)

    def cdf(self, y: Array, covariates: Array | None = None) -> Array:
        """The distribution function along one sequence `y` (T,), with its `covariates` (T, covariates).

        Returns:
            (T, N) P(Y ≤ y_t | state, the rows before), and NaN for a row that lacks a lag or a covariate.
        """
        return self._cdf_bounds(as_rows(floats(y), covariates))[1]

    def sample(self, states: Array, rng: np.random.Generator, covariates: Array | None = None) -> Array:
        return self._draw(states, rng, as_rows(states, covariates).covariates)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        products = statistics["products"]
        weight = products[:, 0, 0]
        rules.audit.ridges[rules.prefix] = collinearity(self._blocks, products[:, :-2, :-2], self._centre[:-1])
        line = self._best_line(products, rules)
        restated = self._transformed(products, line, self.sd, self._centre)
        unit = float(self.sd.max())
        squares = restated[:, -1, -1] * (self.sd / unit) ** 2
        changes = {"sd": best_scale("sd", squares, weight, unit, self.sd, rules, **self._scales(products))}
        edges = np.cumsum([block[0].size for block in self._blocks.values()])[:-1]
        for (name, old), new in zip(self._blocks.items(), np.split(line, edges, axis=1), strict=True):
            changes[name] = new.reshape(old.shape)
        # Sums taken far from the data lose the slopes to rounding, so the centre follows the data.
        (mean,), (spread,) = _mean_and_spread(products.sum(axis=0, keepdims=True))
        if (np.abs(mean) > 100 * spread + 1e-12 * np.abs(self._centre)).any():
            changes["centre"] = self._centre + mean
        return self._replace(**changes)

    def _scales(self, products: Array) -> dict[str, Array]:
        """What `least_spread` needs to know of each state's rows."""
        mean, spread = _mean_and_spread(products)
        # Rounding is that of the largest term of a residual, which is taken about the centre.
        terms = np.abs(mean) + spread + np.abs(self._centre)
        return {
            "rms": self.sd * np.sqrt(np.maximum(products[:, -1, -1], 0) / np.maximum(products[:, 0, 0], NO_DATA)),
            "level": mean[:, -1] + self._centre[-1],
            "size": terms[:, -1] + (np.abs(self._line[:, 1:]) * terms[:, :-1]).sum(axis=1),
        }

    def _best_line(self, products: Array, rules: Constraints) -> Array:
        n, size = self._line.shape
        free = np.column_stack([rules.free(name, block.shape) for name, block in self._blocks.items()])
        tied = np.concatenate([np.full(block[0].size, rules.tied(name)) for name, block in self._blocks.items()])
        free &= tied | (products[:, :1, 0] > NO_DATA)
        # Solve for the height of each line at the centre, unless the intercept itself is constrained.
        centred = free[:, 0] & ~tied[0]
        basis = np.tile(np.eye(size), (n, 1, 1))
        basis[~centred, 1:, 0] = self._centre[:-1]
        scaled = products * ((self.sd.min() / self.sd) ** 2)[:, None, None]
        curvature = basis @ scaled[:, :size, :size] @ basis.mT
        slope = (basis @ scaled[:, :size, -1:])[..., 0] * self.sd[:, None]
        line = quadratic_peak(curvature, slope, self._line, free, tied)
        line[centred, 0] -= (line - self._line)[centred, 1:] @ self._centre[:-1]
        return line

    def _transformed(self, products: Array, line: Array, sd: Array, centre: Array) -> Array:
        """The sums as they would be for other parameters."""
        n, size = line.shape
        change = np.tile(np.eye(size + 2), (n, 1, 1))
        change[:, 1:-1, 0] = self._centre - centre
        step = line - self._line
        step[:, 0] += step[:, 1:] @ self._centre[:-1]
        change[:, -1, :size], change[:, -1, -1] = -step / sd[:, None], self.sd / sd
        return np.asarray(change @ products @ change.mT)

    def _covariates(self, covariates: Array | None) -> list[Array]:
        """The columns that this family reads."""
        if not self._n_covariates:
            return []
        given = 0 if covariates is None else covariates.shape[1]
        if covariates is None or given != self._n_covariates:
            raise SojournError(
                f"{type(self).__name__} has coefficients for {self._n_covariates} covariates, but was given "
                f"{given}. " + advice("pass-covariates", "Pass covariates= with that many columns") + "."
            )
        return list(covariates.T)

    def _residuals(self, rows: Sequences) -> tuple[Array, Array]:
        """The regressors and y about the centre, a row for each; and residual / sd, shape (N, T)."""
        lagged = [rows.lagged(lag + 1)[:, 0] for lag in range(self._lookback)]
        data = np.array([*lagged, *self._covariates(rows.covariates), rows.values[:, 0]])
        with np.errstate(over="ignore", invalid="ignore"):
            data = data - self._centre[:, None]
            fitted = np.einsum("ip,pt->it", self._line[:, 1:], data[:-1])
            z = (data[-1] - fitted - (self._at_centre - self._centre[-1])[:, None]) / self.sd[:, None]
        if np.isnan(z).any():
            z[np.isnan(z) & ~np.isnan(data).any(axis=0)] = np.inf  # overflow, not a missing value
        return data, z

    @property
    def _lookback(self) -> int:
        return int(self._blocks["lags"][0].size) if "lags" in self._blocks else 0

    @property
    def _n_covariates(self) -> int:
        return int(self._line.shape[1]) - 1 - self._lookback

    def _evidence(self, rows: Sequences) -> Array:
        z = self._residuals(rows)[1]
        with np.errstate(over="ignore"):
            evidence = -0.5 * z * z - np.log(self.sd * np.sqrt(2 * np.pi))[:, None]
        evidence[np.isnan(z)] = 0.0
        return np.ascontiguousarray(evidence.T)

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        data, z = self._residuals(rows)
        table, origin = np.column_stack([*data, z[0]]), np.zeros((1, len(data) + 1))
        products = []
        for state, residual in enumerate(z):
            table[:, -1] = residual
            products.append(cross_products(table, weights[:, state, None], origin)[0])
        return {"products": np.concatenate(products)}

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        below = np.ascontiguousarray(ndtr(self._residuals(rows)[1]).T)
        return below, below

    def _gradient(self, statistics: Sums) -> Sums:
        products = statistics["products"]
        line = products[:, :-2, -1] / self.sd[:, None]
        line[:, 1:] += line[:, :1] * self._centre[:-1]
        edges = np.cumsum([block[0].size for block in self._blocks.values()])[:-1]
        blocks = dict(zip(self._blocks, np.split(line, edges, axis=1), strict=True))
        return blocks | {"sd": products[:, -1, -1] - products[:, 0, 0]}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return {"products": self._transformed(statistics["products"], updated._line, updated.sd, updated._centre)}

    def _linear(self) -> Linear:
        lags, coefficients = np.split(self._line[:, 1:], [self._lookback], axis=1)
        return Linear(self.intercept, lags, coefficients, self.sd)

    def _held(self, setting: Any, but: tuple[str, ...] = ()) -> Any:
        if not self._n_covariates:
            return self
        intercept, lags, slopes, sd = self._linear()
        level = intercept + slopes @ setting.by_position(self._pivots()["coefficients"])
        centre = np.append(self._pivots()["lags"], self._centre[-1])
        return Autoregression(level, lags, sd, centre=centre) if self._lookback else Gaussian(level, sd)

    def _pivots(self) -> dict[str, Array]:
        return dict(zip(("lags", "coefficients"), np.split(self._centre[:-1], [self._lookback]), strict=True))

    def _draw(self, states: Array, rng: np.random.Generator, covariates: Array | None) -> Array:
        _, lags, coefficients, _ = self._linear()
        mean = self.intercept[states]
        for slopes, column in zip(coefficients.T, self._covariates(covariates), strict=True):
            check.require("covariates", column, np.isfinite(column), "a finite number to draw from")
            mean = mean + slopes[states] * column
        draws = rng.normal(mean, self.sd[states])
        if not self._lookback or not len(states):
            return np.asarray(draws)
        # The series starts from the first state's long-run level, if it has one.
        pull = 1 - lags[states[0]].sum()
        before = np.full(self._lookback, mean[0] / pull if pull > 1e-6 else self._centre[-1])
        return with_lags(before, draws, states, lags)

    @classmethod
    def _flat(cls, rows: Sequences, n_states: int, order: int, covariates: Array | None) -> dict[str, Any]:
        """The arguments of a member with no slopes."""
        normal = Gaussian._start(rows, n_states)
        centre = [normal.mean[0]] * order
        coefficients = None
        if covariates is not None:
            if np.isnan(covariates).any(axis=1).all():
                raise SojournError("Every row lacks a covariate, so there is nothing to fit.")
            centre += list(np.nanmean(covariates, axis=0))
            coefficients = np.zeros((n_states, covariates.shape[1]))
        return {
            "intercept": normal.mean,
            "coefficients": coefficients,
            "sd": normal.sd,
            "centre": [*centre, normal.mean[0]],
        }

    def _own_parameters(self) -> dict[str, Parameter]:
        found = {name: Parameter(block, "real") for name, block in self._blocks.items()}
        return found | {"sd": Parameter(self.sd, "positive")}

    def _reorder(self, order: Array) -> Self:
        return self._replace(**{name: p.value[order] for name, p in self._own_parameters().items()})

    def _levels(self) -> Array:
        return np.asarray(self._at_centre)

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        names = [f"lag {k + 1}" for k in range(self._lookback)]
        names += [f"coefficient {k}" for k in range(self._n_covariates)]
        return dict(zip(["intercept", *names], self._line.T, strict=True)) | {"spread": self.sd}


def _mean_and_spread(products: Array) -> tuple[Array, Array]:
    """Of the regressors and y, about the centre."""
    weight = np.maximum(products[:, :1, 0], NO_DATA)
    mean = products[:, 1:-1, 0] / weight
    return mean, np.sqrt(np.maximum(np.diagonal(products, axis1=1, axis2=2)[:, 1:-1] / weight - mean**2, 0))


class Regression(_LinearGaussian):
    """In state i, y_t is normal about `intercept[i] + coefficients[i] @ x_t`, where x holds the covariates.

    Args:
        intercept: (N,).
        coefficients: (N, covariates), or (N,) for one covariate.
        sd: (N,) or one number: the standard deviation about the line.
        centre: A typical value of each covariate and then of y. It does not change the law: sums are taken
            about it to keep their precision, and fitting sets it when it is needed.
    """

    parameters: ClassVar[dict[str, Kind]] = {"intercept": "real", "coefficients": "real", "sd": "positive"}

    def __init__(
        self, intercept: ArrayLike, coefficients: ArrayLike, sd: ArrayLike, centre: ArrayLike | None = None
    ) -> None:
        super().__init__(intercept, sd, centre, {"coefficients": check.reals("coefficients", coefficients)})
        self.coefficients = self._blocks["coefficients"]

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        if rows.covariates is None:
            raise SojournError(
                "A regression needs " + argument("covariates") + '. For earlier values, use "autoregression".'
            )
        return cls(**cls._flat(rows, n_states, 0, rows.covariates))


class Autoregression(_LinearGaussian):
    """In state i, y_t is normal about `intercept[i] + lags[i] @ (y_t-1, y_t-2, …) + coefficients[i] @ x_t`.

    A row whose lags are not all known, as at the start of a sequence, is conditioned on and not scored.

    Args:
        intercept: (N,).
        lags: (N, order), or (N,) for order 1.
        sd: (N,) or one number: the standard deviation about the line.
        coefficients: (N, covariates), if there are covariates.
        centre: A typical value of each lag, of each covariate and then of y, as in `Regression`.
    """

    parameters: ClassVar[dict[str, Kind]] = {**Regression.parameters, "lags": "real"}

    def __init__(
        self,
        intercept: ArrayLike,
        lags: ArrayLike,
        sd: ArrayLike,
        coefficients: ArrayLike | None = None,
        centre: ArrayLike | None = None,
    ) -> None:
        super().__init__(intercept, sd, centre, {"lags": check.reals("lags", lags), "coefficients": coefficients})
        self.lags, self.coefficients = self._blocks["lags"], self._blocks.get("coefficients")

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        order = structure.get("order", 1)
        covariates = rows.covariates if structure.get("covariates", True) else None
        start = cls(lags=np.zeros((n_states, order)), **cls._flat(rows, n_states, order, covariates))
        if np.isnan(start._residuals(rows.with_values(cls._numbers(rows)))[1]).all():
            raise SojournError(f"An autoregression of order {order} needs {order + 1} values in a row, but has none.")
        return start

    def _structure(self) -> dict[str, Any]:
        return {"order": self._lookback, "covariates": self.coefficients is not None}
