"""Ordered rows to a `Table`: parse the cells, and put in the missing steps."""

import numpy as np
import polars as pl

from sojourn._core.types import Array
from sojourn._data.grid import Grid
from sojourn._data.tables.cells import as_text, refuse_numbers, symbol_text, to_numbers, to_objects
from sojourn._data.tables.options import Options, as_list
from sojourn._data.tables.order import OrderedRows
from sojourn._data.tables.plan import Plan
from sojourn._data.tables.spellings import MISSING_SYMBOLS, listed, quoted
from sojourn._data.tables.table import DataTable
from sojourn._data.tables.table_file import LINE, TableFile


def assemble(rows: OrderedRows, plan: Plan, grid: Grid, source: TableFile, options: Options) -> DataTable:
    frame, times = rows.frame, rows.times
    for name in sorted(plan.words.union(as_list(plan.labels), as_list(plan.sequence))):
        _warn_of_near_twins(frame[name], source)
    values = _values(frame, plan, source, options)
    lines = frame[LINE].to_numpy()
    labels = covariates = None
    if plan.labels is not None:
        unknown = MISSING_SYMBOLS | {"?"}
        labels = to_objects(symbol_text(frame[plan.labels], options, unknown), plan.labels in plan.whole)
    if plan.covariates:
        covariates = np.column_stack(
            [to_numbers(frame, name, plan.decimals.get(name), source, options) for name in plan.covariates]
        )
    sequence = None if rows.names is None else to_objects(rows.names, plan.sequence in plan.whole)
    as_written = pl.DataFrame([frame[name] for name in dict.fromkeys(plan.keys)])
    firsts = np.flatnonzero(rows.starts)

    filling = grid.filling(rows)
    if filling is not None and times is not None and plan.clock is not None:
        origin, own, gaps, between = filling
        values = filling.spread(values, None if values.dtype == object else np.nan)
        lines, times = filling.spread(lines, 0), filling.spread(times, between)
        labels = None if labels is None else filling.spread(labels, None)
        covariates = None if covariates is None else filling.spread(covariates, np.nan)
        sequence = None if sequence is None else sequence[origin]
        firsts, as_written = own[firsts], as_written[origin]
        for name in plan.clock.columns:
            both = pl.concat([frame[name], plan.clock.spell(between, frame[name]).cast(frame[name].dtype)])
            chosen = filling.spread(np.arange(len(own)), len(own) + np.arange(len(gaps)))
            as_written = as_written.with_columns(both.gather(chosen))

    return DataTable(
        values=values,
        lengths=np.diff(np.union1d(firsts, [0, len(values)])),
        columns=tuple(plan.values),
        lines=lines,
        time=times,
        time_column=plan.clock.column if plan.clock else None,
        sequence=sequence,
        sequence_column=plan.sequence,
        labels=labels,
        covariates=covariates,
        step=grid.step,
        notes=tuple(source.notes.values()),
        warnings=tuple(source.warnings.values()),
        continues=not rows.starts[0],
        _place=source.place("{}"),
        _as_written=as_written,
        _clock=plan.clock,
    )


def _warn_of_near_twins(cells: pl.Series, source: TableFile) -> None:
    """Point out words that differ only in letter case. Single letters often do so on purpose."""
    distinct = as_text(cells.unique()).drop_nulls().unique().sort()
    twins = distinct.filter(distinct.str.to_lowercase().is_duplicated() & (distinct.str.len_chars() > 2))
    if len(twins):
        source.warnings[f"case {cells.name}"] = (
            f"Column {quoted(cells.name)} has {listed(twins.to_list())}, which are kept apart though they "
            "differ only in letter case."
        )


def _values(frame: pl.DataFrame, plan: Plan, source: TableFile, options: Options) -> Array:
    columns = []
    for name in plan.values:
        if name in plan.words:
            refuse_numbers(frame, name, source, options)
        if name in plan.words or name in plan.symbols:
            text = symbol_text(frame[name], options)
            if text.null_count():
                source.notes[f"missing {name}"] = f"Empty and NA cells of {quoted(name)} are missing, not symbols."
            columns.append(to_objects(text))
        else:
            numbers = to_numbers(frame, name, plan.decimals[name], source, options)
            among_symbols = bool(plan.words or plan.symbols.intersection(plan.values))
            columns.append(np.where(np.isnan(numbers), np.array(None), numbers) if among_symbols else numbers)
    if len(columns) == 1:
        return columns[0]
    return np.column_stack(columns) if columns else np.empty((frame.height, 0))
