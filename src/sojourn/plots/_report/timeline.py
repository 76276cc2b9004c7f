"""The rows of a strip, packed for the script that lets a reader zoom.

They go as *bins* of consecutive rows: one row each if there is room, and otherwise summaries of several.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from sojourn._core.display import printable
from sojourn._core.types import Array
from sojourn.plots._series import MOST_SYMBOLS
from sojourn.plots._strip import Strip, on_clock
from sojourn.plots._style import state_colours, state_labels

# A browser redraws this many rows, or summaries, without a stutter.
_MOST_ROWS, _MOST_SUMMARIES, _FEWEST_BINS = 1_000_000, 150_000, 200
_MOST_CHANCES, _LIKELIEST = 20_000_000, 8
# Where rows are summarised, this share of the bins keeps the last ones as they are.
_RECENT = 0.1


def packed(strip: Strip, columns: Sequence[int], room: int) -> Markup | None:
    """As finely as fits in `room` letters, if at all."""
    rows, most = len(strip), _MOST_CHANCES // strip.subject.model.n_states
    bins = rows if rows <= min(_MOST_ROWS, most, room // len(columns)) else min(_MOST_SUMMARIES, most, rows // 2)
    while len(text := _text(*_contents(strip, columns, _edges(strip, bins)))) > room:
        # A summary takes about twice the room of a row.
        bins = min(int(bins * room / len(text) * (0.4 if bins == rows else 0.9)), _MOST_SUMMARIES)
        if bins < _FEWEST_BINS:
            return None
    return Markup(text)


def _edges(strip: Strip, bins: int) -> Array:
    """The first row of each bin, and then the number of rows. None spans two sequences, unless those are too many."""
    if bins >= (rows := len(strip)):
        return np.arange(rows + 1)
    recent, bounds = int(_RECENT * bins), strip.rows.bounds
    bounds = bounds if 2 * len(bounds) < bins else bounds[:0]
    early = np.arange(0, rows - recent, -(-(rows - recent) // (bins - recent - len(bounds))))
    return np.unique(np.concatenate([early, bounds, np.arange(rows - recent, rows + 1)]))


def _contents(strip: Strip, columns: Sequence[int], edges: Array) -> tuple[dict[str, Any], dict[str, Array]]:
    subject, model, firsts, lasts = strip.subject, strip.subject.model, edges[:-1], edges[1:] - 1
    probs = strip.probs_between(edges)
    likeliest = np.sort(np.argpartition(-probs, min(_LIKELIEST, model.n_states) - 1)[:, :_LIKELIEST])
    exact = len(firsts) == len(strip)
    arrays = {
        "edges": edges.astype("<f8"),
        "path": (strip.states if exact else _commonest(strip.states, edges, model.n_states)).astype("<u2"),
        "likeliest": likeliest.T.astype("<u2"),
        "chances": (100 * np.take_along_axis(probs, likeliest, 1).T).round().astype("u1"),
    }
    states = [printable(label) for label in state_labels(model)]
    about: dict[str, Any] = {"states": states, "colours": state_colours(model), "columns": [], "time": None}
    clocks = {"x": (strip.x, strip.name, strip.is_dated)}
    if subject.time is not None and not strip.is_timed:
        clocks["time"] = (*on_clock(subject.time[strip.span], subject.time_name), subject.time.dtype.kind == "M")
    for key, (values, name, dated) in clocks.items():
        about[key] = {"name": printable(name), "letters": 0, "whole": key == "x" and strip.is_whole}
        if dated:
            values = (np.asarray(subject.time)[strip.span] - np.datetime64("1970")) / np.timedelta64(1, "ms")
            about[key]["letters"] = _letters_of_date(values)
        arrays |= {key: values[firsts].astype("<f8")} | ({} if exact else {f"{key}End": values[lasts].astype("<f8")})
    if len(bounds := strip.rows.bounds) > 2:
        first, last = (bounds.searchsorted(rows, "right") - 1 for rows in (firsts, lasts))
        named, places = np.unique([first, last], return_inverse=True)
        about["sequences"] = [printable(subject.sequence_name(k)) for k in named.tolist()]
        arrays["sequence"], arrays["sequenceEnd"] = places.reshape(2, -1).astype("<u4")
        arrays["step"] = (firsts - bounds[first]).astype("<u4")
    for k, column in enumerate(columns):
        symbols, values = subject.symbols(column), strip.values(column)
        marked = symbols is not None and len(symbols) <= MOST_SYMBOLS
        names = symbols and [printable(str(symbol))[:60] for symbol in symbols]
        about["columns"].append({"name": printable(subject.columns[column]), "symbols": names, "marked": marked})
        own = _summaries(values, strip.states, edges, marked) if marked or not exact else {"low": _narrowed(values)}
        arrays |= {f"{name}{k}": array for name, array in own.items()}
    return about, arrays


def _letters_of_date(milliseconds: Array) -> int:
    """How much of an ISO date it takes to write these."""
    known = milliseconds[~np.isnan(milliseconds)]
    return next((size for size, unit in ((10, 864e5), (16, 6e4), (19, 1e3)) if not (known % unit).any()), 23)


def _commonest(states: Array, edges: Array, n_states: int) -> Array:
    pairs = np.arange(0, (len(edges) - 1) * n_states, n_states).repeat(np.diff(edges)) + states
    counts: Array = np.bincount(pairs, minlength=(len(edges) - 1) * n_states).reshape(-1, n_states)
    return np.asarray(counts.argmax(axis=1))


def _summaries(values: Array, states: Array, edges: Array, marked: bool) -> dict[str, Array]:
    """The extremes of each bin, and their states; or, if it is `marked`, a bit for each symbol that occurs."""
    if marked:
        bits = (1 << np.nan_to_num(values).astype(np.int32)) * ~np.isnan(values)
        return {"low": np.bitwise_or.reduceat(bits, edges[:-1]).astype("<u4")}
    found: dict[str, Array] = {}
    for name, extreme in (("low", np.fmin), ("high", np.fmax)):
        ends = extreme.reduceat(values, edges[:-1])
        owners = np.maximum.reduceat(states * (values == ends.repeat(np.diff(edges))), edges[:-1])
        found |= {name: _narrowed(ends), f"{name}State": owners.astype("<u2")}
    return found


def _narrowed(values: Array) -> Array:
    """In single precision, unless that would blur the plot or change a whole number."""
    known = values[~np.isnan(values)]
    size, span = (np.abs(known).max(), known.max() / 2 - known.min() / 2) if len(known) else (1, 1)
    return values.astype("<f4" if 1e-30 < size < 1e7 and size < 1e3 * span else "<f8")


def _text(about: dict[str, Any], arrays: dict[str, Array]) -> str:
    """A line of JSON, and then each array by planes of bytes and as differences, which deflate far better."""
    about["arrays"] = [[name, array.dtype.str[1:], array.size] for name, array in arrays.items()]
    parts = [json.dumps(about).encode() + b"\n"]
    for array in arrays.values():
        planes = array.ravel().view(np.uint8).reshape(-1, array.itemsize).T.ravel()
        parts.append(np.diff(planes, prepend=np.uint8(0)).tobytes())
    return base64.b64encode(zlib.compress(b"".join(parts), 4)).decode()
