"""Values of the covariates, at which a model that depends on them is a plain one."""

from collections.abc import Mapping

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.formulas.bases import period_of
from sojourn._core.formulas.design import Design
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array


class Setting:
    """The covariates of one row, the average over several or, with no `rows`, those that each part holds typical.

    Each row is a sequence of its own, so a lag reads the row itself. `instead` gives all rows one value of a
    covariate, by its name and the period of the cycles that read it, which is 0 for all other terms.
    """

    def __init__(self, rows: Sequences | None = None, instead: Mapping[tuple[str, float], float] | None = None) -> None:
        self._rows, self._instead = rows, instead or {}
        self._found: dict[Design, Array] = {}

    def columns(self, design: Design, typical: Array) -> Array:
        """For a formula."""
        if self._rows is None:
            return typical
        if design not in self._found:
            keys = {atom: (atom.source.name, period_of(atom)) for atom in design.atoms}
            matrix = design.matrix(self._rows, {a: self._instead[k] for a, k in keys.items() if k in self._instead})
            lacking = np.asarray(np.isnan(matrix).any(axis=1))
            design.require(self._rows, lacking & lacking.all(), "the model")
            self._found[design] = matrix[~lacking].mean(axis=0)
        return self._found[design]

    def by_position(self, typical: Array) -> Array:
        """For a part that reads every covariate."""
        if self._rows is None:
            return typical
        table = np.asarray(self._rows.covariates)
        if not len(whole := table[~np.isnan(table).any(axis=1)]):
            raise SojournError("A covariate is missing, and the model depends on it. Give a value of each.")
        pairs = zip(self._rows.covariate_names or [""] * len(typical), whole.mean(axis=0), strict=True)
        return np.array([self._instead.get((name, 0.0), mean) for name, mean in pairs])
