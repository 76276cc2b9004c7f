"""Find hidden regimes in sequences: `fit(y, states=2)`, then `fit.model.viterbi(y)`."""

# This comes first, to keep Ctrl-C quiet while the command loads the rest.
from sojourn._core import interrupts as _interrupts  # noqa: F401

# isort: split
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from sojourn import arrivals, durations, emissions, memory, results, stream
from sojourn._api.arrival_process import ArrivalProcess
from sojourn._api.continuous import ContinuousHMM
from sojourn._api.fitting import fit, select
from sojourn._api.gaussian_pairwise import GaussianPairwiseChain
from sojourn._api.loading import load
from sojourn._api.markov import HMM
from sojourn._api.mixture import Mixture
from sojourn._api.model import Model
from sojourn._api.semi_markov import HSMM
from sojourn._api.switching import SwitchingChain
from sojourn._api.switching_autoregression import SwitchingAutoregression
from sojourn._api.symbolic import DBMAP, DoubleChain, PairwiseChain
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError, SojournWarning
from sojourn._core.formulas.formula import Formula
from sojourn._core.publishing import publish as _publish
from sojourn._core.version import __version__ as __version__
from sojourn._fit.result import Fit
from sojourn._released_pickles import install as _install_released_paths
from sojourn._transitions.logit import Logit

if _TYPE_CHECKING:
    from sojourn._data.tables.chunks import scan
    from sojourn._data.tables.reading import read


__all__ = [
    "DBMAP",
    "HMM",
    "HSMM",
    "ArrivalProcess",
    "Constraints",
    "ContinuousHMM",
    "DoubleChain",
    "Fit",
    "Formula",
    "GaussianPairwiseChain",
    "Logit",
    "Mixture",
    "Model",
    "PairwiseChain",
    "SojournError",
    "SojournWarning",
    "SwitchingAutoregression",
    "SwitchingChain",
    "arrivals",
    "durations",
    "emissions",
    "fit",
    "load",
    "memory",
    "read",
    "results",
    "scan",
    "select",
    "stream",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # These bring in Polars, Matplotlib, scikit-learn or Dask, which the mathematics does not need.
        if name in ("read", "scan"):
            return getattr(_import_module(f"sojourn._data.tables.{'reading' if name == 'read' else 'chunks'}"), name)
        if name in ("plots", "estimators", "distributed"):
            return _import_module(f"sojourn.{name}")
        raise AttributeError(f"module 'sojourn' has no attribute {name!r}")


_publish(__name__)
_install_released_paths()
