"""What is observed in each state."""

from sojourn._core.publishing import publish as _publish
from sojourn.emissions._base import Emission
from sojourn.emissions._beta import Beta
from sojourn.emissions._binomial import Bernoulli, Binomial
from sojourn.emissions._by_age import ByAge
from sojourn.emissions._categorical import Categorical
from sojourn.emissions._dependent import Dependent
from sojourn.emissions._exponential import Exponential
from sojourn.emissions._gamma import Gamma
from sojourn.emissions._gaussian import Gaussian
from sojourn.emissions._gaussian_mixture import GaussianMixture
from sojourn.emissions._independent import Independent
from sojourn.emissions._log_normal import LogNormal
from sojourn.emissions._multinomial import Multinomial
from sojourn.emissions._multivariate_gaussian import MultivariateGaussian
from sojourn.emissions._multivariate_student_t import MultivariateStudentT
from sojourn.emissions._negative_binomial import NegativeBinomial
from sojourn.emissions._poisson import Poisson
from sojourn.emissions._precomputed import Precomputed
from sojourn.emissions._regression import Autoregression, Regression
from sojourn.emissions._student_t import StudentT
from sojourn.emissions._vector_autoregression import VectorAutoregression
from sojourn.emissions._von_mises import VonMises
from sojourn.emissions._weibull import Weibull
from sojourn.emissions._wrapped_cauchy import WrappedCauchy
from sojourn.emissions._zero_inflated import ZeroInflated

__all__ = [
    "Autoregression",
    "Bernoulli",
    "Beta",
    "Binomial",
    "ByAge",
    "Categorical",
    "Dependent",
    "Emission",
    "Exponential",
    "Gamma",
    "Gaussian",
    "GaussianMixture",
    "Independent",
    "LogNormal",
    "Multinomial",
    "MultivariateGaussian",
    "MultivariateStudentT",
    "NegativeBinomial",
    "Poisson",
    "Precomputed",
    "Regression",
    "StudentT",
    "VectorAutoregression",
    "VonMises",
    "Weibull",
    "WrappedCauchy",
    "ZeroInflated",
]

_publish(__name__)
