"""What a fit returns."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Generic

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import progress
from sojourn._core.display import Block, Shown, counted, printable
from sojourn._core.errors import warn
from sojourn._core.labels import renumbered
from sojourn._core.messages import advice, argument, name_of
from sojourn._core.parameters import check_constraints, count_free
from sojourn._core.types import Array, Seed
from sojourn._data.dataset import Dataset
from sojourn._fit.alignment import aligned
from sojourn._fit.em import EMRun, M, Settings, warnings_of
from sojourn._fit.summary import move_blocks, state_table
from sojourn._fit.uncertainty.bootstrap import from_bootstrap
from sojourn._fit.uncertainty.information import from_information
from sojourn._fit.uncertainty.result import Uncertainty
from sojourn._models.base import BaseModel

_FIGURES = ("n_parameters", "log_likelihood", "aic", "bic")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Shown, Generic[M]):
    """A fitted model, and how the fit went.

    Attributes:
        log_likelihood: That of `model`.
        history: The log-likelihood of the starting model, and after each step.
        converged: Whether the last step gained less than `tol`. It is false at the limit of iterations.
        n_parameters, n_observations: What AIC and BIC count: free parameters, and rows that were scored.
        warnings: What should be known before the model is trusted.
        starts, failed_starts: How many starts were tried, and how many of them broke down or collapsed.
        selection: What was compared, if `sojourn.fit` chose the number of states.
    """

    model: M
    log_likelihood: float
    history: Array
    converged: bool
    n_parameters: int
    n_observations: int
    warnings: tuple[str, ...] = ()
    starts: int = 1
    failed_starts: int = 0
    selection: "Selection | None" = None
    _settings: Settings = field(repr=False)
    _source: Dataset = field(repr=False)
    _interrupted: bool = field(default=False, repr=False)
    _notes: tuple[str, ...] = ()  # the warnings of EM itself, which know states by number
    _occupation: Array | None = None
    _jumps: Array | None = None

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.n_parameters * math.log(self.n_observations) - 2 * self.log_likelihood

    def uncertainty(self, *, level: float = 0.95) -> Uncertainty:
        """Standard errors and intervals from the observed information."""
        return from_information(self.model, self._source, self._settings, self.n_parameters, level)

    def bootstrap(self, n: int = 200, *, level: float = 0.95, seed: Seed = 0) -> Uncertainty:
        """Standard errors and intervals from fits to `n` data sets that are simulated from the model."""
        return from_bootstrap(self.model, self._source, self._settings, n, level, seed)

    def aligned_to(self, earlier: "BaseModel | Fit[Any]") -> "Fit[M]":
        """The same fit, with its states in the order of the `earlier` states that they match, and their names."""
        like = earlier.model if isinstance(earlier, Fit) else earlier
        model, order = aligned(self.model, like, self._source, self._settings.rules)
        notes = tuple(renumbered(note, order.argsort()) for note in self._notes)
        return replace(
            self,
            model=model,
            warnings=warnings_of(model, notes, self._source, self._settings, self._interrupted),
            _notes=notes,
            _occupation=None if self._occupation is None else self._occupation[order],
            _jumps=None if self._jumps is None else self._jumps[np.ix_(order, order)],
        )

    def _blocks(self) -> list[Block]:
        model, outcome = self.model, "converged" if self.converged else "not converged"
        search = f"; the best of {self.starts} starts" * (self.starts > 1)
        search += f", of which {self.failed_starts} failed or collapsed" * (self.failed_starts > 0)
        return [
            f"{type(model).__name__} with {counted(model.n_states, 'state')}, "
            f"fitted to {counted(self.n_observations, 'row')}",
            state_table(model, self._occupation, self._jumps),
            *move_blocks(model, self._jumps),
            f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
            f"{counted(self.n_parameters, 'parameter')}; "
            f"{outcome} after {counted(self.iterations, 'iteration')}{search}",
            *([self.selection.reason] if self.selection else []),
            *("Warning: " + message for message in self.warnings),
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """One row of a `Selection`.

    Attributes:
        model: The kind of model, such as "hmm".
        fit: To all the data, or None if it could not be made.
        held_out: The log-likelihood of the held-out rows given the earlier ones, if any were held out.
        note: Why there is no fit, or what is wrong with it. Otherwise it is empty.
    """

    model: str
    states: int
    fit: Fit[Any] | None
    held_out: float | None = None
    note: str = ""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Selection(Shown):
    """The `best` of the fits in `candidates`, and the `reason` in a sentence or two."""

    best: Fit[Any]
    candidates: tuple[Candidate, ...]
    reason: str
    criterion: str
    warnings: tuple[str, ...] = ()

    def to_pandas(self) -> Any:
        """A frame with a row for each candidate."""
        import pandas as pd

        rows = [
            (c.model, c.states, *(getattr(c.fit, name, None) for name in _FIGURES), c.held_out, c.note)
            for c in self.candidates
        ]
        return pd.DataFrame(rows, columns=["model", "states", *_FIGURES, "held_out", "note"])

    def _blocks(self) -> list[Block]:
        table = [["model", "states", "parameters", "log-likelihood", "AIC", "BIC", "held-out", ""]]
        for c in self.candidates:
            figures = [getattr(c.fit, name, None) for name in _FIGURES[1:]] + [c.held_out]
            cells = ["-" if figure is None else f"{figure:,.2f}" for figure in figures]
            remarks = ["best"] * (c.fit is self.best) + [c.note if c.fit else "failed"] * bool(c.note)
            table.append(
                [c.model, str(c.states), str(c.fit.n_parameters) if c.fit else "-", *cells, ", ".join(remarks)]
            )
        if all(c.held_out is None for c in self.candidates):
            table = [row[:-2] + row[-1:] for row in table]
        return [table, self.reason, *("Warning: " + message for message in self.warnings)]


def fit_of(run: EMRun[M], *, interrupted: bool = False, starts: int = 1, failed_starts: int = 0) -> Fit[M]:
    model, settings = run.model._noting(run.source.about or run.start._about), run.settings
    converged, notes = run.converged(settings.tol) and not interrupted, list(run.point.notes)
    if interrupted:
        notes.append(
            "The fit was interrupted. This is the best model so far; "
            + advice("fit-again", "fit it again to go on")
            + "."
        )
    elif not converged and settings.tol > 0 and settings.max_iter > 1:
        notes.append(
            "EM stopped at "
            + argument("max_iter", settings.max_iter)
            + " before it converged. Raise "
            + name_of("max_iter")
            + "."
        )
    counts = run.counts
    size, score = run.source.size(model), run.point.log_likelihood
    if settings.method != "exact":
        score = float(run.source.log_likelihoods(model).sum())
    return Fit(
        model=model,
        log_likelihood=score,
        history=check.read_only(np.array(run.history)),
        converged=converged,
        n_parameters=count_free(run.start, settings.rules),
        n_observations=max(size.observed - model._n_given * size.sequences, 1),
        warnings=warnings_of(model, notes, run.source, settings, interrupted),
        starts=starts,
        failed_starts=failed_starts,
        _settings=settings,
        _source=run.source,
        _interrupted=interrupted,
        _notes=tuple(notes),
        _occupation=counts.get("occupation"),
        _jumps=counts.get("jumps"),
    )


def announced(fit: Fit[M]) -> Fit[M]:
    for message in fit.warnings:
        warn(printable(message))
    return fit


def fit_model(model: M, source: Dataset, settings: Settings) -> Fit[M]:
    check_constraints(model, settings.rules)
    with progress.stage("Fitting"):
        run, interrupted = EMRun(model, source, settings), False
        try:
            run.iterate(settings.max_iter, settings.tol)
        except KeyboardInterrupt:
            interrupted = True
    return announced(fit_of(run, interrupted=interrupted))
