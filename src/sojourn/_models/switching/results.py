"""What the verbs of a switching chain return. A vector adds an axis to each mean, and two to each variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.results import Probabilities, Sample
from sojourn._core.types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Probabilities):
    """The regimes and the hidden value at each step.

    Attributes:
        mean: (T,) the mean of the hidden value.
        mean_by_regime: (T, N) its mean if the step is in each regime. For a regime that the data up to that step
            rule out, it repeats `mean`.
        variance: (T,) its variance, or None if that was not computed.
    """

    mean: Array
    mean_by_regime: Array
    variance: Array | None

    @property
    def sd(self) -> Array:
        """The standard deviation, in the shape of `mean`."""
        if self.variance is None:
            raise SojournError("This estimate has no variance. Ask for it with variance=True.")
        variance = self.variance if self.mean.ndim == 1 else self.variance.diagonal(axis1=1, axis2=2)
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def band(self, coverage: float = 0.95) -> tuple[Array, Array]:
        """The band that a normal law with this mean and variance would have.

        Args:
            coverage: The share of that law inside it.

        Returns:
            The lower and the upper ends, each in the shape of `mean`.
        """
        share = check.reals("coverage", coverage, ())
        check.require("coverage", share, (share > 0) & (share < 1), "between 0 and 1, such as 0.95")
        half = ndtri((1 + share) / 2) * self.sd
        return self.mean - half, self.mean + half

    def to_pandas(self) -> Any:
        """The estimate as a table.

        Returns:
            A frame with a column for each regime, then the mean and, if it is known, the standard deviation.
        """
        frame = super().to_pandas()
        for name, values in ({"mean": self.mean} | ({} if self.variance is None else {"sd": self.sd})).items():
            frame[name if values.ndim == 1 else [f"{name} {k}" for k in range(values.shape[1])]] = values
        return frame


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingSample(Sample):
    """One simulated sequence.

    Attributes:
        hidden: (T,) or (T, size) the hidden value at each step.
    """

    hidden: Array
