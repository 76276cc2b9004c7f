"""A chain in continuous time, seen at the times of some rows."""

from functools import cached_property

import numpy as np

from sojourn._core.types import Array, Sums
from sojourn._inference.chain import log
from sojourn._inference.dense.chain import DenseChain
from sojourn._inference.graph.chain import GraphChain
from sojourn._inference.simd.exponents import SAFE
from sojourn._inference.simd.vectors import aligned, padded
from sojourn._inference.timed import kernels
from sojourn._inference.timed.exponentials import Exponentials, added_by, fastest, generator_of, reachable
from sojourn._inference.timed.logarithms import LogExponentials

# In a gap of fewer mean stays than this, no chance comes near underflow.
_LONG = 300.0
_NONE = np.empty(0, np.intp)


class TimedChain(DenseChain):
    """The step into row t is exp(Q `gaps[t]`), for the rates `rates[which[t]]`. Its `choice` is the row's number.

    At the rows that are `entries`, the step into one of the `exact` states is the density of entering it just then,
    and 1 if the chain was there already. `possible` (T, N) is false where the evidence rules a state out.

    Its counts are "first" and "flows", in the shape of `rates`: the expected jumps and, on the diagonal, the time.
    """

    _sparse, _band = np.False_, None

    def __init__(
        self,
        initial: Array,
        rates: Array,
        gaps: Array,
        which: Array | None = None,
        possible: Array | None = None,
        exact: Array = _NONE,
        entries: Array = _NONE,
    ) -> None:
        self.n_cells = n = len(initial)
        self.columns, self.initial = np.arange(n), np.append(initial, np.zeros(padded(n) - n))
        self.rates, self.generators = rates, generator_of(rates)
        self._gaps, self._which, self._possible, self._exact, self.entries = gaps, which, possible, exact, entries

    @cached_property
    def _exponentials(self) -> Exponentials:
        return Exponentials(self.generators, self._gaps, self._which)

    @cached_property
    def _ways_in(self) -> Array:
        """(entries, N, exact) the rates into the exact states."""
        return np.asarray(self.rates[:, :, self._exact][self._exponentials.which[self.entries]])

    def _enter(self, steps: Array, densities: Array, certain: float) -> None:
        """Write the exact states' columns at the entries."""
        densities[:, self._exact, np.arange(len(self._exact))] = certain
        steps[np.ix_(self.entries, self.columns, self._exact)] = densities

    @cached_property
    def bank(self) -> Array:  # type: ignore[override]
        found = self._exponentials
        if self._possible is not None:
            # A state that is ruled out anyway may be predicted as 0, with no underflow to blame.
            found.bank[:, -1, : self.n_cells] = self._possible
        if len(self.entries):
            self._enter(found.matrices, found.matrices[self.entries] @ self._ways_in, 1.0)
        return found.bank

    @property
    def matrices(self) -> Array:  # type: ignore[override]
        return self.bank[:, :-1, : self.n_cells]

    @cached_property
    def transposed(self) -> Array:
        turned = aligned(len(self._gaps), self.n_cells + 1, padded(self.n_cells))
        kernels.transpose(self.bank, turned)
        return turned

    @cached_property
    def _deep(self) -> tuple[Array, LogExponentials | None]:
        """The rows at which a chance has underflowed, and their logs."""
        which, speeds = self._exponentials.which, fastest(self.generators)
        rows = np.flatnonzero(self._gaps > _LONG / speeds[which])
        if len(rows):
            rows = rows[((self.matrices[rows] < SAFE) & reachable(self.generators[which[rows]])).any(axis=(1, 2))]
        return rows, LogExponentials(self.generators[which[rows]], self._gaps[rows]) if len(rows) else None

    @cached_property
    def _log_matrices(self) -> Array:
        logs, (rows, deep) = log(self.matrices), self._deep
        if deep:
            logs[rows] = deep.logs
            self._enter(logs, np.logaddexp.reduce(self._log_routes(logs[self.entries]), axis=2), 0.0)
        return logs

    def _log_routes(self, logs: Array) -> Array:
        """(entries, from, last state before the entry, exact), given the log matrices at the entries."""
        return np.asarray(logs[..., None] + log(self._ways_in)[:, None])

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        bank = aligned(len(self._gaps), self.n_cells + 1, padded(self.n_cells))
        bank[:] = -np.inf
        bank[:, :-1, : self.n_cells] = self._log_matrices
        return bank, log(self.initial)

    @cached_property
    def graph(self) -> GraphChain:
        n, logs = self.n_cells, self._log_matrices
        sources, targets = np.divmod(np.arange(n * n), n)
        weights = logs.reshape(len(logs), -1)
        return GraphChain(log(self.initial[:n]), sources, targets, weights, self.columns, self._from_moves)

    def _before_entries(self, moves: Array, logs: Array) -> tuple[Array, Array]:
        """From counts of the steps at the entries: those of the matrices under them, and the flows of the entries."""
        totals = logs[:, :, None, self._exact]
        routes = np.exp(self._log_routes(logs) - np.where(totals > -np.inf, totals, 0.0))
        routes *= moves[:, :, None, self._exact]
        flows = np.zeros(self.rates.shape)
        flows[:, :, self._exact] = added_by(self._exponentials.which[self.entries], routes.sum(axis=1), len(flows))
        return routes.sum(axis=3), flows

    def _flows(self, gradient: Array) -> Array:
        return np.asarray(gradient * (self.rates + np.eye(self.n_cells)))

    def counted(self, pairs: Array) -> Sums:
        n, flows = self.n_cells, np.zeros(1)
        if len(self.entries):
            steps = self.matrices[self.entries]
            moves, flows = self._before_entries(pairs[self.entries, :n, :n] * steps, log(steps))
            pairs[self.entries, :n, :n] = moves / np.where(moves > 0, steps, 1.0)
        return {"flows": flows + self._flows(self._exponentials.gradient(pairs))}

    def _from_moves(self, moves: Array) -> Sums:
        moves, flows, (rows, deep) = moves.reshape(self.matrices.shape), np.zeros(1), self._deep
        if len(self.entries):
            moves[self.entries], flows = self._before_entries(moves[self.entries], self._log_matrices[self.entries])
        if deep:
            flows = flows + self._flows(
                added_by(self._exponentials.which[rows], deep.gradient(moves[rows]), len(self.rates))
            )
            moves[rows] = 0.0
        weights = moves / np.where(moves > 0, self.matrices, 1.0)
        return {"flows": flows + self._flows(self._exponentials.gradient(weights))}
