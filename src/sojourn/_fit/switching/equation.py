"""What each way of fitting the hidden value's equation starts from, and the chain that it ends in."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._models.base import BaseModel
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.dynamics import numbers
from sojourn.emissions._spread import FLOOR
from sojourn.memory import Fractional, LinearDrift

#: Each kind of drift, with the arguments of `LinearDrift` that it fits.
DRIFTS = {
    "constant": (),
    "linear": ("slope",),
    "logarithmic": ("slope", "logarithm"),
    "absolute": ("slope", "absolute"),
}
#: Every regime sees all the rows with this weight, so that one with no data of its own takes after the whole.
TRACE = 1e-12


class Form(NamedTuple):
    """The kinds of memory and drift to fit, and how."""

    memory: str
    lags: int | None
    drift: str
    #: None to fit by likelihood. To fit by the estimate's error, the rows' worth of pull between the regimes' drifts.
    pull: float | None = None


@dataclass(frozen=True)
class Study:
    """A stretch in which the hidden value was measured, with a model of its regimes."""

    kind: type[BaseSwitchingChain]
    regimes: BaseModel
    rows: Sequences
    target: Array  # (T,) or (T, size)

    @cached_property
    def values(self) -> Array:
        return self.target.reshape(len(self.rows), -1)

    @cached_property
    def measured(self) -> Array:
        return np.asarray(~np.isnan(self.values).any(axis=1))

    @cached_property
    def smoothed(self) -> Array:
        return self.regimes._probabilities(self.rows, smooth=True).probs

    @cached_property
    def filtered(self) -> Array:
        return self.regimes._probabilities(self.rows, smooth=False).probs

    @cached_property
    def y(self) -> Array:
        return numbers(self.regimes, self.rows)

    @cached_property
    def is_numbers(self) -> bool:
        try:
            return self.y is not None
        except SojournError:
            return False

    def cut(self, start: int, stop: int) -> Self:
        """These rows, as if a sequence began at the first."""
        rows = replace(self.rows.cut(start, stop), offset=0, origin=0)
        return replace(self, rows=rows, target=self.target[start:stop])


def column_means(values: Array) -> Array:
    """Of the values that are there, and 0 if none is."""
    return np.asarray(np.nansum(values, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1))


def covariance(gaps: Array, weights: Array) -> Array:
    products = gaps.T @ (gaps * weights[:, None]) / weights.sum()
    return np.asarray((products + products.T) / 2)


def moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """Under each row of `weights` (N, T): the means (N, size) and the covariances (N, size, size)."""
    means = weights @ values / weights.sum(axis=1, keepdims=True)
    return means, np.array([covariance(values - mean, own) for mean, own in zip(means, weights, strict=True)])


class Equation:
    """A form, to be fitted to the target at the `shown` rows."""

    def __init__(self, study: Study, form: Form, shown: Array | None = None) -> None:
        self.study, self.form, self._times = study, form, study.rows.times()
        self._shown = study.measured if shown is None else shown
        self._level = column_means(study.values if shown is None else study.values[shown])
        self._known, size = study.values - self._level, len(self._level)
        self._floor = np.diag(np.square(FLOOR * np.nanstd(study.values, axis=0)))
        self._features = np.ones((len(study.rows), 1))
        if parts := DRIFTS[form.drift]:
            self._scales = {"centre": column_means(study.y)}
            if "logarithm" in parts:
                # Narrower, and the values near the centre add noise. Wider, and it is blind to calm times.
                width = column_means(np.abs(study.y - self._scales["centre"])) / 2
                self._scales["width"] = np.where(width > 0, width, 1.0)
            blank: dict[str, Any] = dict.fromkeys(parts, np.zeros((1, study.y.shape[1]))) | self._scales
            self._features = np.hstack([self._features, LinearDrift([0], **blank)._features(study.y)])
        self.used = np.flatnonzero(self._shown & (self._times > 0) & ~np.isnan(self._features).any(axis=1))
        table = form.memory == "table" and form.pull is None
        #: Of each regime and component.
        self.n_coefficients = self._features.shape[1] + ((form.lags or 0) * size if table else 1)
        if len(self.used) <= self.n_coefficients:
            raise SojournError(
                f"{len(self.used)} steps have both y and the target, not counting the first of a sequence, but each "
                f"regime has {self.n_coefficients} coefficients. Use fewer lags, or more data."
            )

    def _starts(self, probs: Array) -> tuple[Array, Array]:
        """One first value a sequence is too few to fit a start to, so it is what is typical of each regime."""
        return moments(self._known[self._shown], probs[self._shown].T + TRACE)

    def _chain(self, memory: Array, slopes: Array, noise: Array, probs: Array, typical: Array) -> BaseSwitchingChain:
        """`slopes` is (N, features, size). `typical` (N, T) weighs the rows that say what a missing y is like."""
        shape = self.study.target.shape[1:]
        by_regime, (start, start_noise) = (len(slopes), *shape), self._starts(probs)
        return self.study.kind(
            self.study.regimes,
            memory.reshape(len(slopes), -1, *shape * 2)
            if self.form.memory == "table"
            else Fractional(memory.reshape(by_regime), lags=self.form.lags),
            self._drift(slopes, typical, by_regime),
            (start + self._level).reshape(by_regime),
            noise=noise.reshape(*by_regime, *shape),
            start_noise=start_noise.reshape(*by_regime, *shape),
            level=self._level.reshape(shape),
        )

    def _feature_moments(self, typical: Array) -> tuple[Array, Array]:
        return moments(self._features[self.used], typical[:, self.used] + TRACE)

    def _drift(self, slopes: Array, typical: Array, shape: tuple[int, ...]) -> Array | LinearDrift:
        if not (parts := DRIFTS[self.form.drift]):
            return slopes.reshape(shape)
        means, spreads = self._feature_moments(typical)
        variances, axes = np.linalg.eigh(spreads)
        roots = slopes.mT @ (axes * np.sqrt(np.maximum(variances, 0))[:, None])
        blocks = np.split(slopes[:, 1:].mT, len(parts), axis=-1)
        full = shape if self.study.y.shape[1] == 1 else (*shape, -1)
        return LinearDrift(
            slopes[:, 0].reshape(shape),
            **{name: block.reshape(full) for name, block in zip(parts, blocks, strict=True)} | self._scales,
            missing=np.einsum("rk,rka->ra", means, slopes).reshape(shape),
            missing_noise=(roots @ roots.mT).reshape(*shape, *shape[1:]),
        )
