"""The one way in: the arguments of a verb become `Sequences`.

`collect` lays them out without reading a value, so that a map or a Dask array can be cut afterwards. `gather` goes
on to check them, and to put a frame's rows on the grid of its time.
"""

from collections.abc import Sequence, ValuesView
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences, join
from sojourn._core.types import Array
from sojourn._data.arrays import Columns, as_array, by_name, is_single, stacked
from sojourn._data.beside import alongside, checked_covariates
from sojourn._data.frames import as_timestamps, is_frame, is_pandas, without_time
from sojourn._data.layout import ANY_LAYOUT, Layout
from sojourn._data.scales import check_scale, transform_of
from sojourn._data.spacing import on_grid
from sojourn._data.tables.table import DataTable
from sojourn._data.times import as_times, carried_forward, check_use, numeric_index
from sojourn._data.weights import as_weights, blanked


class Inputs(NamedTuple):
    """The arguments that every verb takes. Those after `lengths` have the names of fields of `Sequences`."""

    y: Any
    lengths: Any = None
    covariates: Any = None
    labels: Any = None
    timestamps: Any = None  # taken as they are, on no grid
    weights: Any = None

    def extras(self) -> dict[str, Any]:
        """Those that were given, apart from `y`."""
        return {name: value for name, value in self._asdict().items() if name != "y" and value is not None}


def _parts(y: Any, features: int | None) -> Sequence[Any]:
    """The sequences in `y`."""
    if not isinstance(y, list | tuple) or not y or is_single(y[0]):
        return [y]
    if not set(map(type, y)) <= {list, tuple} and any(map(is_single, y)):
        raise SojournError("y mixes single values with sequences. Give one sequence, or a list of arrays.")
    width, plain = len(y[0]), isinstance(y[0], list | tuple)
    flat = (not y[0] or is_single(y[0][0])) if plain else getattr(y[0], "ndim", 2) == 1
    if flat and features in (None, width) and set(map(len, y)) == {width}:
        if (width == features and (plain or width > 1)) or (plain and features is None and width == 1):
            return [y]
        if plain and features is None and len(y) > 1:
            raise SojournError(
                f"y is {len(y)} lists of {width} values, which could be rows or sequences. "
                "Pass np.array(y) for rows, or [np.array(part) for part in y] for sequences."
            )
    return y


def _bounds(lengths: Any, size: int) -> Array:
    if lengths is None:
        return np.array([0, size])
    counts = as_array("lengths", lengths)
    numbers = counts.ndim == 1 and counts.dtype.kind in "iuf" and len(counts)
    if not numbers or (counts.dtype.kind == "f" and (not np.isfinite(counts).all() or (counts % 1).any())):
        raise SojournError("lengths must be a flat list of whole numbers, one for each sequence.")
    if (counts < 1).any():
        raise SojournError(f"Sequence {int((counts < 1).argmax())} has no rows. Leave it out.")
    # In floats, since a sum that wrapped round would send the kernels out of bounds.
    if (total := counts.sum(dtype=np.float64)) != size:
        raise SojournError(f"lengths add up to {total:,.0f}, but the data have {size:,} rows.")
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def _one_column(name: str, value: Any, lengths: Array, index: Any = None) -> Array:
    table = alongside(name, value, lengths, index)[0]
    if table.shape[1] != 1:
        raise SojournError(name_of(name) + f" must be one column, but has shape {table.shape}.")
    return table[:, 0]


def _observations(y: Any, lengths: Any, layout: Layout) -> Sequences:
    features = layout.features
    parts = _parts(list(y) if isinstance(y, ValuesView) else y, features)
    times: Sequence[Any] = [None]
    if is_frame(parts[0]):
        parts, times = zip(*map(without_time, parts), strict=True)
        if layout.timed and all(time is None for time in times):
            times = [numeric_index(part) for part in parts]
    values, names = stacked("y", parts, layout.columns)
    if len(parts) > 1:
        if lengths is not None:
            raise SojournError("Give either a list of sequences or lengths=, not both.")
        lengths = np.fromiter(map(len, parts), np.int64, len(parts))
    if features and not len(values):
        values = values.reshape(0, features)
    if (features and values.shape[1] != features) or not values.shape[1]:
        wanted = "(T,) or (T, 1)" if features == 1 else f"(T, {features or 'features'})"
        got = values.shape if values.shape[1] != 1 else values.shape[:1]
        remedy = "Transpose them." if len(values) == features else "Give one row for each step."
        raise SojournError(f"The data must have shape {wanted}, but have shape {got}. {remedy}")
    rows = Sequences(values, _bounds(lengths, len(values)), columns=names)
    if all(map(is_pandas, parts)):
        rows.index = parts[0].index.append([part.index for part in parts[1:]]) if parts[1:] else parts[0].index
    if all(time is not None for time in times):
        stamps = [time if isinstance(time, np.ndarray) else as_timestamps(time) for time in times]
        if len({part.dtype for part in stamps}) == 1:
            rows.timestamps = stamps[0] if len(stamps) == 1 else np.concatenate(stamps)
            rows.off_grid = layout.on_grid
    return rows


