"""A Dask frame with the roles of its columns."""

import os
from collections.abc import Sequence
from typing import Any, Literal

from sojourn._core.errors import SojournError
from sojourn._data.frames import is_temporal


def dask_frames() -> Any:
    try:
        import dask.dataframe
    except ImportError as error:
        raise ImportError('Sojourn needs its dask extra for this. In a clone, run: pip install ".[dask]"') from error
    return dask.dataframe


def _names(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


class Partitioned:
    """A table in partitions, whose rows are in time order with each sequence's rows together.

    Args:
        data: A Dask frame, or the path of a Parquet file or folder that the workers can read.
        columns: The observed columns. The default is the model's own, or else all that are not named below.
        sequence: The column that says which sequence a row belongs to. Without it there is one sequence.
        covariates, labels: The columns that hold those. Covariates are matched to a model's by name.
        time: The column of dates or time spans whose gaps are missing steps, or False to take each row as one
            step. The default is the index if it holds times, or else the one such column if `columns` is not given.
            A `ContinuousHMM` takes the times as they are, and they may be numbers.

    Every verb that takes a Dask frame takes one of these. The arguments are kept as attributes.

    >>> import dask.dataframe as dd, pandas as pd
    >>> from sojourn.distributed import Partitioned
    >>> frame = pd.DataFrame({"who": list("aaabb"), "x": [0.1, 0.2, 5.1, 4.8, 0.3]})
    >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
    >>> model.viterbi(Partitioned(dd.from_pandas(frame, 2), sequence="who")).lengths
    array([3, 2])
    """

    def __init__(
        self,
        data: Any,
        *,
        columns: str | Sequence[str] | None = None,
        sequence: str | None = None,
        covariates: str | Sequence[str] | None = None,
        labels: str | None = None,
        time: str | Literal[False] | None = None,
    ) -> None:
        frames = dask_frames()
        if isinstance(data, str | os.PathLike):
            try:
                data = frames.read_parquet(os.fspath(data))
            except (OSError, ValueError) as error:
                raise SojournError(f"Cannot read {data} as Parquet: {error}. Check the name.") from None
        if isinstance(data, frames.Series):
            data = data.to_frame()
        if not isinstance(data, frames.DataFrame):
            raise SojournError(f"data must be a Dask frame or the path of Parquet files, not {type(data).__name__}.")
        self.data, self.columns, self.covariates = data, _names(columns), _names(covariates)
        self.sequence, self.labels, self.time = sequence, labels, time
        for name in [*self.columns, *roles_in(self)]:
            if name not in data.columns:
                raise SojournError(f"There is no column {name!r}. The columns are {', '.join(map(str, data.columns))}.")
        if time and not is_temporal(data[time].dtype) and data[time].dtype.kind not in "fiu":
            raise SojournError(f"Column {time!r} holds {data[time].dtype}, not dates or time spans. Convert it first.")


def roles_in(table: Partitioned) -> list[str]:
    """The columns that are not observations."""
    return [*_names(table.sequence), *table.covariates, *_names(table.labels), *_names(table.time or None)]
