"""The names of the results' columns, the same in every command."""

from collections.abc import Sequence

import numpy as np

from sojourn._api.model import Model
from sojourn._cli.layout import remembered
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._models.switching.results import Estimate

Columns = dict[str, Array]


def by_state(prefix: str, model: Model, probs: Array) -> Columns:
    return {f"{prefix}_{name}": column for name, column in zip(model._state_names, probs.T, strict=True)}


def by_cluster(probs: Array) -> Columns:
    """The likeliest cluster, and the chance of each."""
    return {"cluster": probs.argmax(axis=1)} | {f"membership_{k}": column for k, column in enumerate(probs.T)}


def state_labels(model: Model, states: Array) -> Array:
    return states if model.names is None else np.array(model.names, object)[states]


def value_names(model: Model) -> Sequence[str]:
    """Values that are not on the file's scale do not go by its names."""
    names = model._about.get("columns") or _numbered("value", model._n_features)
    transform = model._about.get("transform")
    return [f"{name}_{transform.replace('-', '_')}" for name in names] if transform else names


def target_names(model: Model, size: int) -> Sequence[str]:
    return _numbered(remembered(model).get("target", "hidden"), size)


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}_{k + 1}" for k in range(count)]


def by_name(names: Sequence[str], values: Array, suffix: str = "") -> Columns:
    return {name + suffix: column for name, column in zip(names, values.reshape(-1, len(names)).T, strict=True)}


def estimated(prefix: str, model: Model, estimate: Estimate) -> Columns:
    """The hidden value's mean and, where its variance is known, its 95% band."""
    names = [f"{prefix}_{name}" for name in target_names(model, int(np.prod(estimate.mean.shape[1:])))]
    columns = by_name(names, estimate.mean)
    if estimate.variance is not None:
        lower, upper = estimate.band()
        columns |= by_name(names, lower, "_lower") | by_name(names, upper, "_upper")
    return columns


def merged(*parts: Columns) -> Columns:
    columns: Columns = {}
    for part in parts:
        if twice := columns.keys() & part.keys():
            raise SojournError(f"Two results would be called {twice.pop()!r}. Rename that column or state, and refit.")
        columns |= part
    return columns
