"""sojourn score"""

import sys
from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from sojourn._api.mixture import Mixture
from sojourn._api.model import Model
from sojourn._cli import console
from sojourn._cli.columns import by_cluster
from sojourn._cli.files import check_table_output, load_model, print_json, regimes_of
from sojourn._cli.flags import DataFile, KeepGaps, ModelFile, Reading, TableOut, option
from sojourn._cli.layout import note_scale
from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._data.tables.table import DataTable

if TYPE_CHECKING:
    import polars as pl

    from sojourn._cli.data import Data


class By(StrEnum):
    sequence = "sequence"
    step = "step"


def score(
    model_file: ModelFile,
    file: DataFile,
    *,
    by: Annotated[By | None, option("--by", None, "Give a table, with a row for each sequence or step.")] = None,
    as_json: Annotated[bool, option("--json", " ", "Print JSON; with --by, JSON Lines.")] = False,
    out: TableOut = None,
    keep_gaps: KeepGaps = False,
    reading: Reading,
) -> None:
    """Give the log-likelihood of a file under a model.

    By step it is each row's log-density given the rows before it. A low one marks a surprise.

    Example: sojourn score model.json sunspots.csv --by step
    """
    from sojourn._cli.data import open_for, placing_errors, rows_in
    from sojourn._data.tables.writing import write

    check_table_output(out, model_file, file)
    if as_json and out not in (None, "-"):
        raise SojournError("--json is for standard output. For a file of JSON Lines, end --out in .jsonl.")
    model = regimes_of(load_model(model_file))
    data = open_for(model, file, reading)
    note_scale(model, "The score is that of")
    with placing_errors(data):
        if by is By.step:
            frames: Iterable[Any] = _by_step(model, data, keep_gaps)
        else:
            with progress.stage("Scoring"):
                scores = _checked(model.log_likelihood(data, by="sequence"))
            total = {"log_likelihood": float(scores.sum()), "rows": rows_in(data), "sequences": len(scores)}
            if "transform" in model._about:
                total["transform"] = model._about["transform"]
            if by is None and out is None:
                print_json(total) if as_json else print(total["log_likelihood"])
                return
            frames = [_by_sequence(model, data, scores) if by else {name: [value] for name, value in total.items()}]
        if as_json and by:
            for frame in frames:
                sys.stdout.write(frame.write_ndjson())
        elif as_json:
            print_json(total)
        else:
            write(frames, out)
    console.wrote(out)


def _checked(scores: Array) -> Array:
    if np.isneginf(scores).any():
        console.warn("The data are impossible under this model: -inf, or null in JSON. --by step shows where.")
    return scores


def _by_step(model: Model, data: "Data", gaps: bool) -> Iterator["pl.DataFrame"]:
    from sojourn._cli.spool import spooled
    from sojourn._data.tables.writing import result_frame

    if isinstance(data, DataTable):
        yield result_frame(data, {"log_density": _checked(model.log_likelihood(data, by="step"))}, gaps=gaps)
        return
    with spooled(model, data) as spool:
        for table, scores in zip(data, spool.log_densities(), strict=True):
            yield result_frame(table, {"log_density": _checked(scores)}, gaps=gaps)


def _by_sequence(model: Model, data: "Data", scores: Array) -> "pl.DataFrame":
    import polars as pl

    from sojourn._cli.data import tables_in
    from sojourn._data.tables.writing import beside

    names: list[pl.Series] = []
    rows: list[int] = []
    for table in tables_in(data):
        starts = np.cumsum(table.lengths) - table.lengths
        counts = np.add.reduceat(table.lines > 0, starts).tolist()
        if table.continues:
            rows[-1] += counts.pop(0)
        rows += counts
        if table.sequence_column and table.written is not None:
            names.append(table.written.frame[table.sequence_column].gather(starts[int(table.continues) :]))
    clusters = by_cluster(model.membership(data).probs) if isinstance(model, Mixture) and scores.min() > -np.inf else {}
    results = {"rows": np.array(rows), "log_likelihood": scores} | clusters
    return beside(pl.DataFrame([pl.concat(names)] if names else []), results)
