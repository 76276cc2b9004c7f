"""Chains that have fast routes of their own, and a graph to fall back on."""

from abc import abstractmethod

from sojourn._core.types import Array
from sojourn._inference.chain import Chain, Steps
from sojourn._inference.graph.chain import GraphChain, GraphPass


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


def structured(steps: Steps) -> StructuredChain:
    """The chain of the steps that a model gave."""
    assert isinstance(steps.chain, StructuredChain)
    return steps.chain
