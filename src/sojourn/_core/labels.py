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
# A set of states is coded below that, as the complement of a number with a bit for each.
_MOST_IN_SETS, _EITHER = 62, "|"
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


def text_of_label(label: Any) -> str | None:
    if isinstance(label, set | frozenset):
        return _EITHER.join(sorted(filter(None, map(text_of_label, label)))) or None
    if is_missing(label) or (label == "" if isinstance(label, str) else label == UNKNOWN):
        return None
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _distinct(labels: Array) -> tuple[list[str | None], Array]:
    if labels.dtype.kind in "OT":
        seen: dict[str | None, int] = {}
        inverse = np.array([seen.setdefault(text_of_label(label), len(seen)) for label in labels.tolist()], np.intp)
        return list(seen), inverse
    values, inverse = np.unique(labels, return_inverse=True)
    return [text_of_label(value) for value in values.tolist()], inverse


def names_in(labels: Array) -> list[str]:
    """The labels that occur: numbers by size, then text."""
    found = {text for text in _distinct(labels)[0] if text is not None}
    found -= {text for text in found if _EITHER in text and found.issuperset(text.split(_EITHER))}
    return sorted(found, key=lambda text: (0, int(text), "") if text.isdecimal() else (1, 0, text))


def set_code(text: str | None, states: dict[str | None, int]) -> int | None:
    """Of a set such as "a|b", or None if a member is not among the `states`."""
    members = {states.get(part.strip(), _MOST_IN_SETS) for part in str(text).split(_EITHER)}
    if max(members) >= _MOST_IN_SETS:
        return None
    return ~sum(1 << state for state in members) if len(members) > 1 else members.pop()


def ruled_out(labels: Array, states: Array) -> Array:
    """(T, len(states)): true where a row's encoded label says that it is not in that state."""
    known = labels[:, None]
    out = (known != UNKNOWN) & (known != states)
    if (sets := labels < UNKNOWN).any():
        out[sets] = known[sets] >> np.minimum(states, _MOST_IN_SETS) & 1
    return np.asarray(out)


def encode_labels(rows: Sequences, labels: Array, names: Names, n_states: int) -> Array:
    """Each row's state or set. A state goes by its name or, unless the names are numbers too, by its number."""
    known = state_names(names, n_states)
    states: dict[str | None, int] = {None: UNKNOWN} | {name: i for i, name in enumerate(known)}
    if not any(name.isdecimal() for name in known):
        states |= {str(i): i for i in range(n_states)}
    if names is None:
        states |= {"False": 0, "True": 1} if n_states > 1 else {}
    texts, inverse = _distinct(labels)
    codes = [states[text] if text in states else set_code(text, states) for text in texts]
    if None in codes:
        row = int(np.array([code is None for code in codes])[inverse].argmax())
        raise RowError(
            "The label at "
            + rows.place(row)
            + f" is {texts[inverse[row]]!r}, but the states are {', '.join(known)}. "
            + advice("none-where", "Use None or -1 where")
            + " the state is unknown.",
            rows.number(row),
        )
    return np.asarray(np.array(codes, np.int64)[inverse])
