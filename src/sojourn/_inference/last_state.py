"""Expected sums jointly with the state at the last row: the form in which the papers' filters carry them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.e_step import EStep, Expectation
from sojourn._inference.forward_backward import Job, Pieces, forward_backward
from sojourn._inference.process import Process


class ByLastState(NamedTuple):
    probs: Array  # the filter at the last row: by state, or by state and age
    given: dict[int, Expectation]  # by flat index, for each that is possible there


def by_last_state(model: Process, message: Array, ending: Callable[[Array], Expectation]) -> ByLastState:
    """`message` is the last row's. `ending` gives the sums for any smoothed law of that row's cells."""
    (states, shape), logs = model._cell_groups, message[: model._chain.n_cells]
    given = {}
    for state in np.unique(states[logs > -np.inf]).tolist():
        own = np.where(states == state, logs, -np.inf)
        law = np.exp(own - own.max())
        given[state] = ending(law / law.sum())
    probs = np.bincount(states, np.exp(logs - logs.max()), math.prod(shape))
    return ByLastState(probs.reshape(shape) / probs.sum(), given)


def of_pieces(model: Process, pieces: Pieces, e_step: EStep) -> ByLastState:
    last = forward_backward(model, pieces, Job())[-1].last
    return by_last_state(model, last, lambda end: Expectation.of(forward_backward(model, pieces, e_step.job, end=end)))
