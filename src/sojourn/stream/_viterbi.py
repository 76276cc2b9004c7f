"""Decoding as the data arrive."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import results
from sojourn._core.encoding import RowError
from sojourn._core.errors import warn
from sojourn._core.messages import advice, argument, name_of, row_at
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import ViterbiPass
from sojourn._inference.forward_backward import add_sums, cut
from sojourn._inference.viterbi import advance, path_to
from sojourn._inference.viterbi_kernels import ancestors, meeting
from sojourn._models.base import BaseModel
from sojourn.stream._base import SummingStream

# With more rows undecided than this, agreement is looked for less often, which keeps the cost linear.
_LONG_WAIT = 4096


class Viterbi(SummingStream):
    """Gives out each state once all surviving paths agree on it, so that the whole equals `model.viterbi`.

    Args:
        model: The model to run.
        max_delay: A state that has waited this many rows is taken from the best path so far, and paths that
            disagree with it are dropped.
        function: Takes an array of rows and gives an entry for each, which `result` sums by state.

    Attributes:
        log_prob: The log of the joint probability of the best path and the data so far.
        forced: How many states `max_delay` has forced.

    >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
    >>> decoder = sj.stream.Viterbi(model)
    >>> np.concatenate([decoder.update([0.1, -0.3, 5.2]), decoder.finish()])
    array([0, 0, 1])
    """

    _kept = ("log_prob", "forced", "_carry", "_best", "_previous", "_decided", "_unchecked", "_has_function")

    def __init__(
        self, model: BaseModel, max_delay: int | None = None, *, function: Callable[[Array], Any] | None = None
    ) -> None:
        super().__init__(model)
        self.max_delay = None if max_delay is None else check.whole("max_delay", max_delay)
        self._set_function(function)
        self.log_prob, self.forced = 0.0, 0
        self._carry: Array | None = None
        self._best = 0  # the last cell of the best path
        self._previous = -1  # the last state given out in this sequence
        # Of the undecided rows: all but the newest `_unchecked` are in the first part.
        self._pointers: tuple[Array, ...] = ()
        self._open_terms: tuple[Array, ...] = ()
        self._unchecked = 0
        n = model.n_states
        self._decided: Sums = {"jumps": np.zeros((n, n)), "occupation": np.zeros(n), "first": np.zeros(n)}

    def result(self) -> results.Statistics:
        """The counts so far.

        Returns:
            `Statistics` along the best path so far: jumps, occupation and the sums of `function`.
        """
        sums = self._decided
        if self._pointers:
            sums = self._counting(self._runner._cell_states[self._path(self._gathered(), self._best)])
        counts: dict[str, Any] = {name: value.copy() for name, value in sums.items()}
        return results.Statistics(**counts, log_likelihood=self.log_prob, names=self._runner.names)

    def _settings(self) -> dict[str, Any]:
        return {"max_delay": self.max_delay}

    def _nothing(self) -> Array:
        return np.empty(0, np.int64)

    @property
    def _held_back(self) -> int:
        return sum(map(len, self._pointers))

    def _take(self, rows: Sequences) -> Array:
        self._advance(rows)
        given = [self._nothing()]
        for piece in cut(self._runner, rows):
            terms, paths = self._terms(piece), self._extended(piece)
            self._carry, self._best = paths.carry, int(paths.final_cells[0])
            self.log_prob += float(paths.log_probs[0])
            self._pointers += (paths.pointers,)
            self._open_terms += () if terms is None else (terms,)
            self._unchecked += len(piece)
            waiting = len(self._pointers[0]) + self._unchecked
            if self.max_delay is not None or waiting < _LONG_WAIT or 16 * self._unchecked > waiting:
                given += [self._agreed(), self._overdue()]
        return np.concatenate(given)

    def _extended(self, rows: Sequences) -> ViterbiPass:
        try:
            return advance(self._runner, rows, self._carry)
        except RowError as error:
            if not self.forced:
                raise
            # The filter has accepted these rows, so only the dropped paths could have gone on.
            raise RowError(
                "The states that "
                + argument("max_delay", self.max_delay)
                + " forced cannot lead to "
                + row_at(error.row, f"row {error.row}")
                + ", though the model allows it. Raise "
                + name_of("max_delay")
                + advice("finish", ", or call finish() and go on as a new sequence")
                + ".",
                error.row,
            ) from None

    def _gathered(self) -> Array:
        if len(self._pointers) > 1:
            self._pointers = (np.concatenate(self._pointers),)
            self._open_terms = self._open_terms and (np.concatenate(self._open_terms),)
        return self._pointers[0]

    def _path(self, pointers: Array, cell: int) -> Array:
        return path_to(pointers, self._runner._chain.slots, cell)[0]

    def _alive(self) -> Array:
        assert self._carry is not None
        return np.flatnonzero(self._runner._chain.scores(self._carry) > -np.inf)

    def _agreed(self) -> Array:
        chain, pointers, self._unchecked = self._runner._chain, self._gathered(), 0
        row, cell = meeting(pointers, chain.slots, self._alive(), np.full(chain.n_cells, -1))
        return self._give(self._path(pointers[: row + 1], cell))

    def _overdue(self) -> Array:
        pointers = self._gathered()
        count = 0 if self.max_delay is None else len(pointers) - self.max_delay
        if count <= 0 or self._carry is None:
            return self._nothing()
        if not self.forced:
            warn(
                argument("max_delay", self.max_delay)
                + " forced a choice of state, so the path may differ from the likeliest. "
                + advice("forced", "The stream's `forced` counts such states. ")
                + "Raise "
                + name_of("max_delay")
                + " to avoid them."
            )
        cells, alive = self._path(pointers, self._best)[:count], self._alive()
        roots, self._carry = alive.copy(), self._carry.copy()
        ancestors(pointers[count:], self._runner._chain.slots, roots)
        self._carry[alive[roots != cells[-1]]] = -np.inf
        self.forced += count
        return self._give(cells)

    def _counting(self, states: Array) -> Sums:
        """The sums so far, if the next undecided rows had these states."""
        n, chain = self._runner.n_states, np.append(self._previous, states)[int(self._previous < 0) :]
        more: Sums = {
            "jumps": np.bincount(chain[:-1] * n + chain[1:], minlength=n * n).reshape(n, n),
            "occupation": np.bincount(states, minlength=n),
            "first": np.bincount(states[: int(self._previous < 0)], minlength=n),
        }
        for terms in self._open_terms:
            more["sums"] = np.zeros((n, *terms.shape[1:]))
            np.add.at(more["sums"], states, terms[: len(states)])
        return add_sums([self._decided, more])

    def _give(self, cells: Array) -> Array:
        states: Array = self._runner._cell_states[cells]
        if len(states):
            self._decided, self._previous = self._counting(states), int(states[-1])
            self._pointers = (self._pointers[0][len(states) :].copy(),)
            self._open_terms = tuple(terms[len(states) :].copy() for terms in self._open_terms)
        return states

    def _flush(self) -> Array:
        states = self._give(self._path(self._gathered(), self._best))
        self._carry, self._previous, self._pointers, self._open_terms, self._unchecked = None, -1, (), (), 0
        return states

    def _state(self) -> dict[str, Any]:
        pointers = self._gathered() if self._pointers else None
        return super()._state() | {"pointers": pointers, "terms": self._open_terms[0] if self._open_terms else None}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._pointers, self._open_terms = (() if state[k] is None else (state[k],) for k in ("pointers", "terms"))
