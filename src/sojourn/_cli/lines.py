"""A stream's answers, written and flushed as they come. Nothing here needs Polars."""

import csv
import io
import json
import os
import re
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sojourn._cli.answering import Answers
from sojourn._core.atomic import sync_folder_of, writing_to
from sojourn._core.display import printable
from sojourn._core.errors import SojournError
from sojourn._data.tables.numerals import is_number
from sojourn._data.tables.spellings import FORMULA_START

_FORMULA = re.compile(rf"(?s)\s*{FORMULA_START}.")


class LineWriter:
    def __init__(self, file: IO[bytes], as_json: bool, path: str | None, resumed: bool) -> None:
        self._file, self._as_json, self._path = file, as_json, path
        self._headed, self._on_screen = resumed and bool(_size(file)), file.isatty()

    def write(self, answers: Answers) -> None:
        if not answers:
            return
        text = io.StringIO()
        if self._as_json:
            for cells in zip(*answers.values(), strict=True):
                text.write(json.dumps(dict(zip(answers, cells, strict=True))) + "\n")
        else:
            table = csv.writer(text, lineterminator="\n")
            table.writerows([] if self._headed else [map(self._inert, answers)])
            columns = (map(self._inert, cells) if isinstance(cells[0], str) else cells for cells in answers.values())
            table.writerows(zip(*columns, strict=True))
        self._headed = True
        self._file.write(text.getvalue().encode())
        self._file.flush()

    def synced(self) -> dict[str, Any]:
        """Put a file's answers safely on disk, and say for the checkpoint where they end."""
        if (size := _size(self._file)) is not None:
            os.fsync(self._file.fileno())
        if self._path is None or size is None:
            return {}
        return {"out": {"name": Path(self._path).name, "bytes": size, "json": self._as_json}}

    def _inert(self, text: str | None) -> str | None:
        if text and _FORMULA.match(text) and not is_number(text):
            text = f"'{text}"
        return printable(text) if text and self._on_screen else text


def _size(file: IO[bytes]) -> int | None:
    """None for anything but a file on disk."""
    try:
        status = os.fstat(file.fileno())
    except (OSError, ValueError):
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None


@contextmanager
def line_writer(path: str | None, as_json: bool, resumed: Mapping[str, Any] | None) -> Iterator[LineWriter]:
    """On resuming, a file is cut back to the answers that the checkpoint has counted."""
    if path is None:
        yield LineWriter(sys.stdout.buffer, as_json, None, resumed is not None)
        return
    if Path(path).suffix.lower() not in ("", ".csv", ".txt", ".jsonl", ".ndjson", ".json"):
        raise SojournError(f"A stream writes CSV or JSON Lines, so end --out in .csv or .jsonl, not {path}.")
    size, end = Path(path).stat().st_size if Path(path).is_file() else 0, 0
    if resumed is not None and size:
        written = resumed.get("out", {})
        if (written.get("name"), written.get("json")) != (Path(path).name, as_json) or size < written["bytes"]:
            raise SojournError(f"{path} does not hold this checkpoint's answers. Give --out that file, or a new one.")
        end = written["bytes"]
    with writing_to(path), open(path, "ab") as file:
        sync_folder_of(path)
        if size:
            file.truncate(end)
        yield LineWriter(file, as_json, path, resumed is not None)
