"""The record of a fit, in the shape of hmmlearn's `monitor_`."""

import sys
from collections import deque
from typing import Any


class ConvergenceMonitor:
    """Records a fit, and says when it has converged. Set an estimator's `monitor_` to a subclass to stop otherwise.

    Args:
        tol: A step that gains less log-likelihood than this has converged.
        n_iter: The most steps to take.
        verbose: Print each step to standard error.

    Attributes:
        history: The log-likelihood before each step.
        iter: The number of steps so far.
    """

    _template = "{iter:10d} {log_prob:16.8f} {delta:+16.8f}"
    #: The settings that an estimator gave it. None if a user made it.
    _given: tuple[Any, ...] | None = None

    def __init__(self, tol: float, n_iter: int, verbose: bool) -> None:
        self.tol, self.n_iter, self.verbose = tol, n_iter, verbose
        self.history: deque[float] = deque()
        self.iter = 0

    @property
    def converged(self) -> bool:
        """Whether the last gain was below `tol`. To run out of steps is not to converge."""
        return bool(self._gain < self.tol)

    @property
    def _gain(self) -> float:
        return self.history[-1] - self.history[-2] if len(self.history) > 1 else float("nan")

    def report(self, log_prob: float) -> None:
        """Record a step that began at the log-likelihood `log_prob`."""
        self.history.append(log_prob)
        self.iter += 1
        if self.verbose:
            print(self._template.format(iter=self.iter, log_prob=log_prob, delta=self._gain), file=sys.stderr)

    def _reset(self) -> None:
        self.history.clear()
        self.iter = 0

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in ("tol", "n_iter", "verbose", "iter")}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "iter" not in state:  # release 0.1.0 kept no count, and its monitors were all the estimator's own
            state |= {"iter": len(state["history"]), "_given": (state["tol"], state["n_iter"], state["verbose"])}
        vars(self).update(state)


Monitor = ConvergenceMonitor  # its name in released pickles


def monitor_for(tol: float, n_iter: int, verbose: bool) -> ConvergenceMonitor:
    monitor = ConvergenceMonitor(tol, n_iter, verbose)
    monitor._given = tol, n_iter, verbose
    return monitor


def follows_estimator(monitor: Any) -> bool:
    """Whether an estimator made it, and no script has changed its settings since."""
    return isinstance(monitor, ConvergenceMonitor) and monitor._given == (monitor.tol, monitor.n_iter, monitor.verbose)
