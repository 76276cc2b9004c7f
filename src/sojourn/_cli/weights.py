"""--weights: a column that says how many times each sequence counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._cli.data import Data, adapted, tables_in
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._data.tables.options import Options, as_list
from sojourn._data.tables.spellings import listed, matches
from sojourn._data.tables.table import DataTable


def reading_weights(options: Options, name: str | None) -> Options:
    """As the last covariate, the column is read as numbers, and is not taken for the values."""
    if name is None:
        return options
    if matches(name, options.named_columns):
        raise SojournError(f"--weights {listed([name])} can have no other role. Name another column.")
    return replace(options, covariates=[*as_list(options.covariates), name])


def _without_weights(table: DataTable) -> DataTable:
    assert table.covariates is not None
    rest = table.covariates[:, :-1] if table.covariates.shape[1] > 1 else None
    return replace(table, covariates=rest, covariate_columns=table.covariate_columns[:-1])


def split_weights(data: Data, name: str | None) -> tuple[Data, Array | None]:
    """Data that were read with `reading_weights`, without that column; and each sequence's weight."""
    if name is None:
        return data, None
    weights: list[float] = []
    places: dict[int, str] = {}
    for table in tables_in(data):
        assert table.covariates is not None
        cells, starts = table.covariates[:, -1].astype(float), np.cumsum(table.lengths) - table.lengths
        own = np.fmax.reduceat(cells, starts)
        if table.continues and not np.isnan(earlier := weights.pop()):
            own[0] = earlier
        for bad, problem in (
            (cells < 0, "is negative. A weight says how many times a sequence counts"),
            (np.abs(cells - own.repeat(table.lengths)) > 0, "is not that of the rest of its sequence. Give each one"),
        ):
            if bad.any():
                raise SojournError(f"The weight on {table.where(int(bad.argmax()))} {problem}.")
        places |= {len(weights) + int(k): table.where(starts[k]) for k in np.flatnonzero(np.isnan(own))}
        weights += own.tolist()
    if (lacking := np.isnan(weights)).any():
        raise SojournError(f"The sequence on {places[int(lacking.argmax())]} has no weight. Give each one.")
    return adapted(data, _without_weights), np.array(weights)


def weights_on_cluster(frame: Any) -> Array:
    """From the last covariate of a `Partitioned`, which is then none of them."""
    name, keys = frame.covariates.pop(), [frame.sequence] * bool(frame.sequence)
    pairs = frame.data[[*keys, name]].dropna().map_partitions(lambda part: part.drop_duplicates())
    found = pairs.compute().drop_duplicates()
    if found.duplicated(keys).any() if keys else len(found) > 1:
        raise SojournError(f"The weights in {listed([name])} differ within a sequence. Give each sequence one.")
    return np.asarray(found[name])
