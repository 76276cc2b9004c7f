"""Data that are held in memory."""

from dataclasses import replace
from typing import Any

from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset, Size
from sojourn._data.excerpts import excerpt
from sojourn._inference.e_step import EStep, Expectation
from sojourn._inference.forward_backward import Job, LocalPieces, by_sequence, forward_backward
from sojourn._inference.last_state import ByLastState, of_pieces
from sojourn._inference.process import Process


class InMemory(Dataset):
    def __init__(self, rows: Sequences, about: dict[str, Any] | None = None, encoded: Sequences | None = None) -> None:
        self.rows, self.about, self._encoded = rows, about or {}, encoded

    def encoded(self, model: Process) -> Sequences:
        # A model of steps, with which one in continuous time may be compared, finds no gaps.
        if self._encoded is None or (self._encoded.gaps is None and getattr(model, "_timed", False)):
            self._encoded = model._encoded(self.rows)
        return self._encoded

    def size(self, model: Process) -> Size:
        return Size().plus(self.encoded(model))

    def expect(self, model: Process, e_step: EStep) -> Expectation:
        return Expectation.of(forward_backward(model, LocalPieces(model, self.encoded(model)), e_step.job))

    def by_last_state(self, model: Process, e_step: EStep) -> ByLastState:
        return of_pieces(model, LocalPieces(model, self.encoded(model)), e_step)

    def log_likelihoods(self, model: Process) -> Array:
        pieces = LocalPieces(model, self.encoded(model))
        visits = forward_backward(model, pieces, Job(), strict=False)
        return by_sequence([piece.log_likelihoods for piece in visits], pieces.continues)

    def kept(self) -> Dataset:
        return InMemory(self.rows.copy(), self.about)

    def whole(self, purpose: str) -> Sequences:
        return self.rows

    def along_best_path(self, model: Process) -> Dataset:
        rows = self.encoded(model)
        return InMemory(self.rows, encoded=replace(rows, labels=model._best_path(rows).states))

    def excerpt(self, size: int, *, symbols: bool = False) -> Sequences:
        return self.rows if len(self.rows) <= size else excerpt([self.rows], size, symbols)
