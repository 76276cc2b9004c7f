"""Data that are held in memory."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sojourn._engine.expectation import Expectation, Summing
from sojourn._engine.sweep import Job, LocalPieces, by_sequence, sweep
from sojourn._rows import Rows
from sojourn._sources.base import Size, Source
from sojourn._sources.excerpts import excerpt
from sojourn._types import Array

if TYPE_CHECKING:
    from sojourn._models.base import Model


class InMemory(Source):
    def __init__(self, rows: Rows, about: dict[str, Any] | None = None) -> None:
        self.rows, self.about = rows, about or {}
        self._encoded: Rows | None = None

    def encoded(self, model: "Model") -> Rows:
        if self._encoded is None:
            self._encoded = model._encoded(self.rows)
        return self._encoded

    def size(self, model: "Model") -> Size:
        return Size().plus(self.encoded(model))

    def expect(self, model: "Model", summing: Summing) -> Expectation:
        return Expectation.of(sweep(model, LocalPieces(model, self.encoded(model)), summing.job))

    def log_likelihoods(self, model: "Model") -> Array:
        pieces = LocalPieces(model, self.encoded(model))
        visits = sweep(model, pieces, Job(), strict=False)
        return by_sequence([piece.log_likelihoods for piece in visits], pieces.continues)

    def whole(self, purpose: str) -> Rows:
        return self.rows

    def along_best_path(self, model: "Model") -> Source:
        labelled, rows = InMemory(self.rows), self.encoded(model)
        labelled._encoded = replace(rows, labels=model._best_path(rows).states)
        return labelled

    def excerpt(self, size: int, *, symbols: bool = False) -> Rows:
        return self.rows if len(self.rows) <= size else excerpt([self.rows], size, symbols)
