"""The data's own counterparts of `DBMAP.autocorrelation` and `DBMAP.dispersion`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core.encoding import as_numbers, refuse_values
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._data.inputs import Inputs, collect, require_rows
from sojourn._data.layout import Layout
from sojourn._models.symbolic.traffic import whole_numbers


def sequences_of(counts: Any) -> list[Array]:
    rows = require_rows(collect(Inputs(counts), Layout(1)))
    values = as_numbers(rows)
    refuse_values(rows, values < 0, "Counts cannot be negative. Use NaN for a missing one.")
    if np.isnan(values).all():
        raise SojournError("The counts are all missing. Give at least one.")
    return np.split(values[:, 0], rows.bounds[1:-1])


def autocorrelation(counts: Any, lags: ArrayLike) -> Array:
    """The sample autocorrelation of slot counts. A pair of slots with a missing count is left out.

    Args:
        counts: (T,) the arrivals in each slot, or a list of such sequences. NaN is missing.
        lags: A whole number of slots from 0, or an array of them.

    Returns:
        A correlation for each, in the shape of `lags`.
    """
    sequences, apart = sequences_of(counts), whole_numbers("lags", lags, 0)
    pooled = np.concatenate(sequences)
    if np.nanmin(pooled) == np.nanmax(pooled):
        raise SojournError("Every slot has the same count, so there is no autocorrelation.")
    mean, variance = np.nanmean(pooled), np.nanvar(pooled)
    centred = [sequence - mean for sequence in sequences]

    def at(lag: int) -> float:
        products = np.concatenate([part[lag:] * part[: max(len(part) - lag, 0)] for part in centred])
        if np.isnan(products).all():
            raise SojournError(f"No two counts are {lag:,} slots apart. Use smaller lags.")
        return float(np.nanmean(products) * len(products) / len(pooled) / variance)

    return np.reshape([at(int(lag)) for lag in apart.flat], apart.shape)[()]


def window_totals(sequences: list[Array], span: int) -> Array:
    """The arrivals in each whole window of `span` slots that has no missing count."""
    totals = np.concatenate([part[: len(part) // span * span].reshape(-1, span).sum(axis=1) for part in sequences])
    return np.asarray(totals[~np.isnan(totals)])


def dispersion(counts: Any, slots: ArrayLike) -> Array:
    """The index of dispersion: the variance over the mean of the arrivals in a window.

    Windows do not overlap, and one with a missing count is left out.

    Args:
        counts: (T,) the arrivals in each slot, or a list of such sequences. NaN is missing.
        slots: The length of a window: a whole number from 1, or an array of them.

    Returns:
        An index for each, in the shape of `slots`. Poisson arrivals have about 1.
    """
    sequences, spans = sequences_of(counts), whole_numbers("slots", slots, 1)

    def at(span: int) -> float:
        totals = window_totals(sequences, span)
        if len(totals) < 2:
            raise SojournError(f"The counts do not fill two windows of {span:,} slots. Use shorter windows.")
        if not totals.any():
            raise SojournError("Nothing arrives in these windows, so there is no index of dispersion.")
        return float(totals.var(ddof=1) / totals.mean())

    return np.reshape([at(int(span)) for span in spans.flat], spans.shape)[()]
