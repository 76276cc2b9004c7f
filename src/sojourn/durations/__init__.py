"""Laws of how many steps a sojourn lasts."""

from sojourn._core.publishing import publish as _publish
from sojourn.durations._base import Duration
from sojourn.durations._continuous import Gamma, LogNormal, Weibull
from sojourn.durations._counts import Geometric, NegativeBinomial, Poisson
from sojourn.durations._special import Absorbing, AtLeast
from sojourn.durations._special import SciPyLaw as SciPyLaw
from sojourn.durations._table import Table

__all__ = [
    "Absorbing",
    "AtLeast",
    "Duration",
    "Gamma",
    "Geometric",
    "LogNormal",
    "NegativeBinomial",
    "Poisson",
    "Table",
    "Weibull",
]

_publish(__name__, "SciPyLaw")
