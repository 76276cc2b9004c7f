"""Fit the hidden value's equation to a stretch in which it was measured, with the regimes' model held."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._fit.switching.least_squares import FractionalPast, Line, Past, TablePast
from sojourn._inference.chain import Chain, Steps
from sojourn._inference.forward_backward import probs_by_column
from sojourn._models.base import BaseModel
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.dynamics import numbers
from sojourn._models.switching.paths import unrolled
from sojourn._models.switching.tracing import sequences
from sojourn.emissions._spread import FLOOR
from sojourn.memory import Fractional, LinearDrift

# Every regime sees all the rows with this weight, so that one with no data of its own takes after the whole.
_TRACE = 1e-12
_LEAST_STRIDE = 0.05


class Form(NamedTuple):
    """The kinds of memory and drift to fit."""

    memory: str
    lags: int | None
    drift: str


@dataclass
class _Informed:
    """The regimes' model with more `evidence`, shape (T, N), beside that of y."""

    model: BaseModel
    evidence: Array

    def __post_init__(self) -> None:
        self._chain: Chain = self.model._chain
        self._lookback, self._floats_per_row = self.model._lookback, self.model._floats_per_row

    def _steps(self, rows: Sequences) -> Steps:
        steps = self.model._steps(rows)
        more = self.evidence[rows.origin :][: len(rows)]
        by_column = more if more.shape == steps.evidence.shape else more[:, self.model._column_states]
        np.add(steps.evidence, by_column, out=steps.evidence)
        return steps

    def smooth(self, rows: Sequences) -> tuple[Array, float]:
        probs, score = probs_by_column(self, rows, smooth=True)
        return self.model._by_state(probs), score


def _moments(values: Array, weights: Array) -> tuple[Array, Array]:
    mean = weights @ values / weights.sum()
    return mean, _covariance(values - mean, weights)


def _covariance(gaps: Array, weights: Array) -> Array:
    products = gaps.T @ (gaps * weights[:, None]) / weights.sum()
    return np.asarray((products + products.T) / 2)


