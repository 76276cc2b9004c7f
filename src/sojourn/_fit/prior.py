"""The weak prior of `prior=`: each state's emission also sees a few rows that are like the data."""

from typing import Protocol, runtime_checkable

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.sums import prefixed
from sojourn._core.types import Array, Sums
from sojourn._data.dataset import Dataset
from sojourn._fit.islands import has_scale, islands, row_islands
from sojourn._models.base import BaseModel
from sojourn._models.mixture.mixture import BaseMixture
from sojourn.emissions import Emission

_EXCERPT = 2**16


@runtime_checkable
class _Emitting(Protocol):
    def _emitter(self) -> tuple[Emission, str]:
        """The family that has an entry for each column of the evidence, and the prefix of its sums."""


def _emitters(model: BaseModel) -> list[tuple[Emission, str]]:
    if isinstance(model, BaseMixture):
        apart = model.models[: 1 if "emission" in (model.shared or ()) else None]
        return [(family, f"models.{k}.{prefix}") for k, own in enumerate(apart) for family, prefix in _emitters(own)]
    if not isinstance(model, _Emitting):
        raise SojournError(
            argument("prior")
            + f" is for emissions, and a {type(model).__name__} has none. Use "
            + argument("pseudocount")
            + "."
        )
    return [model._emitter()]


def _groups(rows: Sequences, lookback: int) -> Array:
    """(groups, T): the rows of each island that has a scale, or else all the rows."""
    split = rows.values[:, [islands(column).max() > 0 for column in rows.values.T]]
    if not split.size:
        return np.ones((1, len(rows)), bool)
    numbers = row_islands(split)
    numbered = rows.with_values(numbers[:, None])
    for lag in range(1, lookback + 1):
        numbers = np.where(numbered.lagged(lag)[:, 0] == numbers, numbers, -1)
    groups = [numbers == number for number in np.unique(numbers[numbers >= 0])]
    groups = [own for own in groups if all(has_scale(column, len(rows)) for column in split[own].T)]
    return np.array(groups or [np.ones(len(rows), bool)])


class EmissionPrior:
    """Its log is, for each state, `strength` times the mean log-density of the island that the state explains best.

    Ordinary data are one island. Far states and outliers are not on it, and so cannot widen the states that are.
    EM stays monotone, since choosing the island is one more maximisation.
    """

    def __init__(self, model: BaseModel, source: Dataset, strength: float) -> None:
        self._rows = model._encoded(source.excerpt(_EXCERPT))
        groups = _groups(self._rows, model._lookback) * self._rows.row_weights()
        self._weights = strength * groups / np.maximum(groups.sum(axis=1, keepdims=True), 1e-300)

    def _scores(self, family: Emission) -> Array:
        evidence = family._evidence(self._rows)
        return np.asarray(np.einsum("gt,ti->gi", self._weights, np.where(evidence > -np.inf, evidence, 0.0)))

    def log_density(self, model: BaseModel) -> float:
        return sum(float(self._scores(family).max(axis=0).sum()) for family, _ in _emitters(model))

    def added_to(self, sums: Sums, model: BaseModel) -> tuple[float, Sums]:
        """`log_density`, and an E-step's `sums` with those of the prior's rows."""
        height = 0.0
        for family, prefix in _emitters(model):
            scores = self._scores(family)
            own = family._sums(self._rows, np.ascontiguousarray(self._weights[scores.argmax(axis=0)].T))
            height += float(scores.max(axis=0).sum())
            sums = sums | {name: sums[name] + value for name, value in prefixed(own, prefix).items()}
        return height, sums
