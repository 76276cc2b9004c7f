"""Data to fit or score: in memory, in chunks that can be read again, or on a cluster."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sojourn._inputs import Given, gather, require_rows
from sojourn._io.tables.table import Table
from sojourn._sources.base import Source
from sojourn._sources.memory import InMemory

__all__ = ["Source", "open_source"]


def about(columns: Sequence[str] | None, y: Any) -> dict[str, Any]:
    found: dict[str, Any] = {"columns": list(columns)} if columns else {}
    if isinstance(y, Table) and y.step:
        found["step"] = asdict(y.step)
    return found


def open_source(given: Given, features: int | None = None, columns: Sequence[str] | None = None) -> Source:
    rows = require_rows(gather(given, features, columns))
    return InMemory(rows, about(rows.columns, given.y))
