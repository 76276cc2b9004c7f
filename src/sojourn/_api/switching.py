"""The switching chains, as users call them."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from sojourn._api.fitting import fit
from sojourn._api.model import Model
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.labels import UNKNOWN, encode_labels
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.model_files import save_model
from sojourn._core.results import Path, Probabilities, Statistics, for_caller
from sojourn._core.sequences import join
from sojourn._core.types import Array, Seed
from sojourn._data.inputs import Inputs
from sojourn._data.opening import held_rows
from sojourn._diagnostics.posterior import sample_paths
from sojourn._fit.switching.result import SwitchingFit
from sojourn._fit.switching.training import learn, refit
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.estimation import estimate
from sojourn._models.switching.paths import draw
from sojourn._models.switching.results import Estimate, SwitchingPaths, SwitchingSample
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
        noise: (N,) variances or (N, size, size) covariances, or a function of (t, regime, y) that gives one.
            Means do not need it.
        start_noise: The same for X_0. By default it is `noise`.
        level: The value from which X is measured; 0 by default.

    Example:
        >>> regimes = sj.HMM([1, 0], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 9], [1, 1]))
        >>> chain = sj.SwitchingChain(regimes, memory=[[0.5], [0.5]], drift=[0, 4], start=[0, 0])
        >>> chain.filter([0.2, 9.1, 8.8, -0.3]).mean.round(2).tolist()
        [0.0, 4.0, 6.0, 3.0]
    """

    regimes: Model

    def filter(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, variance: bool | None = None
    ) -> Estimate:
        """The regime and the hidden value at t, given the data up to t.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them.
            variance: Whether to work it out. It needs `noise` and a finite memory, and comes by default if
                lags × size is at most 64.

        Returns:
            An `Estimate`, with a row for each step.
        """
        rows = self.regimes._rows(Inputs(y, lengths, covariates, labels))
        return for_caller(estimate(self._dynamics, rows, smooth=False, variance=variance), rows)

    def smooth(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, variance: bool | None = None
    ) -> Estimate:
        """The regime and the hidden value at t, given all the data.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them.
            variance: Whether to work it out. It needs `noise` and a finite memory, and comes by default if
                lags × size is at most 64.

        Returns:
            An `Estimate`, with a row for each step.
        """
        rows = self.regimes._rows(Inputs(y, lengths, covariates, labels))
        return for_caller(estimate(self._dynamics, rows, smooth=True, variance=variance), rows)

    def regimes_given(
        self, y: Any, step: int, regime: int | str, *, lengths: Any = None, covariates: Any = None, labels: Any = None
    ) -> Probabilities:
        """The regimes at all other steps, if that of one step were known.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them.
            step: The row, counted from 0 over all sequences.
            regime: Its regime, by number or name.

        Returns:
            `Probabilities`, where `probs[k, i]` is P(regime i at row k | `regime` at row `step`, all the data).
        """
        rows = self.regimes._rows(Inputs(y, lengths, covariates, labels))
        own = rows.for_caller(np.arange(len(rows)))
        row = int(own[check.whole("step", step, most=len(own) - 1)])
        [state] = encode_labels(rows.cut(row, row + 1), np.array([regime], object), self.names, self.n_states)
        labels = np.full(len(rows), UNKNOWN) if rows.labels is None else rows.labels.copy()
        if state == UNKNOWN or labels[row] not in (UNKNOWN, state):
            raise SojournError(f"regime is {regime!r}, but it must be a regime that the labels allow at row {step}.")
        labels[row] = state
        return for_caller(self.regimes._probabilities(replace(rows, labels=labels), smooth=True), rows)

    def log_likelihood(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        by: Literal["sequence", "step"] | None = None,
    ) -> Any:
        """That of `regimes`: the hidden value has no effect on y.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them.
            by: "sequence" or "step", to have it in parts.

        Returns:
            log p(y) or, with `by`, an array of parts that add up to it.
        """
        return self.regimes.log_likelihood(y, lengths=lengths, covariates=covariates, labels=labels, by=by)

    def viterbi(self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None) -> Path:
        """The likeliest path of regimes.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them.

        Returns:
            A `Path`, whose `states` has shape (T,).
        """
        return self.regimes.viterbi(y, lengths=lengths, covariates=covariates, labels=labels)

    def statistics(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        function: Callable[[Array], Any] | None = None,
        method: str = "exact",
    ) -> Statistics:
        """The expected jumps and occupation of the regimes.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them.
            function, method: As in `regimes.statistics`.

        Returns:
            The `Statistics` of `regimes`.
        """
        return self.regimes.statistics(
            y, lengths=lengths, covariates=covariates, labels=labels, function=function, method=method
        )

    def sample(self, n: int, seed: Seed = None, *, covariates: Any = None) -> SwitchingSample:
        """Simulate one sequence. The noise is normal, or absent if the chain has none.

        Args:
            n: The number of steps.
            seed: A whole number or a NumPy generator, for the same draws each time.
            covariates: (n, covariates), if the regimes read any.

        Returns:
            A `SwitchingSample`: the regimes, the observations and the hidden values.
        """
        rng = check.generator(seed)
        drawn = self.regimes.sample(n, rng, covariates=covariates)
        rows = self.regimes._rows(Inputs(drawn.observations, covariates=covariates))
        hidden = draw(self._dynamics, rows, drawn.states[None], rng).reshape(n, *self._dynamics.shape)
        return SwitchingSample(states=drawn.states, observations=drawn.observations, hidden=hidden, names=self.names)

    def sample_paths(
        self, y: Any, n: int, seed: Seed = None, *, lengths: Any = None, covariates: Any = None, labels: Any = None
    ) -> SwitchingPaths:
        """Independent paths of the regimes and the hidden value, drawn from their law given all the data.

        It serves any memory, endless too. The noise is normal, or absent if the chain has none.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them. End them with NaN to draw the future.
            n: How many paths to draw.
            seed: A whole number or a NumPy generator, for the same draws each time.

        Returns:
            `SwitchingPaths`, whose `hidden` has shape (n, T) or (n, T, size), and whose `band` holds its coverage.
        """
        rows, rng = self.regimes._rows(Inputs(y, lengths, covariates, labels)), check.generator(seed)
        states = sample_paths(self.regimes, rows, n, rng).states
        hidden = draw(self._dynamics, rows, states, rng).reshape(*states.shape, *self._dynamics.shape)
        paths = SwitchingPaths(states=states, hidden=hidden, lengths=rows.lengths, names=self.names, _index=rows.index)
        return for_caller(paths, rows)

    def forecast(
        self,
        y: Any,
        steps: int,
        *,
        future_covariates: Any = None,
        variance: bool | None = None,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
    ) -> Estimate:
        """The regime and the hidden value after the last sequence. For the observations, use `regimes.forecast`.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them.
            steps: How far ahead. Those steps count as missing ones.
            future_covariates: (steps, covariates), if the regimes read any.
            variance: As in `filter`.

        Returns:
            An `Estimate`, with a row for each step ahead.
        """
        size = check.whole("steps", steps, least=1, most=MAX_DRAWS // self.n_states)
        past = held_rows(Inputs(y, lengths, covariates, labels), self.regimes._layout)
        rows = self.regimes._blank(size, future_covariates, "future_covariates", self.regimes._layout.after(past))
        if len(past):
            rows = join([self.regimes._encoded(past.cut(int(past.bounds[-2]), len(past))), replace(rows, offset=1)])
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
        drift: Literal["constant", "linear", "logarithmic", "absolute"] | None = None,
        emission: Any = None,
        durations: Any = None,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        names: Sequence[str] | None = None,
        stationary: bool | None = None,
        censor_first: bool | None = None,
        bands: Sequence[int] | None = None,
        transitions: str | None = None,
        order: int | None = None,
        symbols: Sequence[Any] | None = None,
        tied: str | Sequence[str] = (),
        pseudocount: float = 0.0,
        prior: float = 0.0,
        starts: int | None = None,
        max_iter: int = 1000,
        tol: float = 1e-6,
        method: str = "exact",
        seed: Seed = 0,
    ) -> SwitchingFit:
        """Fit a chain from data alone.

        What is not named of its form (the number of regimes, the lags and the drift) is chosen by the error of the
        estimate on held-out rows, and so is whether it is trained on that error or on the likelihood.

        Args:
            y, lengths, covariates, labels: The data, as `sojourn.fit` takes them.
            target: The hidden value at each step, shape (T,) or (T, size), with NaN where it was not measured.
            memory: "table" for a weight at each lag, or "fractional" for a `sojourn.memory.Fractional`.
            lags: How far the memory reaches. By default a table has up to 60 lags, and a fractional one no end.
            drift: What it reads: nothing; y; y and the logarithm of its squared distance from its mean; or y and
                that distance itself.
            states, model, emission, durations, names, stationary, censor_first, bands, transitions, order, symbols:
                The form of the regimes, as in `sojourn.fit`, which finds them.
            tied, pseudocount, prior, starts, max_iter, tol, method, seed: How it finds them.

        Returns:
            A `SwitchingFit`, whose `model` is the chain, and whose `held_out` sets its error beside plain estimates'.
        """
        find_regimes = partial(
            fit, y, states,
            model=model, emission=emission, durations=durations, lengths=lengths, covariates=covariates, labels=labels,
            names=names, stationary=stationary, censor_first=censor_first, bands=bands, transitions=transitions,
            order=order, symbols=symbols, tied=tied, pseudocount=pseudocount, prior=prior, starts=starts,
            max_iter=max_iter, tol=tol, method=method, seed=seed,
        )  # fmt: skip
        return learn(find_regimes, cls, Inputs(y, lengths, covariates, labels), target, memory, lags, drift)

    def fit(
        self,
        y: Any,
        target: Any = None,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        max_iter: int = 1000,
        tol: float = 1e-6,
        fixed: str | Sequence[str] | Mapping[str, Any] = (),
        tied: str | Sequence[str] = (),
        pseudocount: float = 0.0,
        prior: float = 0.0,
        method: str = "exact",
        accelerate: bool = True,
    ) -> SwitchingFit:
        """Fit the regimes by EM from these parameters, and a memory and a drift of these kinds to `target`.

        Args:
            y, lengths, covariates, labels: The data, as `regimes` takes them.
            target: (T,) or (T, size) the hidden value, with NaN where it was not measured. Without it only the
                regimes change.
            max_iter, tol, fixed, tied, pseudocount, prior, method, accelerate: As in `regimes.fit`.

        Returns:
            A `SwitchingFit`, whose `model` is the new chain.
        """
        fit_regimes = partial(
            self.regimes.fit, y,
            lengths=lengths, covariates=covariates, labels=labels, max_iter=max_iter, tol=tol, fixed=fixed, tied=tied,
            pseudocount=pseudocount, prior=prior, method=method, accelerate=accelerate,
        )  # fmt: skip
        return refit(fit_regimes, self, Inputs(y, lengths, covariates, labels), target)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `sojourn.load` reads back exactly.

        Args:
            path: Where to write it. A file that is there is replaced whole, or not at all.
        """
        self._refuse_functions()
        save_model(self, path)

    def _stream_filter(self, **options: Any) -> SwitchingFilter:
        return SwitchingFilter(self, **options)
