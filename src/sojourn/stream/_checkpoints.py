"""A checkpoint is a model file with a stream's state added."""

import json
import zlib
from typing import Any

from sojourn._errors import SojournError
from sojourn._io.documents import Location, from_plain, save_model, to_plain
from sojourn._rows import Rows
from sojourn.stream._base import KINDS, Stream

_ROW_FIELDS = ("values", "bounds", "offset", "origin", "past", "labels", "covariates")


def _checksum(model: Any, stream: Any) -> int:
    """The kernels trust the state that they are given, so a changed one must not reach them."""
    return zlib.crc32(json.dumps([model, stream], sort_keys=True).encode())


def save_stream(stream: Stream, path: Location) -> None:
    state = {
        name: {"rows": {field: getattr(value, field) for field in _ROW_FIELDS}} if isinstance(value, Rows) else value
        for name, value in stream._state().items()
    }
    entries = {"kind": type(stream).__name__, "rows": stream.rows, "settings": to_plain(stream._settings())}
    entries |= {"memo": dict(stream._memo), "state": to_plain(state, packed=True)}
    model = stream._saved_model()
    save_model(model, path, {"stream": entries, "checksum": _checksum(to_plain(model), entries)})


def stream_in(model: Any, document: dict[str, Any]) -> Stream:
    entries = document["stream"]
    if document["checksum"] != _checksum(document["model"], entries):
        raise SojournError("It was changed after it was saved. Use an earlier checkpoint, or start the stream again.")
    stream = KINDS[entries["kind"]](model, **entries["settings"])
    state = from_plain(entries["state"])
    held = {name: Rows(**value["rows"]) for name, value in state.items() if isinstance(value, dict) and "rows" in value}
    stream._restore(state | held)
    stream._memo = entries["memo"]
    return stream
