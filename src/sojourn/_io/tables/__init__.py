"""Users' tables, in and out.

Reading runs one way: bytes → cells (`sources`) → a plan (`plan`) → ordered rows (`order`, `grid`) → `Table`.
Names load on first use, so that `Table` and `rows_from` do not bring Polars in.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sojourn._io.tables.chunks import TableChunks, is_big, scan
    from sojourn._io.tables.reading import read
    from sojourn._io.tables.row_reader import Row
    from sojourn._io.tables.rows import rows_from
    from sojourn._io.tables.table import Step, Table
    from sojourn._io.tables.writing import result_frame, write

__all__ = ["Row", "Step", "Table", "TableChunks", "is_big", "read", "result_frame", "rows_from", "scan", "write"]

_MODULES = {
    "Row": "row_reader",
    "Step": "table",
    "Table": "table",
    "TableChunks": "chunks",
    "is_big": "chunks",
    "read": "reading",
    "result_frame": "writing",
    "rows_from": "rows",
    "scan": "chunks",
    "write": "writing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
