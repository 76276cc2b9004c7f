"""hmmlearn's `GaussianHMM`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.errors import SojournError
from sojourn._core.types import Array, Sums
from sojourn.emissions import Emission, MultivariateGaussian
from sojourn.estimators._arguments import prior
from sojourn.estimators._attributes import EmissionStep, NotFittedError, Values
from sojourn.estimators._normals import NormalEstimator, NormalPrior, checked_covars, with_best_covariance

# hmmlearn's bound on what a covariance is divided by, which keeps that of a nearly empty state finite.
_LEAST_WEIGHT = 1e-5


def _as_matrices(covars: Array, form: str, n: int, width: int) -> Array:
    if form == "full":
        return covars
    return np.tile(covars, (n, 1, 1)) if form == "tied" else covars.reshape(n, 1, -1) * np.eye(width)


class GaussianEstimator(NormalEstimator):
    """One normal law for each state, under either kind of chain."""

    @property
    def covars_(self) -> Array:
        """Read as a matrix for each state. Set in that shape, or in the shape of `covariance_type`."""
        covars = np.asarray(self._values("_covars_")["_covars_"])
        width = self.n_features if self._form == "spherical" else covars.shape[-1]
        if width is None:
            raise NotFittedError("A spherical covars_ is read as matrices. Set means_ first, to give their size.")
        return _as_matrices(covars, self._form, self._n_states, width)

    @covars_.setter
    def covars_(self, covars: Any) -> None:
        self._covars_ = self._compact(covars, None).copy()

    def _compact(self, covars: Any, width: int | None) -> Array:
        """In the shape of `covariance_type`, checked."""
        given, form, n = check.reals("covars_", covars), self._form, self._n_states
        array, square = given, given.ndim == 3 and given.shape == (n, given.shape[1], given.shape[1])
        if square and form != "full":
            array = {"tied": given[0], "diagonal": given.diagonal(axis1=1, axis2=2), "spherical": given[:, 0, 0]}[form]
            fits = np.array_equal(_as_matrices(array, form, n, given.shape[1]), given)
        elif form == "spherical" and given.ndim > 1:
            given = given.reshape(len(given), -1)
            array, fits = given[:, 0], bool((given == given[:, :1]).all())
        else:
            fits = True
        if not fits:
            raise SojournError(f'covars_ is not {form}. Make it so, or use covariance_type="full".')
        if form in ("full", "tied") and width is None and array.ndim:
            width = array.shape[-1]
        shapes = {"spherical": (n,), "diagonal": (n, width), "full": (n, width, width), "tied": (width, width)}
        return checked_covars(array, form, shapes[form])

    def _emission(self, values: Values, width: int | None) -> Emission:
        means = check.reals("means_", values["means_"], (self._n_states, width))
        return MultivariateGaussian(means, self._compact(values["_covars_"], means.shape[1]), self._form)

    def _read_emission(self, emission: Any) -> Values:
        return {"means_": emission.mean, "_covars_": emission.cov}

    def _guess(self, y: Array, weights: Array, width: int, rng: np.random.Generator) -> Values:
        means, covars = self._moments(y, weights)
        if self._form == "tied":
            covars = np.average(covars, axis=0, weights=weights.sum(axis=0))
        return {"means_": means, "_covars_": covars}

    def _prior(self, width: int) -> NormalPrior:
        n, form = self._n_states, self._form
        mean = prior("means_prior", self.means_prior, (n, width))[:, None]
        count = prior("covars_weight", self.covars_weight, () if form == "tied" else (n,))
        if form in ("diagonal", "spherical"):
            weight = prior("means_weight", self.means_weight, (n, width), least=0)[:, None]
            scatter = prior("covars_prior", self.covars_prior, (n, width), least=0)[:, None]
            return NormalPrior(mean, weight, scatter, np.maximum(count - 1, 0)[:, None, None])
        weight = prior("means_weight", self.means_weight, (n,), least=0)[:, None, None]
        count = np.maximum(count - width, 0)
        if form == "tied":  # each state brings its share to the pool
            return NormalPrior(mean, weight, prior("covars_prior", self.covars_prior, (width, width)) / n, count / n)
        scatter = prior("covars_prior", self.covars_prior, (n, width, width))
        return NormalPrior(mean, weight, scatter[:, None], count[:, None])

    def _emission_step(self, width: int, moving: set[str]) -> EmissionStep:
        check.number("min_covar", self.min_covar, least=0)
        belief, tied = self._prior(width), self._form == "tied"

        def step(emission: Any, sums: Sums, rules: Constraints) -> Emission:
            mean = emission._normals.mean
            if "means_" in moving:
                mean = belief.best_mean(mean, sums)
            if "_covars_" not in moving:
                return MultivariateGaussian(mean[:, 0], emission.cov, emission.form)
            sums = belief.added_to(emission._normals.recentred(sums, mean), mean)
            if not tied:
                sums["weight"] = np.where(sums["weight"] > NO_DATA, np.maximum(sums["weight"], _LEAST_WEIGHT), 0.0)
            return with_best_covariance(emission, sums, rules, mean=mean[:, 0])

        return step


class GaussianHMM(GaussianEstimator):
    """A hidden Markov model with a normal law in each state, used as hmmlearn's is.

    Args:
        n_components: The number of states, N.
        covariance_type: "diag", "full", "spherical" (one variance a state) or "tied" (one matrix for all).
        min_covar: Added to the variances that a fit starts from. As in hmmlearn, later steps may go below it.
        startprob_prior, transmat_prior: Dirichlet priors. Each count gets this, less 1, added to it.
        means_prior, means_weight: Each state also sees `means_weight` rows at `means_prior`.
        covars_prior, covars_weight: `covars_prior` is added to the sums of squares, in the data's own units.
            What `covars_weight` has above 1, or above the number of features for a matrix, is added to the rows.
        algorithm: How `predict` decodes: "viterbi" or "map".
        random_state: Seeds the start and `sample`: a number, a RandomState or a Generator.
        n_iter, tol: EM stops after `n_iter` steps, or once a step gains less log-likelihood than `tol`.
        verbose: Print each step to standard error.
        params, init_params: What `fit` changes, and what it starts afresh even if it is set:
            "s" for `startprob_`, "t" for `transmat_`, "m" for `means_`, "c" for `covars_`.
        implementation: "log" or "scaling". Both name the same exact result, which one engine gives.

    Attributes:
        startprob_ (N,), transmat_ (N, N), means_ (N, F), covars_ (N, F, F), n_features, monitor_, model_.
    """

    _letters: ClassVar[Mapping[str, str]] = {"s": "startprob_", "t": "transmat_", "m": "means_", "c": "_covars_"}

    def __init__(
        self,
        n_components: int = 1,
        covariance_type: str = "diag",
        min_covar: float = 1e-3,
        startprob_prior: Any = 1.0,
        transmat_prior: Any = 1.0,
        means_prior: Any = 0,
        means_weight: Any = 0,
        covars_prior: Any = 1e-2,
        covars_weight: Any = 1,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 10,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "stmc",
        init_params: str = "stmc",
        implementation: str = "log",
    ) -> None:
        self._keep(locals())
