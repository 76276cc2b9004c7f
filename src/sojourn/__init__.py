"""Find hidden regimes in sequences: `fit(y, states=2)`, then `fit.model.viterbi(y)`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from sojourn import durations, emissions
from sojourn._errors import SojournError, SojournWarning
from sojourn._learning.from_data import fit
from sojourn._learning.result import Fit
from sojourn._loading import load
from sojourn._models.hmm import HMM
from sojourn._models.hsmm import HSMM
from sojourn._models.logit import Logit

if _TYPE_CHECKING:
    from sojourn._io.tables.reading import read

__version__ = "0.1.0"

__all__ = [
    "HMM",
    "HSMM",
    "Fit",
    "Logit",
    "SojournError",
    "SojournWarning",
    "durations",
    "emissions",
    "fit",
    "load",
    "read",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # These bring in Polars, Matplotlib or scikit-learn, which the mathematics does not need.
        if name in ("read", "scan"):
            return getattr(_import_module("sojourn._io.tables"), name)
        homes = {"DoubleChain": "_models.double", "PairwiseChain": "_models.pairwise", "DBMAP": "_models.dbmap"}
        homes |= {
            "SwitchingChain": "_switching",
            "GaussianPairwiseChain": "_switching",
            "select": "_learning.selection",
        }
        if name in homes:
            return getattr(_import_module(f"sojourn.{homes[name]}"), name)
        if name in ("plots", "estimators", "arrivals", "memory", "stream", "distributed"):
            return _import_module(f"sojourn.{name}")
        raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
