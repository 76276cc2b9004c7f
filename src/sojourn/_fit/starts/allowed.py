"""`allowed=`: the moves that can happen, and starts that make only those."""

from itertools import permutations
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Component, Parameter
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._models.continuous.hmm import BaseContinuousHMM

LEFT_TO_RIGHT = "left-to-right"
_MOST_TO_ENUMERATE = 6


def states_in(allowed: Any) -> int | None:
    """How many states `allowed` is for, or None if it suits any number."""
    return None if allowed is None or isinstance(allowed, str) else len(check.reals("allowed", allowed, (None, None)))


def as_mask(allowed: Any, n: int) -> Array:
    """(N, N), true where the move from row to column can happen."""
    if isinstance(allowed, str):
        check.choice("allowed", allowed, (LEFT_TO_RIGHT,))
        return np.triu(np.ones((n, n), bool))
    mask = check.reals("allowed", allowed, (n, n))
    check.require("allowed", mask, mask >= 0, "true or false")
    return np.asarray(mask > 0)


def check_mask(mask: Array, *, stationary: bool) -> None:
    from scipy.sparse.csgraph import connected_components

    if not mask.any(axis=1).all():
        k = int(mask.any(axis=1).argmin())
        raise SojournError(
            name_of("allowed") + f" gives state {k} no move at all. If it is never left, allow the stay at [{k}, {k}]."
        )
    if stationary and connected_components(mask, connection="strong")[0] > 1:
        raise SojournError(
            "With these moves some states cannot be reached from others, so the long run is no law to start from. "
            "Leave " + argument("stationary") + " out."
        )


def laws_of_moves(model: Component) -> dict[str, Parameter]:
    return {path: p for path, p in model._parameters().items() if p.kind == "simplex" and len(p.states) == 2}


def moves_of(model: Component) -> Array | None:
    """The mask of a model's own moves, if it has a law of them."""
    if isinstance(model, BaseContinuousHMM):
        return np.asarray(model._transitions.typical > 0)
    for law in laws_of_moves(model).values():
        moves = np.moveaxis(law.value, law.states, (0, 1))
        return np.asarray(moves.reshape(*moves.shape[:2], -1).any(axis=2))
    return None


def masked(law: Parameter, mask: Array) -> Array:
    """A law of moves without those that `mask` rules out. One that is left with none stays as it was."""
    kept = law.value.copy()
    np.moveaxis(kept, law.states, (0, 1))[~mask] = 0.0
    total = kept.sum(axis=law.axes, keepdims=True)
    return np.asarray(np.divide(kept, total, out=law.value.copy(), where=total > 0))


def arranged(states: Array, times: Array, mask: Array, rng: np.random.Generator) -> Array:
    """A partition of the rows, renumbered so that as many as can be of its moves are allowed."""
    n = len(mask)
    known = (states[:-1] >= 0) & (states[1:] >= 0) & (times[1:] > 0)
    moves = np.bincount((states[:-1] * n + states[1:])[known], minlength=n * n).reshape(n, n)
    if n <= _MOST_TO_ENUMERATE:
        orders = rng.permutation(np.array(list(permutations(range(n)))))
        places = orders[(mask[orders[:, :, None], orders[:, None, :]] * moves).sum(axis=(1, 2)).argmax()]
    else:
        places = _relaxed(moves, mask, rng.permutation(n))
    return np.where(states >= 0, places[states], -1)


def _relaxed(moves: Array, mask: Array, guess: Array) -> Array:
    from scipy.optimize import quadratic_assignment

    options = {"maximize": True, "P0": 0.5 * np.eye(len(mask))[guess] + 0.5 / len(mask)}
    return np.asarray(quadratic_assignment(moves.astype(float), mask.astype(float), options=options).col_ind)


def by_time(rows: Sequences, shares: Array) -> Array:
    """Each sequence in stretches, one after another, of about these shares."""
    return np.asarray(np.cumsum(shares[:-1]).searchsorted((rows.times() + 0.5) / rows.lengths.repeat(rows.lengths)))
