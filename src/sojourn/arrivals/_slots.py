"""Count the arrivals of a trace in slots of equal width."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn._api import fitting
from sojourn._api.symbolic import DBMAP
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_DRAWS, check_limit
from sojourn._core.types import Array, Seed
from sojourn._data.inputs import Inputs, collect
from sojourn._fit.result import Fit

_SECOND = np.timedelta64(1, "s")


def counts(times: Any = None, *, gaps: Any = None, slot: Any, start: Any = None, end: Any = None) -> Array:
    """The number of arrivals in each slot. A slot holds its left edge, but not its right.

    Args:
        times: When each arrival came, as numbers or dates, in any order. Ties are a batch.
        gaps: In place of `times`: the time before each arrival, the first counted from 0.
        slot: The width of a slot, in the units of the trace; for dates, a time span or seconds.
        start: Where the first slot begins; by default the first of `times`, or 0 for `gaps`.
        end: Keep only the slots that are over by then. By default the last is that of the last arrival.

    Returns:
        (slots,) whole numbers.

    Example:
        >>> sj.arrivals.counts([0.0, 0.4, 1.5, 3.2, 3.3], slot=1).tolist()
        [2, 1, 0, 2]
    """
    if (times is None) == (gaps is None):
        raise SojournError("Give either the times of the arrivals or gaps=, the times between them.")
    trace = _column("times", times) if gaps is None else _elapsed(_column("gaps", gaps))
    begin = _like("start", start, trace) if start is not None else trace.min() if gaps is None else trace.dtype.type(0)
    width = _width(slot, trace)
    places = _slots_before(trace, begin, width)
    size = places.max() + 1 if end is None else _slots_before(_like("end", end, trace), begin, width)
    if size < 1:
        raise SojournError("No slot lies between start and the end. Check start, end and the units of slot.")
    check_limit(size, MAX_DRAWS, "slots", "Use a wider slot, in the units of the trace.")
    return np.bincount(places[(places >= 0) & (places < size)].astype(np.intp), minlength=int(size))


def fit(
    times: Any = None,
    *,
    gaps: Any = None,
    slot: Any,
    states: int,
    start: Any = None,
    end: Any = None,
    emission: Any = None,
    durations: Any = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    names: Sequence[str] | None = None,
    stationary: bool | None = None,
    censor_first: bool | None = None,
    bands: Sequence[int] | None = None,
    transitions: str | None = None,
    order: int | None = None,
    symbols: Sequence[Any] | None = None,
    tied: str | Sequence[str] = (),
    pseudocount: float = 0.0,
    prior: float = 0.0,
    starts: int | None = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    method: str = "exact",
    seed: Seed = 0,
) -> Fit[DBMAP]:
    """Fit a D-BMAP to the slot counts of a trace.

    Args:
        times, gaps, slot, start, end: The trace and its slots, as in `counts`.
        states: The number of hidden states.
        lengths, labels: As in `sojourn.fit`, with a row for each slot.
        names, symbols, pseudocount, starts, max_iter, tol, method, seed: As in `sojourn.fit`.
        emission, durations, covariates, stationary, censor_first, bands, transitions, order, tied, prior:
            The rest of that call's arguments. A D-BMAP has no use for them, so leave them at their defaults.

    Returns:
        A `Fit`, whose `model` is the `DBMAP`.

    Example:
        >>> gaps = np.random.default_rng(0).exponential(0.5, 400)
        >>> round(sj.arrivals.fit(gaps=gaps, slot=1, states=1).model.rate())
        2
    """
    return fitting.fit(
        counts(times, gaps=gaps, slot=slot, start=start, end=end), states, model="dbmap",
        emission=emission, durations=durations, lengths=lengths, covariates=covariates, labels=labels, names=names,
        stationary=stationary, censor_first=censor_first, bands=bands, transitions=transitions, order=order,
        symbols=symbols, tied=tied, pseudocount=pseudocount, prior=prior, starts=starts, max_iter=max_iter, tol=tol,
        method=method, seed=seed,
    )  # fmt: skip


def _as_numpy(value: Any) -> Any:
    """Python's and pandas' dates and spans as NumPy's, in UTC if they have a zone."""
    if hasattr(value, "to_numpy"):
        return value.to_numpy()
    if isinstance(value, datetime.datetime) and value.tzinfo:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, datetime.date):
        return np.datetime64(value)
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else value


