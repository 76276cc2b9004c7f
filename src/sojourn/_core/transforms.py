"""Transforms that turn a series which wanders or grows into one that has regimes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.encoding import refuse_values
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array


class Transform(NamedTuple):
    """A log, a difference from the row before, or the one and then the other."""

    name: str
    plural: str
    logs: bool
    differences: bool

    def apply(self, raw: Sequences, before: Array | None) -> Array:
        """The values, transformed. A change over more than one step has another law, so it is missing.

        `before` is the raw row before these in their first sequence, if they carry one on.
        """
        values = raw.values
        if values.dtype == object:
            raise SojournError(
                argument("transform", self.name)
                + " needs numbers in every column, but some are read as symbols. Leave those out, or the transform."
            )
        if self.logs:
            refuse_values(
                raw,
                values <= 0,
                "That has no logarithm, which "
                + argument("transform", self.name)
                + " needs. If it stands for no value, declare it with "
                + argument("missing")
                + "; otherwise fit with "
                + argument("transform", "difference")
                + ".",
            )
        if not self.differences:
            return np.asarray(np.log(values))
        rows = np.vstack([np.full(values.shape[1], np.nan) if before is None else before, values])
        with np.errstate(over="ignore"):  # a model refuses the infinite row by name
            changes: Array = np.diff(np.log(rows) if self.logs else rows, axis=0)
        changes[raw.bounds[1:-1]] = np.nan
        return changes

    def phrase(self, columns: Sequence[str] | None) -> str:
        """As in "log returns of 'close'"."""
        if not columns or len(columns) > 3:
            return f"{self.plural} of " + (f"all {len(columns)} columns" if columns else "the values")
        return f"{self.plural} of {', '.join(map(repr, columns))}"


TRANSFORMS = {
    each.name: each
    for each in (
        Transform("log-return", "log returns", logs=True, differences=True),
        Transform("difference", "differences", logs=False, differences=True),
        Transform("log", "logs", logs=True, differences=False),
    )
}


def transform_named(name: Any) -> Transform:
    if not isinstance(name, str) or name not in TRANSFORMS:
        raise SojournError(argument("transform") + f" takes one of {', '.join(TRANSFORMS)}, not {name!r:.40}.")
    return TRANSFORMS[name]


def scale_of(about: Mapping[str, Any]) -> str | None:
    """What a model's values are, in words, if they are not those of its file."""
    return TRANSFORMS[about["transform"]].phrase(about.get("columns")) if "transform" in about else None
