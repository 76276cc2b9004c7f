"""What fitting, streams and diagnostics need of a model, beyond what the engine needs."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.labels import Names
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.messages import argument
from sojourn._core.model_files import Saved
from sojourn._core.results import Statistics
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._data.beside import alongside
from sojourn._data.dataset import Dataset
from sojourn._data.inputs import Inputs, checked, given_times, require_rows
from sojourn._data.layout import Layout
from sojourn._data.opening import held_rows, open_dataset
from sojourn._data.times import spaced
from sojourn._inference.e_step import Expectation
from sojourn._inference.forward_backward import probs_by_column
from sojourn._inference.graph.structured import StructuredChain
from sojourn._inference.position import Position
from sojourn._inference.process import Process
from sojourn._models.packed import Packed
from sojourn._transitions.base import Transitions


class BaseModel(Process, Saved):
    """A `Process` that can also be fitted, sampled, forecast and described."""

    #: What a model file keeps about the data that the model was fitted to.
    _about: Mapping[str, Any] = {}
    #: False for an approximation whose EM may go downhill.
    _monotone: ClassVar[bool] = True
    #: True in continuous time, where each row needs its own time.
    _timed: ClassVar[bool] = False
    #: True if each row is an event, whatever time a frame or a file gives it.
    _of_events: ClassVar[bool] = False

    # What a model defines.

    _transitions: Transitions

    @property
    @abstractmethod
    def _chain(self) -> StructuredChain: ...

    @abstractmethod
    def _update(self, sums: Sums, rules: Constraints) -> Self:
        """The M-step. If it only points uphill, the EM loop shortens it until the likelihood rises."""

    @abstractmethod
    def _counts(self, sums: Sums) -> dict[str, Any]:
        """The fields of `Statistics`: jumps, occupation, first, and any others that apply."""

    @abstractmethod
    def _draw(self, blank: Sequences, rng: np.random.Generator) -> tuple[Array, Array]:
        """States and observations for rows that are all missing."""

    @abstractmethod
    def _forecast(self, position: Position, blank: Sequences, column_probs: Array) -> Forecast:
        """`column_probs` is the law of the evidence columns at each of the `blank` rows after `position`."""

    @abstractmethod
    def _reorder(self, order: Array) -> Self:
        """The model whose state i is this one's state `order[i]`."""

    @abstractmethod
    def _levels(self) -> Array:
        """One number for each state. A fit from data alone sorts its states by it."""

    @abstractmethod
    def _describe(self) -> dict[str, Array]:
        """Headings, and a number or short text for each state. "stay" is the mean stay in steps."""

    # What a model may override.

    @property
    def _unit(self) -> str | None:
        """In continuous time, that in which dates are counted."""
        return None

    @property
    def _n_given(self) -> int:
        """How many rows at the start of a sequence are conditioned on, and not scored."""
        return self._lookback

    def _using(self, method: str) -> "BaseModel":
        """The model as `method` runs it. Its `_update` returns an ordinary model."""
        check.choice("method", method, ("exact",))
        return self

    def _packed(self, rows: Sequences, rules: Constraints) -> Packed | None:
        """A quicker form for a fit to these encoded `rows`, if there is one. It changes only the time."""
        return None

    def _unwatched(self) -> Self:
        """The model for rows to come, which say nothing: not even that no exact state has been entered."""
        return self

    def _counting(self) -> "BaseModel":
        """The model as `statistics` runs it, which may count more than an M-step needs."""
        return self

    def _counting_ages(self, max_age: int | None, with_age: bool = False) -> "BaseModel":
        """The model whose statistics go by age too, unless `max_age` is None."""
        if max_age is None and with_age:
            raise SojournError(
                argument("with_age") + " needs " + argument("max_age") + ", the oldest age to tell apart."
            )
        if max_age is None:
            return self
        raise SojournError(argument("max_age") + " needs an HSMM and the exact method: no other follows the age.")

    def _gradient(self, sums: Sums) -> Sums:
        """The expected log-likelihood's slopes by path, as `FreeParameters.pulled_back` takes them.

        It is only for speed: the score finds those of any path that is left out by differences.
        """
        return {}

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        """The sums in the terms of `updated`, so that online EM can add its next ones to them."""
        return sums

    def _predictive_symbols(self, rows: Sequences) -> Array | None:
        """(T, symbols): the law of each symbol given the rows before. None if the model has `_cdf_bounds`."""
        return None

    def _predictive_bounds(self, rows: Sequences) -> Array | None:
        """P(Y < y_t | the past) and P(Y ≤ y_t | the past), if they do not follow from symbols or `_cdf_bounds`."""
        return None

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        """P(Y < y_t) and P(Y ≤ y_t), by column of the evidence."""
        raise SojournError(f"A {type(self).__name__} gives no law of the next observation, so it has no residuals.")

    def _stay_survival(self, sizes: Sequence[int]) -> list[Array]:
        """For each state, the chance that a stay lasts at least 1, 2, ... `sizes[state]` steps."""
        means = self._describe()["stay"]
        return [(1 - 1 / mean) ** np.arange(size) for mean, size in zip(means, sizes, strict=True)]

    def _leaving(self, rows: Sequences, states: Array) -> Array | None:
        """For each row of a path, the chance that its stay ends there. None if `_stay_survival` says it all."""
        return None

    def _warnings(self, source: Dataset) -> list[str]:
        """Warnings about this model as the result of a fit."""
        return []

    # What follows from those.

    def _state_weights(self, rows: Sequences) -> Array:
        """(T, N) the smoothed law, for a fit's own use: chances below the rounding of 1 may have no digits."""
        packed = self._packed(rows, Constraints())
        probs = packed.probs(packed.pack(self)) if packed else None
        return self._probabilities(rows, smooth=True).probs if probs is None else probs

    @property
    def _layout(self) -> Layout:
        layout = Layout.of(self._n_features, self._about)._replace(timed=self._timed, events=self._of_events)
        if not self._formulas:
            return layout
        names = self._covariate_names
        return layout._replace(covariates=names if len(names) == self._n_covariates else None, for_formulas=True)

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        read, fitted = super()._covariate_names, Layout.of(None, self._about).covariates or ()
        return fitted if read and set(read) <= set(fitted) else read

    def _noting(self, about: Mapping[str, Any]) -> Self:
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, _about=dict(about))
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        return (*super().__reduce__(), {"_about": dict(self._about)})

    def _reordered_names(self, order: Array) -> Names:
        return self.names and tuple(self.names[state] for state in order)

    def _source(self, given: Inputs) -> Dataset:
        return open_dataset(given, self._layout)

    def _rows(self, given: Inputs) -> Sequences:
        return self._encoded(require_rows(held_rows(given, self._layout)))

    def _blank(self, size: int, covariates: Any, name: str, layout: Layout | None = None) -> Sequences:
        """Rows that are all missing. `layout` is that of the rows before them, if there are any."""
        rows = Sequences(np.broadcast_to(np.nan, (size, self._n_features)), np.array([0, size]))
        if covariates is not None:
            known, rows.for_formulas = (layout or self._layout).covariates, bool(self._formulas)
            rows.covariates, rows.covariate_names = alongside(name, covariates, rows.lengths, known=known)
        return self._with_covariates(checked(rows), name)

    def _reported(self, expected: Expectation) -> Statistics:
        return Statistics(
            **self._counts(expected.sums),
            log_likelihood=expected.log_likelihood,
            sums=expected.sums.get("function"),
            names=self.names,
        )

    def _schedule(self, name: str, count: Any, times: Any, times_name: str, most: int) -> tuple[int, Array | None]:
        """How many rows are asked for, by their `count` or their `times` or both; and those times."""
        if count is not None or times is None:
            count = check.whole(name, count, least=1, most=most)
        times = given_times(times, times_name, self._layout, count)
        return check.whole(name, count if times is None else len(times), least=1, most=most), times

    def _forecast_from(
        self, position: Position, steps: int | None, covariates: Any, layout: Layout | None = None, times: Any = None
    ) -> Forecast:
        size, times = self._schedule("steps", steps, times, "future_times", MAX_DRAWS // self.n_states)
        blank = position.place(self._blank(size, covariates, "future_covariates", layout))
        blank.values, blank.timestamps = blank.values.copy(), times
        return self._forecast(position, blank, self._law_ahead(position, blank))

    def _law_ahead(self, position: Position, blank: Sequences) -> Array:
        """By column of the evidence."""
        blank = spaced(blank, self._unit) if self._timed else blank
        return probs_by_column(self._unwatched(), blank, smooth=False, start=position.message)[0]
