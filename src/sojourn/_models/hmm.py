"""The hidden Markov model."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn import _checks as check
from sojourn._component import Parameter
from sojourn._engine.chain import NO_CHOICE, Run, Smoothed, Steps
from sojourn._engine.dense import DenseChain
from sojourn._engine.sweep import cut
from sojourn._errors import SojournError
from sojourn._inputs import Given
from sojourn._kernels.vectors import padded
from sojourn._kernels.walks import walk
from sojourn._labels import check_names
from sojourn._models.emitting import Emitting, check_emission, part_of, prefixed
from sojourn._models.innovations import Innovations, innovations_of
from sojourn._models.logit import Logit
from sojourn._models.schedule import at_times
from sojourn._models.stationary import best_matrix, stationary_law
from sojourn._models.symbol_bank import filter_before, step_ahead
from sojourn._rows import Rows
from sojourn._rules import Rules
from sojourn._types import Array, Sums
from sojourn.emissions import Categorical, Emission

# Beyond this many entries, `Statistics.joint` would cost far more than all the other counts.
_MOST_JOINT_COUNTS = 1_000_000


def is_stationary(initial: Any) -> bool:
    return isinstance(initial, str) and check.choice("initial", initial, ("stationary",)) == "stationary"


def mean_stays(matrix: Array) -> Array:
    """Of a Markov chain; infinite for a state that is never left."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (matrix * (1 - np.eye(len(matrix)))).sum(axis=1))


