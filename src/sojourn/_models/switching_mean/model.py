"""The switching-mean autoregression."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sojourn._core import arguments as check
from sojourn._core.component import Kind, Parameter, Tying
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import as_numbers
from sojourn._core.forecast import Forecast
from sojourn._core.formulas.formula import Formula
from sojourn._core.limits import MAX_RUNS, check_limit
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.graph.runs import RunChain
from sojourn._inference.position import Position
from sojourn._models.autoregressive_forecast import AutoregressiveForecast
from sojourn._models.base import BaseModel
from sojourn._models.markov.hmm import BaseHMM, mean_stays
from sojourn._models.switching_mean.deviations import Deviations, Settled
from sojourn._transitions.logit import Logit
from sojourn.emissions import Autoregression, Gaussian, Precomputed
from sojourn.emissions._predictive import Linear, linear_predictive

_UNSEEN = Precomputed()


def check_runs(n_states: int, order: int) -> None:
    size = float(n_states) ** min(order + 1, 64)
    check_limit(size, MAX_RUNS, f"runs of {order + 1} states", "Use fewer states or lags.")


class BaseSwitchingAutoregression(BaseModel):
    """The parameters, steps and M-step of `sojourn.SwitchingAutoregression`.

    All that concerns the states alone is left to the HMM that has the same chain and sees nothing.
    """

    parameters: ClassVar[Mapping[str, Kind]] = {"mean": "real", "lags": "real", "sd": "positive"}
    _tying: ClassVar[Mapping[str, Tying]] = dict.fromkeys(parameters, "axis")

    def __init__(
        self,
        initial: ArrayLike | Formula | Literal["stationary"],
        transitions: ArrayLike | Logit | Formula | Callable[[int], ArrayLike],
        mean: ArrayLike,
        lags: ArrayLike,
        sd: ArrayLike,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        self._hidden = hidden = BaseHMM(initial, transitions, _UNSEEN, names=names)
        self.initial, self.stationary, self.names = hidden.initial, hidden.stationary, hidden.names
        self.transitions, self._transitions, n = hidden.transitions, hidden._transitions, hidden.n_states
        self._covariates_read = hidden._covariates_read
        self.mean = check.reals("mean", mean, (n,))
        self.lags = check.reals("lags", lags, (n, None), (n,)).reshape(n, -1)
        self.sd = check.per_state(check.positives("sd", sd, (n,), ()), n)
        check_runs(n, self.order)
        self._deviations = Deviations(self.mean, self.lags, self.sd)

    @property
    def n_states(self) -> int:
        """The number of hidden states, N."""
        return len(self.mean)

    @property
    def order(self) -> int:
        """How many earlier values the next one depends on."""
        return int(self.lags.shape[1])

    def long_run(self) -> Array:
        """The share of time that the chain spends in each state in the long run. The transitions must be constant.

        Returns:
            (N,) shares that sum to 1.
        """
        return self._hidden.long_run()

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"initial": self._hidden._initial.argument}

    def _own_parameters(self) -> dict[str, Parameter]:
        return self._hidden._own_parameters() | super()._own_parameters()

    @property
    def _n_features(self) -> int:
        return 1

    @property
    def _n_covariates(self) -> int:
        return self._hidden._n_covariates

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        return self._hidden._formulas

    @property
    def _lookback(self) -> int:
        return max(self.order, self._hidden._lookback)

    @property
    def _n_given(self) -> int:
        return self.order

    @property
    def _floats_per_row(self) -> int:
        return super()._floats_per_row + self._transitions.varies * 8 * self.n_states * len(self._column_states)

    @cached_property
    def _column_states(self) -> Array:
        return np.ascontiguousarray(self._deviations.runs[:, 0])

    def _encode(self, rows: Sequences) -> Array:
        return as_numbers(rows)

    def _as_written(self, rows: Sequences) -> Array:
        return rows.values[:, 0]

    def _chain_of(self, matrices: Array) -> RunChain:
        return RunChain(self.initial, matrices, self.order)

    @cached_property
    def _chain(self) -> RunChain:
        return self._chain_of(self._transitions.typical[None])

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        chain, choice = self._transitions.chain_for(rows, self._chain, self._chain_of)
        evidence = self._deviations.evidence(rows)
        self._hidden._initial.weigh(rows, evidence, self._column_states)
        return Steps(chain, evidence, rows.bounds, choice)

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        moves = smoothed.counts["moves"]
        return (
            {"first": self._by_state(smoothed.counts["first"]), "moves": moves.sum(axis=0)}
            | self._hidden._initial.sums(rows, smoothed.probs, self._column_states)
            | self._transitions.sums(rows, moves)
            | self._deviations.sums(rows, smoothed.probs)
        )

    def _emitter(self) -> tuple[Settled, str]:
        return Settled(self._deviations), ""

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        chain = self._hidden._initial.update(sums["first"], sums, rules, self._hidden)
        return self._replace(**chain, **self._deviations.update(sums, rules)._asdict())

    def _gradient(self, sums: Sums) -> Sums:
        return self._hidden._gradient(sums) | self._deviations.gradient(sums)

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        return self._hidden._restate(sums, updated._hidden) | self._deviations.restated(sums, updated.mean)

    def _counts(self, sums: Sums) -> dict[str, Any]:
        return {"jumps": sums["moves"], "occupation": sums["first"] + sums["moves"].sum(axis=0), "first": sums["first"]}

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        below = ndtr(self._deviations.errors(rows))
        return below, below

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        states, _ = self._hidden._replace(emission=Gaussian(self.mean, self.sd))._draw(blank, rng)
        about_zero = Autoregression(np.zeros(self.n_states), self.lags, self.sd)
        return states, self.mean[states] + about_zero.sample(states, rng)

    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        # Given a cell, it is an autoregression with an intercept.
        means, own = self.mean[self._deviations.runs], self._column_states
        intercept = means[:, 0] - (self.lags[own] * means[:, 1:]).sum(axis=1)
        line = Linear(intercept, self.lags[own], np.empty((len(own), 0)), self.sd[own])
        ahead = linear_predictive(
            line, blank, column_probs, AutoregressiveForecast(self, position, blank, column_probs)
        )
        return ahead.forecast(self._by_state(column_probs), self.names)

    def _reorder(self, order: Array) -> Self:
        chain = {name: value for name, value in self._hidden._reordered_parts(order).items() if name != "emission"}
        return self._replace(**chain, mean=self.mean[order], lags=self.lags[order], sd=self.sd[order])

    def _leaving(self, rows: Sequences, states: Array) -> Array | None:
        return self._hidden._leaving(rows, states)

    def _levels(self) -> Array:
        return self.mean

    def _describe(self) -> dict[str, Array]:
        lags = {f"lag {k + 1}": slopes for k, slopes in enumerate(self.lags.T)}
        return {"level": self.mean} | lags | {"spread": self.sd, "stay": mean_stays(self._transitions.typical)}
