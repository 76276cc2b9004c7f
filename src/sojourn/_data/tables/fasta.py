"""FASTA: a row for each letter, and a sequence for each record."""

import io
from collections.abc import Iterator

import numpy as np
import polars as pl

from sojourn._data.tables.decoding import Blocks
from sojourn._data.tables.records import FASTA_COLUMNS, fasta_lines
from sojourn._data.tables.table_file import CHUNK_ROWS, LINE, TableFile


def open_fasta(source: TableFile, blocks: Blocks) -> None:
    """Give `source` its names and batches."""
    record, letter = source.names = list(FASTA_COLUMNS)
    source.sequence = record
    source.notes["format"] = "Read FASTA: each letter is a symbol, in upper case, and each record a sequence."

    def frame_of(held: list[tuple[int, str, str]]) -> pl.DataFrame:
        frame = pl.DataFrame(held, schema={LINE: pl.Int64, record: pl.String, letter: pl.String}, orient="row")
        codes = np.frombuffer("".join(letters for _, _, letters in held).encode(), np.uint8)
        rows = np.repeat(np.arange(len(held)), frame[letter].str.len_bytes().to_numpy())
        return frame[rows].with_columns(pl.Series(letter, map(chr, range(128))).gather(codes))

    def batches(names: list[str]) -> Iterator[pl.DataFrame]:
        lines = enumerate((line.decode() for block in blocks() for line in io.BytesIO(block)), 1)
        held, count = [], 0
        for each in fasta_lines(lines, source.place):
            held.append(each)
            count += len(each[2])
            if count >= CHUNK_ROWS:
                yield frame_of(held).select(*names, LINE)
                held, count = [], 0
        if held:
            yield frame_of(held).select(*names, LINE)

    source.batches = batches
