"""Parquet files that stay on a Dask cluster's workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sojourn._cli import console
from sojourn._core.errors import SojournError
from sojourn._data.tables.opening import open_table
from sojourn._data.tables.options import Options
from sojourn._data.tables.plan import make_plan

_SECONDS_TO_CONNECT = 10


def partitioned(file: str, options: Options) -> tuple[Any, str | None, str | None, list[bool]]:
    """The lazy table; its time and sequence columns; and whether each column of values holds text."""
    try:
        from sojourn.distributed import Partitioned
    except ImportError as error:
        raise SojournError(str(error)) from None
    if not (Path(file).is_dir() or Path(file).suffix.lower() in (".parquet", ".pq", ".parq")):
        raise SojournError(f"--scheduler needs a Parquet file or folder that the workers can read, not {file}.")
    if options.transform:
        raise SojournError(
            "With --scheduler the cells are taken as Parquet holds them, so --transform cannot be used. Leave "
            "--scheduler out, and a big file is read in chunks; or store the transformed values as a column."
        )
    roles = ("columns", "time", "sequence", "labels", "covariates", "symbols", "fill_gaps", "timed")
    if options != Options(**{role: getattr(options, role) for role in roles}):
        raise SojournError(
            "With --scheduler the cells are taken as Parquet holds them. Leave out flags like --missing."
        )
    # The first rows, read here, settle which column is which.
    source = open_table(file, options)
    plan = make_plan(source, replace(options, symbols=False))
    for message in source.notes.values():
        console.note(message)
    for message in source.warnings.values():
        console.warn(message)
    if plan.clock and options.fill_gaps and not options.timed:
        console.warn("On a cluster each row is one step, in the file's order: the times are not sorted or filled.")
    frame = Partitioned(
        Path(file).absolute(),
        columns=plan.values,
        sequence=plan.sequence,
        covariates=plan.covariates,
        labels=plan.labels,
        time=plan.clock.column if plan.clock and options.timed else False,
    )
    return frame, plan.clock.column if plan.clock else None, plan.sequence, [name in plan.words for name in plan.values]


@contextmanager
def connected(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise SojournError('--scheduler needs the dask extra. In a clone, run: pip install ".[dask]"') from None
    if not address.strip():
        raise SojournError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise SojournError(
            f"Cannot reach a scheduler at {address}: {error}. Give the address that `dask scheduler` prints."
        ) from None
    with client:
        if not client.nthreads():
            console.note("The cluster has no workers yet. Waiting for one.")
        yield
