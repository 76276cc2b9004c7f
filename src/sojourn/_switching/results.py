"""What the verbs of a switching chain return. A vector adds an axis to each mean, and two to each variance."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from sojourn import _checks as check
from sojourn._display import Block, Shown
from sojourn._errors import SojournError
from sojourn._learning.result import Fit
from sojourn._results import Probabilities, Sample
from sojourn._types import Array

if TYPE_CHECKING:
    from sojourn._switching.chain import SwitchingChain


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
        """The lower and upper ends of the band that a normal law with this mean and variance would have."""
        share = check.reals("coverage", coverage, ())
        check.require("coverage", share, (share > 0) & (share < 1), "between 0 and 1, such as 0.95")
        half = ndtri((1 + share) / 2) * self.sd
        return self.mean - half, self.mean + half

    def to_pandas(self) -> Any:
        """A frame with a column for each regime, then the mean and, if it is known, the standard deviation."""
        frame = super().to_pandas()
        for name, values in ({"mean": self.mean} | ({} if self.variance is None else {"sd": self.sd})).items():
            frame[name if values.ndim == 1 else [f"{name} {k}" for k in range(values.shape[1])]] = values
        return frame


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchingSample(Sample):
    """One simulated sequence, with its `hidden` values."""

    hidden: Array


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SwitchingFit(Shown):
    """A fitted chain, and how the fit went.

    Attributes:
        regimes: The fit of the regimes to y.
        log_likelihood: That of y and of the measured target together, with normal noise.
        history: The same after each round of least squares. With no target, it is that of `regimes`.
        rmse: The smoother's error on the training data, from y alone: one for each component of a vector.
    """

    model: "SwitchingChain"
    regimes: Fit[Any]
    log_likelihood: float
    history: Array
    converged: bool
    n_parameters: int
    rmse: float | Array | None = None
    warnings: tuple[str, ...] = ()

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(self.regimes.n_observations) - 2 * self.log_likelihood

    def _blocks(self) -> list[Block]:
        blocks = ["The regimes of a SwitchingChain:", *self.regimes._blocks()]
        if self.rmse is not None:
            errors = ", ".join(f"{error:.4g}" for error in np.ravel(self.rmse))
            blocks.append(
                f"With the target: log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, "
                f"training RMSE {errors}"
            )
        return [*blocks, *(f"Warning: {note}" for note in self.warnings if note not in self.regimes.warnings)]
