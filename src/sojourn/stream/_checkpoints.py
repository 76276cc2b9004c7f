"""A checkpoint is a model file with a stream's state added."""

import json
import zlib
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.model_files import Location, from_plain, save_model, to_plain
from sojourn._core.sequences import BY_ROW, BY_SEQUENCE, Sequences
from sojourn._core.types import Array

_ROW_FIELDS = ("values", "bounds", "offset", "origin", "past", "labels", "covariates")


def as_saved(array: Array | None) -> Any:
    """A file's arrays hold only numbers, so times go as their ticks, and names as a list."""
    if array is None or array.dtype.kind in "fib":
        return array
    if array.dtype.kind in "Mm":
        return {"ticks": array.view(np.int64), "unit": str(array.dtype)}
    return array.tolist()


def as_loaded(saved: Any) -> Any:
    if isinstance(saved, dict):
        return saved["ticks"].astype(saved["unit"])
    return np.array(saved, object) if isinstance(saved, list) else saved


def _saved_rows(rows: Sequences) -> dict[str, Any]:
    more = {name: as_saved(array) for name, array in rows.arrays(*BY_ROW, *BY_SEQUENCE).items()}
    if rows.for_formulas:
        more |= {"for_formulas": True, "covariate_names": rows.covariate_names}
    return {name: getattr(rows, name) for name in _ROW_FIELDS} | more


def _loaded_rows(saved: dict[str, Any]) -> Sequences:
    rows = Sequences(**{field: as_loaded(value) for field, value in saved.items()})
    rows.covariate_names = tuple(saved.get("covariate_names") or ()) or None
    return rows


def _checksum(model: Any, stream: Any) -> int:
    """The kernels trust the state that they are given, so a changed one must not reach them."""
    return zlib.crc32(json.dumps([model, stream], sort_keys=True).encode())


def save_checkpoint(path: Location, model: Any, entries: dict[str, Any], state: dict[str, Any]) -> None:
    """`entries` are plain already."""
    state = {
        name: {"rows": _saved_rows(value)} if isinstance(value, Sequences) else value for name, value in state.items()
    }
    entries = entries | {"state": to_plain(state, packed=True)}
    save_model(model, path, {"stream": entries, "checksum": _checksum(to_plain(model), entries)})


def state_in(document: dict[str, Any]) -> dict[str, Any]:
    if document["checksum"] != _checksum(document["model"], document["stream"]):
        raise SojournError("It was changed after it was saved. Use an earlier checkpoint, or start the stream again.")
    state: dict[str, Any] = from_plain(document["stream"]["state"])
    # A model's sums are a dictionary too, and one of those may be called "rows".
    kept = {name: held.get("rows") for name, held in state.items() if isinstance(held, dict)}
    return state | {name: _loaded_rows(saved) for name, saved in kept.items() if isinstance(saved, dict)}
