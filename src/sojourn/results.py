"""The types that calls return, for annotations and `isinstance`. Sojourn makes them; do not build them by hand."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from sojourn._core.forecast import Forecast
from sojourn._core.publishing import publish as _publish
from sojourn._core.results import Path, Probabilities, Sample, SampledPaths, Segments, Statistics
from sojourn._core.time_step import Step
from sojourn._data.tables.table import DataTable
from sojourn._diagnostics.prevalence import Prevalence
from sojourn._diagnostics.residuals import Residuals
from sojourn._diagnostics.stays import Stays
from sojourn._fit.result import Candidate, Selection
from sojourn._fit.switching.result import HeldOut, SwitchingFit
from sojourn._fit.uncertainty.derived import Interval
from sojourn._fit.uncertainty.ratio import LikelihoodRatio
from sojourn._fit.uncertainty.result import Uncertainty
from sojourn._inference.graph.max_product import PathScores
from sojourn._models.innovations import Innovations
from sojourn._models.mixture.membership import Membership
from sojourn._models.semi_markov.ages import Ages, TimeLeft
from sojourn._models.semi_markov.matrices import AgeChain
from sojourn._models.switching.results import Estimate, SwitchingPaths, SwitchingSample

if _TYPE_CHECKING:
    from sojourn._data.tables.chunks import TableChunks

__all__ = [
    "AgeChain",
    "Ages",
    "Candidate",
    "DataTable",
    "Estimate",
    "Forecast",
    "HeldOut",
    "Innovations",
    "Interval",
    "LikelihoodRatio",
    "Membership",
    "Path",
    "PathScores",
    "Prevalence",
    "Probabilities",
    "Residuals",
    "Sample",
    "SampledPaths",
    "Segments",
    "Selection",
    "Statistics",
    "Stays",
    "Step",
    "SwitchingFit",
    "SwitchingPaths",
    "SwitchingSample",
    "TableChunks",
    "TimeLeft",
    "Uncertainty",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # It brings in Polars, which the mathematics does not need.
        if name == "TableChunks":
            return _import_module("sojourn._data.tables.chunks").TableChunks
        raise AttributeError(f"module 'sojourn.results' has no attribute {name!r}")


_publish(__name__)
