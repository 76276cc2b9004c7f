"""Chains that have fast routes of their own, and a graph to fall back on."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.chain import Chain, Steps
from sojourn._inference.forward_backward import Job, LocalPieces, cut, forward_backward, impossible_row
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

    def traced(self, steps: Steps, start: Array | None = None) -> GraphPass:
        """`forward`, on the general route."""
        return self.graph.forward(steps, start)

    def posterior(self, steps: Steps, start: Array | None, whole: bool = False) -> Posterior:
        """If the rows hold `whole` sequences, no message comes in or goes out."""
        return GraphPosterior(self.traced(steps, start))

    def within(self, length: int) -> "StructuredChain":
        """The chain, perhaps without cells that no sequence of this length can reach. The columns stay as they are."""
        return self


def structured(steps: Steps) -> StructuredChain:
    """The chain of the steps that a model gave."""
    assert isinstance(steps.chain, StructuredChain)
    return steps.chain


def posteriors_from_last(model: Process, rows: Sequences, **options: Any) -> Iterator[tuple[Sequences, bool, Any]]:
    """Each piece, whether it closes its last sequence, and its `posterior`. Impossible data are an error."""
    pieces, closed = cut(model, rows), True
    visits = forward_backward(model, LocalPieces(model, rows), Job()) if len(pieces) > 1 else []
    for k, piece in reversed(list(enumerate(pieces))):
        steps, start = model._steps(piece), visits[k - 1].last if k and piece.offset else None
        posterior = structured(steps).posterior(steps, start, closed and start is None, **options)
        if posterior.run.impossible is not None:
            raise impossible_row(piece, posterior.run.impossible)
        yield piece, closed, posterior
        closed = start is None


class Within:
    """A model as it runs on whole sequences of up to `length` rows. Its messages suit no other."""

    def __init__(self, model: Process, length: int) -> None:
        assert isinstance(model._chain, StructuredChain)
        self._model, self._length, self._chain = model, length, model._chain.within(length)
        self._lookback, self._floats_per_row = model._lookback, model._floats_per_row

    def _steps(self, rows: Sequences) -> Steps:
        steps = self._model._steps(rows)
        return steps._replace(chain=structured(steps).within(self._length))
