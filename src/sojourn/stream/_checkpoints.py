"""A checkpoint is a model file with a stream's state added."""

import json
import zlib
from typing import Any

from sojourn._core.errors import SojournError
from sojourn._core.model_files import Location, from_plain, save_model, to_plain
from sojourn._core.sequences import Sequences

_ROW_FIELDS = ("values", "bounds", "offset", "origin", "past", "labels", "covariates")


def _checksum(model: Any, stream: Any) -> int:
    """The kernels trust the state that they are given, so a changed one must not reach them."""
    return zlib.crc32(json.dumps([model, stream], sort_keys=True).encode())


def save_checkpoint(path: Location, model: Any, entries: dict[str, Any], state: dict[str, Any]) -> None:
    """`entries` are plain already."""
    state = {
        name: {"rows": {field: getattr(value, field) for field in _ROW_FIELDS}}
        if isinstance(value, Sequences)
        else value
        for name, value in state.items()
    }
    entries = entries | {"state": to_plain(state, packed=True)}
    save_model(model, path, {"stream": entries, "checksum": _checksum(to_plain(model), entries)})


def state_in(document: dict[str, Any]) -> dict[str, Any]:
    if document["checksum"] != _checksum(document["model"], document["stream"]):
        raise SojournError("It was changed after it was saved. Use an earlier checkpoint, or start the stream again.")
    state: dict[str, Any] = from_plain(document["stream"]["state"])
    return state | {
        name: Sequences(**held["rows"]) for name, held in state.items() if isinstance(held, dict) and "rows" in held
    }
