"""What fitting asks of data, wherever they are kept."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sojourn._engine.expectation import Expectation, Summing
from sojourn._errors import SojournError
from sojourn._results import Path, Probabilities
from sojourn._rows import Rows
from sojourn._types import Array

if TYPE_CHECKING:
    from sojourn._models.base import Model


def not_in_memory(purpose: str) -> SojournError:
    return SojournError(f"{purpose} needs data that are held in memory. Load them, or feed them to sojourn.stream.")


class Size(NamedTuple):
    rows: int = 0
    observed: int = 0  # rows that are not wholly missing
    sequences: int = 0

    def plus(self, rows: Rows) -> "Size":
        """With these encoded rows counted too."""
        missing = np.isnan(rows.values)
        absent = np.count_nonzero(missing.all(axis=1)) if missing.any() else 0
        sequences = len(rows.bounds) - 1 - (rows.offset > 0)
        return Size(self.rows + len(rows), self.observed + len(rows) - int(absent), self.sequences + sequences)


class Source(ABC):
    """All models shown to one source must encode data alike, as those of one fit do."""

    #: What a model file keeps about these data, such as the names of their columns.
    about: dict[str, Any]

    @abstractmethod
    def size(self, model: "Model") -> Size: ...

    @abstractmethod
    def expect(self, model: "Model", summing: Summing) -> Expectation:
        """The E-step. Impossible data are an error."""

    @abstractmethod
    def log_likelihoods(self, model: "Model") -> Array:
        """By sequence."""

    @abstractmethod
    def excerpt(self, size: int, *, symbols: bool = False) -> Rows:
        """About `size` rows in stretches from all over the data, not encoded.

        Every label is among them and, if `symbols`, every value.
        """

    def whole(self, purpose: str) -> Rows:
        """All the rows, not encoded."""
        raise not_in_memory(purpose)

    def probabilities(self, model: "Model", *, smooth: bool) -> Probabilities:
        return model._probabilities(self._encoded_whole(model), smooth=smooth)

    def best_path(self, model: "Model") -> Path:
        return model._best_path(self._encoded_whole(model))

    def _encoded_whole(self, model: "Model") -> Rows:
        return model._encoded(self.whole("A result for every row"))

    def along_best_path(self, model: "Model") -> "Source":
        """The same data with every row labelled by its state on the likeliest path."""
        raise SojournError('method="viterbi" needs data that are held in memory. Use the default method.')
