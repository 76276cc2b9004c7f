"""What a sojourn law provides."""

from abc import abstractmethod
from typing import NamedTuple

from sojourn._component import Component
from sojourn._types import Array


class Hazards(NamedTuple):
    """By age, from 1: the log of the chance to leave after this step, and of the chance to stay.

    The last entry holds for every later age too.
    """

    log_leave: Array
    log_stay: Array


class Tally(NamedTuple):
    """Expected counts for one state, by age from 1. The last entry gathers all later ages."""

    ends: Array  # steps after which the sojourn ended
    stays: Array  # steps after which it went on
    first: Array | None  # sequences that began at this age; None unless first sojourns are censored


class Duration(Component):
    """The law of how many steps a sojourn lasts. Lengths start at 1."""

    mean: float

    @abstractmethod
    def _hazards(self) -> Hazards:
        """The law as the engine runs it: tabulated to its horizon, with a constant hazard after that."""
