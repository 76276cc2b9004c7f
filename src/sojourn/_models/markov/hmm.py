"""The hidden Markov model."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import cycle
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core.constraints import Constraints
from sojourn._core.formulas.formula import Formula
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import ForwardPass, Smoothed, Steps
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.forward_backward import cut
from sojourn._inference.sampling_kernels import walk
from sojourn._inference.simd.vectors import padded
from sojourn._inference.symbols.bank import filter_before, step_ahead
from sojourn._models.emission_model import EmissionModel, check_emission
from sojourn._models.innovations import SymbolStep
from sojourn._models.markov.packed import PackedHMM
from sojourn._transitions.base import TRANSITIONS, by_row
from sojourn._transitions.given import as_transitions
from sojourn._transitions.initial import as_initial, openings
from sojourn._transitions.logit import Logit
from sojourn._transitions.stationary import best_matrix, pull_of_start, stationary_law
from sojourn.emissions import Categorical, Emission


def mean_stays(matrix: Array) -> Array:
    """Of a Markov chain; infinite for a state that is never left."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / (matrix * (1 - np.eye(len(matrix)))).sum(axis=1))


class BaseHMM(EmissionModel):
    """The parameters, steps and M-step of `sojourn.HMM`."""

    transitions: Any

    def __init__(
        self,
        initial: ArrayLike | Formula | Literal["stationary"],
        transitions: ArrayLike | Logit | Formula | Callable[[int], ArrayLike],
        emission: Emission,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        moves = as_transitions(transitions, TRANSITIONS)
        self.transitions = moves.argument
        self._assemble(as_initial(initial), moves, check_emission(emission, len(moves.typical)), names)

    def long_run(self) -> Array:
        """The share of time that the chain spends in each state in the long run. The transitions must be constant.

        Returns:
            (N,) shares that sum to 1.
        """
        matrix = self._transitions.constant("long-run law", " Use statistics(y).occupation.")
        return stationary_law(matrix, "transitions")

    def _stationary_law(self) -> Array:
        remedy = advice("give-initial", " Give the initial probabilities.")
        return stationary_law(self._transitions.constant("stationary law", remedy), "transitions")

    def _ahead(self, rows: Sequences, steps: Steps, run: ForwardPass, start: Array | None) -> Array:
        """(T, symbols, N): P(symbol, state | the rows before)."""
        assert isinstance(self.emission, Categorical)
        assert isinstance(steps.chain, DenseChain)
        predicted = step_ahead(filter_before(run, start), steps.chain.matrices[:, None], by_row(steps.choice, rows))
        predicted[openings(rows)] = self._initial.laws(rows)
        return np.asarray(predicted * self.emission.probs.T)

    def _symbol_steps(self, rows: Sequences) -> Iterator[SymbolStep]:
        assert isinstance(self.emission, Categorical)
        (chain, choice), probs, laws = self._chain_for(rows), self.emission.probs, cycle(self._initial.laws(rows))
        for time, entry in zip(rows.times(), by_row(choice, rows), strict=True):
            chances = (chain.matrices[entry] * probs.T[:, None])[None]
            yield SymbolStep(None, chances) if time else SymbolStep.opening(next(laws)[:, None] * probs, chances)

    @property
    def _floats_per_row(self) -> int:
        return super()._floats_per_row + self._transitions.varies * 6 * (self.n_states + 1) * padded(self.n_states)

    def _chain_of(self, matrices: Array) -> DenseChain:
        return DenseChain(self.initial, matrices, varying=self._transitions.varies)

    @cached_property
    def _chain(self) -> DenseChain:
        return self._chain_of(self._transitions.typical[None])

    def _chain_for(self, rows: Sequences) -> tuple[DenseChain, Array]:
        return self._transitions.chain_for(rows, self._chain, self._chain_of)

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        chain, choice = self._chain_for(rows)
        return Steps(chain, self._evidence(rows), rows.bounds, choice)

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        moves = smoothed.counts["moves"]
        sums = {"first": smoothed.counts["first"], "moves": moves.sum(axis=0)}
        return sums | self._sums_of_parts(rows, smoothed, moves)

    def _packed(self, rows: Sequences, rules: Constraints) -> PackedHMM | None:
        return PackedHMM(self, rows, rules) if PackedHMM.suits(self, rows, BaseHMM) else None

    def _first_states(self, sums: Sums) -> Array:
        return sums["first"]

    def _updated_dynamics(self, sums: Sums, rules: Constraints) -> dict[str, Any]:
        return {"transitions": self._transitions.update(sums["moves"], sums, rules)}

    def _updated_stationary(self, first: Array, sums: Sums, rules: Constraints) -> dict[str, Any]:
        return {"transitions": best_matrix("transitions", sums["moves"], first, self._transitions.typical, rules)}

    def _gradient(self, sums: Sums) -> Sums:
        moves = sums["moves"]
        if self.stationary:
            pull = sums["first"] / np.maximum(self.initial, 1e-300)
            moves = moves + pull_of_start(self._transitions.typical, self.initial, pull)
        return super()._gradient(sums) | self._transitions.gradient(moves, sums)

    def _counts(self, sums: Sums) -> dict[str, Any]:
        first, moves = sums["first"], sums["moves"]
        return {"jumps": moves, "occupation": first + moves.sum(axis=0), "first": first} | self._emission_counts(sums)

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        states = np.empty(len(blank), np.int64)
        states[0] = rng.choice(self.n_states, p=self._initial.laws(blank)[0])
        for piece in cut(self, blank.cut(1, len(blank))) if len(blank) > 1 else ():
            chain, choice = self._chain_for(piece)
            into = states[piece.origin :][: len(piece)]
            walk(chain.bank[:, :-1], choice, states[piece.origin - 1], rng.random(len(piece)), into)
        return states, self._observations(states, blank, rng)

    def _leaving(self, rows: Sequences, states: Array) -> Array | None:
        return self._transitions.leaving(cut(self, rows), states)

    def _describe(self) -> dict[str, Array]:
        return self._emission_columns() | {"stay": mean_stays(self._transitions.typical)}
