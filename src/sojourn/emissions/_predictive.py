"""Forecast means and quantiles of observations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from sojourn._core.errors import SojournError, warn
from sojourn._core.forecast import ROUNDING, Forecast
from sojourn._core.labels import Names
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array

Quantiles = Callable[[Array], Array]


class Linear(NamedTuple):
    """In state i, y_t is normal about intercept[i] + lags[i] @ (y_t-1, y_t-2, …) + coefficients[i] @ x_t.

    For rows of F features, `intercept` is (N, F), `lags` (N, order, F, F), and `sd` the (N, F, F) Cholesky factors.
    """

    intercept: Array  # (N,)
    lags: Array  # (N, order), with no columns for a plain regression
    coefficients: Array  # (N, covariates), with no columns if there are none
    sd: Array  # (N,)


class Predictive(NamedTuple):
    mean: Array | None
    quantiles: Quantiles | None
    symbol_probs: Array | None = None
    symbols: tuple[Any, ...] | None = None

    def forecast(self, probs: Array, names: Names) -> Forecast:
        """With `probs`, the chance of each state."""
        return Forecast(
            probs=probs,
            mean=self.mean,
            names=names,
            symbol_probs=self.symbol_probs,
            symbols=self.symbols,
            _quantiles=self.quantiles,
        )


class Lagged(Protocol):
    """Forecasts an autoregression, whose future depends on whole paths of the chain."""

    def __call__(self, line: Linear, levels: Array, recent: Array) -> Predictive: ...


def linear_predictive(line: Linear, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
    levels, order = np.broadcast_to(line.intercept, (len(probs), *line.intercept.shape)), line.lags.shape[1]
    if line.coefficients.size and blank.covariates is not None:
        if np.isnan(blank.covariates).any():
            row = int(np.isnan(blank.covariates).any(axis=1).argmax())
            raise SojournError(f"future_covariates has a missing value at row {row}. Give one for every step.")
        levels = levels + blank.covariates @ line.coefficients.T
    if not order:
        return Predictive((probs * levels).sum(axis=1), partial(normal_quantiles, probs, levels, line.sd))
    recent = blank.values[:0] if blank.past is None else blank.past[-order:, : blank.values.shape[1]]
    if len(recent) < order or np.isnan(recent).any():
        warn(
            f"An autoregression of order {order} goes on from the last {order} values, and they are not all known, so "
            "only its states are forecast. Leave out missing rows at the end, and forecast that many more steps."
        )
        return Predictive(None, None)
    return lagged(line, levels, recent[::-1].ravel())


def _joined_quantiles(parts: Sequence[Predictive], widths: Sequence[int], steps: int, levels: Array) -> Array:
    shapes = [(len(levels), steps, width) for width in widths]
    found = [
        np.full(shape, np.nan) if part.quantiles is None else part.quantiles(levels).reshape(shape)
        for part, shape in zip(parts, shapes, strict=True)
    ]
    return np.concatenate(found, axis=2)


def side_by_side(parts: Sequence[Predictive], widths: Sequence[int], steps: int) -> Predictive:
    """NaN stands in a column that has no mean or no order."""
    if len(parts) == 1:
        return parts[0]
    means = [np.full((steps, w), np.nan) if p.mean is None else p.mean for p, w in zip(parts, widths, strict=True)]
    return Predictive(
        np.column_stack(means) if any(part.mean is not None for part in parts) else None,
        partial(_joined_quantiles, parts, widths, steps) if any(part.quantiles for part in parts) else None,
    )


def mixture_quantiles(
    cdf: Callable[[Array], Array], probs: Array, n_features: int, discrete: bool, levels: Array
) -> Array:
    """Of each feature alone, where `cdf` is by state and `probs` (steps, N) mixes the states."""

    def mixed(y: Array) -> Array:
        y = np.floor(y) if discrete else y
        below = np.einsum("ti,ti...->t...", probs, cdf(y))
        # A user's cdf need not be defined below its least value.
        return np.where(np.isnan(below) | (discrete & (y < 0)), 0.0, below)

    shape = (len(probs),) if n_features == 1 else (len(probs), n_features)
    return np.array([_inverse(mixed, level * (1 - ROUNDING * discrete), shape) for level in levels])


def normal_quantiles(probs: Array, means: Array, sd: Array, levels: Array) -> Array:
    def cdf(y: Array) -> Array:
        return np.asarray((probs * ndtr((y[:, None] - means) / sd)).sum(axis=1))

    return np.array([_inverse(cdf, level, (len(probs),)) for level in levels])


def _ranks(bits: Array) -> Array:
    """Whole numbers in the order of the floats that have these bits."""
    return np.where(bits < 0, -(bits & (2**63 - 1)), bits)


def _inverse(cdf: Callable[[Array], Array], level: float, shape: tuple[int, ...]) -> Array:
    """The least float at which `cdf` reaches `level`.

    Halving the floats themselves needs no scale or tolerance, and lands exactly on a count or a point mass, where
    a root finder has no root to find.
    """
    low, high = np.full(shape, -1.0), np.full(shape, 1.0)
    with np.errstate(all="ignore"):
        for _ in range(100):
            above, below = cdf(low) >= level, cdf(high) < level
            if not (above | below).any():
                break
            low, high = np.where(above, 1e3 * low, low), np.where(below, 1e3 * high, high)
        else:
            raise SojournError(f"The quantile at {level:g} lies past 1e300, or beyond the precision of the cdf.")
        low, high = _ranks(low.view(np.int64)), _ranks(high.view(np.int64))
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            reached = cdf(_floats(middle)) >= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return _floats(high)


def _floats(ranks: Array) -> Array:
    return np.asarray(np.copysign(np.abs(ranks).view(np.float64), ranks))
