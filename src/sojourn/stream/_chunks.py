"""The forms in which a caller may hand over a single row."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sojourn._core.encoding import is_missing
from sojourn._data.arrays import Columns
from sojourn._data.frames import is_a, is_frame


def as_chunk(given: Any, width: int, columns: Columns) -> Any:
    """A single row as a chunk of one row. Anything else is left as it is."""
    if isinstance(given, np.ndarray) and not given.ndim:
        given = None if np.ma.is_masked(given) else given.item()
    if is_missing(given):
        return np.full((1, width), np.nan)
    if isinstance(given, float | int | np.generic) or (isinstance(given, str) and len(given) == 1):
        return [given]
    if is_a(given, "pandas", "Series"):
        # A row of a frame is a series too, with the names of the columns for its index.
        named = columns and given.index.dtype.kind == "O" and set(columns) <= set(given.index)
        return given.to_frame().T if named or len(given) == width > 1 else given
    if isinstance(given, list | tuple | np.ndarray) and len(given) == width > 1 and np.ndim(given[0]) == 0:
        return given[None] if isinstance(given, np.ndarray) else [list(given)]
    return given


def for_one_row(extra: Any, shape: tuple[int, ...]) -> Any:
    """The covariates or the label of a single row, which may come without the axis of time."""
    if is_a(extra, "pandas", "Series") and len(shape) == 2 and all(isinstance(name, str) for name in extra.index):
        return extra.to_frame().T
    if isinstance(extra, Mapping) or (is_frame(extra) and len(extra) == 1):
        return extra
    try:
        return None if extra is None else np.reshape(extra, shape)
    except ValueError:  # ragged, which the general check explains
        return extra
