"""What follows from a matrix of rates."""

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.timed.exponentials import Exponentials, generator_of, reachable


def mean_stays(rates: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / rates.sum(axis=-1))


def transition_matrices(rates: Array, spans: Array) -> Array:
    n = len(rates)
    return Exponentials(generator_of(rates), spans.ravel()).matrices.copy().reshape(*spans.shape, n, n)


def total_stays(rates: Array, horizon: float) -> Array:
    """[from, in]. With no horizon it is infinite in each state that is returned to for ever."""
    n, generator = len(rates), generator_of(rates)
    if horizon < np.inf:
        copies = Exponentials(np.tile(generator, (n, 1, 1)), np.full(n, horizon), np.arange(n))
        return copies.gradient(np.eye(n)[:, :, None].repeat(n, axis=2)).diagonal(axis1=1, axis2=2).copy()
    reach = reachable(generator[None])[0]
    passing = np.flatnonzero((reach & ~reach.T).any(axis=1))
    block, totals = np.ix_(passing, passing), np.where(reach, np.inf, 0.0)
    totals[block] = np.linalg.inv(-generator[block]) * reach[block]
    return totals
