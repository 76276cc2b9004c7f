"""What residuals say is wrong with a model, and the argument that mends it."""

from collections.abc import Sequence

import numpy as np

from sojourn._core.messages import argument, cause
from sojourn._core.types import Array
from sojourn._diagnostics.residuals import Residuals
from sojourn._models.base import BaseModel
from sojourn.emissions import (
    Emission,
    Gaussian,
    Independent,
    MultivariateGaussian,
    MultivariateStudentT,
    Poisson,
    StudentT,
    ZeroInflated,
)

CORRELATED, HEAVY_TAILED = "correlated", "heavy-tailed"
# A fault is reported if it is both beyond chance, in standard errors, and large enough to matter.
_BEYOND_CHANCE, _LEAST_CORRELATION, _FAR, _LEAST_FAR_SHARE = 3.5, 0.1, 3.0, 0.01
_NORMAL_FAR_SHARE = 0.0027
# The mean size of a residual, in root mean squares, is 0.80 for a normal law, and 0.735 for a t with 5 degrees.
_GRAVE_CORRELATION, _GRAVE_ERRORS, _GRAVE_FAR_SHARE, _GRAVE_SIZE = 0.55, 7.0, 0.03, 0.725
_MOST_NAMED, _LAGS = 4, 20


def family_by_column(model: BaseModel) -> list[Emission | None]:
    def of(family: Emission) -> list[Emission | None]:
        if isinstance(family, Independent):
            return [each for part in family.families for each in of(part)]
        return [family] * (family.n_features or model._n_features)

    return of(model.emission) if hasattr(model, "emission") else [None] * model._n_features


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _with_memory(family: Emission | None) -> str | None:
    if isinstance(family, MultivariateGaussian | MultivariateStudentT) and family.n_features > 1:
        return "vector-autoregression"
    return "autoregression" if isinstance(family, Gaussian | StudentT | MultivariateGaussian) else None


def _with_tails(family: Emission | None) -> str | None:
    if isinstance(family, ZeroInflated):
        inner = _with_tails(family.family)
        return inner and "zero-inflated-" + inner
    if isinstance(family, Poisson):
        return "negative-binomial"
    if isinstance(family, MultivariateGaussian):
        return "multivariate-student-t"
    return "student-t" if isinstance(family, Gaussian) else None


def _is_heavy(values: Array, grave: bool) -> bool:
    far, expected = np.count_nonzero(np.abs(values) > _FAR), _NORMAL_FAR_SHARE * len(values)
    if far <= expected + _BEYOND_CHANCE * np.sqrt(expected) + 1:
        return False
    if np.abs(values).mean() < _GRAVE_SIZE * np.sqrt(np.square(values).mean()):
        return True
    return bool(far > (_GRAVE_FAR_SHARE if grave else _LEAST_FAR_SHARE) * len(values))


def faults(model: BaseModel, found: Residuals, names: Sequence[str], *, grave: bool) -> dict[str, str]:
    """A message for each kind of fault. A `grave` one is large, and has a family that mends it."""
    table, families = found.values.reshape(len(found.values), -1), family_by_column(model)
    lags = 1 if grave else int(np.clip(found.lengths.max() // 4, 1, _LAGS))
    bars = np.abs(found.autocorrelation(lags)).max(axis=0).ravel()
    errors, least = (_GRAVE_ERRORS, _GRAVE_CORRELATION) if grave else (_BEYOND_CHANCE, _LEAST_CORRELATION)
    correlated, heavy = {}, {}
    for column, family in enumerate(families):
        values = table[~np.isnan(table[:, column]), column]
        if not len(values):
            continue
        if bars[column] > max(errors / np.sqrt(len(values)), least) and (_with_memory(family) or not grave):
            correlated[column] = _with_memory(family)
        if _is_heavy(values, grave) and (_with_tails(family) or not grave):
            heavy[column] = _with_tails(family)

    def remedy(columns: dict[int, str | None], otherwise: str) -> str:
        name = next(filter(None, columns.values()), None)
        if name is None:
            return otherwise
        alike = len({type(family) for family in families}) == 1
        return "Use " + argument("emission", name) + ("." if alike else " there, with one family for each column.")

    messages: dict[str, str] = {}
    if correlated:
        messages[CORRELATED] = (
            "The model "
            + cause(CORRELATED, "misses a pattern in time")
            + f" in {listed([names[k] for k in correlated])}: residuals are correlated by up to "
            f"{bars[list(correlated)].max():.2f}. The states may follow that pattern, and the standard errors and "
            "the forecast are less sure than they look. " + remedy(correlated, "More states may help.")
        )
    if heavy:
        messages[HEAVY_TAILED] = (
            cause(HEAVY_TAILED, "Extreme values")
            + f" of {listed([names[k] for k in heavy])} are more common than the model expects, and may be taken for "
            "changes of state. " + remedy(heavy, "Look for errors in the data, or try an emission with heavier tails.")
        )
    return messages
