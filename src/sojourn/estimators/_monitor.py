"""The record of a fit, in the shape of hmmlearn's `monitor_`."""

import sys
from collections import deque
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ConvergenceMonitor:
    """`history` holds the log-likelihood before each step. The settings are copies of the estimator's."""

    tol: float
    n_iter: int
    verbose: bool
    history: deque[float] = field(default_factory=deque)

    @property
    def iter(self) -> int:
        return len(self.history)

    @property
    def converged(self) -> bool:
        """Whether the last gain was below `tol`. To run out of steps is not to converge."""
        return bool(self._gain < self.tol)

    @property
    def _gain(self) -> float:
        return self.history[-1] - self.history[-2] if self.iter > 1 else float("nan")

    def report(self, log_prob: float) -> None:
        self.history.append(log_prob)
        if self.verbose:
            print(f"{self.iter:10d} {log_prob:16.8f} {self._gain:+16.8f}", file=sys.stderr)

    def _reset(self) -> None:
        self.history.clear()


Monitor = ConvergenceMonitor  # its name in released pickles
