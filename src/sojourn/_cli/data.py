"""A data file as the commands use it: whole or in chunks, with the model's symbols, and errors placed in it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sojourn._api.model import Model
from sojourn._cli import console
from sojourn._cli.flags import Reading
from sojourn._cli.layout import check_width, options_for, remembered
from sojourn._cli.symbols import Spellings, respelled
from sojourn._cli.wording import placing
from sojourn._core.errors import SojournError
from sojourn._core.interrupts import break_into_waits
from sojourn._core.time_step import Step
from sojourn._core.types import Array
from sojourn._data.tables.chunks import TableChunks, is_big
from sojourn._data.tables.options import Options
from sojourn._data.tables.reading import read, read_with
from sojourn._data.tables.spellings import counted
from sojourn._data.tables.table import DataTable
from sojourn._models.alphabets import alphabets


class Chunks(TableChunks):
    """A big file whose every chunk is `adapted`."""

    adapted: Callable[[DataTable], DataTable] = staticmethod(lambda table: table)
    #: The file's own rows, once it has been read through.
    rows = 0

    def __iter__(self) -> Iterator[DataTable]:
        rows = 0
        for table in super().__iter__():
            rows += int(np.count_nonzero(table.lines))
            yield self.adapted(table)
        self.rows = rows
        _tell(self)


Data = DataTable | Chunks


def open_data(path: str, options: Options, *, whole: bool = False) -> Data:
    break_into_waits()
    if path == "-" and sys.stdin.isatty():
        console.note("Reading standard input; Ctrl-D ends it.")
    if whole or not is_big(path):
        return _tell(read_with(path, options))
    console.note(f"{path} is big, so it is read in chunks.")
    return _tell(Chunks(path, options))


def _tell(data: Data) -> Data:
    for message in data.notes:
        console.note(message)
    for message in data.warnings:
        console.warn(message)
    return data


def adapted(data: Data, change: Callable[[DataTable], DataTable]) -> Data:
    if isinstance(data, DataTable):
        return change(data)
    earlier = data.adapted
    data.adapted = lambda table: change(earlier(table))
    return data


def tables_in(data: Data) -> Iterator[DataTable]:
    return iter([data] if isinstance(data, DataTable) else data)


def rows_in(data: Data) -> int:
    """The rows of the file, without the steps that fill its gaps."""
    return int(np.count_nonzero(data.lines)) if isinstance(data, DataTable) else data.rows


def open_for(model: Model, path: str, reading: Reading, *, whole: bool = False) -> Data:
    """The file in the model's own terms."""
    data = open_data(path, options_for(model, reading), whole=whole)
    check_width(model, list(data.columns))
    if data.step and "step" in model._about and (step := Step(**model._about["step"])) != data.step:
        console.warn(f"The model was fitted to steps of {step}, but these data have steps of {data.step}.")
    spellings = [Spellings(alphabet) for alphabet in alphabets(model)]
    columns = tuple(model._about.get("columns") or data.columns)
    # The flags have settled which column is which, and that the values are on the model's scale.
    own: dict[str, Any] = {"columns": columns, "transform": model._about.get("transform")}
    own["covariate_columns"] = tuple(model._about.get("covariates") or data.covariate_columns)
    if isinstance(data, Chunks):
        data.transform = model._about.get("transform")
    return adapted(data, lambda table: replace(table, values=respelled(table.values, spellings), **own))


def read_scenario(model: Model, path: str | None, steps: int | None, *, new: bool) -> Array | None:
    """The covariates of `steps` steps to come or, if that is None, of as many as the file has."""
    names, count = remembered(model).get("covariates"), model._n_covariates
    if not count:
        if path is not None:
            raise SojournError("The model has no covariates. Leave --scenario out.")
        return None
    if path is None:
        raise SojournError(f"The model uses {counted(count, 'covariate')}. Give each step's with --scenario FILE.")
    if model._formulas and names:
        # Only as covariates can columns hold dates, and a table must have values too.
        table = read(path, columns=names[:1], symbols=True, covariates=names, time=False)
        table = replace(table, values=np.asarray(table.covariates), columns=table.covariate_columns, notes=())
    else:
        table = read(path, columns=names)
    _tell(table)
    if len(table) < (steps or 0):
        raise SojournError(f"{path} has {counted(len(table), 'row')}, but --steps is {steps}. Give one for each step.")
    values = table.values.reshape(len(table), -1)[:steps]
    # A new sequence makes no move into its first row, which may therefore do without.
    if values.dtype != object and len(missing := np.argwhere(np.isnan(values[int(new) :]))):
        row, column = missing[0]
        raise SojournError(
            f"Covariate {table.columns[column]!r} is missing on {table.where(row + new)}. Give one for every step."
        )
    return values


def placing_errors(data: Data) -> AbstractContextManager[None]:
    """Within this, an error or a warning about a row names its line of the file."""
    return placing(partial(_place, data))


def _place(data: Data, row: int) -> str:
    for table in tables_in(data):
        if row < len(table):
            return table.where(row)
        row -= len(table)
    return "one of the rows"
