"""Fit the hidden value's equation by likelihood, with the regimes' model held."""

from dataclasses import dataclass

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._fit.switching.equation import TRACE, Equation, Form, Study, covariance
from sojourn._fit.switching.least_squares import FractionalPast, Past, TablePast
from sojourn._inference.chain import Chain, Steps
from sojourn._inference.forward_backward import probs_by_column
from sojourn._models.base import BaseModel
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.paths import unrolled
from sojourn._models.switching.tracing import sequences

_LEAST_STRIDE = 0.05


@dataclass
class _Informed:
    """The regimes' model with more `evidence`, shape (T, N), beside that of y."""

    model: BaseModel
    evidence: Array

    def __post_init__(self) -> None:
        self._chain: Chain = self.model._chain
        self._lookback, self._floats_per_row = self.model._lookback, self.model._floats_per_row

    def _steps(self, rows: Sequences) -> Steps:
        steps = self.model._steps(rows)
        more = self.evidence[rows.origin :][: len(rows)]
        by_column = more if more.shape == steps.evidence.shape else more[:, self.model._column_states]
        np.add(steps.evidence, by_column, out=steps.evidence)
        return steps

    def smooth(self, rows: Sequences) -> tuple[Array, float]:
        probs, score = probs_by_column(self, rows, smooth=True)
        return self.model._by_state(probs), score


class MemoryRegression(Equation):
    """Each `round` is one step of EM. The first weighs the rows by y alone, and later ones by the target too."""

    def __init__(self, study: Study, form: Form, shown: Array | None = None) -> None:
        super().__init__(study, form, shown)
        self._design, size = self._features[self.used], len(self._level)
        self.n_parameters = study.regimes.n_states * (size * self.n_coefficients + size * (size + 1) // 2)
        self.has_gaps = not study.measured.all()
        steps = np.arange(len(study.rows))
        self._past = self._past_of(
            np.column_stack([np.interp(steps, steps[~np.isnan(x)], x[~np.isnan(x)]) for x in self._known.T])
        )
        self.probs = study.smoothed
        self._stride, self._last_change = 0.5, np.zeros(self._known.shape)

    def round(self) -> tuple[BaseSwitchingChain, float]:
        """The next chain, and its log-likelihood."""
        weights = self.probs[self.used].T + TRACE
        memory, slopes, residuals = map(np.array, zip(*map(self._past.best_line, weights), strict=True))
        noise = np.array([covariance(*pair) for pair in zip(residuals, weights, strict=True)]) + self._floor
        chain = self._chain(memory, slopes, noise, self.probs, self.probs.T)
        self.probs, score = self._informed(residuals, noise)
        if self.has_gaps:
            self._approach(self._filled(chain))
        return chain, score

    def log_likelihood(self, chain: BaseSwitchingChain) -> float:
        """Of any chain of this form."""
        dynamics = chain._dynamics
        past = self._past_of(self._filled(chain)) if self.has_gaps else self._past
        left = np.array([past.unexplained(own) for own in getattr(chain.memory, "d", chain.memory)])
        assert isinstance(dynamics.noise, np.ndarray)
        return self._informed(left - dynamics.drifts(self.study.rows)[self.used].swapaxes(0, 1), dynamics.noise)[1]

    def _informed(self, residuals: Array, noise: Array) -> tuple[Array, float]:
        """The regimes' chances and the log-likelihood, given y and the target."""
        evidence = np.zeros(self.probs.shape)
        for regime, root in enumerate(np.linalg.cholesky(noise)):
            distances = np.square(residuals[regime] @ np.linalg.inv(root).T).sum(axis=1)
            evidence[self.used, regime] = -distances / 2 - np.log(root.diagonal() * np.sqrt(2 * np.pi)).sum()
        return _Informed(self.study.regimes, evidence).smooth(self.study.rows)

    def _approach(self, filled: Array) -> None:
        """Go part of the way, and less after each swing back: whole steps overshoot where gaps are many."""
        change, last = filled - self._past.values, self._last_change
        if ((change * last).sum(axis=0) < -0.5 * (last * last).sum(axis=0)).any():
            self._stride = max(self._stride / 2, _LEAST_STRIDE)
        self._past, self._last_change = self._past_of(self._past.values + self._stride * change), change

    def _past_of(self, values: Array) -> Past:
        kind = TablePast if self.form.memory == "table" else FractionalPast
        return kind(values, self._times, self.used, self._design, self.form.lags or len(values))

    def _filled(self, chain: BaseSwitchingChain) -> Array:
        """The target, with each gap filled by the chain's prediction from the values before it."""
        # Weights that had seen the target would leak a value into the lags that are to explain it.
        probs = self.study.smoothed
        inputs, parts = np.einsum("tr,tra->ta", probs, chain._dynamics.drifts(self.study.rows)), []
        for rows in sequences(self.study.rows):
            here = slice(rows.origin, rows.origin + len(rows))
            parts.append(
                unrolled(chain._dynamics, rows, probs[None, here], inputs[None, here], self._known[None, here])[0]
            )
        return np.concatenate(parts)
