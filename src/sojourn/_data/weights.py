"""Weights on sequences: one of 2 is the sequence twice, and one of 0 leaves it out."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.arrays import as_array


def as_weights(value: Any, count: int | None = None) -> Array:
    """Checked, for `count` sequences if that is known."""
    weights = np.atleast_1d(as_array("weights", value))
    if weights.ndim != 1 or weights.dtype.kind not in "fiub":
        raise SojournError(name_of("weights") + " must be a flat list of numbers, one for each sequence.")
    if count is not None and len(weights) != count:
        raise SojournError(
            name_of("weights") + f" has {len(weights):,} entries, but needs {count:,}: one for each sequence."
        )
    if (bad := ~((weights >= 0) & (weights < np.inf))).any():
        raise SojournError(
            name_of("weights") + f" must be numbers from 0 up, but that of sequence {bad.argmax()} is "
            f"{weights[bad.argmax()]:g}. A weight says how many times a sequence counts."
        )
    if not weights.any():
        raise SojournError(name_of("weights") + " are all 0, which leaves no data. Give some sequence a weight.")
    return weights.astype(np.float64)


def blanked(rows: Sequences) -> Sequences:
    """With no values or labels where the weight is 0, so that those can neither sway a start nor be impossible."""
    if rows.weights is None or rows.weights.all():
        return rows
    absent, values, labels = rows.row_weights() == 0, rows.values, rows.labels
    values = np.where(absent[:, None], np.nan, values if values.dtype.kind in "fiu" else values.astype(object))
    if labels is not None:
        labels = labels.astype(object)
        labels[absent] = None
    return replace(rows, values=values, labels=labels)
