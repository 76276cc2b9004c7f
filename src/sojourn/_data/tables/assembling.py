"""Ordered rows to a `DataTable`, with the missing steps put in."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.types import Array
from sojourn._data.grid import Grid
from sojourn._data.tables.order import OrderedRows
from sojourn._data.tables.plan import Plan
from sojourn._data.tables.table import DataTable
from sojourn._data.tables.table_file import CHUNK_ROWS, TableFile


def assemble(rows: OrderedRows, plan: Plan, grid: Grid, source: TableFile) -> DataTable:
    arrays, times, written, firsts = rows.arrays, rows.times, rows.written, np.flatnonzero(rows.starts)
    if times is not None and (missing := _missing_steps(rows, grid)):
        after, between = missing
        # Each is replaced in turn, so that only one is ever held twice.
        for name, array in arrays.items():
            absent: Any = 0 if name == "lines" else None if array.dtype == object else np.nan
            arrays[name] = np.insert(array, after, array[after] if name == "sequence" else absent, axis=0)
        times, firsts = np.insert(times, after, between), firsts + np.searchsorted(after, firsts)
        if plan.clock and plan.other_covariates.get(plan.clock.column):
            arrays["covariates"][:, plan.covariates.index(plan.clock.column)] = times.astype(object)
        written = replace(written, gaps=(after + np.arange(len(after)), between))
    return DataTable(
        values=arrays["values"],
        lengths=np.diff(np.union1d(firsts, [0, len(arrays["values"])])),
        columns=tuple(plan.values),
        lines=arrays["lines"],
        time=times,
        time_column=plan.clock.column if plan.clock else None,
        sequence=arrays.get("sequence"),
        sequence_column=plan.sequence,
        labels=arrays.get("labels"),
        covariates=arrays.get("covariates"),
        covariate_columns=tuple(plan.covariates),
        step=grid.step,
        notes=tuple(source.notes.values()),
        warnings=tuple(source.warnings.values()),
        continues=not rows.starts[0],
        written=written,
        _place=source.place("{}"),
    )


def _missing_steps(rows: OrderedRows, grid: Grid) -> tuple[Array, Array] | None:
    """For each missing step, the row after it and its time. Going by chunks keeps the working arrays small."""
    after, between = [], []
    for count, part in enumerate(rows.chunks()):
        if filling := grid.filling(part):
            after.append(count * CHUNK_ROWS + filling.origin[filling.gaps])
            between.append(filling.between)
    return (np.concatenate(after), np.concatenate(between)) if after else None
