"""Apply a transform to a table, or to its chunks in turn."""

from dataclasses import replace

import numpy as np

from sojourn._core.encoding import RowError
from sojourn._core.errors import SojournError
from sojourn._core.messages import text_of, worded
from sojourn._core.sequences import Sequences
from sojourn._core.transforms import transform_named
from sojourn._core.types import Array
from sojourn._data.tables.table import DataTable


class Transforming:
    """One pass over a file, with its gaps filled. It carries the last raw row from each chunk to the next."""

    def __init__(self, name: str | None, notes: dict[str, str]) -> None:
        self._transform, self._notes = None if name is None else transform_named(name), notes
        self._last: Array | None = None

    def __call__(self, table: DataTable) -> DataTable:
        if (transform := self._transform) is None:
            return table
        raw = Sequences(table.values.reshape(len(table), -1), np.cumsum([0, *table.lengths]), columns=table.columns)
        try:
            values = transform.apply(raw, self._last if table.continues else None)
        except RowError as error:
            place = table.where(error.row)
            raise SojournError(worded(text_of(error), lambda field: place if field.kind == "row" else None)) from None
        self._last = raw.values[-1].copy()
        lost = " A sequence's first row has none, nor has a row after a missing one." * transform.differences
        self._notes["transform"] = f"Took the {transform.phrase(table.columns)}.{lost}"
        notes = tuple(dict.fromkeys([*table.notes, self._notes["transform"]]))
        return replace(table, values=values.reshape(table.values.shape), transform=transform.name, notes=notes)
