"""Find hidden regimes in sequences: `fit(y, states=2)`, then `fit.model.viterbi(y)`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from sojourn import arrivals, durations, emissions, memory, stream
from sojourn._errors import SojournError, SojournWarning
from sojourn._learning.from_data import fit
from sojourn._learning.result import Fit
from sojourn._learning.selection import select
from sojourn._loading import load
from sojourn._models.dbmap import DBMAP
from sojourn._models.double import DoubleChain
from sojourn._models.hmm import HMM
from sojourn._models.hsmm import HSMM
from sojourn._models.logit import Logit
from sojourn._models.pairwise import PairwiseChain
from sojourn._switching import GaussianPairwiseChain, SwitchingChain

if _TYPE_CHECKING:
    from sojourn._io.tables import read, scan

__version__ = "0.1.0"

__all__ = [
    "DBMAP",
    "HMM",
    "HSMM",
    "DoubleChain",
    "Fit",
    "GaussianPairwiseChain",
    "Logit",
    "PairwiseChain",
    "SojournError",
    "SojournWarning",
    "SwitchingChain",
    "arrivals",
    "durations",
    "emissions",
    "fit",
    "load",
    "memory",
    "read",
    "scan",
    "select",
    "stream",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # These bring in Polars, Matplotlib, scikit-learn or Dask, which the mathematics does not need.
        if name in ("read", "scan"):
            return getattr(_import_module("sojourn._io.tables"), name)
        if name in ("plots", "estimators", "distributed"):
            return _import_module(f"sojourn.{name}")
        raise AttributeError(f"module 'sojourn' has no attribute {name!r}")
