"""A hidden continuous value with a long memory, driven by the regimes of any chain."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks as check
from sojourn._component import Component
from sojourn._errors import SojournError
from sojourn._inputs import Given
from sojourn._io.documents import save_model
from sojourn._labels import UNKNOWN, Names, encode_labels
from sojourn._limits import MAX_DRAWS
from sojourn._models.base import Model
from sojourn._results import Path, Probabilities, Statistics
from sojourn._rows import Rows
from sojourn._sources import held_rows
from sojourn._switching.dynamics import Dynamics
from sojourn._switching.estimation import estimate
from sojourn._switching.paths import draw
from sojourn._switching.results import Estimate, SwitchingFit, SwitchingSample
from sojourn._switching.streaming import SwitchingFilter
from sojourn._switching.training import learn, refit
from sojourn._types import Array, Seed
from sojourn.memory import Fractional, Function, LinearDrift
from sojourn.memory._drift import check_covariances


def _check_memory(memory: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(memory, Fractional):
        check.reals("d", memory.d, shape[:1], shape)
    elif not isinstance(memory, Function) and not callable(memory):
        return check.reals("memory", memory, (shape[0], None, *shape[1:] * 2))
    return memory


def _check_drift(drift: Any, shape: tuple[int, ...], features: int) -> Any:
    if isinstance(drift, LinearDrift):
        check.reals("intercept", drift.intercept, shape)
        if drift._n_features != features:
            raise SojournError(f"slope must have shape {(*shape, features)}, but has shape {drift.slope.shape}.")
    elif not callable(drift):
        return check.reals("drift", drift, shape)
    return drift


class SwitchingChain(Component):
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

    def __init__(
        self,
        regimes: Model,
        memory: ArrayLike | Fractional | Function | Callable[[int, Array, int, Any], ArrayLike],
        drift: ArrayLike | LinearDrift | Callable[[int, int, Any], ArrayLike],
        start: ArrayLike,
        *,
        noise: ArrayLike | None = None,
        start_noise: ArrayLike | None = None,
        level: ArrayLike | None = None,
    ) -> None:
        if not isinstance(regimes, Model):
            raise SojournError(
                f"regimes must be a model such as sojourn.HMM, not {type(regimes).__name__}. Of a fit, pass fit.model."
            )
        self.regimes = regimes
        self.start = check.reals("start", start, (regimes.n_states,), (regimes.n_states, None))
        shape = self.start.shape
        self.memory = _check_memory(memory, shape)
        self.drift = _check_drift(drift, shape, regimes._n_features)
        if noise is None and start_noise is not None:
            raise SojournError("start_noise is of no use without noise. Give both, or neither.")
        self.noise = None if noise is None else check_covariances("noise", noise, shape)
        self.start_noise = None if start_noise is None else check_covariances("start_noise", start_noise, shape)
        self.level = None if level is None else check.reals("level", level, shape[1:])

    @property
    def n_states(self) -> int:
        return self.regimes.n_states

    @property
    def names(self) -> Names:
        return self.regimes.names

    def filter(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, variance: bool | None = None
    ) -> Estimate:
        """The regime and the hidden value at t, given the data up to t.

        The variance needs `noise` and a finite memory. It comes by default if lags × size is at most 64.
        """
        rows = self.regimes._rows(Given(y, lengths, covariates, labels))
        return estimate(self._dynamics, rows, smooth=False, variance=variance)

    def smooth(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, variance: bool | None = None
    ) -> Estimate:
        """As `filter`, but given all the data."""
        rows = self.regimes._rows(Given(y, lengths, covariates, labels))
        return estimate(self._dynamics, rows, smooth=True, variance=variance)

    def regimes_given(self, y: Any, step: int, regime: int | str, **given: Any) -> Probabilities:
        """`probs[k, i]` is P(regime i at row k | `regime` at row `step`, all the data)."""
        rows = self.regimes._rows(Given(y, **given))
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
        rows = self.regimes._rows(Given(drawn.observations, covariates=covariates))
        hidden = draw(self._dynamics, rows, drawn.states, rng).reshape(n, *self._dynamics.shape)
        return SwitchingSample(states=drawn.states, observations=drawn.observations, hidden=hidden, names=self.names)

    def forecast(
        self, y: Any, steps: int, *, future_covariates: Any = None, variance: bool | None = None, **given: Any
    ) -> Estimate:
        """The regime and the hidden value in the `steps` steps after the last sequence of `y`.

        Those steps count as missing ones. To forecast the observations, use `regimes.forecast`.
        """
        size = check.whole("steps", steps, least=1, most=MAX_DRAWS // self.n_states)
        past = held_rows(Given(y, **given), *self.regimes._layout)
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
        return learn(cls, y, target, memory, lags, drift, options | {"states": states, "model": model})

    def fit(self, y: Any, target: Any = None, **options: Any) -> SwitchingFit:
        """Fit the regimes by EM from these parameters, and a memory and a drift of these kinds to `target`.

        Without a target only the regimes change. The options are those of `regimes.fit`.
        """
        return refit(self, y, target, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `sojourn.load` reads back exactly."""
        self._refuse_functions()
        save_model(self, path)  # type: ignore[arg-type]

    def _refuse_functions(self, done: str = "saved", otherwise: str = "pickle the chain") -> None:
        if isinstance(self._dynamics.memory, Function) or callable(self.drift):
            part, kind = ("drift", "LinearDrift") if callable(self.drift) else ("memory", "Fractional")
            raise SojournError(
                f"The {part} is a function, which cannot be {done}. Give it as an array or a "
                f"sojourn.memory.{kind}, or {otherwise}."
            )

    def _stream_filter(self, **options: Any) -> SwitchingFilter:
        return SwitchingFilter(self, **options)

    @property
    def _about(self) -> Mapping[str, Any]:
        return self.regimes._about

    def _noting(self, about: Mapping[str, Any]) -> Self:
        return self._replace(regimes=self.regimes._noting(about))

    @cached_property
    def _dynamics(self) -> Dynamics:
        start = self.start.reshape(self.n_states, -1)
        noise, start_noise = (
            None if part is None else part.reshape(*start.shape, -1)
            for part in (self.noise, self.noise if self.start_noise is None else self.start_noise)
        )
        memory = Function(self.memory) if callable(self.memory) else self.memory
        level = np.zeros(start.shape[1]) if self.level is None else self.level.reshape(-1)
        return Dynamics(self.regimes, memory, self.drift, start, level, noise, start_noise, self.start.shape[1:])


def _followed_by(past: Rows, blank: Rows) -> Rows:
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
