"""Whether one model is a special case of another."""

from typing import Any

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.messages import advice
from sojourn._core.vector import FreeParameters, by_path
from sojourn._fit.uncertainty.sketch import parts_of
from sojourn._models.base import BaseModel
from sojourn.emissions import ByAge, Emission, ZeroInflated

# The types that each type is a special case of; true where that is only at the edge of a parameter's range.
_WIDER: dict[str, dict[str, bool]] = {
    "HMM": {"HSMM": False},
    "emissions.Gaussian": {
        "emissions.Regression": False,
        "emissions.Autoregression": False,
        "emissions.MultivariateGaussian": False,
        "emissions.VectorAutoregression": False,
        "emissions.StudentT": True,
        "emissions.MultivariateStudentT": True,
    },
    "emissions.Regression": {"emissions.Autoregression": False, "emissions.Gaussian": False},
    "emissions.Autoregression": {"emissions.VectorAutoregression": False},
    "emissions.MultivariateGaussian": {"emissions.VectorAutoregression": False, "emissions.MultivariateStudentT": True},
    "emissions.Exponential": {"emissions.Gamma": False, "emissions.Weibull": False},
    "emissions.Poisson": {"emissions.NegativeBinomial": True},
    "durations.Geometric": dict.fromkeys(("durations.NegativeBinomial", "durations.Gamma", "durations.Weibull"), False),
    "durations.Poisson": {"durations.NegativeBinomial": True},
}
_AT_AN_EDGE = (
    "The simpler model lies on the edge of the fuller one, where the chi-square law is only a guide. As a rule the "
    "p-value is then too large: for one such parameter, halve it."
)
_ON_TRUST = "The models have different parts of your own, so it is taken on trust that they are nested."


def not_nested(reason: str) -> SojournError:
    return SojournError(
        f"The fit with fewer parameters is not a special case of the other: {reason}. "
        + advice("compare-criteria", "Compare their aic or bic instead.")
    )


def _families(model: Any) -> list[Emission]:
    """Those that give the law of each column, out of whatever wraps them."""
    found = []
    for _, part in parts_of(model):
        if isinstance(part, ByAge):
            found += _families(part.family)
        elif isinstance(part, Emission) and not {"family", "families"} & part._arguments().keys():
            found += [part] * max(part.n_features, 1)
    return found


def _stays(model: Any) -> list[str]:
    if clusters := getattr(model, "models", ()):
        return [law for cluster in clusters for law in _stays(cluster)]
    laws = getattr(model, "durations", None)
    return [law._type_name() for law in laws] if laws else ["durations.Geometric"] * model.n_states


def _check_types(simple: BaseModel, full: BaseModel) -> list[str]:
    families = list(zip(_families(simple), _families(full), strict=False))
    clusters = zip(getattr(simple, "models", ()), getattr(full, "models", ()), strict=False)
    pairs = [(narrow._type_name(), wide._type_name()) for narrow, wide in [(simple, full), *clusters, *families]]
    notes = []
    for narrow, wide in (*pairs, *zip(_stays(simple), _stays(full), strict=True)):
        if narrow == wide:
            continue
        if "user." in (narrow[:5], wide[:5]):
            notes.append(_ON_TRUST)
        elif wide not in _WIDER.get(narrow, {}):
            raise not_nested(f"it has {narrow} where the other has {wide}")
        elif _WIDER[narrow][wide]:
            notes.append(_AT_AN_EDGE)
    if any(getattr(wide, "form", "") == "tied" != getattr(narrow, "form", "tied") for narrow, wide in families):
        raise not_nested("its covariances differ by state, and the other's are tied")
    fewer, more = (sum(isinstance(part, ZeroInflated) for _, part in parts_of(model)) for model in (simple, full))
    if fewer > more:
        raise not_nested("it has a mass at zero, and the other has not")
    if getattr(full, "stationary", False) > getattr(simple, "stationary", False):
        raise not_nested("the other starts in its stationary law, and it does not")
    return notes + [_AT_AN_EDGE] * (fewer < more or getattr(simple, "stationary", 0) > getattr(full, "stationary", 1))


def _check_values(simple: BaseModel, full: BaseModel, rules: Constraints) -> list[str]:
    """Each parameter that they share must have a value in `simple` that a fit of `full` could reach."""
    free, own, notes = FreeParameters(full, rules), simple._parameters(), []
    shared = {path: own[path].value for path, p in free.parameters.items() if path in own}
    for path in shared:
        if path.endswith(("weights", "shares")) and shared[path].shape != free.parameters[path].value.shape:
            raise SojournError(
                f"The fits have mixtures of different sizes in {path}, so the chi-square law does not hold: a "
                "component that is not needed has no true parameters. Compare their bic instead."
            )
    values = np.full(len(free.values), np.nan)
    for path, into in by_path(values, free.parameters).items():
        if path in shared and shared[path].shape == into.shape:
            into[...] = shared[path]
    wanted = np.where(free.free, values[free.twins], free.values)
    # A chance may be 0 only because EM has taken it there.
    vanished = free.kinds["simplex"] & (free.values == 0)
    apart = ~np.isclose(values, wanted, rtol=1e-9, atol=1e-3 * vanished) & ~np.isnan(values + wanted)
    zeros = by_path(free.kinds["simplex"] & free.movable & (values == 0), free.parameters)
    for path, flags in by_path(apart, free.parameters).items():
        if flags.any() and not (path == "initial" and rules.free(path, flags.shape).all()):
            raise not_nested(f"the other's {path} is fixed, tied or 0 where its own is not")
        notes += [_AT_AN_EDGE] * bool(path != "initial" and zeros[path].any())
    return notes


def check_nested(simple: BaseModel, full: BaseModel, rules: Constraints) -> list[str]:
    """Raise unless their forms are, and give any warnings. `rules` are those of the fit of `full`."""
    return list(dict.fromkeys(_check_types(simple, full) + _check_values(simple, full, rules)))
