"""What fitting a switching chain returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._core.display import Block, Shown
from sojourn._core.types import Array
from sojourn._fit.result import Fit


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SwitchingFit(Shown):
    """A fitted chain, and how the fit went.

    Attributes:
        regimes: The fit of the regimes to y.
        log_likelihood: That of y and of the measured target together, with normal noise.
        history: The same after each round of least squares. With no target, it is that of `regimes`.
        rmse: The smoother's error on the training data, from y alone: one for each component of a vector.
        interrupted: Whether Ctrl-C ended the fit early. The chain is then the best so far, and `rmse` may be None.
    """

    model: Any
    regimes: Fit[Any]
    log_likelihood: float
    history: Array
    converged: bool
    n_parameters: int
    rmse: float | Array | None = None
    warnings: tuple[str, ...] = ()
    interrupted: bool = False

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
