"""What fitting a switching chain returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._core.display import Block, Shown
from sojourn._core.types import Array
from sojourn._fit.result import Fit


def _figures(errors: float | Array) -> str:
    return ", ".join(f"{error:.4g}" for error in np.ravel(errors))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class HeldOut(Shown):
    """Root mean square errors on rows whose target was hidden from the fit: one for each component of a vector.

    Attributes:
        filter, smoother: Those of the chain, from y alone.
        average: That of a line in the best exponential average of y, or in the logarithm of one of its squares. Like
            the filter, it sees only the past. It is None if y is not numbers.
        constant: That of the mean of the other rows.
        rows: How many were scored.
    """

    filter: float | Array
    smoother: float | Array
    average: float | Array | None
    constant: float | Array
    rows: int

    def _blocks(self) -> list[Block]:
        errors = {"filter": self.filter, "smoother": self.smoother}
        errors |= {} if self.average is None else {"exponential average": self.average}
        errors |= {"constant": self.constant}
        return [f"RMSE on {self.rows:,} held-out rows:", [list(errors), list(map(_figures, errors.values()))]]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SwitchingFit(Shown):
    """A fitted chain, and how the fit went.

    Attributes:
        regimes: The fit of the regimes to y.
        log_likelihood: That of y and of the measured target together, with normal noise.
        history: The same after each round of least squares. With no target, it is that of `regimes`. A chain
            that was trained on its own error has one round.
        rmse: The smoother's error on the training data, from y alone: one for each component of a vector.
        held_out: Its errors on rows that it was not shown, beside those of plain estimates. None if there were too few.
        form: The kinds of memory and drift, and how they were trained, in words.
        interrupted: Whether Ctrl-C ended the fit early. The chain is then the best so far, and `rmse` may be None.
    """

    model: Any
    regimes: Fit[Any]
    log_likelihood: float
    history: Array
    converged: bool
    n_parameters: int
    rmse: float | Array | None = None
    held_out: HeldOut | None = None
    form: str = ""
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
            blocks.append(
                f"With the target: log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, "
                f"training RMSE {_figures(self.rmse)}"
            )
        blocks += [self.form] * bool(self.form) + (self.held_out._blocks() if self.held_out else [])
        return [*blocks, *(f"Warning: {note}" for note in self.warnings if note not in self.regimes.warnings)]