def _column(name: str, value: Any) -> Array:
    rows = collect(Inputs(value))
    if rows.values.shape[1] != 1 or len(rows.bounds) > 2 or not len(rows):
        raise SojournError(f"{name} must be one column with at least one arrival. Count several traces one by one.")
    values = rows.values[:, 0]
    if values.dtype.kind == "O":
        values = np.array([_as_numpy(entry) for entry in values])
    if values.dtype.kind not in "fiuMm":
        raise SojournError(f"{name} must hold numbers, dates or time spans, with none missing. Convert any text first.")
    if not (known := np.isfinite(values)).all():
        raise SojournError(f"{name}[{known.argmin()}] is {values[known.argmin()]}. Mend it, or leave that arrival out.")
    return values.astype({"f": np.float64, "i": np.int64, "u": np.int64}.get(values.dtype.kind, values.dtype))


def _elapsed(gaps: Array) -> Array:
    if gaps.dtype.kind == "M":
        raise SojournError("gaps must be numbers or time spans, but these are dates. Pass them as times.")
    if (negative := gaps < gaps.dtype.type(0)).any():
        raise SojournError(f"gaps[{negative.argmax()}] is {gaps[negative.argmax()]}, but a gap cannot be negative.")
    totals = gaps.cumsum()
    if gaps.dtype.kind != "f":
        return totals
    # Add back what each addition rounded away, or a long trace would drift across the edges of slots.
    before = np.append(0.0, totals[:-1])
    added = totals - before
    return np.asarray(totals + ((before - (totals - added)) + (gaps - added)).cumsum())


def _like(name: str, value: Any, trace: Array) -> Any:
    """A moment of the same kind as those of the trace."""
    if trace.dtype.kind not in "Mm":
        return value if isinstance(value, int | np.integer) else check.number(name, value)
    try:
        moment = np.datetime64(value) if isinstance(value, str) else _as_numpy(value)
    except ValueError:
        moment = None
    if not isinstance(moment, trace.dtype.type) or np.isnat(moment):
        kind = "a date" if trace.dtype.kind == "M" else "a time span"
        raise SojournError(f"{name} must be {kind}, as the trace is, not {value!r}.")
    return moment


def _width(slot: Any, trace: Array) -> Any:
    slot, dated = _as_numpy(slot), trace.dtype.kind in "Mm"
    if not isinstance(slot, np.timedelta64):
        number = check.number("slot", slot, above=0)
        if not dated:
            return number
        slot = np.timedelta64(round(min(number, 9e9) * 1e9), "ns")
    if not dated:
        raise SojournError("slot is a time span, but the trace holds plain numbers. Give slot in the same units.")
    if np.datetime_data(slot.dtype)[0] in ("Y", "M", "generic") or not slot / _SECOND > 0:
        raise SojournError(f"slot is {slot}, but it must be a fixed time span above 0, such as days or seconds.")
    return slot


def _slots_before(moments: Any, begin: Any, width: Any) -> Any:
    """How many whole slots lie between `begin` and each moment."""
    elapsed = np.asarray(moments - begin)
    if elapsed.dtype.kind == "m":
        return elapsed // width
    if elapsed.dtype.kind == "i" and width.is_integer() and width < 2**63:
        return elapsed // int(width)
    # 0.3 / 0.1 falls just short of 3, so a moment within rounding of an edge counts as on it.
    blur = np.spacing(np.maximum(np.abs(moments), abs(begin))) if elapsed.dtype.kind == "f" else 0.0
    with np.errstate(over="ignore"):
        return np.floor((elapsed + blur + 4e-16 * np.abs(elapsed)) / width)
