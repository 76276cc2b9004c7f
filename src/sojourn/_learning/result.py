"""What a fit returns."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from sojourn._display import Block, Shown
from sojourn._learning.summary import summary
from sojourn._models.base import Model
from sojourn._sources import Source
from sojourn._types import Array, Seed

if TYPE_CHECKING:
    from sojourn._learning.comparison import Selection
    from sojourn._learning.em import Settings
    from sojourn._learning.uncertainty import Uncertainty

M = TypeVar("M", bound=Model)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Shown, Generic[M]):
    """A fitted model, and how the fit went.

    Attributes:
        log_likelihood: That of `model`.
        history: The log-likelihood of the starting model, and after each step.
        converged: Whether the last step gained less than `tol`. It is false at the limit of iterations.
        n_parameters, n_observations: What AIC and BIC count: free parameters, and rows that were scored.
        warnings: What should be known before the model is trusted.
        starts, failed_starts: How many starts were tried, and how many of them broke down or collapsed.
        selection: What was compared, if `sojourn.fit` chose the number of states.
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
    selection: "Selection | None" = None
    _settings: "Settings" = field(repr=False)
    _source: Source = field(repr=False)
    _interrupted: bool = field(default=False, repr=False)
    _notes: tuple[str, ...] = ()  # the warnings of EM itself, which know states by number
    _occupation: Array | None = None
    _jumps: Array | None = None

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(self.n_observations) - 2 * self.log_likelihood

    def uncertainty(self, *, level: float = 0.95) -> "Uncertainty":
        """Standard errors and intervals from the observed information."""
        from sojourn._learning.information import from_information

        return from_information(self, level)

    def bootstrap(self, n: int = 200, *, level: float = 0.95, seed: Seed = 0) -> "Uncertainty":
        """Standard errors and intervals from fits to `n` data sets that are simulated from the model."""
        from sojourn._learning.bootstrap import from_bootstrap

        return from_bootstrap(self, n, level, seed)

    def aligned_to(self, earlier: "Model | Fit[Any]") -> "Fit[M]":
        """The same fit, with its states in the order of the `earlier` states that they match, and their names."""
        from sojourn._learning.alignment import aligned_fit

        return aligned_fit(self, earlier.model if isinstance(earlier, Fit) else earlier)

    def _blocks(self) -> list[Block]:
        return summary(self)
