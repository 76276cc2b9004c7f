"""Covariates of any type as floats, by a rule that depends on neither the model nor the other rows.

So pieces of data can be coded apart and then joined, and all the models of a fit share one coded copy. A number is
itself, a date is its Julian day, and a word is a hash that is larger than any number which is let in.
"""

import hashlib
import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np

from sojourn._core.encoding import is_missing
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array

LARGEST_NUMBER = 1e150
#: The Julian days of the years 1 to 9999.
DATES = (1_721_425.0, 5_373_485.0)
#: That of midnight on 1 January 2000.
NEW_YEAR = 2_451_544.5
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def is_word(codes: Any) -> Any:
    return codes > LARGEST_NUMBER


def refuse_words(codes: Array | None) -> None:
    """For a model in which a part reads every covariate by position."""
    if codes is not None and is_word(codes).any():
        raise SojournError(
            "A regression or a Logit reads every covariate, so all must be numbers. Give that part a formula instead."
        )


def code(value: Any) -> float:
    """Text that spells a number or an ISO date counts as that, as it would in a file."""
    if is_missing(value):
        return np.nan
    if isinstance(value, np.datetime64):
        return float(NEW_YEAR + (value.astype("M8[us]") - np.datetime64("2000-01-01")) / np.timedelta64(1, "D"))
    if isinstance(value, date):  # by the clock on the wall
        return code(np.datetime64(value.replace(tzinfo=None) if isinstance(value, datetime) else value))
    with suppress(TypeError, ValueError, OverflowError):
        if isinstance(value, str) and _ISO_DATE.match(value):
            return code(datetime.fromisoformat(value))
        if abs(number := float(value)) <= LARGEST_NUMBER:
            return number
    text = str(value)
    if text.lower() in ("true", "false"):
        return float(text.lower() == "true")
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=7).digest()
    return 2.0**500 * (2**52 + (int.from_bytes(digest) >> 4))


def codes_of(column: Array) -> Array:
    if column.dtype.kind in "fiub":
        return column.astype(np.float64)
    cells = list(column)
    if not any(issubclass(kind, str | date | np.datetime64) for kind in set(map(type, cells))):
        with suppress(TypeError, ValueError, OverflowError):
            return column.astype(np.float64)
    try:
        known = {cell: code(cell) for cell in set(cells)}
        return np.array([known[cell] for cell in cells], np.float64)
    except (TypeError, KeyError):  # a cell that has no hash, or does not equal itself
        return np.array([code(cell) for cell in cells], np.float64)


def coded(rows: Sequences) -> Sequences:
    """With covariates as formulas read them."""
    if (table := rows.covariates) is None or (rows.for_formulas and table.dtype == np.float64):
        return rows
    if table.dtype.kind not in "fiub":
        table = np.column_stack([codes_of(column) for column in table.T])
    return replace(rows, covariates=np.asarray(table, np.float64), for_formulas=True)
