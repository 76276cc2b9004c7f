"""The names of states, and labels that refer to them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn._core.encoding import RowError, is_missing
from sojourn._core.errors import SojournError
from sojourn._core.messages import advice, state_at, worded
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array

UNKNOWN = -1
Names = tuple[str, ...] | None


def check_names(names: Sequence[str] | None, n_states: int) -> Names:
    if names is None:
        return None
    if isinstance(names, str) or not np.iterable(names) or not all(isinstance(name, str) for name in names):
        raise SojournError("names must be a list of strings, one for each state.")
    if len(names) != n_states or len(set(names)) != n_states:
        raise SojournError(f"names must be {n_states} different strings, one for each state.")
    return tuple(map(str, names))


def state_names(names: Names, n_states: int) -> tuple[str, ...]:
    return names or tuple(map(str, range(n_states)))


def renamed(message: str, names: Sequence[str]) -> str:
    """A message that knows states by number, with `names` in their place."""
    return worded(message, lambda field: names[field.key] if field.kind == "state" and field.key < len(names) else None)


def renumbered(message: str, numbers: Array) -> str:
    """The message about a model in which state i has become state `numbers[i]`."""
    return worded(
        message,
        lambda field: state_at(numbers[field.key]) if field.kind == "state" and field.key < len(numbers) else None,
    )


def _text(label: Any) -> str | None:
    if is_missing(label) or (label == "" if isinstance(label, str) else label == UNKNOWN):
        return None
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _distinct(labels: Array) -> tuple[list[str | None], Array]:
    if labels.dtype.kind in "OT":
        seen: dict[str | None, int] = {}
        inverse = np.array([seen.setdefault(_text(label), len(seen)) for label in labels.tolist()], np.intp)
        return list(seen), inverse
    values, inverse = np.unique(labels, return_inverse=True)
    return [_text(value) for value in values.tolist()], inverse


def names_in(labels: Array) -> list[str]:
    """The labels that occur: numbers by size, then text."""
    found = {text for text in _distinct(labels)[0] if text is not None}
    return sorted(found, key=lambda text: (0, int(text), "") if text.isdecimal() else (1, 0, text))


def encode_labels(rows: Sequences, labels: Array, names: Names, n_states: int) -> Array:
    """Each row's state. A label is a state's name or, unless the names are numbers too, its number."""
    known = state_names(names, n_states)
    states: dict[str | None, int] = {None: UNKNOWN} | {name: i for i, name in enumerate(known)}
    if not any(name.isdecimal() for name in known):
        states |= {str(i): i for i in range(n_states)}
    if names is None:
        states |= {"False": 0, "True": 1} if n_states > 1 else {}
    texts, inverse = _distinct(labels)
    codes = np.array([states.get(text, -2) for text in texts], np.int64)[inverse]
    if (codes < UNKNOWN).any():
        row = int(codes.argmin())
        raise RowError(
            "The label at "
            + rows.place(row)
            + f" is {texts[inverse[row]]!r}, but the states are {', '.join(known)}. "
            + advice("none-where", "Use None or -1 where")
            + " the state is unknown.",
            rows.number(row),
        )
    return np.asarray(codes)
