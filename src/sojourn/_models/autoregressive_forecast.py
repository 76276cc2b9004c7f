"""Forecasts of a switching autoregression, where each value depends on the whole path that led to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.forward_backward import cut, traced_size
from sojourn._inference.graph.chain import GraphChain
from sojourn._inference.graph.structured import structured
from sojourn._inference.position import Position
from sojourn._models.base import BaseModel
from sojourn.emissions._multivariate_gaussian import squeezed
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
        n, f = len(line.intercept), line.intercept[0].size
        levels, factors = levels.reshape(-1, n, f), line.sd.reshape(n, f, f)
        lags = line.lags.reshape(n, -1, f, f).swapaxes(1, 2).reshape(n, f, -1)
        # Column 0 is the law of the cells, and the others are E[(an earlier value) 1{cell}], in the order of `recent`.
        moments, means = np.outer(self._law(), np.append(1.0, recent)), np.empty((len(levels), f))
        with np.errstate(over="ignore", invalid="ignore"):
            for step, move in enumerate(self._moves()):
                moments = move.carry(moments)
                value = levels[step, move.columns] * moments[:, :1] + _times(lags, move.columns, moments[:, 1:])
                moments, means[step] = np.hstack([moments[:, :1], value, moments[:, 1:-f]]), value.sum(axis=0)
        return Predictive(_finite(means), partial(self._quantiles, lags, factors, levels, recent))

    def _law(self) -> Array:
        assert self.position.message is not None
        weights = np.exp(self.position.message[: self.model._chain.n_cells])
        return np.asarray(weights / weights.sum())

    def _moves(self) -> Iterator[_Move]:
        for piece in cut(self.model, self.blank, traced_size(self.model)):
            steps = self.model._steps(piece)
            if len(steps.choice):
                yield from (_Move(structured(steps).graph, choice) for choice in steps.choice)
            else:
                yield from [_Move(structured(steps).graph, 0)] * len(piece)

    def _quantiles(self, lags: Array, factors: Array, levels: Array, recent: Array, shares: Array) -> Array:
        """The first step is a mixture of N normal laws, and exact. Step h mixes N^h, so it is simulated."""
        rng, law, f = np.random.default_rng(_SEED), self._law(), levels.shape[2]
        cells, values = rng.choice(len(law), _PATHS, p=law), np.tile(recent, (_PATHS, 1))
        found = np.empty((len(shares), len(levels), f))
        with np.errstate(over="ignore", invalid="ignore"):
            for step, move in enumerate(self._moves()):
                cells = move.draw(cells, rng)
                columns = move.columns[cells]
                noise = _times(factors, columns, rng.standard_normal((_PATHS, f)))
                values = np.hstack([levels[step, columns] + _times(lags, columns, values) + noise, values[:, :-f]])
                found[:, step] = np.quantile(values[:, :f], shares, axis=0)
        means, sd = levels[:1] + lags @ recent, np.hypot.reduce(np.abs(factors), axis=2)
        for k in range(f):
            found[:, :1, k] = normal_quantiles(self.column_probs[:1], means[..., k], sd[:, k], shares)
        return _finite(found)


def _times(matrices: Array, which: Array, vectors: Array) -> Array:
    """Each vector times its own matrix, a row of the matrices at a time to save memory."""
    return np.column_stack([np.einsum("pk,pk->p", row[which], vectors) for row in matrices.swapaxes(0, 1)])


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise SojournError("The autoregression explodes: its forecast overflows. Forecast fewer steps.")
    return squeezed(values)
