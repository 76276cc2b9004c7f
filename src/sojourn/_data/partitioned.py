"""A Dask frame with the roles of its columns."""

import os
from collections.abc import Sequence
from typing import Any

from sojourn._core.errors import SojournError

try:
    import dask.dataframe as _frames
except ImportError as error:
    raise ImportError('Sojourn needs its dask extra for this. In a clone, run: pip install ".[dask]"') from error


def _names(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


class Partitioned:
    """A table in partitions, whose rows are in time order with each sequence's rows together.

    Args:
        data: A Dask frame, or the path of a Parquet file or folder that the workers can read.
        columns: The observed columns. The default is the model's own, or else all that are not named below.
        sequence: The column that says which sequence a row belongs to. Without it there is one sequence.
        covariates, labels: The columns that hold those.
    """

    def __init__(
        self,
        data: Any,
        *,
        columns: str | Sequence[str] | None = None,
        sequence: str | None = None,
        covariates: str | Sequence[str] | None = None,
        labels: str | None = None,
    ) -> None:
        if isinstance(data, str | os.PathLike):
            try:
                data = _frames.read_parquet(os.fspath(data))
            except (OSError, ValueError) as error:
                raise SojournError(f"Cannot read {data} as Parquet: {error}. Check the name.") from None
        if isinstance(data, _frames.Series):
            data = data.to_frame()
        if not isinstance(data, _frames.DataFrame):
            raise SojournError(f"data must be a Dask frame or the path of Parquet files, not {type(data).__name__}.")
        self._frame, self._columns, self._covariates = data, _names(columns), _names(covariates)
        self._sequence, self._labels = sequence, labels
        self._roles = [*_names(sequence), *self._covariates, *_names(labels)]
        for name in [*self._columns, *self._roles]:
            if name not in data.columns:
                raise SojournError(f"There is no column {name!r}. The columns are {', '.join(map(str, data.columns))}.")

    def _observed(self, known: Sequence[str] | None) -> list[str]:
        rest = [name for name in self._frame.columns if name not in self._roles]
        return self._columns or (list(known) if known and set(known) <= set(rest) else rest)
