"""Read a whole file."""

from typing import Literal, Unpack

import numpy as np
import polars as pl

from sojourn._core.errors import SojournError
from sojourn._data.tables.assembling import assemble
from sojourn._data.tables.grid import Survey
from sojourn._data.tables.opening import chunks_of, open_table
from sojourn._data.tables.options import Keywords, Names, Options, PathLike
from sojourn._data.tables.order import as_they_come, grouped, in_time_order
from sojourn._data.tables.plan import make_plan
from sojourn._data.tables.spellings import flag, listed
from sojourn._data.tables.table import DataTable
from sojourn._data.tables.transforming import Transforming


def read(
    source: PathLike,
    *,
    columns: Names | None = None,
    time: str | Literal[False] | None = None,
    sequence: str | None = None,
    labels: str | None = None,
    covariates: Names | None = None,
    **keywords: Unpack[Keywords],
) -> DataTable:
    """Read sequences from a CSV, TSV, Parquet, Excel, JSON Lines or .npy file.

    Whatever is left as None is worked out from the file where that is obvious, and is an error where it
    is not. The table's `notes` and `warnings` say what was chosen.

    Args:
        source: A path, or "-" for standard input.
        columns: The column or columns of values. Letter case and spaces in names do not matter.
        time: The column of times, or False to take the rows as they come.
        sequence: The column that says which sequence each row belongs to.
        labels: A column of known states, empty where the state is unknown.
        covariates: Numeric columns that explain the values or the switches.
        symbols: True, or names of columns, to read as symbols even if they hold numbers.
        missing: More spellings of a missing value, such as "-999".
        fill_gaps: Whether gaps in regularly spaced times become missing steps. They do by default.
        encoding: The text encoding, such as "cp1251".
        separator: One character, "tab", or "space" for any run of spaces.
        decimal: The decimal mark, "." or ",".
        date_format: A format such as "%d/%m/%Y".
        sheet: An Excel sheet's name, or its number counted from 1.
        header: Whether the first line, after any that are skipped, names the columns.
        skip_lines: How many lines to pass over at the top.
        blank_lines: Whether an empty row with no time or sequence is "missing", or a row to "skip".
        transform: "log-return", "difference" or "log", for every column of values. Under the first two, the
            first row of each sequence becomes missing, and so does a row that follows a missing one.
    """
    return read_with(source, Options(columns, time, sequence, labels, covariates, **keywords))


def read_with(source: PathLike, options: Options) -> DataTable:
    opened = open_table(source, options)
    plan = make_plan(opened, options)
    frame = pl.concat(chunks_of(opened, plan.used, options, keyed=bool(plan.keys)))
    rows = in_time_order(grouped(as_they_come(frame, plan, opened, options), opened), plan, opened)
    survey = Survey(plan, opened, options)
    survey.add(rows)
    table = assemble(rows, plan, survey.conclude(), opened, options)
    values = table.values
    if values.size and (np.equal(values, np.array(None)) if values.dtype == object else np.isnan(values)).all():
        raise SojournError(
            f"Every value of {listed(table.columns)} in {opened.name} is missing. Choose another column with "
            + flag("columns")
            + "."
        )
    return Transforming(options.transform, opened.notes)(table)
