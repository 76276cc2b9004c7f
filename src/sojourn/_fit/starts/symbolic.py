"""How double chains, pairwise chains and D-BMAPs are started from data alone."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import Symbols, alphabet_of, check_symbols, refuse_values
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names
from sojourn._core.limits import MAX_SYMBOLS, check_limit
from sojourn._core.messages import advice, argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.alphabet import as_codes
from sojourn._fit.starts.base import Build, Initialiser
from sojourn._fit.starts.partitions import rough_transitions, soften, standardised
from sojourn._inference.symbols.kernels import number_windows
from sojourn._models.base import BaseModel
from sojourn._models.symbolic.base import check_step_size
from sojourn.emissions._sums import floats, tally

_HIGHEST_ORDER = 30


def _laws(weights: Array, axes: tuple[int, ...] = (-1,)) -> Array:
    return np.asarray(weights / weights.sum(axis=axes, keepdims=True))


class _SymbolInitialiser(Initialiser):
    """Every start is a double chain at heart, and rules nothing out."""

    options: ClassVar[tuple[str, ...]] = ("symbols",)
    order = 1

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        super().__init__(build, rows, n_states, names, options, rules)
        if rows.values.shape[1] != 1:
            raise SojournError(
                f"This model reads one column of symbols, but the data have {rows.values.shape[1]}. "
                "Choose one, or join them into one symbol."
            )
        declared = options.get("symbols")
        if declared is None:
            alphabet = self._alphabet_of(rows)
        else:
            listed = list(declared) if np.iterable(declared) else declared
            alphabet = check_symbols(listed, len(listed) if isinstance(listed, list) else 0) or ()
        if not alphabet:
            raise SojournError(
                "There are no symbols: the data are all missing, or " + argument("symbols") + " is empty."
            )
        self.size = len(alphabet)
        check_step_size(n_states, self.size, self.order)
        plain = alphabet == tuple(range(self.size)) and not isinstance(alphabet[0], bool)
        self.named: dict[str, Any] = {"symbols": None if plain else alphabet, "names": names}
        codes, windows = as_codes(rows, alphabet, self.size), np.zeros(len(rows), np.int32)
        number_windows(floats(codes[:, 0]), rows.bounds, floats(np.empty(0)), self.size, self.order, windows)
        self.windows = np.where((windows < 0) | (rows.times() < self.order), np.nan, windows)
        if np.isnan(codes).all():
            raise SojournError("The data are all missing. Give at least one symbol.")
        counted = not self.order and not any(isinstance(symbol, str) for symbol in alphabet)
        self.features = standardised(self.windows[:, None], np.array([not counted]))

    def _alphabet_of(self, rows: Sequences) -> Symbols:
        found = alphabet_of(rows.values)
        if len(found) > max(len(rows) / 2, 20) and any(isinstance(symbol, float) for symbol in found):
            raise SojournError(
                f"The data hold {len(found):,} different numbers, which look like measurements, not symbols. Cut "
                "them into a few classes, use " + argument("model", "hmm") + ", or declare " + argument("symbols") + "."
            )
        return found

    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel:
        n, states = self.n_states, self._partition(self.features, attempt, rng)
        counts = tally(self.windows, soften(states, n, 0.3), self.size ** (self.order + 1)).reshape(n, -1, self.size)
        observed = _laws(counts + 0.5 / self.size)
        transitions = rough_transitions(states, n, 0.0 if attempt == 0 or rng.random() < 0.3 else 0.7)
        if self.labels is None and attempt % 2:
            # States may differ in a pattern that no sharing out of rows would show.
            observed = _laws(observed.mean(axis=0) * rng.gamma(1.0, size=observed.shape) + 1e-3 / self.size)
            transitions = 0.5 * transitions + 0.5 * rng.dirichlet(np.ones(n), n)
        return self._model(transitions, observed, rng)

    @abstractmethod
    def _model(self, transitions: Array, observed: Array, rng: np.random.Generator) -> BaseModel:
        """A start near the double chain with `observed[state, memory, symbol]`."""


class DoubleInitialiser(_SymbolInitialiser):
    options = ("symbols", "order")

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        self.order = check.whole("order", options.get("order", 1), least=1, most=_HIGHEST_ORDER)
        if rows.lengths.max() <= self.order:
            raise SojournError(
                f"A double chain of order {self.order} scores a sequence only after its first {self.order} rows, "
                "and none is longer than that. Lower the order, or give longer sequences."
            )
        super().__init__(build, rows, n_states, names, options, rules)

    def _model(self, transitions: Array, observed: Array, rng: np.random.Generator) -> BaseModel:
        n = self.n_states
        table = observed.reshape(n, *[self.size] * (self.order + 1))
        return self.build(np.full(n, 1 / n), transitions, table, **self.named)


class PairwiseInitialiser(_SymbolInitialiser):
    def _model(self, transitions: Array, observed: Array, rng: np.random.Generator) -> BaseModel:
        kernel = np.einsum("ij,jab->iajb", transitions, observed)
        kernel = _laws(kernel * rng.gamma(4.0, size=kernel.shape), (2, 3))
        return self.build(_laws(np.ones(kernel.shape[:2]), (0, 1)), kernel, **self.named)


class ArrivalInitialiser(_SymbolInitialiser):
    order = 0

    def _alphabet_of(self, rows: Sequences) -> Symbols:
        """Numbers are counts, and each up to the largest gets a matrix."""
        found = alphabet_of(rows.values)
        if not found or any(isinstance(symbol, str | bool) for symbol in found):
            return found
        odd = [symbol for symbol in found if not isinstance(symbol, int) or symbol < 0]
        refuse_values(
            rows,
            np.isin(rows.values, odd),
            "Counts must be whole numbers from 0 up. "
            + advice("count-in-slots", "For times or gaps use sojourn.arrivals.fit")
            + ", and for other symbols declare "
            + argument("symbols")
            + ".",
        )
        check_limit(int(found[-1]) + 1, MAX_SYMBOLS, "counts", "Use shorter slots, or count in larger units.")
        return tuple(range(int(found[-1]) + 1))

    def _model(self, transitions: Array, observed: Array, rng: np.random.Generator) -> BaseModel:
        matrices = transitions * observed.transpose(2, 1, 0)
        matrices = _laws(matrices * rng.gamma(20.0, size=matrices.shape), (0, 2))
        return self.build(np.full(self.n_states, 1 / self.n_states), matrices, **self.named)
