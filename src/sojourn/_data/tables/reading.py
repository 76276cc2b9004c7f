"""Read a whole file."""

from typing import Literal

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._data.tables.assembling import assemble
from sojourn._data.tables.grid import Survey
from sojourn._data.tables.guards import out_of_memory
from sojourn._data.tables.opening import chunks_of, open_table
from sojourn._data.tables.options import BlankLines, Missing, Names, Options, PathLike
from sojourn._data.tables.order import continued, grouped, in_time_order, joined
from sojourn._data.tables.parsing import parse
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
    symbols: bool | Names = False,
    missing: Missing = (),
    transform: str | None = None,
    fill_gaps: bool = True,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    blank_lines: BlankLines | None = None,
) -> DataTable:
    """Read sequences from a CSV, TSV, Parquet, Excel, JSON Lines, FASTA or .npy file.

    Whatever is left as None is worked out from the file where that is obvious, and is an error where it
    is not. The table's `notes` and `warnings` say what was chosen.

    Args:
        source: A path, or "-" for standard input.
        columns: The values: a name, a list, "a,b", or "all" for every numeric column that has no other role.
            Letter case and spaces in names do not matter.
        time: The column of times, or False to take the rows as they come.
        sequence: The column that says which sequence each row belongs to.
        labels: A column of known states, empty where the state is unknown.
        covariates: Columns that explain the values or the switches: numbers or, for formulas, words and dates.
        symbols: True, or names of columns, to read as symbols even if they hold numbers.
        missing: More spellings of a missing value, such as "-999"; or some for each column, as in {"price": 0}.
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

    Returns:
        A `DataTable`, which every model takes in place of an array. Its `values` are (T,) for one column, else
        (T, F), with NaN or None for missing.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("flow.csv").write_text("year,flow\\n2001,3.5\\n2002,-999\\n2004,4\\n")
        >>> table = sj.read("flow.csv", missing={"flow": -999})
        >>> table.values.tolist(), str(table.step)
        ([3.5, nan, nan, 4.0], '1 year')
    """
    return read_with(source, Options.among(locals()))


def read_with(source: PathLike, options: Options) -> DataTable:
    try:
        return _read(source, options)
    except MemoryError:
        raise out_of_memory(source) from None


def _read(source: PathLike, options: Options) -> DataTable:
    opened = open_table(source, options)
    plan = make_plan(opened, options)
    frames = chunks_of(opened, plan.used, options, keyed=bool(plan.keys))
    rows = joined(continued(parse(frame, plan, opened) for frame in frames))
    rows = in_time_order(grouped(rows, opened), plan, opened)
    survey = Survey(plan, opened, options)
    for part in rows.chunks():
        survey.add(part)
    table = assemble(rows, plan, survey.conclude(), opened)
    values = table.values
    if values.size and (np.equal(values, np.array(None)) if values.dtype == object else np.isnan(values)).all():
        raise SojournError(
            f"Every value of {listed(table.columns)} in {opened.name} is missing. Choose another column with "
            + flag("columns")
            + "."
        )
    return Transforming(options.transform, opened.notes)(table)


# It loads on first use, too late for `publish`.
read.__module__ = "sojourn"
