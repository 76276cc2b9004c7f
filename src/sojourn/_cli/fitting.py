"""From a file to a fit: where the data are held, and what they imply about the model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sojourn._api.catalog import KINDS
from sojourn._api.loading import load
from sojourn._cli.cluster import connected, partitioned
from sojourn._cli.data import Data, adapted, open_data, placing_errors, rows_in, tables_in
from sojourn._cli.layout import to_remember
from sojourn._cli.outcome import Outcome
from sojourn._cli.symbols import Spellings, are_plain_numbers, as_number, respelled
from sojourn._cli.training import Training
from sojourn._cli.weights import reading_weights, split_weights, weights_on_cluster
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._data.tables.options import Options, as_list
from sojourn._data.tables.spellings import listed, matches
from sojourn._data.tables.table import DataTable
from sojourn._fit.choice_of_family import AUTO


@contextmanager
def fitted(file: str, options: Options, training: Training, scheduler: str | None) -> Iterator[Outcome]:
    """The fit, whose data can be read until the block ends."""
    forms = [KINDS[kind].model for kind in training.named_models] if training.like is None else [load(training.like)]
    if any(getattr(form, "_of_events", False) or getattr(form, "_timed", False) for form in forms):
        options = replace(options, timed=True)
    if scheduler is None:
        yield _here(file, options, training)
        return
    if training.target is not None:
        raise SojournError("--target needs the data in memory. Leave --scheduler out.")
    frame, time, sequence, textual = partitioned(file, reading_weights(options, training.weights))
    training = _with_declared_symbols(training, options)
    with connected(scheduler):
        symbols = _alphabet(training, numeric=not any(textual))
        weights = None if training.weights is None else weights_on_cluster(frame)
        moved = bool(options.covariates)
        fit = training.run(frame, symbols=symbols, has_covariates=moved, measured=None, weights=weights)
        about = to_remember(options, time, sequence, None)
        yield Outcome.of(fit, about, file, lambda: _with_weights(file, options, training.weights)[0])


def _here(file: str, options: Options, training: Training) -> Outcome:
    target, families, columns = training.target, training.emission or [], as_list(options.columns)
    if training.reads_symbols:
        options = replace(options, symbols=True)
    elif "categorical" in families and len(families) == len(columns):
        options = replace(options, symbols=[c for c, f in zip(columns, families, strict=True) if f == "categorical"])
    if target is None:
        (data, weights), measured = _with_weights(file, options, training.weights), None
    else:
        (data, measured), weights = _with_target(file, options, target), None

    first = next(tables_in(data))
    cells = first.values.reshape(len(first), -1).T
    textual = [column.dtype == object and str in map(type, column.tolist()) for column in cells]
    declared = _alphabet(training, numeric=False) or []
    numeric = [text and are_plain_numbers([*column, *declared]) for text, column in zip(textual, cells, strict=True)]
    spellings = [Spellings() if each else None for each in numeric]
    data = adapted(data, lambda table: replace(table, values=respelled(table.values, spellings)))
    training = _with_declared_symbols(training, options)

    with placing_errors(data):
        symbols = _alphabet(training, numeric=any(numeric))
        moved = bool(options.covariates)
        fit = training.run(data, symbols=symbols, has_covariates=moved, measured=measured, weights=weights)
    about = to_remember(options, data.time_column, data.sequence_column, target)
    return Outcome.of(fit, about, file, lambda: data, rows_in(data), measured)


def _with_weights(file: str, options: Options, column: str | None) -> tuple[Data, Array | None]:
    return split_weights(open_data(file, reading_weights(options, column)), column)


def _with_target(file: str, options: Options, target: str) -> tuple[Data, Array]:
    if matches(target, options.named_columns):
        raise SojournError(f"--target {listed([target])} is what is to be estimated, so it can have no other role.")
    # As a covariate it is read as numbers, and is not taken for the values.
    table = open_data(file, replace(options, covariates=[*as_list(options.covariates), target]), whole=True)
    assert isinstance(table, DataTable)
    assert table.covariates is not None
    rest = table.covariates[:, :-1] if options.covariates else None
    return replace(table, covariates=rest, covariate_columns=table.covariate_columns[:-1]), table.covariates[:, -1]


def _alphabet(training: Training, *, numeric: bool) -> list[Any] | None:
    if training.alphabet is None:
        return None
    symbols = [symbol.strip() for symbol in training.alphabet.split(",")]
    return [as_number(symbol) for symbol in symbols] if numeric else symbols


def _with_declared_symbols(training: Training, options: Options) -> Training:
    """Numbers reach the library as numbers, so it must be told that --symbols calls them symbols."""
    if options.symbols is True and training.takes_emission and training.emission in (None, [], [AUTO]):
        return replace(training, emission=["categorical"])
    return training
