"""The M-step of the clusters, with the parts that all of them share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.arguments import is_deferred
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.labels import renumbered
from sojourn._core.messages import argument, name_of
from sojourn._core.types import Sums
from sojourn._inference.forward_backward import add_sums
from sojourn._models.base import BaseModel

# The parts that have a term of their own in the expected log-likelihood.
_SEPARABLE = ("initial", "transitions", "jumps", "rates", "durations", "emission", "observed", "kernel", "matrices")


def parts_of(model: BaseModel) -> list[str]:
    """The arguments that hold its parameters."""
    return list(dict.fromkeys(path.partition(".")[0] for path in model._parameters()))


def as_shared(shared: Any) -> tuple[str, ...]:
    return () if shared is None else tuple(shared) if isinstance(shared, list | tuple) else (shared,)


def check_parts(shared: Sequence[str], model: BaseModel) -> None:
    parts = parts_of(model)
    if unknown := [name for name in shared if name not in parts or name not in _SEPARABLE]:
        able = ", ".join(part for part in parts if part in _SEPARABLE)
        raise SojournError(name_of("shared") + f" names {unknown[0]!r}, but clusters can share these parts: {able}.")
    if getattr(model, "stationary", False) and len({part in shared for part in parts if part != "emission"}) > 1:
        raise SojournError("With a stationary start, clusters must share all of how they move, or none of it.")


def check_shared(shared: Any, models: Sequence[BaseModel]) -> tuple[str, ...] | None:
    names, first = as_shared(shared), models[0]
    if not names or is_deferred():
        return names or None
    check_parts(names, first)
    for k, model in enumerate(models):
        if type(model) is not type(first) or model.n_states != first.n_states:
            raise SojournError(argument("shared") + " needs clusters of one kind, with the same number of states.")
        if unequal := [name for name in names if with_parts(model, first, [name]) != model]:
            raise SojournError(f"The clusters share their {unequal[0]}, so models[{k}] must have that of models[0].")
    return names


def with_parts(model: BaseModel, other: BaseModel, parts: Sequence[str]) -> BaseModel:
    theirs = other._arguments()
    # The formula on the stays is a part of their durations.
    names = [*parts, *({"hazard"} & theirs.keys() if "durations" in parts else ())]
    return model._replace(**{name: theirs[name] for name in names})


def holding(rules: Constraints, parts: Sequence[str]) -> Constraints:
    return replace(rules, held={**rules.held, **dict.fromkeys(parts, True)})


def pooled_sums(models: Sequence[BaseModel], sums: Sequence[Sums]) -> Sums:
    """In the terms of the first model. Those of parts that differ in their shapes are its own."""
    # Emissions are the same already, or are not shared and may be of other families.
    emission = [part for part in parts_of(models[0]) if part == "emission"]
    restated = [m._restate(own, with_parts(models[0], m, emission)) for m, own in zip(models, sums, strict=True)]
    shapes = {name: np.shape(value) for name, value in sums[0].items()}
    return add_sums({name: v for name, v in own.items() if np.shape(v) == shapes.get(name)} for own in restated)


def updated_clusters(
    models: Sequence[BaseModel], shared: Sequence[str], sums: Sequence[Sums], rules: Constraints
) -> list[BaseModel]:
    """The expected log-likelihood is a sum over the parts, so each can be found with the others held."""

    def updated(cluster: int, own: Sums, held: Sequence[str]) -> BaseModel:
        model, inner = models[cluster], replace(holding(rules, held).within(f"models.{cluster}"), notes=[])
        new = model._update(own, inner)
        for note in inner.notes:
            rules.warn(renumbered(note, sum(each.n_states for each in models[:cluster]) + np.arange(model.n_states)))
        return new

    new = [updated(k, own, shared) for k, own in enumerate(sums)]
    if not shared:
        return new
    own_audit, rules = rules.audit, replace(rules, audit=type(rules.audit)())
    common = updated(0, pooled_sums(models, sums), [part for part in parts_of(models[0]) if part not in shared])
    for kind, found in vars(rules.audit).items():
        getattr(own_audit, kind).update({path: seen for path, seen in found.items() if path.split(".")[2] in shared})
    return [with_parts(model, common, shared) for model in new]
