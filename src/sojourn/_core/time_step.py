"""The time from one row to the next."""

from dataclasses import dataclass

DAY = 86_400.0
YEAR = 365.2425 * DAY
SECONDS = {
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": DAY,
    "week": 7 * DAY,
    "month": YEAR / 12,
    "quarter": YEAR / 4,
    "year": YEAR,
}
_LARGER_UNITS = ("millisecond", "second", "minute", "hour", "day", "year")


@dataclass(frozen=True)
class Step:
    """The time from one row to the next, such as 15 minutes: `size` 15, `unit` "minute"."""

    size: float
    unit: str

    def phrase(self, steps: float) -> str:
        """Say a number of steps in the data's own time, as in "5.1 years" or "3.2 hours"."""
        amount, unit = steps * self.size, self.unit
        if unit in SECONDS:
            for larger in _LARGER_UNITS:
                ratio = SECONDS[larger] / SECONDS[unit]
                if ratio > 1 and amount >= 2 * ratio:
                    amount, unit = amount / ratio, larger
        number = f"{amount:.2g}" if amount < 1 else f"{amount:,.1f}".removesuffix(".0")
        return f"{number} {unit}{'' if number == '1' else 's'}"

    def __str__(self) -> str:
        return f"{self.size:.6g} {self.unit}{'' if self.size == 1 else 's'}"
