"""A stream takes each row as the next step. This says so when the rows' times suggest otherwise."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from sojourn._cli import console
from sojourn._data.tables.row_reader import Row


def moment_of(time: str | None) -> float | None:
    """Numbers and ISO dates can be put in order without a doubt. Other times are not checked."""
    try:
        try:
            return float(time or "")
        except ValueError:
            when = datetime.fromisoformat(time or "")
            return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()
    except ValueError:
        return None


class Spacing:
    def __init__(self, about: Mapping[str, Any], memo: Mapping[str, Any]) -> None:
        self._silent = about.get("step", {}).get("unit") == "business day"
        self._usual: float | None = memo.get("interval")
        self._last, self._sequence = moment_of(memo.get("last_time")), memo.get("sequence")

    def memo(self) -> dict[str, Any]:
        return {"interval": self._usual}

    def check(self, rows: list[Row]) -> None:
        for row in rows:
            if self._silent or row.time is None:
                return
            now = moment_of(row.time)
            if now is not None and self._last is not None and row.sequence == self._sequence:
                self._judge(now - self._last, row)
            self._last, self._sequence = now, row.sequence

    def _judge(self, interval: float, row: Row) -> None:
        usual = self._usual or interval
        if 0.6 * usual < interval < 1.4 * usual:
            self._usual = usual
            return
        self._silent = True
        console.warn(
            f"The times are unevenly spaced or out of order, first on line {row.line}. A stream takes each row "
            "as the next step: send the oldest first, and a row with empty values for a step that is missing."
        )
