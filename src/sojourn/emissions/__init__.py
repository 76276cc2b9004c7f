"""What is observed in each state."""

from sojourn.emissions._base import Emission
from sojourn.emissions._gaussian import Gaussian

__all__ = ["Emission", "Gaussian"]
