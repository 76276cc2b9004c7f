"""hmmlearn's estimators on Sojourn's engine (`from sojourn import estimators as hmm`), and a classifier."""

try:
    import sklearn as _sklearn  # noqa: F401
except ModuleNotFoundError as _error:
    if _error.name != "sklearn":
        raise
    raise ModuleNotFoundError(
        'sojourn.estimators needs scikit-learn. Run pip install ".[sklearn]" in a clone of Sojourn, '
        "or pip install scikit-learn.",
        name="sklearn",
    ) from None

from sojourn._core.publishing import publish as _publish
from sojourn.estimators._categorical import CategoricalHMM
from sojourn.estimators._classifier import SequenceClassifier
from sojourn.estimators._gaussian import GaussianHMM
from sojourn.estimators._mixture import GMMHMM
from sojourn.estimators._monitor import ConvergenceMonitor
from sojourn.estimators._multinomial import MultinomialHMM
from sojourn.estimators._poisson import PoissonHMM
from sojourn.estimators._semi_markov import GaussianHSMM

__all__ = [
    "GMMHMM",
    "CategoricalHMM",
    "ConvergenceMonitor",
    "GaussianHMM",
    "GaussianHSMM",
    "MultinomialHMM",
    "PoissonHMM",
    "SequenceClassifier",
]

_publish(__name__)
