"""Forecasts of a switching autoregression, where each value depends on the whole path that led to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.forward_backward import cut
from sojourn._inference.graph.chain import GraphChain
from sojourn._inference.graph.structured import structured
from sojourn._inference.position import Position
from sojourn._models.base import BaseModel
from sojourn.emissions._predictive import Linear, Predictive, normal_quantiles

_PATHS, _SEED = 50_000, 0


class _Move:
    """One step of a chain that sees no data."""

    def __init__(self, chain: GraphChain, choice: int) -> None:
        from scipy.sparse import csc_array

        self.columns, self._cells = chain.columns, chain.n_cells
        edges = np.exp(chain.log_weights[choice]), chain.sources, chain.starts
        self._matrix = csc_array(edges, shape=(chain.n_nodes, chain.n_nodes)).tocsr()
        self._reach = np.concatenate([[0.0], np.cumsum(self._matrix.data)])
        self._from_cells, self._from_junctions = self._matrix[: self._cells].T, self._matrix[self._cells :].T

    def carry(self, by_cell: Array) -> Array:
        arrived = self._from_cells @ by_cell
        return np.asarray((arrived + self._from_junctions @ arrived[self._cells :])[: self._cells])

    def draw(self, nodes: Array, rng: np.random.Generator) -> Array:
        first, stop = self._matrix.indptr[nodes], self._matrix.indptr[nodes + 1]
        point = self._reach[first] + rng.random(len(nodes)) * (self._reach[stop] - self._reach[first])
        reached = self._matrix.indices[np.minimum(self._reach.searchsorted(point, "right"), stop) - 1]
        if (passing := reached >= self._cells).any():
            reached[passing] = self.draw(reached[passing], rng)
        return np.asarray(reached)


@dataclass(frozen=True)
class AutoregressiveForecast:
    model: BaseModel
    position: Position
    blank: Sequences
    column_probs: Array

    def __call__(self, line: Linear, levels: Array, recent: Array) -> Predictive:
        """`levels` is the mean of each step and column without its lags, and `recent` the last values, latest first."""
        # Column 0 is the law of the cells, and column k is E[(the value k steps back) 1{cell}].
        moments, means = np.outer(self._law(), np.append(1.0, recent)), np.empty(len(levels))
        with np.errstate(over="ignore", invalid="ignore"):
            for step, move in enumerate(self._moves()):
                moments = move.carry(moments)
                value = levels[step, move.columns] * moments[:, 0] + (line.lags[move.columns] * moments[:, 1:]).sum(1)
                moments, means[step] = np.column_stack([moments[:, 0], value, moments[:, 1:-1]]), value.sum()
        return Predictive(_finite(means), partial(self._quantiles, line, levels, recent))

    def _law(self) -> Array:
        assert self.position.message is not None
        weights = np.exp(self.position.message[: self.model._chain.n_cells])
        return np.asarray(weights / weights.sum())

    def _moves(self) -> Iterator[_Move]:
        for piece in cut(self.model, self.blank):
            steps = self.model._steps(piece)
            if len(steps.choice):
                yield from (_Move(structured(steps).graph, choice) for choice in steps.choice)
            else:
                yield from [_Move(structured(steps).graph, 0)] * len(piece)

    def _quantiles(self, line: Linear, levels: Array, recent: Array, shares: Array) -> Array:
        """The first step is a mixture of N normal laws, and exact. Step h mixes N^h, so it is simulated."""
        rng, law = np.random.default_rng(_SEED), self._law()
        cells, values = rng.choice(len(law), _PATHS, p=law), np.tile(recent, (_PATHS, 1))
        found = np.empty((len(shares), len(levels)))
        with np.errstate(over="ignore", invalid="ignore"):
            for step, move in enumerate(self._moves()):
                cells = move.draw(cells, rng)
                columns = move.columns[cells]
                mean = levels[step, columns] + np.einsum("pk,pk->p", line.lags[columns], values)
                values = np.column_stack([mean + line.sd[columns] * rng.standard_normal(_PATHS), values[:, :-1]])
                found[:, step] = np.quantile(values[:, 0], shares)
        found[:, :1] = normal_quantiles(self.column_probs[:1], levels[:1] + line.lags @ recent, line.sd, shares)
        return _finite(found)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise SojournError("The autoregression explodes: its forecast overflows. Forecast fewer steps.")
    return values
