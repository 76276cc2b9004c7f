"""Where a step draws the symbol and the state together, a change of basis of the states changes no likelihood."""

from collections.abc import Iterator
from functools import cache
from itertools import permutations

import numpy as np

from sojourn._core.audit import Direction, Ridge
from sojourn._core.messages import argument
from sojourn._core.types import Array

# Past this many changes of basis, or this many times the size of a step, counting them would take too long.
_MOST_CHANGES, _MOST_WORK = 2_000, 5e8


@cache
def _explanation(simpler: str) -> str:
    return (
        "Other values, with the hidden states mixed, give exactly the same law of the observations. The likelihood and "
        "forecasts of the observations are sound, but single entries and decoded states are not unique. For states "
        "that mean something, use "
        + argument("model", simpler)
        + ", or start from a model with zeros where a move cannot happen."
    )


def _mixings(n: int, bases: int, step: Array) -> Iterator[Array]:
    """A basis of the matrices whose rows sum to 0, so that laws still sum to 1."""
    count = bases * n * (n - 1)
    for i, j in permutations(range(n), 2) if count <= min(_MOST_CHANGES, _MOST_WORK / step.size) else ():
        mixing = np.zeros((n, n))
        mixing[i, j], mixing[i, i] = 1.0, -1.0
        yield mixing


def of_arrivals(initial: Array, matrices: Array) -> Ridge:
    def directions() -> Iterator[Direction]:
        for mixing in _mixings(len(initial), 1, matrices):
            yield {"initial": -initial @ mixing, "matrices": mixing @ matrices - matrices @ mixing}

    return Ridge(directions, _explanation("hmm"))


def of_rates(initial: Array, silent: Array, arriving: Array) -> Ridge:
    def directions() -> Iterator[Direction]:
        for mixing in _mixings(len(initial), 1, silent):
            hidden = (mixing @ silent - silent @ mixing) * (1 - np.eye(len(silent)))
            yield {"initial": -initial @ mixing, "silent": hidden, "arriving": mixing @ arriving - arriving @ mixing}

    return Ridge(directions, _explanation("mmpp"))


def of_pairs(initial: Array, kernel: Array) -> Ridge:
    """The states that go with each symbol have a basis of their own."""

    def directions() -> Iterator[Direction]:
        n, size = initial.shape
        for mixing in _mixings(n, size, kernel):
            for symbol in range(size):
                first, step = np.zeros(initial.shape), np.zeros(kernel.shape)
                first[:, symbol] = -initial[:, symbol] @ mixing
                step[:, symbol] = np.tensordot(mixing, kernel[:, symbol], 1)
                step[..., symbol] -= kernel[..., symbol] @ mixing
                yield {"initial": first, "kernel": step}

    return Ridge(directions, _explanation("hmm"))
