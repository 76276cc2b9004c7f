"""What is observed in each state."""

from sojourn.emissions._base import Emission
from sojourn.emissions._categorical import Categorical
from sojourn.emissions._gaussian import Gaussian
from sojourn.emissions._independent import Independent
from sojourn.emissions._multivariate_gaussian import MultivariateGaussian
from sojourn.emissions._poisson import Poisson
from sojourn.emissions._precomputed import Precomputed

__all__ = [
    "Categorical",
    "Emission",
    "Gaussian",
    "Independent",
    "MultivariateGaussian",
    "Poisson",
    "Precomputed",
]
