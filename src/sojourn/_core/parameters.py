"""Check what a user holds or ties, count what is left, and weigh the pseudocounts."""

import numpy as np

from sojourn._core.component import Component
from sojourn._core.constraints import Constraints, covers
from sojourn._core.errors import SojournError
from sojourn._core.messages import name_of
from sojourn._core.types import Sums
from sojourn._core.vector import FreeParameters, Part, free_entries


def check_constraints(model: Component, rules: Constraints) -> None:
    if not (rules.held or rules.ties):
        return
    parameters = model._parameters()
    parts = {path.partition(".")[0] for path, _ in model._children()}
    for argument, patterns in (("fixed", rules.held), ("tied", rules.ties)):
        for pattern in patterns:
            covered = {path: p for path, p in parameters.items() if covers(pattern, path)}
            if not covered and not (argument == "fixed" and pattern in {*parts, *model._arguments()}):
                raise SojournError(
                    name_of(argument) + f" names {pattern!r}, but the parameters are {', '.join(parameters)}."
                )
            for path, parameter in covered.items():
                mask = np.shape(rules.held[pattern]) if argument == "fixed" else ()
                if mask != parameter.value.shape[: len(mask)]:
                    raise SojournError(
                        f"The mask for {pattern!r} has shape {mask}, but {path} has shape {parameter.value.shape}."
                    )
                if argument == "tied" and parameter.tying is None:
                    raise SojournError(f"Only emissions and durations can be tied across states, not {path}.")


def count_free(model: Component, rules: Constraints) -> int:
    return FreeParameters(model, rules).size


def _is_binomial(path: str) -> bool:
    """Its one chance stands for a law of two outcomes."""
    return covers("emission", path) and path.endswith(".prob")


def log_prior(model: Component, rules: Constraints) -> float:
    """What pseudocounts add to the objective."""
    if not rules.pseudocount:
        return 0.0
    total = 0.0
    for path, parameter in model._parameters().items():
        chances = parameter.value[free_entries(path, parameter, rules)]
        if parameter.kind == "simplex":
            total += np.log(chances).sum()
        elif _is_binomial(path):
            total += np.log((chances * (1 - chances))[(chances > 0) & (chances < 1)]).sum()
    return rules.pseudocount * total


def log_prior_gradient(model: Component, rules: Constraints) -> Sums:
    """Of `log_prior`, as `FreeParameters.pulled_back` takes it."""
    return {
        path: rules.pseudocount * (np.ones_like(p.value) if p.kind == "simplex" else 1 - 2 * p.value)
        for path, p in model._parameters().items()
        if p.kind == "simplex" or _is_binomial(path)
    }


def revive(model: Part, start: Part) -> Part:
    """Give back a little of each probability that `start` had, so that other data can raise it again."""
    before = start._parameters()
    laws = {path: p.value for path, p in model._parameters().items() if p.kind == "simplex"}
    return model._with_parameters({path: 0.9999 * law + 0.0001 * before[path].value for path, law in laws.items()})
