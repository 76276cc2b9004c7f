"""The densities and the M-step of an autoregression on the deviations from a switching mean."""

from typing import NamedTuple

import numpy as np

from sojourn._core.audit import Ridge, collinearity
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.graph.runs import runs_of, steady_cells
from sojourn.emissions._location import best_scale
from sojourn.emissions._solve import quadratic_peak
from sojourn.emissions._sums import cross_products

_PRODUCTS = "products"


class Deviations(NamedTuple):
    """The sums are by cell, of v v'. There v is 1, and then each of the last values less the mean of its state."""

    mean: Array  # (N,)
    lags: Array  # (N, order)
    sd: Array  # (N,)

    @property
    def runs(self) -> Array:
        return runs_of(*self.lags.shape)

    @property
    def _filters(self) -> Array:
        """(N, order + 1): what turns deviations into a standard normal error."""
        return np.asarray(np.column_stack([np.ones(len(self.sd)), -self.lags]) / self.sd[:, None])

    def _windows(self, rows: Sequences) -> Array:
        return np.hstack([rows.values, *(rows.lagged(lag + 1) for lag in range(self.lags.shape[1]))])

    def errors(self, rows: Sequences) -> Array:
        """(T, cells) standardised, and NaN for a row that is missing or lacks a lag."""
        windows, filters, mean = self._windows(rows), self._filters, self.mean
        pulls = np.einsum(
            "ick,ik->ic", mean[self.runs].reshape(len(mean), -1, filters.shape[1]) - mean[:, None, None], filters
        )
        with np.errstate(over="ignore", invalid="ignore"):
            own = np.column_stack(
                [np.einsum("tk,k->t", windows - level, row) for level, row in zip(mean, filters, strict=True)]
            )
        if np.isnan(own).any():
            own[np.isnan(own) & ~np.isnan(windows).any(axis=1, keepdims=True)] = np.inf  # overflow, not a missing value
        return np.asarray(own[:, :, None] - pulls).reshape(len(rows), -1)

    def evidence(self, rows: Sequences) -> Array:
        evidence = self.errors(rows)
        unscored = np.isnan(evidence[:, 0])
        with np.errstate(over="ignore"):
            evidence *= evidence
        evidence *= -0.5
        evidence -= np.log(self.sd * np.sqrt(2 * np.pi))[self.runs[:, 0]]
        evidence[unscored] = 0.0
        return evidence

    def sums(self, rows: Sequences, weights: Array) -> Sums:
        return {_PRODUCTS: cross_products(self._windows(rows), weights, self.mean[self.runs])[0]}

    def restated(self, sums: Sums, mean: Array) -> Sums:
        """The sums about another mean."""
        products, shift = sums[_PRODUCTS].copy(), (self.mean - mean)[self.runs]
        products[:, 1:] += shift[:, :, None] * products[:, :1]
        products[:, :, 1:] += shift[:, None] * products[:, :, :1]
        return {_PRODUCTS: products}

    def _by_state(self, sums: Sums) -> Array:
        products = sums[_PRODUCTS]
        return np.asarray(products.reshape(len(self.mean), -1, *products.shape[1:]).sum(axis=1))

    def _squares(self, products: Array) -> Array:
        """Of each state's standardised errors."""
        filters = self._filters
        return np.asarray(np.einsum("ik,ikl,il->i", filters, products[:, 1:, 1:], filters))

    def _in_lags(self, products: Array) -> tuple[Array, Array]:
        """The curvature and the slope of the expected log-likelihood."""
        sd = self.sd[:, None, None]
        return products[:, 2:, 2:] / sd / sd, (products[:, 2:, 1:] @ self._filters[..., None] / sd)[..., 0]

    def _in_mean(self, sums: Sums) -> tuple[Array, Array]:
        """Likewise. Each mean enters the errors of all the cells that hold its state."""
        products, filters = sums[_PRODUCTS], self._filters[self.runs[:, 0]]
        loads = np.einsum("ck,ckj->cj", filters, self.runs[..., None] == np.arange(len(self.mean)))
        return (loads.T * products[:, 0, 0]) @ loads, (filters * products[:, 0, 1:]).sum(axis=1) @ loads

    def gradient(self, sums: Sums) -> Sums:
        products = self._by_state(sums)
        spread = self._squares(products) - products[:, 0, 0]
        return {"mean": self._in_mean(sums)[1], "lags": self._in_lags(products)[1], "sd": spread}

    def update(self, sums: Sums, rules: Constraints) -> "Deviations":
        """The best lags given the rest, then the best means, then the best spreads."""
        before = self._by_state(sums)
        weight, tied = before[:, 0, 0], rules.tied("lags")
        rules.audit.ridges[rules.prefix] = self._ridge(before)
        free = rules.free("lags", self.lags.shape) & (tied | (weight[:, None] > NO_DATA))
        best = self._replace(lags=quadratic_peak(*self._in_lags(before), self.lags, free, np.full(free.shape[1], tied)))
        best = best._replace(mean=best._best_mean(sums, rules))
        unit = float(self.sd.max())
        squares = best._squares(self._by_state(self.restated(sums, best.mean))) * (self.sd / unit) ** 2
        rms = np.sqrt(np.maximum(before[:, 1, 1], 0) / np.maximum(weight, NO_DATA))
        size = (np.abs(best.mean) + rms) * (1 + np.abs(best.lags).sum(axis=1))
        scales = {"rms": rms, "level": best.mean, "size": size}
        return best._replace(sd=best_scale("sd", squares, weight, unit, self.sd, rules, **scales))

    def _best_mean(self, sums: Sums, rules: Constraints) -> Array:
        (curvature, slope), old, free = self._in_mean(sums), self.mean, rules.free("mean", self.mean.shape)
        if not rules.tied("mean"):
            free &= sums[_PRODUCTS][:, 0, 0].reshape(len(old), -1).sum(axis=1) > NO_DATA
            return np.asarray(quadratic_peak(curvature[None], slope[None], old[None], free[None], np.zeros(1, bool))[0])
        start, bend = np.where(free, old[free.argmax()], old), free @ curvature @ free
        return np.asarray(start + free * (free @ (slope - curvature @ (start - old)) / bend if bend > 0 else 0.0))

    def _ridge(self, products: Array) -> Ridge:
        # A line through the origin is one whose height is known apart from its slopes.
        gram = products[:, 1:, 1:].copy()
        gram[:, 0], gram[:, :, 0] = 0.0, 0.0
        gram[:, 0, 0] = products[:, 0, 0]
        return collinearity({"": self.mean, "lags": self.lags}, gram, np.zeros(self.lags.shape[1]), at_centre=True)


class Settled(NamedTuple):
    """Each state as if it had always held: what `prior=` shows its rows to."""

    deviations: Deviations

    def _evidence(self, rows: Sequences) -> Array:
        return self.deviations.evidence(rows)[:, steady_cells(*self.deviations.lags.shape)]

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        by_cell = np.zeros((len(rows), len(self.deviations.runs)))
        by_cell[:, steady_cells(*self.deviations.lags.shape)] = weights
        return self.deviations.sums(rows, by_cell)
