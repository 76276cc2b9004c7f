"""How well the data pin down each parameter."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Kind, Parameter
from sojourn._core.display import Block, Shown
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names
from sojourn._core.types import Array
from sojourn._core.vector import FreeParameters, by_path, entry_name, flat
from sojourn._models.base import BaseModel

FREE, FIXED, BOUNDARY, UNDETERMINED = "free", "fixed", "boundary", "undetermined"
_FIELDS = ("estimate", "standard_error", "lower", "upper", "status")


class Axes(NamedTuple):
    """Shifts of the fitted model's vector, as rows."""

    free: FreeParameters[BaseModel]
    known: Array  # independent, and each one standard error long; a bootstrap has none
    open: Array  # along which the data leave the model undetermined


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Uncertainty(Shown):
    """Each mapping leads from a name such as "emission.mean", or "stay", to an array of that parameter's shape.

    Attributes:
        estimate, standard_error: The fitted value, and how far it would typically move with other such data.
        lower, upper: The ends of an interval that holds the true value with chance `level`. For an angle they
            are those of an arc through the estimate, so one may lie past ±π.
        status: "free"; "fixed", with a standard error of 0; or "boundary" or "undetermined", with NaN for the
            standard error and the interval.
        method: "observed information" or "bootstrap".
        models: The fits to a bootstrap's simulated data, from which any other figure's spread follows.
        warnings: What should be known before the figures are trusted.
        names: Those of the states, if they have any.

    >>> y = np.repeat([0.0, 5.0, 0.0, 5.0], 50) + np.random.default_rng(0).normal(size=200)
    >>> errors = sj.fit(y, states=2, model="hmm").uncertainty()
    >>> errors.standard_error["emission.mean"].round(1)
    array([0.1, 0.1])
    """

    estimate: Mapping[str, Array]
    standard_error: Mapping[str, Array]
    lower: Mapping[str, Array]
    upper: Mapping[str, Array]
    status: Mapping[str, Array]
    level: float
    method: str
    warnings: tuple[str, ...] = ()
    names: Names = None
    models: tuple[BaseModel, ...] = field(default=())
    _axes: Axes | None = None
    _covariates: Names = None  # those that are read by position

    def _entries(self, covariates: Names = None) -> Iterator[tuple[Any, ...]]:
        """A label and the `_FIELDS` of each entry that is not fixed."""
        for path, status in self.status.items():
            for index in np.ndindex(status.shape):
                if status[index] != FIXED:
                    label = entry_label(path, index, status.shape, self.names, covariates)
                    yield label, *(getattr(self, name)[path][index].item() for name in _FIELDS)

    def to_pandas(self) -> Any:
        """The table of estimates.

        Returns:
            A frame with a row for each entry that is not fixed, and a column for each of the five mappings.
        """
        import pandas as pd

        return pd.DataFrame(list(self._entries()), columns=["parameter", *_FIELDS]).set_index("parameter")

    def _blocks(self) -> list[Block]:
        table = [["parameter", "estimate", "standard error", "lower", "upper"]]
        for label, estimate, error, lower, upper, status in self._entries(self._covariates):
            if status == FREE:
                digits = 4 + (int(math.log10(abs(estimate) / error)) if abs(estimate) > error > 0 else 0)
                shown = [f"{value:.{digits}g}" for value in (estimate, lower, upper)]
                table.append([label, shown[0], f"{error:.3g}", *shown[1:]])
            else:
                table.append([label, f"{estimate:.4g}", status, "", ""])
        title = f"Standard errors and {100 * self.level:g}% intervals from the {self.method}"
        return [title, table, *(f"Warning: {message}" for message in self.warnings)]


def entry_label(
    path: str, index: tuple[int, ...], shape: tuple[int, ...], names: Names, covariates: Names = None
) -> str:
    """With states by their names, and so the covariates of a regression or a `Logit`."""
    part, parts = path.partition(".")[0], [str(i) for i in index]
    if covariates and path.endswith(".coefficients") and len(shape) > 1 and shape[-1] == len(covariates):
        parts[-1] = covariates[index[-1]]
    if names and re.match(r"durations\.\d+\.", path):
        _, state, name = path.split(".", 2)
        path = f"durations.{names[int(state)]}.{name}"
    elif names and index:
        moves = part in ("transitions", "jumps", "rates", "silent", "arriving")
        first = len(index) - 2 if moves and part == path else 0
        for axis in range(first, first + 1 + moves):
            if shape[axis : axis + 1] == (len(names),):
                parts[axis] = names[index[axis]]
    return entry_name(path, parts)


def check_level(level: Any) -> float:
    if not 0 < check.number("level", level) < 1:
        raise SojournError(f"level is {level}, but it must be between 0 and 1, such as 0.95.")
    return float(level)


def reported(model: BaseModel) -> dict[str, Parameter]:
    """The parameters, and the mean stay in each state."""
    kind: Kind = "positive" if model._timed else "length"
    return model._parameters() | {"stay": Parameter(np.asarray(model._describe()["stay"], float), kind)}


def entries(parameters: Mapping[str, Parameter]) -> Array:
    return flat([parameter.value for parameter in parameters.values()])


def entries_like(model: BaseModel, like: Mapping[str, Parameter]) -> Array:
    found = reported(model)
    # A table loses its tail as a parameter when no stay reaches it.
    return entries({path: found.get(path, parameter) for path, parameter in like.items()})


def open_ways(free: FreeParameters[BaseModel], undetermined: Mapping[str, Array]) -> Array:
    """As `Axes.open`: one shift that moves every place which a fit marked as `undetermined`, if there is any."""
    nudge = _marks(free, undetermined)[free.leaders] * np.linspace(0.5, 1, free.size)
    return nudge[None][: int(nudge.any())]


def _marks(free: FreeParameters[BaseModel], undetermined: Mapping[str, Array]) -> Array:
    return flat([undetermined.get(path, np.zeros(p.value.shape, bool)) for path, p in free.parameters.items()], bool)


def left_open(free: FreeParameters[BaseModel], undetermined: Mapping[str, Array]) -> Array:
    """True for each reported entry that a fit marked as `undetermined`, and for each stay that depends on one."""
    marks = _marks(free, undetermined)
    nudge = (marks & free.bounded)[free.leaders] * np.linspace(0.01, 0.02, free.size)
    before, after = (reported(model)["stay"].value for model in (free.model, free.moved(nudge)))
    return np.append(marks, ~np.isclose(before, after, rtol=1e-9))


def assembled(model: BaseModel, errors: Array, lower: Array, upper: Array, status: Array, **rest: Any) -> Uncertainty:
    """From flat arrays, whose entries count only where `status` is free."""
    parameters = reported(model)
    estimate = entries(parameters)

    def marked(values: Array, if_fixed: Any) -> dict[str, Array]:
        return by_path(np.select([status == FREE, status == FIXED], [values, if_fixed], np.nan), parameters)

    return Uncertainty(
        estimate=by_path(estimate, parameters),
        standard_error=marked(errors, 0.0),
        lower=marked(lower, estimate),
        upper=marked(upper, estimate),
        status=by_path(status, parameters),
        names=model.names,
        _covariates=model._layout.covariates,
        **rest,
    )
