"""Pieces that wait in a temporary file, for a pass that needs them in any order."""

import pickle
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

from sojourn._core import progress
from sojourn._core.sequences import Sequences
from sojourn._inference.forward_backward import cut
from sojourn._inference.process import Process

_KEPT_IN_MEMORY = 2**24


class Spool:
    """`Pieces` for the engine. Results can wait with them, under keys of the caller's choice.

    Attributes:
        by_chunk: For each chunk, the origins of its pieces.
    """

    def __init__(self, model: Process, chunks: Iterable[Sequences], file: IO[bytes]) -> None:
        self._file, self._places = file, dict[Hashable, int]()
        self.continues: list[bool] = []
        self.by_chunk: list[list[int]] = []
        for rows in chunks:
            pieces = cut(model, rows)
            for piece in pieces:
                self.put(len(self.continues), piece)
                self.continues.append(piece.offset > 0)
            self.by_chunk.append([piece.origin for piece in pieces])

    def map(self, function: Callable[..., Any], process: Any, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        results = []
        for k, *rest in calls:
            results.append(function(process, self.get(k), *rest))
            progress.report(f"piece {k + 1:,} of {len(self.continues):,}")
        return results

    def put(self, key: Hashable, value: Any) -> None:
        self._places[key] = self._file.seek(0, 2)
        pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)

    def get(self, key: Hashable) -> Any:
        self._file.seek(self._places[key])
        # The file is this process's own, and closed to other users.
        return pickle.load(self._file)


@contextmanager
def spool(model: Process, chunks: Iterable[Sequences]) -> Iterator[Spool]:
    """`chunks` are encoded, and know their place."""
    with tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY, prefix="sojourn-") as file:
        yield Spool(model, chunks, file)
