"""The fields of the library's messages, in the command's terms."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sojourn._core.errors import SojournError
from sojourn._core.messages import Field, text_of, worded

_FLAGS = {"covariates": "--covariate", "formulas": "--formula", "symbols": "--alphabet"}
_FLAGS |= {
    name: f"--{name.replace('_', '-')}"
    for name in (
        *("model", "emission", "durations", "stationary", "censor_first", "order", "tied", "pseudocount", "prior"),
        *("criterion", "labels", "lag", "lags", "memory", "max_iter", "max_delay", "tol", "steps", "states"),
        *("transform", "missing", "allowed", "like", "fixed", "clusters", "shared", "weights", "exact"),
    )
}
_ADVICE = {
    "in-python": "",
    "give-times": "Name their column with --time",
    "part-sequences": "name the column that says so with --sequence",
    "nan-is-missing": "Leave a missing value's cell empty",
    "categorical": "use --emission categorical for symbols",
    "nan-where": "Leave the cell empty where",
    "none-where": "Leave the cell empty where",
    "name-covariates": "Spell it as the file does",
    "pass-covariates": "Name each with --covariate",
    "declare-alphabet": "declare the alphabet with --alphabet and fit with a pseudocount",
    "more-counts": "--alphabet and a pseudocount",
    "count-in-slots": "Count times or gaps in slots first",
    "finite-memory": "Fit it with --lags, or use `sojourn decode`",
    "finish": "",
    "forced": "",
    "save": "",
    "scan": " by splitting the file",
    "symbol-probs": "Leave --quantile out.",
    "state-probs": "Leave --quantile out.",
    "lower-holdout": "Declare the --alphabet and set a --pseudocount",
    "raise-holdout": "Give",
    "absorbing": "Do not rely on its fitted law.",
    "fit-again": "it has not converged",
    "errors": "use --errors",
    "scenario": "Give them to sojourn forecast, with --scenario.",
    "bootstrap": "Try fewer --states, or share some parameters with --tied.",
    "drift-at-gaps": "Fill that value in, or fit the model again.",
    "longer-table": "Use a law with no last length, such as --durations negative-binomial.",
    "accept-gaps": "",
    "give-initial": " Leave --stationary out.",
    "other-emission": "choose another --emission",
    "prior": "set --prior 1",
}


_places: list[Callable[[int], str]] = []


@contextmanager
def placing(place: Callable[[int], str]) -> Iterator[None]:
    """Within this, and in an error that leaves it, a row is named by `place`."""
    _places.append(place)
    try:
        yield
    except SojournError as error:
        error.args = (in_flags(text_of(error)),)
        raise
    finally:
        _places.pop()


def _spelled(field: Field) -> str | None:
    if field.kind == "row" and _places:
        return _places[-1](field.key)
    if field.kind == "advice":
        return _ADVICE.get(field.key)
    if field.kind in ("argument", "name") and field.key in _FLAGS:
        return _FLAGS[field.key] + ("" if field.value is None else f" {field.value}")
    return None


def in_flags(message: str) -> str:
    return worded(message, _spelled)
