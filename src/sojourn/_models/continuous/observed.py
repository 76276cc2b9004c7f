"""Observations that are the states themselves, or say only that the state is in a set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.encoding import refuse_values
from sojourn._core.labels import UNKNOWN, set_code, text_of_label
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn.emissions import Categorical, Emission

OBSERVED = "observed"


def observed(symbols: Sequence[Any]) -> Categorical:
    """The emission in which each state gives its own symbol."""
    return Categorical(np.eye(len(symbols)), symbols)


def is_observed(emission: Emission) -> bool:
    if not isinstance(emission, Categorical) or emission.probs.shape[0] != emission.probs.shape[1]:
        return False
    return bool(((emission.probs > 0).sum(axis=0) == 1).all() and emission.probs.max(axis=1).min() == 1)


def without_sets(rows: Sequences, symbols: Sequence[Any] = ()) -> tuple[Sequences, Array]:
    """With a missing value for each set, such as {1, 2} or "1|2", that is not one of `symbols`; and those rows."""
    if rows.values.dtype.kind not in "OUT":
        return rows, np.empty(0, np.intp)
    cells = rows.values[:, 0].tolist()
    flags = [isinstance(c, set | frozenset) or (isinstance(c, str) and "|" in c and c not in symbols) for c in cells]
    values = rows.values.astype(object)
    values[flags] = None
    return rows.with_values(values), np.flatnonzero(flags)


def with_sets_as_labels(encoded: Sequences, given: Sequences, places: Array, emission: Categorical) -> Sequences:
    """The sets at these `places` of the `given` rows become labels, where there are none."""
    states = dict(zip(map(text_of_label, emission._alphabet), emission.probs.argmax(axis=0).tolist(), strict=True))
    codes = [set_code(text_of_label(cell), states) for cell in given.values[places, 0]]
    strange = np.zeros(given.values.shape, bool)
    strange[places, 0] = [code is None for code in codes]
    refuse_values(given, strange, f"A set may hold only the states {', '.join(map(str, emission._alphabet))}.")
    labels = np.full(len(given), UNKNOWN) if encoded.labels is None else encoded.labels.copy()
    labels[places] = np.where(labels[places] == UNKNOWN, np.array(codes), labels[places])
    return replace(encoded, labels=labels)
