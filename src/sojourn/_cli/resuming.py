"""Join a new input to the rows that a checkpoint has taken, so that none is lost or counted twice."""

import zlib
from collections.abc import Mapping
from enum import StrEnum
from itertools import pairwise
from typing import Any

from sojourn._cli import console
from sojourn._cli.spacing import moment_of
from sojourn._core.errors import SojournError
from sojourn._data.tables.row_reader import Row

_HEAD = 64
# Rows with no times that match the first ones are a replay, not chance, if they are at least this varied.
_DISTINCT, _CHANGES = 8, 24
_IF_NEW = "If these are new rows, use --resume rest."


class Resume(StrEnum):
    rest = "rest"
    replay = "replay"


def _digest(row: Row, before: int = 0) -> int:
    return zlib.crc32(repr((row.sequence, row.time, row.values, row.covariates)).encode(), before)


class Seam:
    """Knows the rows taken by their number, a checksum of all, and one for each of the first few."""

    def __init__(self, taken: int, memo: Mapping[str, Any], resume: Resume | None) -> None:
        self._taken, self._resume = taken, resume if taken else Resume.rest
        self._head: list[int] = list(memo.get("head", ()))
        self._checksum: int = memo.get("checksum", 0)
        self._last_time: str | None = memo.get("last_time")
        self._last_sequence: str | None = memo.get("sequence")
        self.names: list[str] = list(memo.get("names", ()))
        self._passed = self._passed_checksum = 0

    def memo(self) -> dict[str, Any]:
        return {"head": self._head, "checksum": self._checksum, "last_time": self._last_time, "names": self.names}

    def took(self, rows: list[Row]) -> None:
        self._head += map(_digest, rows[: _HEAD - len(self._head)])
        for row in rows:
            self._checksum = _digest(row, self._checksum)
            self._last_time, self._last_sequence = row.time, row.sequence
        self.names = list(rows[-1].names) if rows else self.names

    def unseen(self, rows: list[Row]) -> list[Row]:
        """The next rows of the input, without those that replay the ones already taken."""
        self._resume = self._resume or self._judged(rows)
        if self._resume is Resume.rest:
            return rows
        replayed = rows[: self._taken - self._passed]
        for row in replayed:
            self._passed_checksum = _digest(row, self._passed_checksum)
        self._passed += len(replayed)
        if self._passed == self._taken:
            if self._passed_checksum != self._checksum:
                raise SojournError(
                    f"The first {self._taken} rows are not those that the checkpoint took, so none was taken. "
                    f"Send the same rows, or only those after them. {_IF_NEW}"
                )
            console.note(f"The input starts again from row 1, so its first {self._taken} rows were passed over.")
            self._resume = Resume.rest
        return rows[len(replayed) :]

    def end(self) -> None:
        if self._resume is Resume.replay and self._passed:
            raise SojournError(
                f"The input starts again from row 1, but ends at row {self._passed} of the {self._taken} that the "
                f"checkpoint took, so none was taken. {_IF_NEW}"
            )

    def _judged(self, rows: list[Row]) -> Resume:
        first, digests = rows[0], [_digest(row) for row in rows[: len(self._head)]]
        if first.time and digests[0] == self._head[0]:
            return Resume.replay
        if digests == self._head[: len(digests)]:
            if len(set(digests)) >= _DISTINCT or sum(a != b for a, b in pairwise(digests)) >= _CHANGES:
                return Resume.replay
            raise SojournError(
                "The input begins as the checkpoint's first rows did, which may be chance. "
                f"If it starts again from row 1, use --resume replay. {_IF_NEW}"
            )
        now, last = moment_of(first.time), moment_of(self._last_time)
        same = first.time and first.time == self._last_time
        if first.sequence == self._last_sequence and (same or (now is not None and last is not None and now < last)):
            raise SojournError(
                f"The input begins at {first.time!r}, but the checkpoint has taken {self._taken} rows, up to "
                f"{self._last_time!r}. Send the rows after that, or all of them. {_IF_NEW}"
            )
        return Resume.rest
