"""A model of three parts: an initial law, transitions and emissions."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Parameter, Tying
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.formulas.formula import Formula
from sojourn._core.labels import check_names
from sojourn._core.limits import MAX_STATES, check_limit
from sojourn._core.messages import name_of
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of as part_of
from sojourn._core.sums import prefixed
from sojourn._core.types import Array, Sums
from sojourn._data.dataset import Dataset
from sojourn._inference.chain import Smoothed, Steps
from sojourn._inference.position import Position
from sojourn._models.autoregressive_forecast import AutoregressiveForecast
from sojourn._models.base import BaseModel
from sojourn._transitions.base import Transitions
from sojourn._transitions.initial import Free, Initial
from sojourn.emissions import Emission

_PREFIX = "emission."
# Two states are flagged when their densities differ by less than this share, on the data.
_ALIKE = 0.05
_OVERFLOW = "The simulated values are too large for a number to hold. Check the parameters of the emission."


def check_emission(emission: Any, n_states: int) -> Emission:
    check_limit(n_states, MAX_STATES, "states", "Use fewer.")
    if not isinstance(emission, Emission):
        raise SojournError(
            name_of("emission") + f" must be a family such as sojourn.emissions.Gaussian(mean, sd), not {emission!r}."
        )
    if emission.n_states not in (0, n_states):
        raise SojournError(f"emission has {emission.n_states} states, but the chain has {n_states}.")
    return emission


class EmissionModel(BaseModel):
    """It asks each part only what that part's interface declares, so it never needs to know their kinds."""

    emission: Emission
    _tying: ClassVar[dict[str, Tying]] = {"emission": "axis"}

    # What such a model defines.

    @abstractmethod
    def _stationary_law(self) -> Array: ...

    @abstractmethod
    def _first_states(self, sums: Sums) -> Array:
        """(N,) how many sequences began in each state."""

    @abstractmethod
    def _updated_dynamics(self, sums: Sums, rules: Constraints) -> dict[str, Any]:
        """The M-step for how the chain moves, as changes to the arguments."""

    @abstractmethod
    def _updated_stationary(self, first: Array, sums: Sums, rules: Constraints) -> dict[str, Any]:
        """The same, where the chain's long-run law must explain the `first` states too."""

    @property
    def _family(self) -> Emission:
        """The emission that has an entry for each column of the evidence."""
        return self.emission

    # What follows from those.

    def _assemble(
        self, initial: Initial, transitions: Transitions, emission: Emission, names: Sequence[str] | None
    ) -> None:
        """The last step of `__init__`."""
        self._initial, self._transitions, self.emission = initial, transitions, emission
        n, own = transitions.typical.shape[-1], transitions.form.name
        self._covariates_read = check.same_covariates(
            {"initial": initial.n_covariates, own: transitions.n_covariates, "emission": emission._n_covariates}
        )
        self.names = check_names(names, n)
        self.initial, self.stationary = initial.settle(n, self._stationary_law), initial.stationary

    @property
    def n_states(self) -> int:
        """The number of hidden states, N."""
        return len(self.initial)

    @property
    def _n_covariates(self) -> int:
        return self._covariates_read or super()._n_covariates

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        return self._initial.formulas + self._transitions.formulas + self.emission._formulas

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"initial": self._initial.argument}

    def _own_parameters(self) -> dict[str, Parameter]:
        return self._initial.parameters() | self._transitions.parameters()

    def _steps(self, rows: Sequences) -> Steps:
        steps = super()._steps(rows)
        self._initial.weigh(rows, steps.evidence, self._column_states)
        return steps

    def _sums_of_parts(self, rows: Sequences, smoothed: Smoothed, moves: Array) -> Sums:
        """`moves` are the expected counts of each step in the transitions' bank."""
        return (
            self._initial.sums(rows, smoothed.probs, self._column_states)
            | self._transitions.sums(rows, moves)
            | prefixed(self.emission._sums(rows, smoothed.probs), _PREFIX)
        )

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        emission = self._updated_emission(sums, rules)
        return self._replace(**self._initial.update(self._first_states(sums), sums, rules, self), emission=emission)

    def _gradient(self, sums: Sums) -> Sums:
        own = self.emission._gradient(part_of(sums, _PREFIX)) if self.emission._is_builtin else {}
        first = (
            {"initial": self._first_states(sums)} if isinstance(self._initial, Free) else self._initial.gradient(sums)
        )
        return first | prefixed(own, _PREFIX)

    def _reordered_parts(self, order: Array) -> dict[str, Any]:
        return {
            "initial": self._initial.reorder(order),
            self._transitions.form.name: self._transitions.reorder(order),
            "emission": self.emission._reorder(order),
            "names": self._reordered_names(order),
        }

    def _reorder(self, order: Array) -> Self:
        return self._replace(**self._reordered_parts(order))

    @property
    def _n_features(self) -> int:
        return self.emission.n_features or len(self._column_states)

    @property
    def _lookback(self) -> int:
        return max(self.emission._lookback, super()._lookback)

    @property
    def _n_given(self) -> int:
        return max([self.emission._lookback, *(formula._design.lag for formula in self.emission._formulas)])

    def _encode(self, rows: Sequences) -> Array:
        return self.emission._encode(rows)

    def _as_written(self, rows: Sequences) -> Array:
        return self.emission._as_written(rows.values)

    def _evidence(self, rows: Sequences) -> Array:
        evidence = self.emission._evidence(rows)
        if self.emission._is_builtin:
            return np.ascontiguousarray(evidence)
        evidence, family = np.array(evidence, np.float64, order="C"), type(self.emission).__name__
        wanted = len(rows), len(self._column_states)
        if evidence.shape != wanted:
            raise SojournError(f"{family}.log_density must give shape {wanted}, but gave {evidence.shape}.")
        if (bad := ~(evidence < np.inf).all(axis=1)).any():
            raise SojournError(
                f"{family}.log_density is NaN or +inf at "
                + rows.place(int(bad.argmax()))
                + ". Make it give -inf for a value that cannot occur."
            )
        return evidence

    def _observations(self, columns: Array, blank: Sequences, rng: np.random.Generator) -> Array:
        """A draw for each of these columns of the evidence."""
        if not self.emission._is_builtin:
            return self.emission._draw_at(columns, rng, blank)
        with np.errstate(all="ignore"):
            try:
                drawn = self.emission._draw_at(columns, rng, blank)
            except SojournError:
                raise
            except ValueError as error:  # NumPy refuses to draw counts that no integer holds
                raise SojournError(_OVERFLOW) from error
        if drawn.dtype.kind == "f" and not np.isfinite(drawn).all():
            raise SojournError(_OVERFLOW)
        return drawn

    def _emitter(self) -> tuple[Emission, str]:
        return self.emission, _PREFIX

    def _updated_emission(self, sums: Sums, rules: Constraints) -> Emission:
        if rules.held.get("emission") is True:
            return self.emission
        return self.emission.update(part_of(sums, _PREFIX), rules.within("emission"))

    def _emission_counts(self, sums: Sums) -> dict[str, Any]:
        own = part_of(sums, _PREFIX)
        return {"emission": own, "symbol_counts": self.emission._symbol_counts(own)}

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        return (
            sums
            | self._initial.restate(sums, updated._initial)
            | self._transitions.restate(sums, updated._transitions)
            | prefixed(self.emission._restate(part_of(sums, _PREFIX), updated.emission), _PREFIX)
        )

    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        lagged = AutoregressiveForecast(self, position, blank, column_probs)
        return self.emission._predictive(blank, column_probs, lagged).forecast(self._by_state(column_probs), self.names)

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        """By column of the evidence. Any model that has this method has residuals."""
        return self.emission._cdf_bounds(rows)

    def _levels(self) -> Array:
        return self.emission._levels() if self._family.n_states else np.arange(self.n_states)

    def _emission_columns(self) -> dict[str, Array]:
        columns = self._about.get("columns")
        return self.emission._describe(tuple(columns) if columns and len(columns) == self._n_features else None)

    def _warnings(self, source: Dataset) -> list[str]:
        if len(self._column_states) != self.n_states or self.n_states == 1:
            return []
        rows = source.excerpt(1024)
        if rows.labels is not None:
            return []
        evidence = self._evidence(self._encoded(rows))
        shares = np.exp(evidence - np.maximum(evidence.max(axis=1, keepdims=True), -1e300))
        products = shares.T @ shares
        gaps = products.diagonal()[:, None] + products.diagonal() - 2 * products
        np.fill_diagonal(gaps, np.inf)
        nearest = gaps.argmin(axis=1)
        alike = np.abs(shares - shares[:, nearest]).sum(axis=0) < _ALIKE * (shares + shares[:, nearest]).sum(axis=0)
        pairs = {tuple(sorted((state, nearest[state]))) for state in np.flatnonzero(alike)}
        return [
            f"States {self._state_names[first]} and {self._state_names[second]} give nearly the same observations. "
            "Unless they differ in how they move, use fewer states."
            for first, second in sorted(pairs)
        ]
