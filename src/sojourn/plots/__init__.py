"""Plots of a fit, each on one Matplotlib axes, and the HTML page that holds them all."""

from sojourn._core.publishing import publish as _publish
from sojourn.plots._functions import (
    autocorrelation,
    convergence,
    effect,
    estimate,
    forecast,
    occupation,
    prevalence,
    probabilities,
    regimes,
    report,
    residuals,
    selection,
    sequences,
    stays,
    transitions,
)

__all__ = [
    "autocorrelation",
    "convergence",
    "effect",
    "estimate",
    "forecast",
    "occupation",
    "prevalence",
    "probabilities",
    "regimes",
    "report",
    "residuals",
    "selection",
    "sequences",
    "stays",
    "transitions",
]

_publish(__name__)
