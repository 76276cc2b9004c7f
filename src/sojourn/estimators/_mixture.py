"""hmmlearn's `GMMHMM`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.cluster.vq import vq

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.types import Array, Sums
from sojourn._fit.starts.partitions import partition, soften, standardised
from sojourn.emissions import Emission, GaussianMixture
from sojourn.estimators._arguments import dirichlet, likeliest, prior
from sojourn.estimators._attributes import EmissionStep, Values
from sojourn.estimators._normals import NormalEstimator, NormalPrior, checked_covars, with_best_covariance
from sojourn.estimators._starts import weighted_means

_LLOYD_STEPS = 10


def _components(features: Array, k: int, rng: np.random.Generator) -> Array:
    """k-means from equal slices along the main axis. Random seeds would make it depend on the order of the rows."""
    members = partition(features, k, 1, rng)
    for _ in range(_LLOYD_STEPS):
        members = vq(features, weighted_means(features, soften(members, k, 1e-6)))[0]
    return members


class GMMHMM(NormalEstimator):
    """A hidden Markov model with a mixture of normal laws in each state, used as hmmlearn's is.

    Args:
        n_mix: The number of laws in each state's mixture, K.
        covariance_type: Gives `covars_` its shape: "diag" (N, K, F), "full" (N, K, F, F), "spherical" (N, K),
            or "tied" (N, F, F) for one matrix in each state.
        weights_prior: A Dirichlet prior on `weights_`.
        covars_prior, covars_weight: For matrices, the scale and degrees of freedom of an inverse Wishart prior.
            For variances, the shape and scale of an inverse gamma prior. None is hmmlearn's default.
        params, init_params: As in `GaussianHMM`, with "w" for `weights_`.

    The other arguments are those of `GaussianHMM`.

    Attributes:
        startprob_ (N,), transmat_ (N, N), weights_ (N, K), means_ (N, K, F), covars_, n_features, monitor_, model_.
    """

    _letters: ClassVar[Mapping[str, str]] = {
        "s": "startprob_",
        "t": "transmat_",
        "m": "means_",
        "c": "covars_",
        "w": "weights_",
    }

    def __init__(
        self,
        n_components: int = 1,
        n_mix: int = 1,
        min_covar: float = 1e-3,
        startprob_prior: Any = 1.0,
        transmat_prior: Any = 1.0,
        weights_prior: Any = 1.0,
        means_prior: Any = 0.0,
        means_weight: Any = 0.0,
        covars_prior: Any = None,
        covars_weight: Any = None,
        algorithm: str = "viterbi",
        covariance_type: str = "diag",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "stmcw",
        init_params: str = "stmcw",
        implementation: str = "log",
    ) -> None:
        self._keep(locals())

    @property
    def _shape(self) -> tuple[int, int]:
        return self._n_states, check.whole("n_mix", self.n_mix, least=1)

    def _covars_shape(self, f: int) -> tuple[int, ...]:
        n, k = self._shape
        return {"spherical": (n, k), "diagonal": (n, k, f), "full": (n, k, f, f), "tied": (n, f, f)}[self._form]

    def _emission(self, values: Values, width: int | None) -> Emission:
        weights = check.probabilities("weights_", values["weights_"], self._shape)
        means = check.reals("means_", values["means_"], (*self._shape, width))
        covars = checked_covars(values["covars_"], self._form, self._covars_shape(means.shape[2]))
        return GaussianMixture(weights, means, covars, self._form)

    def _read_emission(self, emission: Any) -> Values:
        return {"weights_": emission.weights, "means_": emission.mean, "covars_": emission.cov}

    def _guess(self, y: Array, weights: Array, width: int, rng: np.random.Generator) -> Values:
        (n, k), means = self._shape, []
        for share in weights.T:
            own = y[share >= share.max() / 2]
            components = _components(standardised(own, np.zeros(width, bool)), k, rng)
            means.append(weighted_means(own, soften(components, k, 0.01)))
        covars = self._moments(y, weights)[1]
        if self._form != "tied":
            covars = np.repeat(covars[:, None], k, axis=1)
        return {"weights_": np.full((n, k), 1 / k), "means_": np.array(means), "covars_": covars}

    def _prior(self, f: int) -> NormalPrior:
        (n, k), form, shape = self._shape, self._form, self._covars_shape(f)
        mean = prior("means_prior", self.means_prior, (n, k, f))
        weight = prior("means_weight", self.means_weight, (n, k), least=0)[..., None]

        def given(name: str, default: float, shape: tuple[int, ...], least: float = -np.inf) -> Array:
            value = getattr(self, name)
            return prior(name, default if value is None else value, shape, least=least)

        if form in ("full", "tied"):
            offset = f + 1 + (k if form == "tied" else 1)
            scatter, count = given("covars_prior", 0, shape), given("covars_weight", -offset, shape[:-2]) + offset
            if form == "tied":  # each component brings its share to the pool
                scatter, count = scatter[:, None] / k, count[:, None] / k
            return NormalPrior(mean, weight, scatter, count)
        scatter = 2 * given("covars_weight", 0, shape, least=0)
        if form == "diagonal":
            return NormalPrior(mean, weight, scatter, 2 * given("covars_prior", -1.5, shape) + 3)
        # hmmlearn's default, which is flat only where there are as many components as features.
        count = 2 * given("covars_prior", -(k + 2) / 2, shape) + 2 + f
        return NormalPrior(mean, weight, scatter[..., None] / f, count[..., None] / f)

    def _emission_step(self, width: int, moving: set[str]) -> EmissionStep:
        check.number("min_covar", self.min_covar, least=0)
        belief, extra = self._prior(width), dirichlet("weights_prior", self.weights_prior, self._shape)

        def step(emission: Any, sums: Sums, rules: Constraints) -> Emission:
            mean = belief.best_mean(emission.mean, sums) if "means_" in moving else emission.mean
            weights = likeliest(sums["counts"] + extra, emission.weights) if "weights_" in moving else emission.weights
            if "covars_" not in moving:
                return GaussianMixture(weights, mean, emission.cov, emission.form)
            # As in hmmlearn, the squares stay about the old means. That is slower, but has the same optima.
            return with_best_covariance(emission, belief.added_to(sums, mean), rules, weights=weights, mean=mean)

        return step

    def _n_emission_parameters(self, emission: Any) -> int:
        n, k = self._shape
        return super()._n_emission_parameters(emission) + n * (k - 1)
