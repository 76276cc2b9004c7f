"""What the engine needs of a model: the interface in which data, inference and models meet."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn._core.component import Component
from sojourn._core.errors import SojournError
from sojourn._core.formulas.codes import coded, refuse_words
from sojourn._core.formulas.formula import Formula
from sojourn._core.labels import Names, encode_labels, ruled_out, state_names
from sojourn._core.messages import advice, argument
from sojourn._core.results import Path, Probabilities
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import Chain, ForwardPass, Smoothed, Steps
from sojourn._inference.forward_backward import Job, LocalPieces, forward_backward, total_score
from sojourn._inference.viterbi import best_cells


class Process(Component):
    """A chain over cells, and a log-density for each row in each of them."""

    names: Names
    #: How many covariates it reads by position.
    _covariates_read = 0

    # What a model defines.

    @property
    @abstractmethod
    def n_states(self) -> int: ...

    @property
    @abstractmethod
    def _chain(self) -> Chain:
        """The chain; if it varies in time, one with the same cells."""

    @property
    @abstractmethod
    def _n_features(self) -> int: ...

    @abstractmethod
    def _encode(self, rows: Sequences) -> Array:
        """The user's values as checked floats, with NaN for missing."""

    @abstractmethod
    def _as_written(self, rows: Sequences) -> Array:
        """Encoded rows as the user would write them. Missing rows may hold anything."""

    @abstractmethod
    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        """With evidence of its own, which the caller may change."""

    @abstractmethod
    def _sums(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        """Sums of a size that does not depend on the data."""

    # What a model may override.

    @property
    def _formulas(self) -> tuple[Formula, ...]:
        """All that its parts hold. They read covariates by name."""
        return ()

    @property
    def _covariate_names(self) -> tuple[str, ...]:
        """What a model with formulas takes the columns of a plain array for."""
        return tuple(dict.fromkeys(name for formula in self._formulas for name in formula._design.variables))

    @property
    def _lookback(self) -> int:
        return max([0, *(formula._design.lag for formula in self._formulas)])

    @property
    def _n_covariates(self) -> int:
        return len(self._covariate_names) if self._formulas else 0

    @property
    def _floats_per_row(self) -> int:
        return self._chain.floats_per_row + self._n_features

    @cached_property
    def _column_states(self) -> Array:
        """The state of each column of the evidence, in rising order."""
        return np.arange(self.n_states)

    @property
    def _cell_groups(self) -> tuple[Array, tuple[int, ...]]:
        """What statistics are taken jointly with: for each cell a flat index, into an array of this shape."""
        return self._cell_states, (self.n_states,)

    # What follows from those.

    @property
    def _state_names(self) -> tuple[str, ...]:
        return state_names(self.names, self.n_states)

    @property
    def _cell_states(self) -> Array:
        return np.asarray(self._column_states[self._chain.columns])

    def _check_covariates(self, covariates: Array | None, name: str = "covariates") -> None:
        given = 0 if covariates is None else covariates.shape[1]
        if given != self._n_covariates:
            remedy = (
                advice("pass-covariates", f"Pass {name}= with a column for each")
                if self._n_covariates
                else "Leave " + argument(name) + " out"
            )
            raise SojournError(
                f"The model uses {self._n_covariates} covariates, but was given {given}. " + remedy + "."
            )

    def _with_covariates(self, rows: Sequences, name: str = "covariates") -> Sequences:
        """Checked, and as floats. Those that were read for formulas may hold some that only other models need."""
        if not (self._formulas or rows.for_formulas):
            self._check_covariates(rows.covariates, name)
            return rows
        names = self._covariate_names
        if names and rows.covariates is None:
            remedy = advice("pass-covariates", f"Pass {name}= with a column for each")
            raise SojournError(f"The model's formulas read {', '.join(map(repr, names))}. " + remedy + ".")
        unnamed = bool(names) and set(names).isdisjoint(rows.covariate_names or ())
        if self._covariates_read or unnamed:
            self._check_covariates(rows.covariates, name)
        if unnamed and len(names) == self._n_covariates:
            rows = replace(rows, covariate_names=names)
        given, rows = rows, coded(rows)
        for formula in self._formulas if given is not rows else ():
            formula._design.check(given, rows)
        if self._covariates_read:
            refuse_words(rows.covariates)
        return rows

    def _encoded(self, rows: Sequences) -> Sequences:
        rows = self._with_covariates(rows)
        labels = None if rows.labels is None else encode_labels(rows, rows.labels, self.names, self.n_states)
        return replace(rows, values=self._encode(rows), labels=labels)

    def _steps(self, rows: Sequences) -> Steps:
        steps = self._unlabelled_steps(rows)
        if rows.labels is not None:
            steps.evidence[ruled_out(rows.labels, self._column_states)] = -np.inf
        return steps

    def _by_state(self, values: Array) -> Array:
        """Add up the last axis, which runs over the columns of the evidence, by state."""
        if values.shape[-1] == self.n_states:
            return values
        return np.add.reduceat(values, self._column_states.searchsorted(np.arange(self.n_states)), axis=-1)

    def _probabilities(self, rows: Sequences, *, smooth: bool) -> Probabilities:
        probs, rows = np.empty((len(rows), self.n_states)), replace(rows, weights=None)

        def take(model: Process, piece: Sequences, steps: Steps, run: ForwardPass, smoothed: Smoothed | None) -> None:
            part = model._by_state(smoothed.probs if smoothed else run.filtered)
            into = probs[piece.origin - rows.origin :][: len(piece)]
            with np.errstate(invalid="ignore"):  # an impossible row is refused afterwards
                np.divide(part, np.einsum("ti->t", part)[:, None], out=into)

        visits = forward_backward(self, LocalPieces(self, rows), Job(take, smooth, each_step=not smooth))
        total = total_score(visits)
        kind = "smoothed" if smooth else "filtered"
        return Probabilities(
            probs=probs, log_likelihood=total, lengths=rows.lengths, names=self.names, _index=rows.index, _kind=kind
        )

    def _best_path(self, rows: Sequences) -> Path:
        cells, log_prob = best_cells(self, rows)
        states = cells if self._chain.n_cells == self.n_states else self._cell_states[cells]
        return Path(states=states, log_prob=log_prob, lengths=rows.lengths, names=self.names, _index=rows.index)
