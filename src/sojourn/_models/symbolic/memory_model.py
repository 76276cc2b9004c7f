"""What the models share whose next step depends on the last symbols."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from sojourn._core.labels import ruled_out
from sojourn._core.results import Path
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.chain import Chain, ForwardPass, Steps
from sojourn._inference.symbols.chain import MemoryChain, MemoryPass
from sojourn._inference.symbols.kernels import number_windows
from sojourn._inference.viterbi import best_cells
from sojourn._models.symbolic.base import SymbolModel
from sojourn.emissions._sums import floats


class MemoryModel(SymbolModel):
    """Its `_lookback` is the number of symbols that it remembers."""

    @property
    @abstractmethod
    def _chain(self) -> MemoryChain: ...

    @abstractmethod
    def _chain_for(self, rows: Sequences) -> tuple[MemoryChain, Array]:
        """The chain for these rows, and a new int32 array of the entry of its kernels that leads into each."""

    def _kernels_for(self, rows: Sequences) -> tuple[Array, Array]:
        chain, entries = self._chain_for(rows)
        return chain.kernels, entries

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        chain, choice = self._chain_for(rows)
        past = np.empty(0) if rows.past is None else rows.past[:, 0]
        number_windows(floats(rows.values[:, 0]), rows.bounds, floats(past), chain.n_symbols, self._lookback, choice)
        return Steps(chain, np.zeros((len(rows), self.n_states)), rows.bounds, choice)

    @cached_property
    def _column_states(self) -> Array:
        return np.repeat(np.arange(self.n_states), len(self._alphabet))

    def _steps(self, rows: Sequences) -> Steps:
        # The chain takes its evidence by state, and spreads it over the columns only where it must.
        steps = self._unlabelled_steps(rows)
        if rows.labels is not None:
            steps.evidence[ruled_out(rows.labels, np.arange(self.n_states))] = -np.inf
        return steps

    def _ahead(self, rows: Sequences, steps: Steps, run: ForwardPass, start: Array | None) -> Array:
        assert isinstance(run, MemoryPass)
        return run.ahead()

    def _best_path(self, rows: Sequences) -> Path:
        if np.isnan(rows.values).any():
            return super()._best_path(rows)
        states, log_prob = best_cells(_Complete(self), rows)
        return Path(states=states, log_prob=log_prob, lengths=rows.lengths, names=self.names, _index=rows.index)


class _Complete:
    """A model on data with no missing symbol, where Viterbi needs a pointer for each state, not each cell."""

    def __init__(self, model: MemoryModel) -> None:
        self._model, self._lookback, self._floats_per_row = model, model._lookback, model._floats_per_row
        self._chain: Chain = model._chain.bank.chain

    def _steps(self, rows: Sequences) -> Steps:
        steps = self._model._steps(rows)
        assert isinstance(steps.chain, MemoryChain)
        return steps.chain.plain_steps(steps, rows.offset > 0)[0]
