"""The verbs that every model has, in terms of a few hooks that each model defines."""

import os
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, overload

import numpy as np

from sojourn import _checks as check
from sojourn._component import Component
from sojourn._engine.chain import Chain, Run, Smoothed, Steps
from sojourn._engine.decoding import best_cells
from sojourn._engine.expectation import Expectation, Summing
from sojourn._engine.position import Position
from sojourn._engine.sweep import Job, LocalPieces, probs_by_column, sweep, total_score
from sojourn._errors import SojournError
from sojourn._inputs import Given, as_covariates, require_rows
from sojourn._labels import UNKNOWN, Names, encode_labels, state_names
from sojourn._limits import MAX_DRAWS
from sojourn._results import Path, Probabilities, Sample, SampledPaths, Statistics
from sojourn._rows import Rows
from sojourn._rules import Rules
from sojourn._sources import Source, held_rows, open_source
from sojourn._types import Array, Seed, Sums

if TYPE_CHECKING:
    from sojourn._checking.residuals import Residuals
    from sojourn._checking.stays import Stays
    from sojourn._forecasting import Forecast
    from sojourn._learning.result import Fit


class Model(Component):
    """A hidden chain and what is observed of it.

    `y` is one sequence, shape (T,) or (T, features), or a list of them; `lengths` cuts one array into
    several. `covariates` and `labels` have a row for each step. A label is a known state, or None.
    """

    names: Names
    #: What a model file keeps about the data that the model was fitted to.
    _about: Mapping[str, Any] = {}
    #: False for an approximation whose EM may go downhill.
    _monotone: ClassVar[bool] = True

    @property
    @abstractmethod
    def n_states(self) -> int: ...

    @overload
    def log_likelihood(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, by: None = None
    ) -> float: ...

    @overload
    def log_likelihood(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        by: Literal["sequence", "step"],
    ) -> Array: ...

    def log_likelihood(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, by: str | None = None
    ) -> float | Array:
        """log p(y), or -inf if the data are impossible. `by="step"` gives each log p(y_t | the past)."""
        given = Given(y, lengths, covariates, labels)
        if by is not None and check.choice("by", by, ("sequence", "step")) == "step":
            rows = self._rows(given)
            job = Job(lambda model, piece, steps, run, smoothed: run.step_logs, each_step=True)
            return np.concatenate([v.taken for v in sweep(self, LocalPieces(self, rows), job, strict=False)])
        scores = self._source(given).log_likelihoods(self)
        return scores if by else float(scores.sum())

    def filter(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, method: str = "exact"
    ) -> Probabilities:
        """P(state at t | data up to t), shape (T, N)."""
        return self._source(Given(y, lengths, covariates, labels)).probabilities(self._using(method), smooth=False)

    def smooth(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, method: str = "exact"
    ) -> Probabilities:
        """P(state at t | all the data), shape (T, N)."""
        return self._source(Given(y, lengths, covariates, labels)).probabilities(self._using(method), smooth=True)

    def viterbi(self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None) -> Path:
        """The likeliest path of states."""
        return self._source(Given(y, lengths, covariates, labels)).best_path(self)

    def statistics(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        function: Callable[[Array], Any] | None = None,
        method: str = "exact",
    ) -> Statistics:
        """Expected jumps and occupation, and the sums by state of `function(y)` if one is given.

        With `method="viterbi"` they are counted along the likeliest path.
        """
        source = self._source(Given(y, lengths, covariates, labels))
        if method == "viterbi":
            source, method = source.along_best_path(self), "exact"
        model = self._using(method)._counting()
        return model._reported(source.expect(model, Summing(function=function)))

    def fit(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        max_iter: int = 1000,
        tol: float = 1e-6,
        fixed: str | Sequence[str] | Mapping[str, Any] = (),
        tied: str | Sequence[str] = (),
        pseudocount: float = 0.0,
        prior: float = 0.0,
        method: str = "exact",
        accelerate: bool = True,
    ) -> "Fit[Self]":
        """Fit by EM, from these parameters. Zero probabilities stay zero.

        Args:
            max_iter: The most passes over the data. 1 is one plain EM step.
            tol: Stop when a step adds less than this to the log-likelihood. 0 never stops early.
            fixed: Parameters to hold, such as "initial" or "emission.sd"; or a mapping from those to masks.
            tied: Parameters that all states share.
            pseudocount: Added to every count from which a probability is estimated.
            prior: Each state's emission also sees this many rows that are like the data as a whole.
            method: "viterbi" fits to the likeliest path alone, which is quick but biased where states overlap.
                With any method but "exact", `history` holds that method's own score.
            accelerate: Leap ahead when EM is slow, but never downhill. It is off if `tol` is 0.
        """
        from sojourn._learning.em import Settings, fit_model

        settings = Settings.checked(max_iter, tol, fixed, tied, pseudocount, prior, method, accelerate)
        return fit_model(self, self._source(Given(y, lengths, covariates, labels)), settings)

    def sample(self, n: int, seed: Seed = None, *, covariates: Any = None) -> Sample:
        """Simulate one sequence of `n` steps."""
        blank = self._blank(check.whole("n", n, least=1, most=MAX_DRAWS), covariates, "covariates")
        states, observations = self._draw(blank, check.generator(seed))
        return Sample(states=states, observations=observations, names=self.names)

    def forecast(
        self,
        y: Any,
        steps: int,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        future_covariates: Any = None,
    ) -> "Forecast":
        """The next `steps` steps after the last sequence of `y`. With no rows, it starts from `initial`."""
        rows, position = held_rows(Given(y, lengths, covariates, labels), *self._layout), Position()
        if len(rows):
            rows = self._encoded(rows.cut(int(rows.bounds[-2]), len(rows)))
            position = Position.after(rows, sweep(self, LocalPieces(self, rows), Job())[-1].last, self._lookback)
        return self._forecast_from(position, steps, future_covariates)

    def sample_paths(
        self, y: Any, n: int, seed: Seed = None, *, lengths: Any = None, covariates: Any = None, labels: Any = None
    ) -> SampledPaths:
        """`n` independent paths of states, drawn from their law given all the data."""
        from sojourn._checking.posterior import sample_paths

        return sample_paths(self, self._rows(Given(y, lengths, covariates, labels)), n, check.generator(seed))

    def residuals(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, seed: Seed = 0
    ) -> "Residuals":
        """One-step-ahead pseudo-residuals: independent and standard normal, if the model is right."""
        from sojourn._checking.residuals import residuals

        return residuals(self, self._rows(Given(y, lengths, covariates, labels)), check.generator(seed))

    def stays(self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None) -> "Stays":
        """How long each state lasts: by the model, and along the likeliest path."""
        from sojourn._checking.stays import compare_stays

        return compare_stays(self, self._rows(Given(y, lengths, covariates, labels)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `sojourn.load` reads back exactly."""
        from sojourn._io.documents import save_model

        save_model(self, path)

    # What a model defines.

    @property
    @abstractmethod
    def _chain(self) -> Chain:
        """The chain; if it varies in time, one with the same cells."""

    @property
    @abstractmethod
    def _n_features(self) -> int: ...

    @abstractmethod
    def _encode(self, rows: Rows) -> Array:
        """The user's values as checked floats, with NaN for missing."""

    @abstractmethod
    def _as_written(self, rows: Rows) -> Array:
        """Encoded rows as the user would write them. Missing rows may hold anything."""

    @abstractmethod
    def _unlabelled_steps(self, rows: Rows) -> Steps:
        """With evidence of its own, which the caller may change."""

    @abstractmethod
    def _sums(self, rows: Rows, steps: Steps, smoothed: Smoothed, spread: float) -> Sums:
        """Sums of a size that does not depend on the data. "penalty" is the log of the prior, if any."""

    @abstractmethod
    def _update(self, sums: Sums, rules: Rules) -> Self:
        """The M-step. If it only points uphill, the EM loop shortens it until the likelihood rises."""

    @abstractmethod
    def _counts(self, sums: Sums) -> dict[str, Any]:
        """The fields of `Statistics`: jumps, occupation, first, and any others that apply."""

    @abstractmethod
    def _draw(self, blank: Rows, rng: np.random.Generator) -> tuple[Array, Array]:
        """States and observations for rows that are all missing."""

    @abstractmethod
    def _forecast(self, position: Position, blank: Rows, column_probs: Array) -> "Forecast":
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
    def _lookback(self) -> int:
        return 0

    @property
    def _n_given(self) -> int:
        """How many rows at the start of a sequence are conditioned on, and not scored."""
        return self._lookback

    @property
    def _n_covariates(self) -> int:
        return 0

    @property
    def _floats_per_row(self) -> int:
        return self._chain.floats_per_row + self._n_features

    @cached_property
    def _column_states(self) -> Array:
        """The state of each column of the evidence, in rising order."""
        return np.arange(self.n_states)

    def _using(self, method: str) -> "Model":
        """The model as `method` runs it. Its `_update` returns an ordinary model."""
        check.choice("method", method, ("exact",))
        return self

    def _counting(self) -> "Model":
        """The model as `statistics` runs it, which may count more than an M-step needs."""
        return self

    def _restate(self, sums: Sums, updated: Self) -> Sums:
        """The sums in the terms of `updated`, so that online EM can add its next ones to them."""
        return sums

    def _cautions(self, source: Source) -> list[str]:
        """Warnings about this model as the result of a fit."""
        return []

    # What follows from those.

    @property
    def _layout(self) -> tuple[int, Sequence[str] | None]:
        return self._n_features, self._about.get("columns")

    @property
    def _state_names(self) -> tuple[str, ...]:
        return state_names(self.names, self.n_states)

    @property
    def _cell_states(self) -> Array:
        return np.asarray(self._column_states[self._chain.columns])

    def _noting(self, about: Mapping[str, Any]) -> Self:
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, _about=dict(about))
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        return (*super().__reduce__(), {"_about": dict(self._about)})

    def _reordered_names(self, order: Array) -> Names:
        return self.names and tuple(self.names[state] for state in order)

    def _source(self, given: Given) -> Source:
        return open_source(given, *self._layout)

    def _rows(self, given: Given) -> Rows:
        return self._encoded(require_rows(held_rows(given, *self._layout)))

    def _check_covariates(self, covariates: Array | None, name: str = "covariates") -> None:
        given = 0 if covariates is None else covariates.shape[1]
        if given != self._n_covariates:
            advice = f"Pass {name}= with a column for each." if self._n_covariates else f"Leave {name}= out."
            raise SojournError(f"The model uses {self._n_covariates} covariates, but was given {given}. {advice}")

    def _encoded(self, rows: Rows) -> Rows:
        self._check_covariates(rows.covariates)
        labels = None if rows.labels is None else encode_labels(rows, rows.labels, self.names, self.n_states)
        return replace(rows, values=self._encode(rows), labels=labels)

    def _blank(self, size: int, covariates: Any, name: str) -> Rows:
        rows = Rows(np.broadcast_to(np.nan, (size, self._n_features)), np.array([0, size]))
        if covariates is not None:
            rows.covariates = as_covariates(covariates, rows.lengths)
        self._check_covariates(rows.covariates, name)
        return rows

    def _steps(self, rows: Rows) -> Steps:
        steps = self._unlabelled_steps(rows)
        if rows.labels is not None:
            known = rows.labels[:, None]
            steps.evidence[(known != UNKNOWN) & (known != self._column_states)] = -np.inf
        return steps

    def _by_state(self, values: Array) -> Array:
        """Add up the last axis, which runs over the columns of the evidence, by state."""
        if values.shape[-1] == self.n_states:
            return values
        return np.add.reduceat(values, self._column_states.searchsorted(np.arange(self.n_states)), axis=-1)

    def _probabilities(self, rows: Rows, *, smooth: bool) -> Probabilities:
        probs = np.empty((len(rows), self.n_states))

        def take(model: Model, piece: Rows, steps: Steps, run: Run, smoothed: Smoothed | None) -> None:
            part = model._by_state(smoothed.probs if smoothed else run.filtered)
            into = probs[piece.origin - rows.origin :][: len(piece)]
            with np.errstate(invalid="ignore"):  # an impossible row is refused afterwards
                np.divide(part, np.einsum("ti->t", part)[:, None], out=into)

        visits = sweep(self, LocalPieces(self, rows), Job(take, smooth, each_step=not smooth))
        total = total_score(visits)
        kind = "smoothed" if smooth else "filtered"
        return Probabilities(
            probs=probs, log_likelihood=total, lengths=rows.lengths, names=self.names, _index=rows.index, _kind=kind
        )

    def _best_path(self, rows: Rows) -> Path:
        cells, log_prob = best_cells(self, rows)
        states = cells if self._chain.n_cells == self.n_states else self._cell_states[cells]
        return Path(states=states, log_prob=log_prob, lengths=rows.lengths, names=self.names, _index=rows.index)

    def _reported(self, expected: Expectation) -> Statistics:
        return Statistics(
            **self._counts(expected.sums),
            log_likelihood=expected.log_likelihood,
            sums=expected.sums.get("function"),
            names=self.names,
        )

    def _forecast_from(self, position: Position, steps: int, covariates: Any) -> "Forecast":
        size = check.whole("steps", steps, least=1, most=MAX_DRAWS // self.n_states)
        blank = position.place(self._blank(size, covariates, "future_covariates"))
        blank.values = blank.values.copy()
        return self._forecast(position, blank, probs_by_column(self, blank, smooth=False, start=position.message)[0])
