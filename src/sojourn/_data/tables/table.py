"""What reading a file gives."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sojourn._core.time_step import Step
from sojourn._core.types import Array

if TYPE_CHECKING:
    from sojourn._data.tables.written import WrittenKeys


@dataclass(frozen=True, eq=False, repr=False)
class DataTable:
    """Sequences read from a file, one after another and each in time order.

    Attributes:
        values: (T,) for one column, else (T, F). Floats with NaN for missing, or, when a column holds
            symbols, objects with None for missing.
        lengths: The number of rows in each sequence.
        columns: The names of the columns in `values`.
        lines: The line (or row) of the file that each row came from, counted from 1. It is 0 for a
            missing step that was put in to fill a gap in time.
        time, time_column: Each row's time, as a number, `datetime64` or `timedelta64`, and its column.
        sequence, sequence_column: The name of each row's sequence, and its column.
        labels: Each row's known state, None where it is unknown.
        covariates, covariate_columns: (T, C) floats, or objects if any are words or dates; and their names.
        step: The regular time from one row to the next, when that and its unit are known.
        notes: What was chosen or changed while reading.
        warnings: What may have been misunderstood, and the option that settles it.
        continues: Whether the first sequence carries on the last one of the chunk before.
        transform: The transform that `values` have been through, such as "log-return", or None.
        written: Its `frame` is a Polars frame of the sequence and time columns, as the file wrote them.
    """

    values: Array
    lengths: Array
    columns: tuple[str, ...]
    lines: Array
    time: Array | None = None
    time_column: str | None = None
    sequence: Array | None = None
    sequence_column: str | None = None
    labels: Array | None = None
    covariates: Array | None = None
    step: Step | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    continues: bool = False
    transform: str | None = field(default=None, kw_only=True)
    covariate_columns: tuple[str, ...] = field(default=(), kw_only=True)
    written: "WrittenKeys | None" = field(default=None, kw_only=True)
    _place: str = field(default="row {}", kw_only=True)

    def where(self, row: int) -> str:
        """Say where a row of `values` is in the file, as in "line 12 of sales.csv"."""
        if self.lines[row]:
            return self._place.replace("{}", str(self.lines[row]), 1)
        return f"the gap before {self.where(row + int((self.lines[row:] > 0).argmax()))}"

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        step = f", step={self.step}" if self.step else ""
        transform = f", transform={self.transform!r}" if self.transform else ""
        return f"DataTable(rows={len(self)}, sequences={len(self.lengths)}, columns={self.columns}{step}{transform})"
