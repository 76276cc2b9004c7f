"""Refuse values that a family cannot give."""

from sojourn._core.encoding import as_numbers, refuse_values
from sojourn._core.messages import advice, argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array

ZERO_INFLATED = "zero-inflated-"


def as_positives(rows: Sequences, family: str) -> Array:
    """`family` is the name of the one that reads them."""
    values = as_numbers(rows)
    if (values <= 0).any():
        other = advice("other-emission", "choose another emission")
        refuse_values(rows, values < 0, "Values must be above 0. Mark it as missing, or " + other + ".")
        inflated = argument("emission", ZERO_INFLATED + family)
        refuse_values(rows, values == 0, "Values must be above 0. Use " + inflated + ", or mark it as missing.")
    return values
