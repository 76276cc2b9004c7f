"""Open what was saved."""

from typing import Any

from sojourn._core.model_files import Location, read_document
from sojourn.stream._base import stream_in


def load(path: Location) -> Any:
    """Open what `save` or the command wrote. No code in a file is ever run.

    Args:
        path: A model file or a stream's checkpoint.

    Returns:
        The model, or the stream as it was when it was saved. A damaged file raises `SojournError`.

    Example:
        >>> model = sj.HMM([1, 0], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Poisson([1, 6]))
        >>> model.save("model.json")
        >>> sj.load("model.json") == model
        True
    """
    return read_document(path, lambda model, document: stream_in(model, document) if "stream" in document else model)
