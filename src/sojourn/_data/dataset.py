"""What fitting asks of data, wherever they are kept."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.results import Path, Probabilities, for_caller
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._inference.e_step import EStep, Expectation
from sojourn._inference.last_state import ByLastState
from sojourn._inference.process import Process


def not_in_memory(purpose: str) -> SojournError:
    return SojournError(f"{purpose} needs data that are held in memory. Load them, or feed them to sojourn.stream.")


def heading(rows: Sequences) -> dict[str, Any]:
    """What a model file keeps about these rows."""
    found = {
        "columns": rows.columns and list(rows.columns),
        "covariates": rows.covariate_names and list(rows.covariate_names),
        "step": rows.step and asdict(rows.step),
        "transform": rows.transform,
    }
    return {name: value for name, value in found.items() if value}


class Size(NamedTuple):
    rows: int = 0
    observed: int = 0  # rows that are not wholly missing
    sequences: int = 0
    weighted_observed: float = 0.0
    weighted_sequences: float = 0.0

    def plus(self, rows: Sequences) -> "Size":
        """With these encoded rows counted too."""
        missing, observed, carried = np.isnan(rows.values), rows.lengths, int(rows.offset > 0)
        if missing.any():
            observed = observed - np.add.reduceat(missing.all(axis=1), rows.bounds[:-1], dtype=np.int64)
        weights = np.ones(len(observed)) if rows.weights is None else rows.weights
        return Size(
            self.rows + len(rows),
            self.observed + int(observed.sum()),
            self.sequences + len(observed) - carried,
            self.weighted_observed + float((weights * observed).sum()),
            self.weighted_sequences + float(weights[carried:].sum()),
        )

    def scored(self, given: int) -> float:
        """The rows that BIC counts, if so many are `given` in each sequence. It is an int if it is whole."""
        count = max(self.weighted_observed - given * self.weighted_sequences, 1.0)
        return int(count) if count.is_integer() else count


class Dataset(ABC):
    """All models shown to one source must encode data alike, as those of one fit do."""

    #: What a model file keeps about these data, such as the names of their columns.
    about: dict[str, Any]

    @abstractmethod
    def size(self, model: Process) -> Size: ...

    @abstractmethod
    def expect(self, model: Process, e_step: EStep) -> Expectation:
        """The E-step. Impossible data are an error."""

    @abstractmethod
    def by_last_state(self, model: Process, e_step: EStep) -> ByLastState:
        """The E-step, given each state at the last row."""

    @abstractmethod
    def log_likelihoods(self, model: Process) -> Array:
        """By sequence, each times its weight."""

    @abstractmethod
    def excerpt(self, size: int, *, symbols: bool = False) -> Sequences:
        """About `size` rows in stretches from all over the data, not encoded.

        Every label is among them and, if `symbols`, every value.
        """

    def kept(self) -> "Dataset":
        """For a fit to hold on to: a later change to the caller's data leaves it as it is, or is an error."""
        return self

    def whole(self, purpose: str) -> Sequences:
        """All the rows, not encoded."""
        raise not_in_memory(purpose)

    def probabilities(self, model: Process, *, smooth: bool) -> Probabilities:
        rows = self._encoded_whole(model)
        return for_caller(model._probabilities(rows, smooth=smooth), rows)

    def best_path(self, model: Process) -> Path:
        rows = self._encoded_whole(model)
        return for_caller(model._best_path(rows), rows)

    def _encoded_whole(self, model: Process) -> Sequences:
        return model._encoded(self.whole("A result for every row"))

    def along_best_path(self, model: Process) -> "Dataset":
        """The same data with every row labelled by its state on the likeliest path."""
        raise SojournError('method="viterbi" needs data that are held in memory. Use the default method.')
