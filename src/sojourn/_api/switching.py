"""The switching chains, as users call them."""

import os
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sojourn._api.fitting import fit
from sojourn._api.model import Model
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.labels import UNKNOWN, encode_labels
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.model_files import save_model
from sojourn._core.results import Path, Probabilities, Statistics
from sojourn._core.sequences import Sequences
from sojourn._core.types import Seed
from sojourn._data.inputs import Inputs
from sojourn._data.opening import held_rows
from sojourn._data.scales import check_scale
from sojourn._fit.switching.result import SwitchingFit
from sojourn._fit.switching.training import learn, refit
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.estimation import estimate
from sojourn._models.switching.paths import draw
from sojourn._models.switching.results import Estimate, SwitchingSample
from sojourn.stream._switching import SwitchingFilter


class SwitchingChain(BaseSwitchingChain):
    """Regimes R and observations y follow `regimes`. The hidden value X follows

        X_t - level = sum over k < t of memory[R_t, t - k - 1] (X_k - level) + drift[R_t] + noise.

    The verbs take `y`, `lengths`, `covariates` and `labels` as those of `regimes` do.

    Args:
        regimes: Any model, such as an HMM, an HSMM or a GaussianPairwiseChain.
        memory: (N, lags), or (N, lags, size, size) for a vector; a kind from `sojourn.memory`; or a function
            of (t, lags, regime, y).
        drift: (N,) or (N, size); a `sojourn.memory.LinearDrift`; or a function of (t, regime, y).
        start: (N,) or (N, size): the mean of X_0 in each regime. Its shape says whether X is a vector.
        noise: (N,) variances or (N, size, size) covariances. Means do not need it.
        start_noise: The same for X_0. By default it is `noise`.
        level: The value from which X is measured; 0 by default.
    """

    regimes: Model

    def filter(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, variance: bool | None = None
    ) -> Estimate:
        """The regime and the hidden value at t, given the data up to t.

        The variance needs `noise` and a finite memory. It comes by default if lags × size is at most 64.
        """
        rows = self.regimes._rows(Inputs(y, lengths, covariates, labels))
        return estimate(self._dynamics, rows, smooth=False, variance=variance)

    def smooth(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, variance: bool | None = None
    ) -> Estimate:
        """As `filter`, but given all the data."""
        rows = self.regimes._rows(Inputs(y, lengths, covariates, labels))
        return estimate(self._dynamics, rows, smooth=True, variance=variance)

    def regimes_given(self, y: Any, step: int, regime: int | str, **given: Any) -> Probabilities:
        """`probs[k, i]` is P(regime i at row k | `regime` at row `step`, all the data)."""
        rows = self.regimes._rows(Inputs(y, **given))
        row = check.whole("step", step, most=len(rows) - 1)
        [state] = encode_labels(rows.cut(row, row + 1), np.array([regime], object), self.names, self.n_states)
        labels = np.full(len(rows), UNKNOWN) if rows.labels is None else rows.labels.copy()
        if state == UNKNOWN or labels[row] not in (UNKNOWN, state):
            raise SojournError(f"regime is {regime!r}, but it must be a regime that the labels allow at row {row}.")
        labels[row] = state
        return self.regimes._probabilities(replace(rows, labels=labels), smooth=True)

    def log_likelihood(self, y: Any, **options: Any) -> Any:
        """That of `regimes`: the hidden value has no effect on y."""
        return self.regimes.log_likelihood(y, **options)

    def viterbi(self, y: Any, **options: Any) -> Path:
        """The likeliest path of regimes."""
        return self.regimes.viterbi(y, **options)

    def statistics(self, y: Any, **options: Any) -> Statistics:
        """The expected jumps and occupation of the regimes."""
        return self.regimes.statistics(y, **options)

    def sample(self, n: int, seed: Seed = None, *, covariates: Any = None) -> SwitchingSample:
        """Simulate `n` steps. The noise is normal, or absent if the chain has none."""
        rng = check.generator(seed)
        drawn = self.regimes.sample(n, rng, covariates=covariates)
        rows = self.regimes._rows(Inputs(drawn.observations, covariates=covariates))
        hidden = draw(self._dynamics, rows, drawn.states, rng).reshape(n, *self._dynamics.shape)
        return SwitchingSample(states=drawn.states, observations=drawn.observations, hidden=hidden, names=self.names)

    def forecast(
        self, y: Any, steps: int, *, future_covariates: Any = None, variance: bool | None = None, **given: Any
    ) -> Estimate:
        """The regime and the hidden value in the `steps` steps after the last sequence of `y`.

        Those steps count as missing ones. To forecast the observations, use `regimes.forecast`.
        """
        size = check.whole("steps", steps, least=1, most=MAX_DRAWS // self.n_states)
        check_scale(self._about, y)
        past = held_rows(Inputs(y, **given), *self.regimes._layout)
        rows = self.regimes._blank(size, future_covariates, "future_covariates")
        if len(past):
            rows = _followed_by(self.regimes._encoded(past.cut(int(past.bounds[-2]), len(past))), rows)
        whole = estimate(self._dynamics, replace(rows, values=rows.values.copy()), smooth=False, variance=variance)
        fields = {name: getattr(whole, name) for name in ("probs", "mean", "mean_by_regime", "variance")}
        ahead = {name: values[-size:].copy() for name, values in fields.items() if values is not None}
        return whole._with(**ahead, lengths=np.array([size]))

    @classmethod
    def learn(
        cls,
        y: Any,
        target: Any,
        states: int | None = None,
        *,
        model: str = "hmm",
        memory: Literal["table", "fractional"] = "table",
        lags: int | None = None,
        drift: Literal["constant", "linear", "absolute"] | None = None,
        **options: Any,
    ) -> SwitchingFit:
        """Fit a chain from data alone.

        Args:
            target: The hidden value at each step, shape (T,) or (T, size), with NaN where it was not measured.
            lags: How far the memory reaches. By default a table has up to 20 lags, and a fractional one no end.
            drift: What it reads: nothing, y, or y and its distance from its mean. The default is the last if y
                holds numbers.

        The other arguments are those of `sojourn.fit`, which finds the regimes.
        """
        return learn(fit, cls, y, target, memory, lags, drift, options | {"states": states, "model": model})

    def fit(self, y: Any, target: Any = None, **options: Any) -> SwitchingFit:
        """Fit the regimes by EM from these parameters, and a memory and a drift of these kinds to `target`.

        Without a target only the regimes change. The options are those of `regimes.fit`.
        """
        return refit(self.regimes.fit, self, y, target, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `sojourn.load` reads back exactly."""
        self._refuse_functions()
        save_model(self, path)

    def _stream_filter(self, **options: Any) -> SwitchingFilter:
        return SwitchingFilter(self, **options)


def _followed_by(past: Sequences, blank: Sequences) -> Sequences:
    covariates = None
    if past.covariates is not None and blank.covariates is not None:
        covariates = np.concatenate([past.covariates, blank.covariates])
    return replace(
        past,
        values=np.concatenate([past.values, blank.values]),
        bounds=np.array([0, len(past) + len(blank)]),
        labels=None if past.labels is None else np.append(past.labels, np.full(len(blank), UNKNOWN)),
        covariates=covariates,
    )
