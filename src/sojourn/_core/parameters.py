"""Check what a user holds or ties, count what is left, and move between parameter values."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from sojourn._core.component import Component, Parameter
from sojourn._core.constraints import Constraints, covers
from sojourn._core.errors import SojournError
from sojourn._core.types import Array

Part = TypeVar("Part", bound=Component)


def check_constraints(model: Component, rules: Constraints) -> None:
    parameters = model._parameters()
    parts = {path.partition(".")[0] for path, _ in model._children()}
    for argument, patterns in (("fixed", rules.held), ("tied", rules.ties)):
        for pattern in patterns:
            covered = {path: p for path, p in parameters.items() if covers(pattern, path)}
            if not covered and not (argument == "fixed" and pattern in {*parts, *model._arguments()}):
                raise SojournError(f"{argument} names {pattern!r}, but the parameters are {', '.join(parameters)}.")
            for path, parameter in covered.items():
                mask = np.shape(rules.held[pattern]) if argument == "fixed" else ()
                if mask != parameter.value.shape[: len(mask)]:
                    raise SojournError(
                        f"The mask for {pattern!r} has shape {mask}, but {path} has shape {parameter.value.shape}."
                    )
                if argument == "tied" and not path.startswith(("emission.", "durations.")):
                    raise SojournError(f"Only emissions and durations can be tied across states, not {path}.")


def free_entries(path: str, parameter: Parameter, rules: Constraints) -> Array:
    """True for each entry that fitting may change."""
    free = rules.free(path, parameter.value.shape)
    if parameter.held is not None:
        free = free & ~parameter.held
    return np.asarray(free & (parameter.value > 0) if parameter.kind == "simplex" else free)


def count_free(model: Component, rules: Constraints) -> int:
    """The number of free parameters, for AIC and BIC."""
    counts: dict[str, int] = {}
    for path, parameter in model._parameters().items():
        free, name = free_entries(path, parameter, rules), path
        if path.startswith("durations.") and rules.tied(path):
            name = "durations." + path.rpartition(".")[2]
        elif rules.tied(path) or parameter.shared:
            free = np.asarray(free.any(axis=0, keepdims=True))
        if parameter.kind == "simplex":
            free = np.maximum(free.sum(axis=parameter.axes) - 1, 0)
        elif parameter.kind == "covariance":
            free = np.tril(free)
        counts[name] = max(counts.get(name, 0), int(free.sum()))
    return sum(counts.values())


def log_prior(model: Component, rules: Constraints) -> float:
    """What pseudocounts add to the objective."""
    if not rules.pseudocount:
        return 0.0
    total = 0.0
    for path, parameter in model._parameters().items():
        chances = parameter.value[free_entries(path, parameter, rules)]
        if parameter.kind == "simplex":
            total += np.log(chances).sum()
        elif covers("emission", path) and path.endswith(".prob"):  # a binomial's law of two outcomes
            total += np.log((chances * (1 - chances))[(chances > 0) & (chances < 1)]).sum()
    return rules.pseudocount * total


def _straighten(parameter: Parameter) -> Array:
    """Onto a scale that has no bounds."""
    value, tiny = parameter.value, 1e-300
    match parameter.kind:
        case "positive" | "simplex":
            return np.asarray(np.log(np.maximum(value, tiny)))
        case "length":
            return np.asarray(np.log(np.maximum(value - 1, tiny)))
        case "unit":
            return np.asarray(np.log(np.maximum(value, tiny) / np.maximum(1 - value, tiny)))
    return value


def combine(models: Sequence[Part], weights: Sequence[float]) -> Part:
    """A weighted sum of models, with weights that add up to 1. It raises if the result is no valid model.

    An entry that is the same in all of them keeps its bits, so what is fixed or tied stays so.
    """
    sets = [model._parameters() for model in models]
    values = {}
    for path, last in sets[-1].items():
        if not all(path in found for found in sets):
            continue
        versions = [found[path] for found in sets]
        moving = np.any([version.value != last.value for version in versions], axis=0)
        anchor = _straighten(last)
        shift = sum(w * (_straighten(version) - anchor) for w, version in zip(weights, versions, strict=True))
        if last.kind in ("real", "angle", "covariance"):
            value = anchor + shift
        else:
            # A leap may not take a probability so near 0 that EM could not bring it back.
            value = np.exp(np.minimum(anchor + np.clip(shift, -10, 10), 700))
        if last.kind == "length":
            value = value + 1
        elif last.kind == "unit":
            value = value / (1 + value)
        elif last.kind == "simplex":
            moving &= last.value > 0
            share, total = (np.sum(part * moving, last.axes, keepdims=True) for part in (last.value, value))
            value = value * (share / np.where(total > 0, total, 1.0))
        values[path] = np.where(moving, value, last.value)
    return models[-1]._with_parameters(values)


def _unit_free(parameter: Parameter, like: Parameter) -> Array:
    if parameter.kind in ("simplex", "unit"):
        return np.asarray(2 * np.sqrt(parameter.value))
    if parameter.kind == "covariance":
        sd = np.sqrt(like.value.diagonal(axis1=-2, axis2=-1))
        return np.asarray(parameter.value / sd[..., None] / sd[..., None, :])
    if parameter.kind in ("real", "angle"):
        spread = np.ptp(like.value, axis=0) if like.value.ndim else 0.0
        return np.asarray((parameter.value - like.value) / np.where(spread > 0, spread, np.inf))
    return np.asarray(np.log(np.maximum(parameter.value, 1e-300)))


def squarem_step(trail: Sequence[Component]) -> float:
    """SQUAREM's step for three models in a row: the first move over its change, free of the data's units."""
    sets: list[Mapping[str, Parameter]] = [model._parameters() for model in trail]
    moved = bent = 0.0
    for path, last in sets[-1].items():
        if all(path in found for found in sets):
            first, second, third = (_unit_free(found[path], last) for found in sets)
            moved += float(np.square(second - first).sum())
            bent += float(np.square(third - 2 * second + first).sum())
    return float(np.sqrt(moved / bent)) if bent > 0 else 1.0


def revive(model: Part, start: Part) -> Part:
    """Give back a little of each probability that `start` had, so that other data can raise it again."""
    before = start._parameters()
    laws = {path: p.value for path, p in model._parameters().items() if p.kind == "simplex"}
    return model._with_parameters({path: 0.9999 * law + 0.0001 * before[path].value for path, law in laws.items()})
