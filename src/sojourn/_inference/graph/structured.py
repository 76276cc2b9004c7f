"""Chains that have fast routes of their own, and a graph to fall back on."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.chain import Chain, Steps
from sojourn._inference.forward_backward import Job, LocalPieces, cut, forward_backward, impossible_row, traced_size
from sojourn._inference.graph.chain import GraphChain, GraphPass
from sojourn._inference.graph.posterior import GraphPosterior, Posterior
from sojourn._inference.process import Process


class StructuredChain(Chain):
    """Every model's chain is one of these."""

    @property
    @abstractmethod
    def graph(self) -> GraphChain:
        """The same chain on the general route, which also gives results by cell."""

    @property
    def n_edges(self) -> int:
        return len(self.graph.sources)

    def on_graph(self, steps: Steps) -> Steps:
        """The same steps, as `graph` reads them."""
        return steps

    def traced(self, steps: Steps, start: Array | None = None) -> GraphPass:
        """`forward`, on the general route."""
        return self.graph.forward(self.on_graph(steps), start)

    def posterior(self, steps: Steps, start: Array | None, whole: bool = False) -> Posterior:
        """`whole` promises that no message comes in or goes out."""
        return GraphPosterior(self.traced(steps, start))

    def within(self, length: int, best: bool) -> tuple["StructuredChain", Array | None]:
        """A chain, with fewer cells if it can, that gives the same on whole sequences of up to this length.

        That is in sums over paths or, if `best`, in their maxima. Unless they are None, it reads these columns.
        """
        return self, None


def structured(steps: Steps) -> StructuredChain:
    """The chain of the steps that a model gave."""
    assert isinstance(steps.chain, StructuredChain)
    return steps.chain


def posteriors_from_last(model: Process, rows: Sequences, **options: Any) -> Iterator[tuple[Sequences, bool, Any]]:
    """Each piece, whether it closes its last sequence, and its `posterior`. Impossible data are an error."""
    size = traced_size(model)
    pieces, closed = cut(model, rows, size), True
    visits = forward_backward(model, LocalPieces(model, rows, size), Job()) if len(pieces) > 1 else []
    for k, piece in reversed(list(enumerate(pieces))):
        steps, start = model._steps(piece), visits[k - 1].last if k and piece.offset else None
        posterior = structured(steps).posterior(steps, start, closed and start is None, **options)
        if posterior.run.impossible is not None:
            raise impossible_row(piece, posterior.run.impossible, steps)
        yield piece, closed, posterior
        closed = start is None


class Within:
    """A model as it runs on whole sequences of up to `length` rows. Its messages suit no other."""

    def __init__(self, model: Process, length: int, best: bool = False) -> None:
        assert isinstance(model._chain, StructuredChain)
        self._model, self._settings = model, (length, best)
        self._lookback, self._floats_per_row = model._lookback, model._floats_per_row
        self._chain, columns = model._chain.within(length, best)
        self._column_states = model._column_states if columns is None else model._column_states[columns]
        self._cell_states = self._column_states[self._chain.columns]

    def _steps(self, rows: Sequences) -> Steps:
        steps = self._model._steps(rows)
        chain, columns = structured(steps).within(*self._settings)
        return steps if columns is None else steps._replace(chain=chain, evidence=steps.evidence.take(columns, axis=1))
