"""Columns that are independent given the state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import Symbols
from sojourn._core.errors import SojournError
from sojourn._core.formulas.formula import Formula
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission, as_rows
from sojourn.emissions._predictive import Lagged, Predictive, side_by_side


def some_columns(rows: Sequences, columns: slice) -> Sequences:
    """They keep their names or numbers, for error messages."""
    names: tuple[Any, ...] = rows.columns or tuple(range(rows.values.shape[1]))
    return replace(
        rows,
        values=np.ascontiguousarray(rows.values[:, columns]),
        past=None if rows.past is None else np.hstack([rows.past[:, columns], rows.past_covariates]),
        columns=names[columns],
    )


def _numbered(parts: Sequence[Sums]) -> Sums:
    return {f"{i}.{name}": value for i, sums in enumerate(parts) for name, value in sums.items()}


def _joined(parts: Sequence[Array], ndim: int) -> Array:
    """Join results along the features, which are axis `ndim` unless there is only one."""
    if len(parts) == 1:
        return parts[0]
    mixed = any(part.dtype.kind not in "fiub" for part in parts)
    blocks = [part[..., None] if part.ndim == ndim else part for part in parts]
    return np.concatenate(blocks, axis=-1, dtype=object if mixed else None)


class Independent(Emission):
    """Columns that are independent given the state. Each has its own missing values.

    Args:
        families: Emissions of N states. Each describes the next column, or the next few. Their parameters have
            paths such as "emission.families.0.mean".

    Examples:
        >>> steps, turns = sj.emissions.Gamma([0.3, 3], shape=1), sj.emissions.VonMises([np.pi, 0], 1)
        >>> sj.emissions.Independent([steps, turns]).n_features
        2
    """

    def __init__(self, families: Sequence[Emission]) -> None:
        self.families = tuple(families) if np.iterable(families) else ()
        if not self.families or not all(isinstance(f, Emission) and f.n_features for f in self.families):
            raise SojournError("families must be a list of emissions other than Precomputed, one a column.")
        sizes = [family.n_states for family in self.families]
        if len(set(sizes)) > 1:
            raise SojournError(f"families must all have the same number of states, but have {sizes}.")
        check.same_covariates({f"families[{i}]": family._n_covariates for i, family in enumerate(self.families)})
        edges = accumulate((family.n_features for family in self.families), initial=0)
        self._columns = [slice(start, stop) for start, stop in pairwise(edges)]

    @property
    def n_states(self) -> int:
        return self.families[0].n_states

    @property
    def n_features(self) -> int:
        return int(self._columns[-1].stop)

    def log_density(self, y: Array) -> Array:
        return self._evidence(self._coded(y))

    def statistics(self, y: Array, weights: Array) -> Sums:
        return self._sums(self._coded(y), weights)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        updated = [
            family.update(part_of(statistics, f"{i}."), rules.within(f"families.{i}"))
            if family._parameters()
            else family
            for i, family in enumerate(self.families)
        ]
        return self._replace(families=updated)

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return self._draw(states, rng, None)

    def expectation(self) -> Array | None:
        """The mean observation in each state.

        Returns:
            (N, features), with NaN in a column that has no mean, or None if none has.
        """
        means = [family.expectation() for family in self.families]
        if all(mean is None for mean in means):
            return None
        filled = [
            np.full((self.n_states, family.n_features), np.nan) if mean is None else mean
            for family, mean in zip(self.families, means, strict=True)
        ]
        return _joined(filled, 1)

    def cdf(self, y: Array) -> Array:
        parts = []
        for family, rows in self._split(as_rows(y)):
            values = rows.values if any(family._alphabets()) else rows.values.astype(np.float64)
            parts.append(family.cdf(values[:, 0] if family.n_features == 1 else values))
        return _joined(parts, 2)

    def _split(self, rows: Sequences) -> Iterator[tuple[Emission, Sequences]]:
        if rows.values.shape[1] != self.n_features:
            raise SojournError(
                f"The families describe {self.n_features} columns, but the data have {rows.values.shape[1]}."
            )
        for family, columns in zip(self.families, self._columns, strict=True):
            yield family, some_columns(rows, columns)

    def _alphabets(self) -> list[Symbols | None]:
        return [alphabet for family in self.families for alphabet in family._alphabets()]

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        parts = [family._predictive(rows, probs, lagged) for family, rows in self._split(blank)]
        return side_by_side(parts, [family.n_features for family in self.families], len(blank))

    @property
    def _lookback(self) -> int:
        return max(family._lookback for family in self.families)

    @property
    def _n_covariates(self) -> int:
        return max(family._n_covariates for family in self.families)

    def _encode(self, rows: Sequences) -> Array:
        return np.hstack([family._encode(part) for family, part in self._split(rows)])

    def _evidence(self, rows: Sequences) -> Array:
        evidence = np.zeros((len(rows), self.n_states))
        with np.errstate(over="ignore"):
            for family, part in self._split(rows):
                evidence += family._evidence(part)
        return evidence

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        return _numbered([family._sums(part, weights) for family, part in self._split(rows)])

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        lower, upper = zip(*(family._cdf_bounds(part) for family, part in self._split(rows)), strict=True)
        return _joined(lower, 2), _joined(upper, 2)

    def _gradient(self, statistics: Sums) -> Sums:
        parts = (family._gradient(part_of(statistics, f"{i}.")) for i, family in enumerate(self.families))
        return {f"families.{i}.{name}": slope for i, part in enumerate(parts) for name, slope in part.items()}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        pairs = enumerate(zip(self.families, updated.families, strict=True))
        return _numbered([old._restate(part_of(statistics, f"{i}."), new) for i, (old, new) in pairs])

    def _draw(self, states: Array, rng: np.random.Generator, covariates: Array | None) -> Array:
        return _joined([family._draw(states, rng, covariates) for family in self.families], 1)

    def _draw_at(self, states: Array, rng: np.random.Generator, blank: Sequences) -> Array:
        return _joined([family._draw_at(states, rng, part) for family, part in self._split(blank)], 1)

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        return tuple(formula for family in self.families for formula in family._formulas)

    def _reorder(self, order: Array) -> Self:
        return self._replace(families=[family._reorder(order) for family in self.families])

    def _levels(self) -> Array:
        return self.families[0]._levels()

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        names = columns or tuple(map(str, range(self.n_features)))
        return {
            f"{heading} {names[own][0]}" if family.n_features == 1 else heading: values
            for family, own in zip(self.families, self._columns, strict=True)
            for heading, values in family._describe(names[own]).items()
        }
