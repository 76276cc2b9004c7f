"""The sequence and time columns as the file wrote them, kept small until results are written beside them."""

import io
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from sojourn._core.types import Array
from sojourn._data.tables.clock import Clock
from sojourn._data.tables.table_file import CHUNK_ROWS


@dataclass(frozen=True, eq=False)
class WrittenKeys:
    #: The file's chunks. As text, a time takes several times the memory of its value, so it may be compressed.
    pieces: tuple[pl.DataFrame | bytes, ...]
    clock: Clock | None
    #: The rows of the pieces that are wanted, if not all in order.
    order: Array | None = None
    #: The missing steps that were put in among those, and their times.
    gaps: tuple[Array, Array] | None = None

    def packed(self) -> "WrittenKeys":
        [piece] = self.pieces
        if isinstance(piece, bytes) or piece.height < CHUNK_ROWS or set(piece.dtypes) != {pl.String}:
            return self
        piece.write_parquet(file := io.BytesIO(), compression="zstd", compression_level=1, statistics=False)
        return replace(self, pieces=(file.getvalue(),))

    def taken(self, rows: Array) -> "WrittenKeys":
        return replace(self, order=rows if self.order is None else self.order[rows])

    @cached_property
    def frame(self) -> pl.DataFrame:
        """A row for each step. Missing steps have their times in the file's own spelling."""
        frame = pl.concat(pl.read_parquet(piece) if isinstance(piece, bytes) else piece for piece in self.pieces)
        frame = frame if self.order is None or not frame.width else frame[self.order]
        if self.gaps is None or self.clock is None:
            return frame
        gaps, times = self.gaps
        added = frame[gaps - np.arange(len(gaps))]
        added = added.with_columns(
            self.clock.spell(times, frame[name]).cast(frame[name].dtype).alias(name) for name in self.clock.columns
        )
        put_in = np.zeros(frame.height + len(gaps), dtype=bool)
        put_in[gaps] = True
        return pl.concat([frame, added])[np.where(put_in, frame.height + np.cumsum(put_in), np.cumsum(~put_in)) - 1]
