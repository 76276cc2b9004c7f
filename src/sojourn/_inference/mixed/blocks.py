"""Several graphs as one, with no edge between them: the general route of a mixture."""

from collections.abc import Sequence

import numpy as np

from sojourn._core.types import Array
from sojourn._inference.chain import NO_CHOICE, Steps
from sojourn._inference.graph.chain import GraphChain, GraphPass
from sojourn._inference.graph.posterior import GraphPosterior


def joint_choices(parts: Sequence[Steps], count: int) -> tuple[Array, Array]:
    """The combinations of `count` chains' own choices that occur, and the one that leads into each row."""
    if not (size := max((len(part.choice) for part in parts), default=0)):
        return np.zeros((1, count), np.int64), NO_CHOICE
    by_row = np.column_stack([part.choice if len(part.choice) else np.zeros(size, np.int32) for part in parts])
    choices, choice = np.unique(by_row, axis=0, return_inverse=True)
    return choices, choice.astype(np.int32).ravel()


def block_graph(graphs: Sequence[GraphChain], log_shares: Array, choices: Array) -> GraphChain:
    """Its step c is made of each graph's step `choices[c, graph]`."""
    blocks, cell, column, junction = [], 0, 0, sum(graph.n_cells for graph in graphs)
    for graph, share, chosen in zip(graphs, log_shares, choices.T, strict=True):
        extra = graph.n_nodes - graph.n_cells
        nodes = np.append(cell + np.arange(graph.n_cells), junction + np.arange(extra))
        edges = nodes[graph.sources], nodes.repeat(np.diff(graph.starts)), graph.log_weights[chosen]
        blocks.append((graph.log_initial + share, *edges, graph.columns + column))
        cell, column, junction = cell + graph.n_cells, column + graph.columns.max() + 1, junction + extra
    initial, sources, targets, weights, columns = (np.concatenate(part, axis=-1) for part in zip(*blocks, strict=True))
    return GraphChain(initial, sources, targets, weights, columns)


class OwnShares(GraphPosterior):
    """The graph has one initial law, so `odds` (sequences, columns) are evidence there, though known beforehand."""

    def __init__(self, run: GraphPass, odds: Array) -> None:
        self.run, self._odds = run, odds

    def predicted(self) -> Array:
        predicted = super().predicted()
        predicted[self.run.steps.bounds[:-1]] *= self._odds
        return predicted
