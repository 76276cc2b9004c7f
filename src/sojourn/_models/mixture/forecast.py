"""The forecast of a mixture: each cluster's own, weighed by the chance of that cluster."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from sojourn._core.forecast import Forecast
from sojourn._core.labels import Names
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.position import Position
from sojourn._models.base import BaseModel
from sojourn._models.mixture.clusters import rows_for
from sojourn.emissions import Independent
from sojourn.emissions._predictive import mixture_quantiles

# The normal scores at which a law that has only quantiles is read off.
_SCORES = np.linspace(-4.2, 4.2, 169)


def mixed_forecast(
    models: Sequence[BaseModel],
    chances: Array,
    positions: Sequence[Position],
    blank: Sequences,
    probs: Array,
    names: Names,
) -> Forecast:
    """`positions` are the clusters' own, and `probs` (steps, N) is the law of the mixture's states."""
    possible = [k for k, chance in enumerate(chances) if chance > 0]
    models, chances, found, columns = [models[k] for k in possible], chances[possible], [], []
    for model, k in zip(models, possible, strict=True):
        own = rows_for(model, blank)
        columns.append(model._law_ahead(positions[k], own))
        found.append(model._forecast(positions[k], own, columns[-1]))

    def mixed(name: str) -> Any:
        parts = [getattr(each, name) for each in found]
        return None if any(part is None for part in parts) else np.tensordot(chances, parts, 1)

    if (symbol_probs := mixed("symbol_probs")) is not None:
        return Forecast.over_symbols(probs, symbol_probs, found[0].symbols, names)
    quantiles = None
    if all(each._quantiles for each in found):
        weights = np.hstack([chance * own for chance, own in zip(chances, columns, strict=True)])
        lagged = any(model._lookback for model in models)
        quantiles = partial(_read_off, found, chances) if lagged else partial(_exact, models, weights, blank)
    return Forecast(probs=probs, mean=mixed("mean"), names=names, _quantiles=quantiles)


def _discrete(family: Any) -> list[bool]:
    parts = family.families if isinstance(family, Independent) else ()
    return [flag for part in parts for flag in _discrete(part)] or [family.discrete] * family.n_features


def _exact(models: Sequence[Any], weights: Array, blank: Sequences, levels: Array) -> Array:
    """From the cdf of every state. A column of symbols, which a cdf knows only by their codes, has NaN."""
    family = models[0]._family
    symbolic = np.array([alphabet is not None for alphabet in family._alphabets()])
    discrete = np.all([_discrete(model._family) for model in models], axis=0)

    def cdf(y: Array) -> Array:
        y = y.reshape(len(blank), -1)
        rows = blank.with_values(np.where(symbolic, 0.0, np.where(discrete, np.floor(y), y)))
        below = np.concatenate([model._cdf_bounds(rows_for(model, rows))[1] for model in models], axis=1)
        below = np.nan_to_num(below.reshape(*weights.shape, -1)) * ~(discrete & (y < 0))[:, None]
        below = np.where(symbolic, (y >= 0)[:, None], below)
        return np.asarray(below[..., 0] if len(symbolic) == 1 else below)

    found = mixture_quantiles(cdf, weights, len(symbolic), bool(discrete.all()), levels)
    return np.where(symbolic, np.nan, found)


def _read_off(found: Sequence[Forecast], chances: Array, levels: Array) -> Array:
    """Where values depend on earlier ones, each cluster's quantiles are simulated, and its cdf is read off those."""
    grids = np.array([each.quantile(ndtr(_SCORES)) for each in found])
    result = np.empty((len(levels), *grids.shape[2:]))
    for index in np.ndindex(grids.shape[2:]):
        own = grids[:, :, *index]
        points = np.sort(own, axis=None)
        below = chances @ [ndtr(np.interp(points, grid, _SCORES, -np.inf, np.inf)) for grid in own]
        result[:, *index] = np.interp(levels, below, points)
    return result