def _from_table(table: DataTable, given: Inputs, layout: Layout) -> Sequences:
    rows = _observations(table, table.lengths if given.lengths is None else given.lengths, layout)
    rows.index, rows.timestamps, rows.step = table.time, table.time, table.step if layout.on_grid else None
    if layout.events and not table.lines.all():
        raise SojournError(
            "Missing rows were put into the pauses in this table's time, and each would count as an arrival. "
            + "Read it with "
            + argument("fill_gaps", False)
            + "."
        )
    if table.sequence is not None and given.lengths is None:
        rows.ids = table.sequence[rows.bounds[:-1]]
    if table.labels is not None:
        rows.labels = _one_column("labels", table.labels, rows.lengths)
    if table.covariates is not None and given.covariates is None:
        covariates = alongside("covariates", table.covariates, rows.lengths)[0]
        if layout.timed and not table.lines.all():
            covariates = carried_forward(covariates, table.lines > 0)
        # A table whose covariates were replaced may still have the names of the old ones.
        names = table.covariate_columns if len(table.covariate_columns) == covariates.shape[1] else None
        rows.covariates, rows.covariate_names = by_name("covariates", covariates, names, layout.covariates)
    return rows


def _from_tables(tables: Sequence[DataTable], given: Inputs, layout: Layout) -> Sequences:
    if len(tables) == 1:
        return _from_table(tables[0], given, layout)
    if given.lengths is not None:
        raise SojournError("Give either a list of sequences or lengths=, not both.")
    parts = []
    for table in tables:
        parts.append(_from_table(table, given, layout))
        layout = layout.after(parts[-1])
    if len({part.covariates.shape[1] if part.covariates is not None else 0 for part in parts}) > 1:
        raise SojournError("The tables differ in their covariates. Read them all alike.")
    if len({None if part.timestamps is None else part.timestamps.dtype.kind for part in parts}) > 1:
        parts[0].timestamps = None
    return join(parts, apart=True)


def collect(given: Inputs, layout: Layout = ANY_LAYOUT) -> Sequences:
    """The caller's rows as they come, with columns in the model's order."""
    y = given.y
    check_scale(layout.about, y)
    parts = list(y) if isinstance(y, ValuesView) else y if isinstance(y, list | tuple) else [y]
    if parts and all(isinstance(part, DataTable) for part in parts):
        rows = _from_tables(parts, given, layout)
    else:
        rows = _observations(y, given.lengths, layout)
    lengths, index, rows.transform = rows.lengths, rows.index, transform_of(y)
    rows.for_formulas = layout.for_formulas
    if given.covariates is not None:
        rows.covariates, rows.covariate_names = alongside(
            "covariates", given.covariates, lengths, index, layout.covariates
        )
        if layout.for_formulas and rows.covariates.shape[1] == 1 == len(layout.covariates or ()):
            rows.covariate_names = rows.covariate_names or layout.covariates
    if given.labels is not None:
        rows.labels = _one_column("labels", given.labels, lengths, index)
    if given.timestamps is not None:
        rows.timestamps, rows.off_grid = as_times(_one_column("times", given.timestamps, lengths, index)), False
    if given.weights is not None:
        rows.weights = as_weights(given.weights, len(lengths))
    return rows


def checked(rows: Sequences) -> Sequences:
    """Collected rows, once they know their place in the whole data, so that an error can name it."""
    rows = blanked(rows)
    return rows if rows.covariates is None else replace(rows, covariates=checked_covariates(rows))


def gather(given: Inputs, layout: Layout = ANY_LAYOUT) -> Sequences:
    """Data that are held in memory, ready to be encoded."""
    return on_grid(checked(collect(given, layout)), layout)


def as_covariates(value: Any, lengths: Array, known: Columns = None, name: str = "covariates") -> Array:
    """Covariates that come without observations."""
    table, names = alongside(name, value, lengths, known=known)
    rows = Sequences(table, np.array([0, len(table)]), covariates=table, covariate_names=names)
    return np.asarray(checked_covariates(rows))


def given_times(value: Any, name: str, layout: Layout, size: int | None = None) -> Array | None:
    """Times that come without observations: `size` of them, or any number."""
    check_use(value, layout, name)
    if value is None:
        return None
    value = [value] if is_single(value) else value
    return as_times(_one_column(name, value, np.array([len(value) if size is None else size])), name)


def require_rows(rows: Sequences) -> Sequences:
    if not len(rows):
        raise SojournError("The data have no rows. Give at least one.")
    return rows
