"""Statistics jointly with the state at the last row."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from sojourn._core.results import Statistics
from sojourn._inference.last_state import ByLastState
from sojourn._models.base import BaseModel


def with_last_state(plain: Statistics, model: BaseModel, parts: ByLastState) -> Statistics:
    """`plain`, with its `with_state`."""
    given = [model._reported(expected) for expected in parts.given.values()]

    def jointly(values: list[Any]) -> Any:
        if isinstance(values[0], dict):
            return {name: jointly([value[name] for value in values]) for name in values[0]}
        if not isinstance(values[0], np.ndarray):
            return values[0]
        table = np.zeros((parts.probs.size, *values[0].shape))
        for state, value in zip(parts.given, values, strict=True):
            table[state] = parts.probs.flat[state] * value
        return table.reshape(parts.probs.shape + values[0].shape)

    joint = {entry.name: jointly([getattr(part, entry.name) for part in given]) for entry in fields(plain)}
    return replace(plain, with_state=replace(Statistics(**joint), probs=parts.probs))
