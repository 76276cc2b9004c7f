"""What comes next."""

from dataclasses import dataclass

from sojourn._labels import Names
from sojourn._types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """Row h is about the step h + 1 after the data.

    Attributes:
        probs: (steps, N) the chance of each state.
        mean: (steps,) or (steps, features) the mean observation, or None if observations have no mean.
    """

    probs: Array
    mean: Array | None
    names: Names = None
