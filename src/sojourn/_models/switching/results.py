"""What the verbs of a switching chain return. A vector adds an axis to each mean, and two to each variance."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.results import Probabilities, Sample, SampledPaths
from sojourn._core.types import Array


def _share(coverage: float) -> float:
    share = check.reals("coverage", coverage, ())
    check.require("coverage", share, (share > 0) & (share < 1), "between 0 and 1, such as 0.95")
    return float(share)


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
            raise SojournError(
                "This estimate has no variance. Ask for it with variance=True, or take a band from chain.sample_paths."
            )
        variance = self.variance if self.mean.ndim == 1 else self.variance.diagonal(axis1=1, axis2=2)
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def band(self, coverage: float = 0.95) -> tuple[Array, Array]:
        """The band that a normal law with this mean and variance would have.

        The true law is a mixture. `SwitchingChain.sample_paths` gives bands that hold their coverage whatever it is.

        Args:
            coverage: The share of that law inside it.

        Returns:
            The lower and the upper ends, each in the shape of `mean`.
        """
        half = ndtri((1 + _share(coverage)) / 2) * self.sd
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


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingPaths(SampledPaths):
    """Whole paths of the regimes and the hidden value, drawn from their law given the data.

    Attributes:
        hidden: (paths, T) or (paths, T, size) the hidden value along each path of `states`.
    """

    hidden: Array
    _row_axis: ClassVar[int] = 1

    def band(self, coverage: float = 0.95) -> tuple[Array, Array]:
        """The band that holds the hidden value with this chance at each step, with equal tails.

        Args:
            coverage: That chance. It takes at least 2 / (1 - coverage) - 1 paths; more make the ends steadier.

        Returns:
            The lower and the upper ends, each of shape (T,) or (T, size).
        """
        tail = (1 - _share(coverage)) / 2
        if len(self.hidden) < (least := int(np.ceil(1 / tail - 1 - 1e-9))):
            raise SojournError(f"This band takes {least} paths or more, but there are {len(self.hidden)}. Draw more.")
        # One more draw falls below the k-th of n with the chance k / (n + 1), whatever the law: Weibull's positions.
        lower, upper = np.quantile(self.hidden, [tail, 1 - tail], axis=0, method="weibull")
        return lower, upper
