"""What a fit returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import progress
from sojourn._core.display import Block, Shown, counted, printable
from sojourn._core.errors import SojournError, warn
from sojourn._core.labels import renumbered
from sojourn._core.messages import advice, argument, name_of
from sojourn._core.parameters import check_constraints
from sojourn._core.transforms import scale_of
from sojourn._core.types import Array, Seed
from sojourn._core.vector import FreeParameters
from sojourn._data.dataset import Dataset
from sojourn._fit.alignment import aligned
from sojourn._fit.cluster_identification import cluster_notes, identify_clusters
from sojourn._fit.em import EMRun, M, Settings, warnings_of
from sojourn._fit.identification import Identification, empty_state_notes, identify, reordered, seen_in
from sojourn._fit.summary import model_blocks, size_of
from sojourn._fit.uncertainty.bootstrap import from_bootstrap
from sojourn._fit.uncertainty.information import from_information
from sojourn._fit.uncertainty.ratio import LikelihoodRatio, likelihood_ratio
from sojourn._fit.uncertainty.result import Uncertainty, entry_label
from sojourn._fit.vanished import unseen_outcomes, vanished_warnings
from sojourn._models.base import BaseModel
from sojourn._models.mixture.mixture import BaseMixture

_FIGURES = ("n_parameters", "log_likelihood", "aic", "bic")
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Shown, Generic[M]):
    """A fitted model, and how the fit went. Print it for a summary.

    Attributes:
        model: The fitted model, whose verbs decode, score and forecast.
        log_likelihood: That of `model`.
        history: The log-likelihood of the starting model, and after each step.
        converged: Whether the last step gained less than `tol`. It is false at the limit of iterations.
        n_parameters, n_observations: What AIC and BIC count: free parameters that the data determine, and rows
            that were scored, each as often as its weight says.
        undetermined: For each parameter with entries that the data leave open, a mask of them, in its shape.
        warnings: What should be known before the model is trusted.
        starts, failed_starts: How many starts were tried, and how many of them broke down or collapsed.
        selection: What was compared, if `sojourn.fit` chose the number of states.
        emission_reason: Which family `emission="auto"` chose, and why.
        interrupted: Whether Ctrl-C ended the fit, so that `model` is the best so far.
        occupation, jumps: The expected rows in each state, shape (N,), and steps from each to each, shape (N, N).
            They are None if the fit stopped at `max_iter`, since its last pass counts nothing.
        settings, source: The options and the data of the fit, on which `uncertainty` and `bootstrap` work.
        notes: Those `warnings` that know states by number, before they are given names.

    >>> y = np.repeat([0.0, 5.0, 0.0, 5.0], 50) + np.random.default_rng(0).normal(size=200)
    >>> fit = sj.fit(y, states=2, model="hmm")
    >>> fit.converged, fit.n_parameters, fit.occupation.round()
    (True, 7, array([100., 100.]))
    """

    model: M
    log_likelihood: float
    history: Array
    converged: bool
    n_parameters: int
    n_observations: float
    warnings: tuple[str, ...] = ()
    undetermined: Mapping[str, Array] = field(default_factory=dict)
    starts: int = 1
    failed_starts: int = 0
    selection: "Selection | None" = None
    emission_reason: str = ""
    settings: Settings = field(repr=False)
    source: Dataset = field(repr=False)
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    occupation: Array | None = None
    jumps: Array | None = None

    @property
    def iterations(self) -> int:
        """How many steps EM took."""
        return len(self.history) - 1

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 `n_parameters` - 2 `log_likelihood`. Lower is better."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian criterion, `n_parameters` log(`n_observations`) - 2 `log_likelihood`. Lower is better."""
        return self.n_parameters * math.log(self.n_observations) - 2 * self.log_likelihood

    def uncertainty(self, *, level: float = 0.95) -> Uncertainty:
        """Standard errors and intervals from the observed information.

        Args:
            level: The chance that an interval holds the true value.

        Returns:
            An `Uncertainty`, with an entry for each parameter and for the mean stays.
        """
        return from_information(self.model, self.source, self.settings, self.undetermined, level)

    def bootstrap(self, n: int = 200, *, level: float = 0.95, seed: Seed = 0) -> Uncertainty:
        """Standard errors and intervals from fits to data that are simulated from the model.

        Args:
            n: How many data sets. Each has the lengths, gaps, covariates and labelled rows of the real one.
            level: The chance that an interval holds the true value.
            seed: A whole number or a Generator, for the simulations.

        Returns:
            An `Uncertainty` with percentile intervals, whose `models` are the `n` fits.
        """
        return from_bootstrap(self.model, self.source, self.settings, self.undetermined, n, level, seed)

    def likelihood_ratio(self, other: "Fit[Any]") -> LikelihoodRatio:
        """Test whether the fuller of two nested fits explains the data better than chance would let it.

        Args:
            other: A fit to the same data with as many states, which is a special case of this one, or the reverse.

        Returns:
            A `LikelihoodRatio`, with its `statistic`, `df` and `p_value`.
        """
        if not isinstance(other, Fit):
            raise SojournError(f"other must be a Fit, as fit returns, not a {type(other).__name__}.")
        return likelihood_ratio(self, other)

    def aligned_to(self, earlier: "BaseModel | Fit[Any]") -> "Fit[M]":
        """Keep the meaning of each state from one fit to the next.

        Args:
            earlier: A model or a fit with as many states and features.

        Returns:
            The same fit, with its states in the order of the earlier ones that claim the same rows, and their names.
        """
        like = earlier.model if isinstance(earlier, Fit) else earlier
        model, order = aligned(self.model, like, self.source, self.settings.rules)
        notes = tuple(renumbered(note, order.argsort()) for note in self.notes)
        return replace(
            self,
            model=model,
            warnings=warnings_of(model, notes, self.source, self.settings, self.interrupted),
            notes=notes,
            undetermined=reordered(self.undetermined, self.model._parameters(), order),
            occupation=None if self.occupation is None else self.occupation[order],
            jumps=None if self.jumps is None else self.jumps[np.ix_(order, order)],
        )

    def _undetermined_line(self) -> list[str]:
        names = []
        for path, mask in self.undetermined.items():
            indexes = [()] if mask.all() else map(tuple, np.argwhere(mask))
            names += [entry_label(path, index, mask.shape, self.model.names) for index in indexes]
        more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
        return [f"Undetermined, so not estimates: {', '.join(names[:_MOST_NAMED])}{more}"] if names else []

    def _blocks(self) -> list[Block]:
        model, outcome = self.model, "converged" if self.converged else "not converged"
        search = f"; the best of {self.starts} starts" * (self.starts > 1)
        search += f", of which {self.failed_starts} failed or collapsed" * (self.failed_starts > 0)
        return [
            f"{type(model).__name__} with {size_of(model)}, fitted to {counted(self.n_observations, 'row')}",
            *([f"The figures describe the {scale}."] if (scale := scale_of(model._about)) else []),
            *model_blocks(model, self.occupation, self.jumps),
            *self._undetermined_line(),
            f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
            f"{counted(self.n_parameters, 'parameter')}; "
            f"{outcome} after {counted(self.iterations, 'iteration')}{search}",
            *filter(None, [self.emission_reason]),
            *([self.selection.reason] if self.selection else []),
            *("Warning: " + message for message in self.warnings),
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """One row of a `Selection`.

    Attributes:
        model: The kind of model, such as "hmm".
        states: Its number of states. In a mixture it is that of each cluster, and a tuple if they were given so.
        clusters: The number of clusters, or None if it is no mixture.
        fit: To all the data, or None if it could not be made.
        held_out: The log-likelihood of the held-out rows given the earlier ones, if any were held out.
        note: Why there is no fit, or what is wrong with it. Otherwise it is empty.
    """

    model: str
    states: Any
    clusters: int | None = None
    fit: Fit[Any] | None
    held_out: float | None = None
    note: str = ""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Selection(Shown):
    """What `sojourn.select` compared. Print it for a table.

    Attributes:
        best: The winning `Fit`.
        candidates: A `Candidate` for each kind of model and number of states.
        reason: Why `best` won, in a sentence or two.
        criterion: What decided: "bic", "aic" or "held-out".
        warnings: What should be known before the comparison is trusted.

    >>> y = np.repeat([0.0, 5.0, 0.0, 5.0], 50) + np.random.default_rng(0).normal(size=200)
    >>> choice = sj.select(y, states=[1, 2], models=["hmm"], holdout=0)
    >>> choice.best.model.n_states, [candidate.states for candidate in choice.candidates]
    (2, [1, 2])
    """

    best: Fit[Any]
    candidates: tuple[Candidate, ...]
    reason: str
    criterion: str
    warnings: tuple[str, ...] = ()

    def to_pandas(self) -> Any:
        """The table of candidates.

        Returns:
            A frame with a row for each: its model, states, figures and note.
        """
        import pandas as pd

        rows = [
            (c.model, c.states, *(getattr(c.fit, name, None) for name in _FIGURES), c.held_out, c.note)
            for c in self.candidates
        ]
        frame = pd.DataFrame(rows, columns=["model", "states", *_FIGURES, "held_out", "note"])
        if self.candidates[0].clusters:
            frame.insert(1, "clusters", [c.clusters for c in self.candidates])
        return frame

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
        if self.candidates[0].clusters:
            for row, cell in zip(table, ["clusters", *(c.clusters for c in self.candidates)], strict=True):
                row.insert(1, str(cell))
        reasons = filter(None, [self.best.emission_reason, self.reason])
        return [table, *reasons, *("Warning: " + message for message in self.warnings)]


def _examined(run: EMRun[M], model: M, counts: dict[str, Any], finished: bool) -> tuple[list[str], Identification]:
    """Notes of what got no data, and what the data determine."""
    rules, audit = run.settings.rules, run.audit
    if isinstance(run.start, BaseMixture):
        return cluster_notes(*run.counted), identify_clusters(run.start, *run.counted, rules, audit)
    free = FreeParameters(run.start, rules)
    unseen = {} if rules.pseudocount else unseen_outcomes(free, counts["jumps"], audit)
    found = identify(free, rules, counts, audit, unseen)
    if finished and not rules.pseudocount:
        found.warnings.extend(vanished_warnings(free, model, run.source, counts, audit, unseen))
    return empty_state_notes(seen_in(counts)), found


def fit_of(run: EMRun[M], *, interrupted: bool = False, starts: int = 1, failed_starts: int = 0) -> Fit[M]:
    model, settings = run.model._noting(run.source.about or run.start._about), run.settings
    converged, notes = run.converged(settings.tol) and not interrupted, list(run.point.notes)
    counts, finished = run.counts, settings.seeks_peak and not interrupted
    empty, found = _examined(run, model, counts, finished)
    notes += empty * bool(run.passes) + found.warnings * finished
    if interrupted:
        model._checked()
        notes.append(
            "The fit was interrupted. This is the best model so far; "
            + advice("fit-again", "fit it again to go on")
            + "."
        )
    elif not converged and settings.seeks_peak:
        notes.append(
            "EM stopped at "
            + argument("max_iter", settings.max_iter)
            + " before it converged. Raise "
            + name_of("max_iter")
            + "."
        )
    size, score = run.source.size(model), run.point.log_likelihood
    if settings.method != "exact":
        score = float(run.source.log_likelihoods(model).sum())
    return Fit(
        model=model,
        log_likelihood=score,
        history=check.read_only(np.array(run.history)),
        converged=converged,
        n_parameters=found.n_parameters,
        undetermined=found.undetermined,
        n_observations=size.scored(model._n_given),
        warnings=warnings_of(model, notes, run.source, settings, interrupted),
        starts=starts,
        failed_starts=failed_starts,
        settings=settings,
        source=run.source,
        interrupted=interrupted,
        notes=tuple(notes),
        occupation=counts["occupation"] if run.point.sums else None,
        jumps=counts["jumps"] if run.point.sums else None,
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
