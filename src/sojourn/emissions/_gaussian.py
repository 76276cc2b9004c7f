"""Normal observations."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sojourn._core import arguments as check
from sojourn._core.audit import Audit
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn.emissions._base import Emission
from sojourn.emissions._kernels import gaussian as kernel
from sojourn.emissions._location import best_location_and_scale, restandardised
from sojourn.emissions._packed import CompiledEmission, PackedEmission
from sojourn.emissions._spread import FLOOR, overall_spread
from sojourn.emissions._sums import floats


class Gaussian(Emission):
    """Normal observations of one feature.

    Args:
        mean: (N,) the mean in each state.
        sd: (N,) or one number: the standard deviation.

    Examples:
        >>> levels = sj.emissions.Gaussian(mean=[0, 5], sd=1)
        >>> levels.log_density(np.array([0.0])).round(2).tolist()
        [[-0.92, -13.42]]
    """

    parameters: ClassVar[dict[str, Kind]] = {"mean": "real", "sd": "positive"}
    _takes_missing = True

    def __init__(self, mean: ArrayLike, sd: ArrayLike) -> None:
        self.mean = check.reals("mean", mean, (None,))
        self.sd = check.per_state(check.positives("sd", sd, self.mean.shape, ()), len(self.mean))
        check.require("sd", self.sd, self.sd > 1e-300, "above 1e-300")
        self._terms = kernel.terms(self.mean, self.sd)

    def log_density(self, y: Array) -> Array:
        evidence = np.empty((len(y), len(self.mean)))
        kernel.log_density(floats(y), self._terms, evidence)
        return evidence

    def _evidence(self, rows: Sequences) -> Array:
        return self.log_density(rows.values[:, 0])

    def statistics(self, y: Array, weights: Array) -> Sums:
        # Sums are of (y - mean) / sd, so neither an offset nor a unit in the data costs precision.
        sums = np.zeros_like(self._terms)
        kernel.moments(floats(y), floats(weights), self._terms, sums)
        return _named(sums, len(self.mean))

    def _packed(self, rows: Sequences, rules: Constraints) -> PackedEmission:
        return _PackedGaussian(self, rows, rules) if type(self) is Gaussian else super()._packed(rows, rules)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        mean, sd = best_location_and_scale(statistics, self.mean, self.sd, rules, ("mean", "sd"))
        return self._replace(mean=mean, sd=sd)

    def _gradient(self, statistics: Sums) -> Sums:
        return {"mean": statistics["first"] / self.sd, "sd": statistics["second"] - statistics["weight"]}

    def _restate(self, statistics: Sums, updated: Self) -> Sums:
        return restandardised(statistics, self.sd / updated.sd, (self.mean - updated.mean) / updated.sd)

    @classmethod
    def guess(cls, y: Array, n_states: int) -> Self:
        return cls(np.full(n_states, np.nanmean(y)), overall_spread(y))

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.normal(self.mean[states], self.sd[states]))

    def expectation(self) -> Array:
        return self.mean

    def cdf(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(ndtr((y[:, None] - self.mean) / self.sd))

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        return {"level": self.mean, "spread": self.sd}


def _named(sums: Array, n: int) -> Sums:
    return {"weight": sums[0, :n], "first": sums[1, :n], "second": sums[2, :n]}


class _PackedGaussian(CompiledEmission):
    """Its values are the table of `kernel.location_and_scale`."""

    def __init__(self, family: Gaussian, rows: Sequences, rules: Constraints) -> None:
        super().__init__(family, rows, rules)
        self._free = np.array([rules.free(name, (self._n,)) for name in ("mean", "sd")])
        self._tied_mean, self._tied_sd, self._shape = rules.tied("mean"), rules.tied("sd"), family._terms.shape

    def pack(self, family: Gaussian) -> Array:
        table = np.zeros((4, self._shape[1]))
        table[:3], table[3, : self._n] = family._terms, family.sd
        return table

    def unpack(self, values: Array) -> Gaussian:
        return Gaussian(values[0, : self._n], values[3, : self._n])

    def entries(self, values: Array) -> Array:
        return values[::3, : self._n]

    def moved(self, values: Array, parameters: Mapping[str, Array]) -> Array:
        table = values.copy()
        table[:3], table[3, : self._n] = kernel.terms(parameters["mean"], parameters["sd"]), parameters["sd"]
        return table

    def evidence(self, values: Array) -> Array:
        kernel.log_density(self._y, values, self._evidence)
        return self._evidence

    def sums(self, values: Array, probs: Array) -> Array:
        sums = np.zeros(self._shape)
        kernel.moments(self._y, probs, values, sums)
        return sums

    def named(self, sums: Array) -> Sums:
        return _named(sums, self._n)

    def update(self, values: Array, sums: Array) -> Array | None:
        new = values.copy()
        narrowest = kernel.location_and_scale(sums, values, self._free, self._tied_mean, self._tied_sd, new)
        return new if narrowest > FLOOR else None

    def audit(self, values: Array, sums: Array, audit: Audit) -> None:
        audit.weights[self._rules.prefix + "sd"] = self._free[1] * sums[0, : self._n]
