"""A chunk of cells to arrays, so that no text outlives its chunk."""

import numpy as np
import polars as pl

from sojourn._core.messages import topic
from sojourn._core.types import Array
from sojourn._data.tables.cells import as_text, refuse_numbers, symbol_text, to_numbers, to_objects
from sojourn._data.tables.fillers import fillers_in
from sojourn._data.tables.options import Options, as_list
from sojourn._data.tables.order import OrderedRows
from sojourn._data.tables.plan import Plan
from sojourn._data.tables.spellings import MISSING_SYMBOLS, flag, listed, quoted
from sojourn._data.tables.table_file import LINE, TableFile
from sojourn._data.tables.written import WrittenKeys


def parse_keys(frame: pl.DataFrame, plan: Plan, source: TableFile) -> OrderedRows:
    """The lines, sequences and times in the file's order, with a new sequence wherever the name changes."""
    starts, arrays = np.zeros(frame.height, dtype=bool), {"lines": frame[LINE].to_numpy()}
    if plan.sequence is not None:
        # "NA" is a fine name for a sequence.
        names = symbol_text(frame[plan.sequence], Options(), frozenset({""}))
        if names.null_count():
            problem = "does not name a sequence. Give every row its sequence."
            raise source.cell_error(frame, plan.sequence, names.is_null(), problem)
        starts = names.ne_missing(names.shift()).to_numpy(writable=True)
        arrays["sequence"] = to_objects(names, plan.sequence in plan.whole)
    starts[0] = True
    times = plan.clock.read(frame, source) if plan.clock else None
    written = WrittenKeys((pl.DataFrame([frame[name] for name in dict.fromkeys(plan.keys)]),), plan.clock)
    return OrderedRows(arrays, written, starts=starts, times=times)


def parse(frame: pl.DataFrame, plan: Plan, source: TableFile) -> OrderedRows:
    """Likewise, with the values, labels and covariates."""
    rows = parse_keys(frame, plan, source)
    for name in sorted(plan.words.union(as_list(plan.labels), as_list(plan.sequence))):
        _warn_of_near_twins(frame[name], source)
    rows.arrays["values"] = _values(frame, plan, source)
    if plan.labels is not None:
        known = symbol_text(frame[plan.labels], plan.options, MISSING_SYMBOLS | {"?"})
        rows.arrays["labels"] = to_objects(known, plan.labels in plan.whole)
    if plan.covariates:
        columns = [_covariate(frame, name, plan, source) for name in plan.covariates]
        rows.arrays["covariates"] = np.column_stack(columns)
    return rows


def _warn_of_near_twins(cells: pl.Series, source: TableFile) -> None:
    """Point out words that differ only in letter case. Single letters often do so on purpose."""
    distinct = as_text(cells.unique()).drop_nulls().unique().sort()
    twins = distinct.filter(distinct.str.to_lowercase().is_duplicated() & (distinct.str.len_chars() > 2))
    if len(twins):
        source.warnings[f"case {cells.name}"] = (
            f"Column {quoted(cells.name)} has {listed(twins.to_list())}, which are kept apart though they "
            "differ only in letter case."
        )


def _numbers(frame: pl.DataFrame, name: str, plan: Plan, source: TableFile) -> Array:
    numbers = to_numbers(frame, name, plan.decimals.get(name), source, plan.options)
    if fillers := [f"{filler:.15g}" for filler in fillers_in(numbers)]:
        source.warnings[f"code {name}"] = (
            topic(f"filler {fillers[0]}", f"Column {quoted(name)} holds {' and '.join(fillers)}")
            + ", far from its other values. If that stands for a missing value, say so with "
            + flag("missing", fillers)
            + "."
        )
    return numbers


def _covariate(frame: pl.DataFrame, name: str, plan: Plan, source: TableFile) -> Array:
    if name not in plan.other_covariates:
        return _numbers(frame, name, plan, source)
    if clock := plan.other_covariates[name]:
        return clock.read(frame, source).astype(object)
    _warn_of_near_twins(frame[name], source)
    return to_objects(symbol_text(frame[name], plan.options))


def _values(frame: pl.DataFrame, plan: Plan, source: TableFile) -> Array:
    columns = []
    for name in plan.values:
        if name in plan.words:
            refuse_numbers(frame, name, source, plan.options)
        if name in plan.words or name in plan.symbols:
            text = symbol_text(frame[name], plan.options)
            if text.null_count():
                source.notes[f"missing {name}"] = f"Empty and NA cells of {quoted(name)} are missing, not symbols."
            columns.append(to_objects(text))
        else:
            numbers = _numbers(frame, name, plan, source)
            among_symbols = bool(plan.words or plan.symbols.intersection(plan.values))
            columns.append(np.where(np.isnan(numbers), np.array(None), numbers) if among_symbols else numbers)
    if len(columns) == 1:
        return columns[0]
    return np.column_stack(columns) if columns else np.empty((frame.height, 0))
