"""The families by name, and a first member of each for given data."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn.emissions._base import Emission, Structured
from sojourn.emissions._beta import Beta
from sojourn.emissions._binomial import Bernoulli, Binomial
from sojourn.emissions._categorical import Categorical
from sojourn.emissions._exponential import Exponential
from sojourn.emissions._gamma import Gamma
from sojourn.emissions._gaussian import Gaussian
from sojourn.emissions._gaussian_mixture import GaussianMixture
from sojourn.emissions._independent import Independent, some_columns
from sojourn.emissions._log_normal import LogNormal
from sojourn.emissions._multinomial import Multinomial
from sojourn.emissions._multivariate_gaussian import MultivariateGaussian
from sojourn.emissions._multivariate_student_t import MultivariateStudentT
from sojourn.emissions._negative_binomial import NegativeBinomial
from sojourn.emissions._poisson import Poisson
from sojourn.emissions._regression import Autoregression, Regression
from sojourn.emissions._student_t import StudentT
from sojourn.emissions._support import ZERO_INFLATED
from sojourn.emissions._vector_autoregression import VectorAutoregression
from sojourn.emissions._von_mises import VonMises
from sojourn.emissions._weibull import Weibull
from sojourn.emissions._wrapped_cauchy import WrappedCauchy
from sojourn.emissions._zero_inflated import ZeroInflated, inflated

Spec = str | type[Emission] | Emission | Sequence["Spec"]

_FAMILIES: dict[str, tuple[type[Emission], dict[str, Any]]] = {
    "gaussian": (MultivariateGaussian, {"form": "full"}),
    "gaussian-diagonal": (MultivariateGaussian, {"form": "diagonal"}),
    "gaussian-tied": (MultivariateGaussian, {"form": "tied"}),
    "poisson": (Poisson, {}),
    "categorical": (Categorical, {}),
    "student-t": (StudentT, {}),
    "multivariate-student-t": (MultivariateStudentT, {}),
    "gamma": (Gamma, {}),
    "log-normal": (LogNormal, {}),
    "exponential": (Exponential, {}),
    "weibull": (Weibull, {}),
    "beta": (Beta, {}),
    "negative-binomial": (NegativeBinomial, {}),
    "bernoulli": (Bernoulli, {}),
    "binomial": (Binomial, {}),
    "multinomial": (Multinomial, {}),
    "von-mises": (VonMises, {}),
    "wrapped-cauchy": (WrappedCauchy, {}),
    "gaussian-mixture": (GaussianMixture, {}),
    "regression": (Regression, {}),
    "autoregression": (Autoregression, {}),
    "vector-autoregression": (VectorAutoregression, {}),
}
HIGHEST_ORDER = 100
LAGGED = ("autoregression", "vector-autoregression")
NAMES = (*_FAMILIES, *(ZERO_INFLATED + name for name in _FAMILIES if name not in ("categorical", *LAGGED)))
#: The names, for people to read.
LISTED = f"{', '.join(_FAMILIES)}, or {ZERO_INFLATED} before one of those"


class OfOrder(str):
    """The name of an autoregression, with the order that was asked for."""

    order: int

    def __new__(cls, name: str, order: Any = 1) -> Self:
        named = super().__new__(cls, name)
        named.order = check.whole("order", order, least=1, most=HIGHEST_ORDER)
        return named


def blank(spec: Spec, rows: Sequences, n_states: int) -> Emission:
    """A member with `n_states` identical states, on the scale of `rows`, which are not yet encoded.

    `spec` is a name, a family, a member whose structure is copied, or one of those for each column.
    """
    width = rows.values.shape[1]
    if isinstance(spec, list | tuple | Independent):
        return _by_column(spec.families if isinstance(spec, Independent) else spec, rows, n_states)
    if isinstance(spec, ZeroInflated) or (isinstance(spec, str) and spec.startswith(ZERO_INFLATED)):
        inner: Spec = spec.removeprefix(ZERO_INFLATED) if isinstance(spec, str) else spec.family
        if width > 1 and getattr(inner, "n_features", 1) == 1:
            return _by_column([spec] * width, rows, n_states)
        return inflated(lambda some: blank(inner, some, n_states), rows)
    if isinstance(spec, Emission):
        family, structure = type(spec), spec._structure()
    elif isinstance(spec, type) and issubclass(spec, Emission):
        family, structure = spec, {}
    elif not isinstance(spec, str) or spec not in _FAMILIES:
        raise SojournError(name_of("emission") + f" is {spec!r}, but it must be one of {LISTED}.")
    else:
        family, structure = _FAMILIES[spec]
        structure = {"order": spec.order} if isinstance(spec, OfOrder) else structure
        if width == 1 and spec in ("gaussian", "gaussian-diagonal"):
            family, structure = Gaussian, {}

    scalar = family.n_features is Emission.n_features
    if scalar and width > 1:
        return _by_column([spec] * width, rows, n_states)
    if isinstance(spec, Emission) and not isinstance(spec, Structured):
        guesses = any("guess" in vars(base) for base in family.__mro__ if base is not Emission)
        if structure or not guesses:
            # The template is all that is known of this family, so its first state stands for each.
            return spec._reorder(np.zeros(n_states, np.intp))
    return family._start(rows, n_states, **structure)


def _by_column(specs: Sequence[Spec], rows: Sequences, n_states: int) -> Emission:
    widths = [spec.n_features if isinstance(spec, Emission) else 1 for spec in specs]
    if sum(widths) != rows.values.shape[1]:
        raise SojournError(
            name_of("emission")
            + f" describes {sum(widths)} columns, but the data have {rows.values.shape[1]}. Give one family "
            "for each column."
        )
    if len(specs) == 1:
        return blank(specs[0], rows, n_states)
    families = [
        blank(spec, some_columns(rows, slice(stop - width, stop)), n_states)
        for spec, width, stop in zip(specs, widths, np.cumsum(widths), strict=True)
    ]
    return Independent(families)
