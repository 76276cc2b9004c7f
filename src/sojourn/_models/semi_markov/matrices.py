"""A semi-Markov chain as a Markov chain over states and ages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class AgeChain:
    """Cell c is the state `states[c]` at the age `ages[c]`. A state's last cell holds all older ages too.

    Attributes:
        transitions: (cells, cells) a SciPy sparse array, from row to column.
        initial: (cells,) the law of the first cell.
        states, ages: (cells,) what each cell stands for.
    """

    transitions: Any
    initial: Array
    states: Array
    ages: Array

    def predict(self, steps: int, start: ArrayLike | None = None) -> Array:
        """The law of the state 1, 2, ... steps ahead, with no data.

        Args:
            steps: How far ahead.
            start: (cells,) the law to start from; by default `initial`.

        Returns:
            (steps, N) chances.
        """
        law = self.initial if start is None else check.probabilities("start", start, self.initial.shape)
        n, onward = int(self.states[-1]) + 1, self.transitions.T
        probs = np.empty((check.whole("steps", steps, least=1, most=MAX_DRAWS // n), n))
        for row in probs:
            law = onward @ law
            row[:] = np.bincount(self.states, law, n)
        return probs
