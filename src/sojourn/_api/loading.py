"""Open what was saved."""

from typing import Any

from sojourn._core.model_files import Location, read_document
from sojourn.stream._base import stream_in


def load(path: Location) -> Any:
    """The model or stream that `save` wrote to `path`. No code in a file is ever run."""
    return read_document(path, lambda model, document: stream_in(model, document) if "stream" in document else model)
