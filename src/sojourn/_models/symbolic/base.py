"""What the models share whose every step draws a symbol and a state together."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn._core.encoding import Symbols, check_symbols, from_codes
from sojourn._core.forecast import Forecast
from sojourn._core.labels import check_names
from sojourn._core.limits import MAX_EDGES, MAX_STATES, check_limit
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._data.alphabet import as_codes
from sojourn._inference.chain import ForwardPass, Smoothed, Steps
from sojourn._inference.forward_backward import cut
from sojourn._inference.position import Position
from sojourn._inference.symbols.kernels import walk_symbols
from sojourn._models.base import BaseModel
from sojourn._models.innovations import SymbolStep, scored_laws, symbol_laws
from sojourn.emissions._sums import tally

# The engine keeps several padded copies of a step's probabilities.
MAX_STEP_SIZE = MAX_EDGES // 5


def check_step_size(n_states: int, n_symbols: int, order: int) -> None:
    check_limit(n_states, MAX_STATES, "states", "Use fewer.")
    check_limit(
        n_states**2 * float(n_symbols) ** (order + 1),
        MAX_STEP_SIZE,
        f"probabilities in a step ({n_states} × {n_states} states × {n_symbols:,}^{order + 1} symbols)",
        "Use fewer states or symbols" + (", or a lower order." if order > 1 else "."),
    )


class SymbolModel(BaseModel):
    initial: Array
    symbols: Symbols | None
    #: [memory, symbol, from, to]: one step or, if steps vary in time, a typical one.
    _typical: Array

    @property
    def n_states(self) -> int:
        """The number of hidden states, N."""
        return len(self.initial)

    # What such a model defines.

    @abstractmethod
    def _kernels_for(self, rows: Sequences) -> tuple[Array, Array]:
        """Chances [entry, memory, symbol, from, to], and a new int32 array of the entry that leads into each row."""

    @property
    @abstractmethod
    def _opening(self) -> Array:
        """[state, symbol]: the weights of a sequence's first row."""

    @abstractmethod
    def _moves(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        """The counts "first" and "joint" of `Statistics`, and any others that the M-step needs."""

    @abstractmethod
    def _ahead(self, rows: Sequences, steps: Steps, run: ForwardPass, start: Array | None) -> Array:
        """(T, symbols, N): in proportion to P(symbol, state | the rows before)."""

    @property
    def _n_given(self) -> int:
        """How many symbols at the start of a sequence are given, not scored."""
        return 0

    # What follows from those.

    def _name(self, n_symbols: int, order: int, symbols: Sequence[Any] | None, names: Sequence[str] | None) -> None:
        check_step_size(self.n_states, n_symbols, order)
        self.symbols, self.names = check_symbols(symbols, n_symbols), check_names(names, self.n_states)
        self._alphabet = self.symbols or tuple(range(n_symbols))

    @property
    def _n_features(self) -> int:
        return 1

    def _encode(self, rows: Sequences) -> Array:
        return as_codes(rows, self.symbols, len(self._alphabet))

    def _as_written(self, rows: Sequences) -> Array:
        return from_codes(np.nan_to_num(rows.values[:, 0]), self.symbols)

    def _given_rows(self, rows: Sequences) -> Array:
        begins = np.append(-rows.offset, rows.bounds[1:-1])
        found = begins[:, None] + np.arange(self._n_given)
        return np.asarray(found[(found >= 0) & (found < rows.bounds[1:, None])])

    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        codes, probs = rows.values[:, 0], self._by_state(smoothed.probs)
        if self._n_given:
            codes = codes.copy()
            codes[self._given_rows(rows)] = np.nan
        return self._moves(rows, steps, smoothed) | {"symbols": tally(codes, probs, len(self._alphabet))}

    def _counts(self, sums: Sums) -> dict[str, Any]:
        joint, first = sums["joint"], sums["first"]
        return {
            "jumps": joint.sum(axis=0),
            "occupation": first + joint.sum(axis=(0, 1)),
            "first": first,
            "joint": joint,
            "symbol_counts": sums["symbols"],
        }

    def _first_step(self, chances: Array) -> SymbolStep:
        return SymbolStep.opening(self._opening, chances)

    def _symbol_steps(self, rows: Sequences) -> Iterator[SymbolStep]:
        kernels, entries = self._kernels_for(rows)
        for time, entry in zip(rows.times(), entries, strict=True):
            yield SymbolStep(None, kernels[entry]) if time else self._first_step(kernels[entry])

    def _predictive_symbols(self, rows: Sequences) -> Array:
        return scored_laws(self, rows, self._n_given)

    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        return Forecast.over_symbols(column_probs, symbol_laws(self, blank, position.message), self.symbols, self.names)

    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        states, codes = np.empty((2, len(blank)), np.int64)
        weights = self._opening.ravel()
        state, code = divmod(int(rng.choice(len(weights), p=weights / weights.sum())), len(self._alphabet))
        states[0], codes[0], memory = state, code, code % len(self._typical)
        for piece in cut(self, blank.cut(1, len(blank))) if len(blank) > 1 else ():
            (kernels, entries), here = self._kernels_for(piece), slice(piece.origin, piece.origin + len(piece))
            state, memory = walk_symbols(
                np.array(kernels, order="C"), entries, state, memory, rng.random(len(piece)), states[here], codes[here]
            )
        return states, from_codes(codes, self.symbols)

    @cached_property
    def _usage(self) -> Array:
        """[symbol, from, to]: how often each move is made in a few hundred steps. It serves to describe states."""
        memories, size, n, _ = self._typical.shape
        law, total = np.zeros((memories, n)), np.zeros((memories, n))
        np.add.at(law, np.arange(size) % memories, self._opening.T)
        for _ in range(int(np.clip(2e7 / self._typical.size, 8, 500))):
            total += law
            law = np.einsum("mi,mkij->mkj", law, self._typical).reshape(size, memories, n).sum(axis=0)
        return np.asarray(np.einsum("mi,mkij->kij", total, self._typical))

    @property
    def _shares(self) -> Array:
        """[state, symbol]: the law of the symbols that come with each state."""
        weights = self._usage.sum(axis=1).T
        return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300))

    @property
    def _numeric(self) -> bool:
        return not any(isinstance(symbol, str) for symbol in self._alphabet)

    def _levels(self) -> Array:
        return np.asarray(self._shares @ np.array(self._alphabet if self._numeric else range(len(self._alphabet))))

    def _describe(self) -> dict[str, Array]:
        moves = self._usage.sum(axis=0)
        leaving = (moves * (1 - np.eye(self.n_states))).sum(axis=1)
        with np.errstate(over="ignore"):
            stay = np.divide(moves.sum(axis=1), leaving, out=np.full(self.n_states, np.inf), where=leaving > 0)
        commonest = [
            ", ".join(f"{self._alphabet[k]} {law[k]:.0%}" for k in (-law).argsort(stable=True)[:3] if law[k])
            for law in self._shares
        ]
        return {"commonest": np.array(commonest), "stay": stay}
