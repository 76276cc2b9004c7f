"""The times of a stream's rows. Most models take each row as the next step, and uneven times get a warning."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from sojourn._cli import console
from sojourn._core.encoding import RowError
from sojourn._core.messages import row_at
from sojourn._data.tables.numerals import is_number
from sojourn._data.tables.row_reader import Row
from sojourn._models.base import BaseModel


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


def times_of(rows: list[Row], first: int) -> list[float | datetime] | None:
    """For a model in continuous time. `first` is the first row's number in the stream."""
    if rows[0].time is None:
        return None
    times: list[float | datetime] = []
    for number, row in enumerate(rows, first):
        if (moment := moment_of(row.time)) is None:
            problem = f" is {row.time!r}. In a stream, write a number or a date such as 2024-03-01 14:00."
            raise RowError("The time at " + row_at(number, f"row {number}") + problem, number)
        times.append(moment if is_number(str(row.time)) else datetime.fromisoformat(str(row.time)))
    return times


class Spacing:
    def __init__(self, model: BaseModel, memo: Mapping[str, Any]) -> None:
        self._silent = not model._layout.on_grid or model._about.get("step", {}).get("unit") == "business day"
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
            "as the next step: send the oldest first, and a row with empty values for a step that is missing. "
            "For rows that come at any times, fit --model continuous."
        )
