"""Normal observations of several features."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.component import Kind, Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Structured, by_column
from sojourn.emissions._covariances import check_covariance, overall_moments
from sojourn.emissions._normals import DiagonalNormals, FullNormals, Normals
from sojourn.emissions._packed import PackedEmission
from sojourn.emissions._sums import floats


class MultivariateGaussian(Structured):
    """Normal rows of F features. Missing values in a row are marginalised out.

    Args:
        mean: (N, F) the mean in each state.
        cov: The covariances: "full" (N, F, F), "diagonal" (N, F), "tied" (F, F) or "spherical" (N,).
        form: One of those names, which is needed only where the shape of `cov` does not tell.

    Examples:
        >>> sj.emissions.MultivariateGaussian(mean=[[0, 0, 0], [1, 2, 3]], cov=np.eye(3)).form
        'tied'
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "real", "cov": "covariance"}
    _takes_missing = True

    def __init__(self, mean: ArrayLike, cov: ArrayLike, form: str | None = None) -> None:
        self.mean = check.reals("mean", mean, (None, None))
        n, f = self.mean.shape
        shapes = {"full": (n, f, f), "diagonal": (n, f), "tied": (f, f), "spherical": (n,)}
        self.cov, self.form = check_covariance(cov, form, shapes)
        kind = FullNormals if self.form in ("full", "tied") else DiagonalNormals
        self._normals = kind(self.mean[:, None], self._spread_out(self.cov))

    @property
    def n_features(self) -> int:
        return int(self.mean.shape[1])

    def log_density(self, y: Array) -> Array:
        return self._normals.log_density(y.reshape(len(y), self.n_features))

    def statistics(self, y: Array, weights: Array) -> Sums:
        return self._normals.sums(y.reshape(len(y), self.n_features), weights)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        return self._with_normals(self._normals.update(statistics, rules, *self._freedom(rules)))

    def _packed(self, rows: Sequences, rules: Constraints) -> PackedEmission:
        return (_PackedNormals if type(self) is MultivariateGaussian else PackedEmission)(self, rows, rules)

    def _freedom(self, rules: Constraints) -> tuple[Array, Array, tuple[int, ...]]:
        """Which means and covariances may change, and the axes along which the covariances are one."""
        free_mean = rules.free("mean", self.mean.shape)[:, None]
        free_cov = self._spread_out(rules.free("cov", self._own_parameters()["cov"].value.shape))
        if self.form == "tied":
            free_cov = np.broadcast_to(free_cov.all(axis=0), free_cov.shape)
        return free_mean, free_cov, {"tied": (0,), "spherical": (2,)}.get(self.form, ())

    def _fields(self, normals: Normals) -> dict[str, Array]:
        return {
            "mean": normals.mean[:, 0],
            "cov": normals.cov[:, 0, 0] if self.form == "spherical" else normals.cov[:, 0],
        }

    def _with_normals(self, normals: Normals) -> Self:
        return self._with_parameters(self._fields(normals))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return squeezed(self._normals.sample(states, np.zeros_like(states), rng))

    def expectation(self) -> Array:
        return squeezed(self.mean)

    def cdf(self, y: Array) -> Array:
        return squeezed(self._normals.cdf(y.reshape(len(y), self.n_features))[:, :, 0])

    def _spread_out(self, cov: Array) -> Array:
        """An array shaped as `cov` is, repeated for each state and feature that shares it."""
        n, f = self.mean.shape
        if self.form in ("full", "tied"):
            return np.broadcast_to(cov, (n, f, f))[:, None]
        return np.broadcast_to(cov.reshape(n, 1, -1), (n, 1, f))

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        form = structure.get("form", "full")
        mean, cov = overall_moments(rows, cls._numbers(rows), form)
        return cls([mean] * n_states, cov if form == "tied" else [cov] * n_states, form)

    def _gradient(self, statistics: Sums) -> Sums:
        mean, cov = self._normals.gradient(statistics)
        return {"mean": mean, "cov": cov.sum(axis=2) if self.form == "spherical" else cov}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return self._normals.recentred(statistics, updated._normals.mean)

    def _own_parameters(self) -> dict[str, Parameter]:
        if self.form in ("full", "tied"):
            cov = Parameter(self._normals.cov[:, 0], "covariance", shared=self.form == "tied")
        else:
            cov = Parameter(self.cov, "positive")
        return {"mean": Parameter(self.mean, "real"), "cov": cov}

    def _with_parameters(self, values: Mapping[str, Array]) -> Self:
        if self.form == "tied" and "cov" in values and values["cov"].ndim == 3:
            values = {**values, "cov": values["cov"][0]}
        return super()._with_parameters(values)

    def _reorder(self, order: Array) -> Self:
        return self._replace(mean=self.mean[order], cov=self.cov if self.form == "tied" else self.cov[order])

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        sd = np.sqrt(self._normals.variance[:, 0])
        return by_column("level", self.mean, columns) | by_column("spread", sd, columns)


class _PackedNormals(PackedEmission):
    """Its values are the `Normals`."""

    def __init__(self, family: MultivariateGaussian, rows: Sequences, rules: Constraints) -> None:
        super().__init__(family, rows, rules)
        self._y, self._freedom = floats(rows.values), family._freedom(rules)

    def pack(self, family: MultivariateGaussian) -> Normals:
        return family._normals

    def unpack(self, values: Normals) -> Any:
        return self._first._with_normals(values)

    def entries(self, values: Normals) -> Array:
        return np.concatenate(list(self._first._fields(values).values()), axis=None)

    def moved(self, values: Normals, parameters: Mapping[str, Array]) -> Normals:
        return self.pack(self._first._with_parameters(parameters))

    def evidence(self, values: Normals) -> Array:
        return values.log_density(self._y)

    def sums(self, values: Normals, probs: Array) -> Sums:
        return values.sums(self._y, probs)

    def _updated(self, values: Normals, sums: Sums, rules: Constraints) -> Normals:
        return values.update(sums, rules, *self._freedom)


def squeezed(array: Array) -> Array:
    """Without its last axis, the features, if there is only one."""
    return array[..., 0] if array.shape[-1] == 1 else array
