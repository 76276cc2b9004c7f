"""The hidden Markov model."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.labels import check_names
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import NO_CHOICE, ForwardPass, Smoothed, Steps
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.forward_backward import cut
from sojourn._inference.sampling_kernels import walk
from sojourn._inference.simd.vectors import padded
from sojourn._inference.symbols.bank import filter_before, step_ahead
from sojourn._models.emission_model import EmissionModel, check_emission, part_of, prefixed
from sojourn._transitions.logit import Logit
from sojourn._transitions.schedule import at_times
from sojourn._transitions.stationary import best_matrix, stationary_law
from sojourn.emissions import Categorical, Emission


def is_stationary(initial: Any) -> bool:
    return isinstance(initial, str) and check.choice("initial", initial, ("stationary",)) == "stationary"


def mean_stays(matrix: Array) -> Array:
    """Of a Markov chain; infinite for a state that is never left."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (matrix * (1 - np.eye(len(matrix)))).sum(axis=1))


class BaseHMM(EmissionModel):
    """The parameters, steps and M-step of `sojourn.HMM`."""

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
            raise SojournError(
                "Transitions that vary have no stationary law."
                + advice("give-initial", " Give the initial probabilities.")
            )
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

    def _ahead(self, rows: Sequences, steps: Steps, run: ForwardPass, start: Array | None) -> Array:
        """(T, symbols, N): P(symbol, state | the rows before)."""
        assert isinstance(self.emission, Categorical)
        assert isinstance(steps.chain, DenseChain)
        choice = steps.choice if self._varies else np.zeros(len(rows), np.int32)
        predicted = step_ahead(filter_before(run, start), steps.chain.matrices[:, None], choice)
        predicted[rows.times() == 0] = self.initial
        return np.asarray(predicted * self.emission.probs.T)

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

    def _chain_for(self, rows: Sequences) -> tuple[DenseChain, Array]:
        if not self._varies:
            return self._chain, NO_CHOICE
        if isinstance(self.transitions, Logit):
            matrices, choice = self.transitions._for(rows)
        else:
            matrices, choice = at_times("transitions", self.transitions, rows.times() - 1, self._typical.shape)
        return DenseChain(self.initial, matrices, varying=True), choice

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        chain, choice = self._chain_for(rows)
        return Steps(chain, self._evidence(rows), rows.bounds, choice)

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed, spread: float) -> Sums:
        moves = smoothed.counts["moves"]
        sums = {"first": smoothed.counts["first"], "moves": moves.sum(axis=0)}
        if isinstance(self.transitions, Logit):
            sums |= prefixed(self.transitions._sums(rows, moves), "logit.")
        return sums | self._emission_sums(rows, smoothed.probs, spread)

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        changes: dict[str, Any] = {"emission": self._updated_emission(sums, rules)}
        if self.stationary:
            changes["transitions"] = best_matrix("transitions", sums["moves"], sums["first"], self._typical, rules)
            return self._replace(**changes)
        if isinstance(self.transitions, Logit):
            changes["transitions"] = self.transitions._update(part_of(sums, "logit."), rules.within("transitions"))
        elif not self._varies:
            changes["transitions"] = rules.distribution("transitions", sums["moves"], self.transitions)
        return self._replace(initial=rules.distribution("initial", sums["first"], self.initial), **changes)

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        if isinstance(self.transitions, Logit):
            sums = sums | prefixed(self.transitions._restate(part_of(sums, "logit."), updated.transitions), "logit.")
        return super()._restate(sums, updated)

    def _counts(self, sums: Sums) -> dict[str, Any]:
        first, moves = sums["first"], sums["moves"]
        return {"jumps": moves, "occupation": first + moves.sum(axis=0), "first": first} | self._emission_counts(sums)

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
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
