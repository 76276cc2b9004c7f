"""What a fit returns."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

from sojourn._models.base import Model
from sojourn._sources import Source
from sojourn._types import Array

if TYPE_CHECKING:
    from sojourn._learning.em import Settings

M = TypeVar("M", bound=Model)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Generic[M]):
    """A fitted model, and how the fit went.

    Attributes:
        log_likelihood: That of `model`.
        history: The log-likelihood of the starting model, and after each step.
        converged: Whether the last step gained less than `tol`. It is false at the limit of iterations.
        n_parameters, n_observations: What AIC and BIC count: free parameters, and rows that were scored.
        warnings: What should be known before the model is trusted.
        starts, failed_starts: How many starts were tried, and how many of them broke down or collapsed.
    """

    model: M
    log_likelihood: float
    history: Array
    converged: bool
    n_parameters: int
    n_observations: int
    warnings: tuple[str, ...] = ()
    starts: int = 1
    failed_starts: int = 0
    _settings: "Settings" = field(repr=False)
    _source: Source = field(repr=False)
    _interrupted: bool = field(default=False, repr=False)

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(self.n_observations) - 2 * self.log_likelihood

    def __repr__(self) -> str:
        from sojourn._learning.summary import as_text

        return as_text(self)