class HMM(Emitting):
    """A hidden Markov model.

    Args:
        initial: (N,) the law of the first state, or "stationary" for the long-run law of the transitions.
        transitions: (N, N), from row to column. To vary in time: (T - 1, N, N) or a function of t, where
            entry t leads from step t to t + 1 and is not fitted. To depend on covariates: a `Logit`.
        emission: A family from `sojourn.emissions`.
        names: A name for each state.
    """

    transitions: Any

    def __init__(
        self,
        initial: ArrayLike | Literal["stationary"],
        transitions: ArrayLike | Logit | Callable[[int], ArrayLike],
        emission: Emission,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        if isinstance(transitions, Logit):
            self.transitions, typical = transitions, transitions.baseline
        elif callable(transitions):
            self.transitions = transitions
            typical = check.probabilities("transitions(0)", transitions(0), (None, None))
        else:
            self.transitions = check.probabilities("transitions", transitions, (None, None), (None, None, None))
            typical = self.transitions if self.transitions.ndim == 2 else self.transitions.mean(axis=0)
        n, self._typical, self._varies = len(typical), typical, typical is not self.transitions
        if typical.shape != (n, n):
            raise SojournError(f"transitions must be square, but each has shape {typical.shape}.")
        self.emission = check_emission(emission, n)
        self.names = check_names(names, n)
        self.stationary = is_stationary(initial)
        if self.stationary and self._varies:
            raise SojournError("Transitions that vary have no stationary law. Give the initial probabilities.")
        law = stationary_law(typical, "transitions") if self.stationary else initial
        self.initial = check.probabilities("initial", law, (n,))

    @property
    def n_states(self) -> int:
        return len(self.initial)

    def long_run(self) -> Array:
        """The share of time that the chain spends in each state in the long run."""
        if self._varies:
            raise SojournError("Transitions that vary have no long-run law. Use statistics(y).occupation.")
        return stationary_law(self.transitions, "transitions")

    def innovations(self, y: Any, *, lengths: Any = None, covariates: Any = None) -> Innovations:
        """The filter in innovation form: each step's predictive law, innovation and gain. It needs symbols."""
        if not isinstance(self.emission, Categorical):
            raise SojournError("The innovation form needs a Categorical emission. For others, use filter or forecast.")
        return innovations_of(self, self._rows(Given(y, lengths, covariates)), self.emission._alphabet)

    def _ahead(self, rows: Rows, steps: Steps, run: Run, start: Array | None) -> Array:
        """(T, symbols, N): P(symbol, state | the rows before)."""
        assert isinstance(self.emission, Categorical)
        assert isinstance(steps.chain, DenseChain)
        choice = steps.choice if self._varies else np.zeros(len(rows), np.int32)
        predicted = step_ahead(filter_before(run, start), steps.chain.matrices[:, None], choice)
        predicted[rows.times() == 0] = self.initial
        return np.asarray(predicted * self.emission.probs.T)

    def _counting(self) -> "HMM":
        from sojourn._models.joint_counts import _JointCounting

        if isinstance(self.emission, Categorical) and self.emission.probs.size * self.n_states <= _MOST_JOINT_COUNTS:
            return _JointCounting(**self._arguments())._noting(self._about)
        return self

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | ({"initial": "stationary"} if self.stationary else {})

    def _own_parameters(self) -> dict[str, Parameter]:
        fitted = {"initial": not self.stationary, "transitions": not self._varies}
        return {name: Parameter(getattr(self, name), "simplex") for name in fitted if fitted[name]}

    @property
    def _n_covariates(self) -> int:
        own = len(self.transitions.centre) if isinstance(self.transitions, Logit) else 0
        return own or self.emission._n_covariates

    @property
    def _floats_per_row(self) -> int:
        return super()._floats_per_row + self._varies * 6 * (self.n_states + 1) * padded(self.n_states)

    @cached_property
    def _chain(self) -> DenseChain:
        return DenseChain(self.initial, self._typical[None], varying=self._varies)

    def _chain_for(self, rows: Rows) -> tuple[DenseChain, Array]:
        if not self._varies:
            return self._chain, NO_CHOICE
        if isinstance(self.transitions, Logit):
            matrices, choice = self.transitions._for(rows)
        else:
            matrices, choice = at_times("transitions", self.transitions, rows.times() - 1, self._typical.shape)
        return DenseChain(self.initial, matrices, varying=True), choice

    def _unlabelled_steps(self, rows: Rows) -> Steps:
        chain, choice = self._chain_for(rows)
        return Steps(chain, self._evidence(rows), rows.bounds, choice)

    def _sums(self, rows: Rows, steps: Steps, smoothed: Smoothed, spread: float) -> Sums:
        moves = smoothed.counts["moves"]
        sums = {"first": smoothed.counts["first"], "moves": moves.sum(axis=0)}
        if isinstance(self.transitions, Logit):
            sums |= prefixed(self.transitions._sums(rows, moves), "logit.")
        return sums | self._emission_sums(rows, smoothed.probs, spread)

    def _update(self, sums: Sums, rules: Rules) -> Self:
        changes: dict[str, Any] = {"emission": self._updated_emission(sums, rules)}
        if self.stationary:
            changes["transitions"] = best_matrix("transitions", sums["moves"], sums["first"], self._typical, rules)
            return self._replace(**changes)
        if isinstance(self.transitions, Logit):
            changes["transitions"] = self.transitions._update(part_of(sums, "logit."), rules._within("transitions"))
        elif not self._varies:
            changes["transitions"] = rules._distribution("transitions", sums["moves"], self.transitions)
        return self._replace(initial=rules._distribution("initial", sums["first"], self.initial), **changes)

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        if isinstance(self.transitions, Logit):
            sums = sums | prefixed(self.transitions._restate(part_of(sums, "logit."), updated.transitions), "logit.")
        return super()._restate(sums, updated)

    def _counts(self, sums: Sums) -> dict[str, Any]:
        first, moves = sums["first"], sums["moves"]
        return {"jumps": moves, "occupation": first + moves.sum(axis=0), "first": first} | self._emission_counts(sums)

    def _draw(self, blank: Rows, rng: np.random.Generator) -> tuple[Array, Array]:
        states = np.empty(len(blank), np.int64)
        states[0] = rng.choice(self.n_states, p=self.initial)
        for piece in cut(self, blank.cut(1, len(blank))) if len(blank) > 1 else ():
            chain, choice = self._chain_for(piece)
            into = states[piece.origin :][: len(piece)]
            walk(chain.bank[:, :-1], choice, states[piece.origin - 1], rng.random(len(piece)), into)
        return states, self.emission._draw(states, rng, blank.covariates)

    def _reorder(self, order: Array) -> Self:
        old = self.transitions
        if isinstance(old, Logit):
            transitions: Any = old._reorder(order)
        elif callable(old):
            transitions = lambda t: np.asarray(old(t))[np.ix_(order, order)]  # noqa: E731
        else:
            transitions = old[..., order[:, None], order]
        return self._replace(
            initial="stationary" if self.stationary else self.initial[order],
            transitions=transitions,
            emission=self.emission._reorder(order),
            names=self._reordered_names(order),
        )

    def _describe(self) -> dict[str, Array]:
        return self._emission_columns() | {"stay": mean_stays(self._typical)}
