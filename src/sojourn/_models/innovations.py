"""The filter of a chain of symbols as a prediction plus a gain times a surprise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.encoding import Symbols
from sojourn._core.results import ByRow
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.forward_backward import cut, impossible_row


@dataclass(frozen=True, eq=False, kw_only=True)
class Innovations(ByRow):
    """The filter at step t is `predicted[t] + innovation[t] @ gain[t]`.

    Attributes:
        predicted: (T, N) the chance of each state, from the rows before t.
        symbol_probs: (T, symbols) the chance of each symbol, from the rows before t.
        innovation: (T, symbols) 1 for the symbol that came, less `symbol_probs`. It is 0 for a missing one.
        gain: (T, symbols, N) what the filter would be after each symbol, or 0 if that symbol cannot come.
        symbols: The alphabet, in the order of these axes.

    For a statistic, `predicted` and `gain` hold its expectation jointly with each state, and its own axes come last.
    """

    predicted: Array
    symbol_probs: Array
    innovation: Array
    gain: Array
    symbols: Symbols


class SymbolStep(NamedTuple):
    """The step into one row. A first row that no move leads into is a step, from any state, that is not `counted`."""

    before: Array | None  # (N,) the law that it sets out from, if it begins a sequence
    chances: Array  # [memory, symbol, from, to]
    counted: bool = True

    @classmethod
    def opening(cls, weights: Array, like: Array) -> "SymbolStep":
        """From the `weights[state, symbol]` of a first row."""
        return cls(np.ones(len(weights)), np.broadcast_to(weights.T[:, None], like.shape), counted=False)


def _tables(model: Any, rows: Sequences, start: Array | None) -> Iterator[Array]:
    """P(symbol, state | the rows before), shape (rows, symbols, N), piece by piece."""
    for piece in cut(model, rows):
        steps, start = model._steps(piece), start if piece.offset else None
        run = steps.chain.forward(steps, start, True)
        if run.impossible is not None:
            raise impossible_row(piece, run.impossible)
        table = model._ahead(piece, steps, run, start)
        yield table / table.sum(axis=(1, 2), keepdims=True)
        start = run.last


def symbol_laws(model: Any, rows: Sequences, start: Array | None = None) -> Array:
    """P(symbol | the rows before), shape (T, symbols). `start` is the message from before these rows."""
    return np.concatenate([table.sum(axis=2) for table in _tables(model, rows, start)])


def scored_laws(model: Any, rows: Sequences, given: int = 0) -> Array:
    """`symbol_laws`, with NaN where the symbol is missing or among the `given` first of its sequence."""
    laws = symbol_laws(model, rows)
    laws[np.isnan(rows.values[:, 0]) | (rows.times() < given)] = np.nan
    return laws


def innovations_of(model: Any, rows: Sequences, symbols: Symbols, given: int = 0) -> Innovations:
    gain = np.concatenate(list(_tables(model, rows, None)))
    predicted, laws = gain.sum(axis=1), gain.sum(axis=2)
    came, seen = rows.values == np.arange(len(symbols)), ~np.isnan(rows.values)
    # A symbol that the model takes as given is no surprise.
    certain = seen[:, 0] & (rows.times() < given)
    gain /= np.where(laws > 0, laws, 1.0)[:, :, None]
    laws[certain] = came[certain]
    gain[laws == 0] = 0.0
    return Innovations(
        predicted=predicted,
        symbol_probs=laws,
        innovation=(came - laws) * seen,
        gain=gain,
        symbols=symbols,
        lengths=rows.lengths,
        names=model.names,
        _index=rows.index,
    )