class MemoryRegression:
    """Each `round` is one step of EM. The first weighs the rows by y alone, and later ones by the target too."""

    def __init__(
        self, kind: type[BaseSwitchingChain], regimes: BaseModel, rows: Sequences, target: Array, form: Form
    ) -> None:
        self._kind, self._regimes, self._rows, self._form = kind, regimes, rows, form
        self._shape, target = target.shape[1:], target.reshape(len(rows), -1)
        self._level = np.nanmean(target, axis=0)
        self._known, self._times = target - self._level, rows.times()
        self._floor = np.diag(np.square(FLOOR * np.nanstd(target, axis=0)))
        self._measured = ~np.isnan(target).any(axis=1)
        features, self._centre = self._features()
        self.used = np.flatnonzero(self._measured & (self._times > 0) & ~np.isnan(features).any(axis=1))
        self._design = features[self.used]
        #: Of each regime and component.
        self.n_coefficients = features.shape[1] + ((form.lags or 0) * target.shape[1] if form.memory == "table" else 1)
        if len(self.used) <= self.n_coefficients:
            raise SojournError(
                f"{len(self.used)} steps have both y and the target, not counting the first of a sequence, but each "
                f"regime has {self.n_coefficients} coefficients. Use fewer lags, or more data."
            )
        self.has_gaps = not self._measured.all()
        steps = np.arange(len(rows))
        self._past = self._past_of(
            np.column_stack([np.interp(steps, steps[~np.isnan(x)], x[~np.isnan(x)]) for x in self._known.T])
        )
        self.probs = self._probs_from_y = regimes._probabilities(rows, smooth=True).probs
        self._stride, self._last_change = 0.5, np.zeros(target.shape)

    def round(self) -> tuple[BaseSwitchingChain, float]:
        """The next chain, and its log-likelihood."""
        weights = self.probs[self.used].T + _TRACE
        lines = [self._past.best_line(own) for own in weights]
        noise = np.array([_covariance(line.residuals, own) for line, own in zip(lines, weights, strict=True)])
        chain = self._chain(lines, weights, noise + self._floor)
        evidence = np.zeros(self.probs.shape)
        for regime, line in enumerate(lines):
            root = np.linalg.cholesky(noise[regime] + self._floor)
            distances = np.square(line.residuals @ np.linalg.inv(root).T).sum(axis=1)
            evidence[self.used, regime] = -distances / 2 - np.log(root.diagonal() * np.sqrt(2 * np.pi)).sum()
        self.probs, score = _Informed(self._regimes, evidence).smooth(self._rows)
        if self.has_gaps:
            self._approach(self._filled(chain))
        return chain, score

    def _approach(self, filled: Array) -> None:
        """Go part of the way, and less after each swing back: whole steps overshoot where gaps are many."""
        change, last = filled - self._past.values, self._last_change
        if ((change * last).sum(axis=0) < -0.5 * (last * last).sum(axis=0)).any():
            self._stride = max(self._stride / 2, _LEAST_STRIDE)
        self._past, self._last_change = self._past_of(self._past.values + self._stride * change), change

    def _features(self) -> tuple[Array, Array | None]:
        ones = np.ones((len(self._rows), 1))
        if self._form.drift == "constant":
            return ones, None
        y = numbers(self._regimes, self._rows)
        centre = np.nansum(y, axis=0) / np.maximum((~np.isnan(y)).sum(axis=0), 1)
        return np.hstack([ones, y - centre, *[np.abs(y - centre)] * (self._form.drift == "absolute")]), centre

    def _past_of(self, values: Array) -> Past:
        kind = TablePast if self._form.memory == "table" else FractionalPast
        return kind(values, self._times, self.used, self._design, self._form.lags or len(values))

    def _filled(self, chain: BaseSwitchingChain) -> Array:
        """The target, with each gap filled by the chain's prediction from the values before it."""
        # Weights that had seen the target would leak a value into the lags that are to explain it.
        probs = self._probs_from_y
        inputs, parts = np.einsum("tr,tra->ta", probs, chain._dynamics.drifts(self._rows)), []
        for rows in sequences(self._rows):
            here = slice(rows.origin, rows.origin + len(rows))
            parts.append(
                unrolled(chain._dynamics, rows, probs[None, here], inputs[None, here], self._known[None, here])[0]
            )
        return np.concatenate(parts)

    def _chain(self, lines: list[Line], weights: Array, noise: Array) -> BaseSwitchingChain:
        n, shape = len(lines), self._shape
        memory: Any = np.array([line.memory for line in lines])
        if self._form.memory == "table":
            memory = memory.reshape(n, -1, *shape * 2)
        else:
            memory = Fractional(memory.reshape(n, *shape), lags=self._form.lags)
        # One first value a sequence is too few to fit a start to, so it is what is typical of each regime.
        typical = [_moments(self._known[self._measured], own + _TRACE) for own in self.probs[self._measured].T]
        start, start_noise = map(np.array, zip(*typical, strict=True))
        return self._kind(
            self._regimes,
            memory,
            self._drift(lines, weights),
            (start + self._level).reshape(n, *shape),
            noise=noise.reshape(n, *shape * 2),
            start_noise=start_noise.reshape(n, *shape * 2),
            level=self._level.reshape(shape),
        )

    def _drift(self, lines: list[Line], weights: Array) -> Array | LinearDrift:
        shape, slopes = (len(lines), *self._shape), np.array([line.slopes.T for line in lines])
        if self._centre is None:
            return slopes.reshape(shape)
        parts = slopes[..., 1:].reshape(*shape, -1, len(self._centre))
        typical = [_moments(self._design @ line.slopes, own) for line, own in zip(lines, weights, strict=True)]
        missing, missing_noise = map(np.array, zip(*typical, strict=True))
        slope_shape = shape if len(self._centre) == 1 else (*shape, -1)
        return LinearDrift(
            slopes[..., 0].reshape(shape),
            parts[..., 0, :].reshape(slope_shape),
            absolute=parts[..., 1, :].reshape(slope_shape) if self._form.drift == "absolute" else None,
            centre=self._centre,
            missing=missing.reshape(shape),
            missing_noise=missing_noise.reshape(*shape, *self._shape),
        )
