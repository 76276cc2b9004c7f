"""Keep a model and its tables on one scale. Arrays and frames say nothing of theirs, and are taken as they are."""

from collections.abc import Mapping, ValuesView
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError, warn
from sojourn._core.messages import argument
from sojourn._core.transforms import scale_of


def _tables_in(y: Any) -> list[Any]:
    # Known by what only a table and its chunks have, since the class of the second brings in Polars.
    parts = y if isinstance(y, list | tuple | ValuesView) and len(y) and hasattr(next(iter(y)), "__len__") else [y]
    if set(map(type, parts)) <= {list, tuple, np.ndarray}:
        return []
    return [part for part in parts if hasattr(part, "sequence_column") and not hasattr(part, "shape")]


def _reading(transform: str | None) -> str:
    return "no transform" if transform is None else argument("transform", transform)


def transform_of(y: Any) -> str | None:
    """The transform with which the tables in `y` were read."""
    first, *others = dict.fromkeys(table.transform for table in _tables_in(y)) or [None]
    if others:
        raise SojournError(
            "One table was read with " + _reading(first) + ", and another with " + _reading(others[0]) + ". Read "
            "them all alike."
        )
    return first


def check_scale(about: Mapping[str, Any] | None, y: Any) -> None:
    """Refuse tables that were not read as those of the model's fit were."""
    if not about or not (tables := _tables_in(y)) or (given := transform_of(y)) == about.get("transform"):
        return
    if "transform" in about:
        raise SojournError(
            f"The model describes the {scale_of(about)}, but this table was read with "
            + _reading(given)
            + ". Read it with "
            + _reading(about["transform"])
            + " or, if it holds those already, pass its `values`."
        )
    if list(tables[0].columns) == about.get("columns"):
        # The model may have been fitted to a column that its user had transformed.
        warn(
            "This table was read with " + _reading(given) + ", but the model was fitted with no transform. Leave "
            "that out, unless the model's own data were on that scale."
        )
