"""Pseudo-residuals: where each row fell in its forecast from the rows before it, on a normal scale."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from sojourn._core import arguments as check
from sojourn._core.labels import UNKNOWN, ruled_out
from sojourn._core.results import ByRow
from sojourn._core.seeds import own_stream
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.graph.structured import posteriors_from_last
from sojourn._models.base import BaseModel

# The nearest that a float below 1 comes to 1. It holds residuals within 8.21 of 0.
_EDGE = 2.0**-53


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals(ByRow):
    """What `residuals` returns. If the model is right, the values are independent and standard normal.

    Attributes:
        values: (T,) or (T, features), as the data. It is NaN where a value is missing or is not scored.

    >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 3], [1, 1]))
    >>> found = model.residuals(model.sample(5000, seed=0).observations)
    >>> print(found.values.std().round(1), abs(found.autocorrelation(3)).max() < 0.05)
    1.0 True
    """

    values: Array
    _columns: tuple[str, ...] | None = field(default=None, repr=False)

    def autocorrelation(self, lags: int = 20) -> Array:
        """The correlation of each residual with earlier ones of its sequence.

        Args:
            lags: The longest lag.

        Returns:
            (lags,) or (lags, features), from lag 1. By chance alone it stays within about 2 / sqrt(T) of 0.
        """
        lags = check.whole("lags", lags, least=1, most=max(len(self.values), 1000))
        seen = ~np.isnan(self.values)
        mean = np.nansum(self.values, axis=0) / np.maximum(seen.sum(axis=0), 1)
        deviations = np.where(seen, self.values - mean, 0.0)
        sequence = np.repeat(np.arange(len(self.lengths)), self.lengths)
        products = [
            (deviations[lag:] * deviations[:-lag])[sequence[lag:] == sequence[:-lag]].sum(axis=0)
            for lag in range(1, lags + 1)
        ]
        return np.asarray(np.array(products) / np.maximum(np.square(deviations).sum(axis=0), 1e-300))

    def to_pandas(self) -> Any:
        """The values, with the index of the data.

        Returns:
            A pandas series, or a frame if there are several features.
        """
        import pandas as pd

        if self.values.ndim == 1:
            return pd.Series(self.values, self._index, name="residual")
        return pd.DataFrame(self.values, self._index, self._columns)


def _labelled(model: BaseModel, piece: Sequences, predicted: Array) -> Array:
    if piece.labels is not None:
        possible = ~ruled_out(piece.labels, model._column_states)
        predicted = np.where(piece.labels[:, None] == UNKNOWN, predicted, (predicted + 1e-300) * possible)
    return np.asarray(predicted / predicted.sum(axis=1, keepdims=True))


def _emission_bounds(model: BaseModel, rows: Sequences) -> Array:
    """P(Y < y_t | the past) and P(Y ≤ y_t | the past), on a first axis."""
    parts = [
        np.einsum(
            "ti,bti...->bt...", _labelled(model, piece, posterior.predicted()), np.array(model._cdf_bounds(piece))
        )
        for piece, _, posterior in posteriors_from_last(model, rows)
    ]
    return np.concatenate(parts[::-1], axis=1)


def _symbol_bounds(probs: Array, codes: Array) -> Array:
    below = (probs * (np.arange(probs.shape[1]) < codes)).sum(axis=1)
    own = (probs * (np.arange(probs.shape[1]) == codes)).sum(axis=1)
    return np.where(np.isnan(codes[:, 0]), np.nan, [below, below + own])


def residuals(model: BaseModel, rows: Sequences, rng: np.random.Generator) -> Residuals:
    if (bounds := model._predictive_bounds(rows)) is None:
        laws = model._predictive_symbols(rows)
        bounds = _emission_bounds(model, rows) if laws is None else _symbol_bounds(laws, rows.values)
    lower, upper = bounds
    # A discrete value covers a stretch of the scale, and only a random point of it is uniform.
    points = own_stream(rng, "residuals").random(lower.shape)
    values = ndtri(np.clip(lower + points * (upper - lower), _EDGE, 1 - _EDGE))
    return Residuals(values=values, lengths=rows.lengths, names=model.names, _index=rows.index, _columns=rows.columns)
