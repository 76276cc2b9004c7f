"""Laws from weights that are held as logarithms."""

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.chain import log


def shares(logs: Array, axes: tuple[int, ...]) -> tuple[Array, Array]:
    """Laws over the `axes`, which are 0 where there is no weight; and the logs of their totals."""
    top = logs.max(axis=axes, keepdims=True)
    weights = np.exp(logs - np.where(top > -np.inf, top, 0.0))
    totals = weights.sum(axis=axes, keepdims=True)
    return weights / np.maximum(totals, 1.0), (top + log(totals)).squeeze(axes)
