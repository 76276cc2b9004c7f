"""Look for the best optimum: many short runs of EM, a few long ones, and the best of them to the end."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument, has_cause
from sojourn._core.parameters import check_constraints, count_free, revive
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.em import EMRun, Settings
from sojourn._fit.result import Fit, fit_of
from sojourn._fit.starts.base import Initialiser
from sojourn._fit.starts.markov import MarkovInitialiser
from sojourn._fit.starts.split_merge import split_merge_partitions
from sojourn._fit.steppers import Forms
from sojourn._inference.threads import in_parallel, stop_signal
from sojourn._models.base import BaseModel
from sojourn._models.markov.hmm import BaseHMM
from sojourn.emissions._spread import COLLAPSED

_SHORT, _LONG = 16, 300
_FINALISTS, _PROMOTED = 6, 3
# With fewer states than this, the starts alone find the optimum.
_WORTH_SPLIT_MERGE = 4
# Below this many values times states, a pass is mostly interpreter time, which threads only make longer.
_WORTH_THREADS = 600_000
# A last climb of more passes than this is slow. On fewer rows than this, it costs too little to look into.
_SLOW_CLIMB, _WORTH_CUTTING_SHORT = 30, 5_000
# The last steps of an HMM's climb gain far less than this.
_SAFE_LEAD, _SAFE_LEAD_A_ROW = 50.0, 1e-3


def collapsed(notes: Sequence[str]) -> bool:
    return any(has_cause(note, COLLAPSED) for note in notes)


def _collapsed(run: EMRun[Any]) -> bool:
    return collapsed(run.point.notes)


class Search:
    """`rows` are the excerpt on which starts are compared. `smaller` makes a rough fit with one state fewer."""

    def __init__(
        self,
        initialiser: Initialiser,
        rows: Sequences,
        source: Dataset,
        settings: Settings,
        smaller: Callable[[], Fit[Any]] | None = None,
    ) -> None:
        self.initialiser, self.source, self.settings, self.rows = initialiser, source, settings, rows
        self._smaller = smaller and cache(smaller)
        self.partial = not (isinstance(source, InMemory) and source.rows is rows)
        self.excerpt = InMemory(rows) if self.partial else source
        self.rough = max(1e-7 * len(rows), 1e-4, settings.tol)
        self._threaded = rows.values.size * initialiser.n_states >= _WORTH_THREADS
        self._stop = stop_signal() or threading.Event()
        self._forms: Forms = {}
        self._errors: list[SojournError] = []
        self._collapses: set[int] = set()
        self._leading: list[EMRun[Any]] = []
        self._cut_short: list[EMRun[Any]] = []

    def run(self, starts: int, rng: np.random.Generator) -> Fit[Any]:
        rules = self.settings.rules
        # A mistake in the options should not come out only after a long search.
        if rules.held or rules.ties or len(self.rows) >= _WORTH_CUTTING_SHORT:
            check_constraints(self._as_asked(self._start(0, np.random.default_rng(0)), self.excerpt), rules)
        interrupted = False
        try:
            best = self._search(starts, rng)
        except KeyboardInterrupt:
            self._stop.set()
            if not self._leading:
                raise
            interrupted, best = True, max(self._leading, key=lambda run: run.point.objective)
            if best.source is not self.source or best.settings is not self.settings:
                model = best.model if best.settings is self.settings else self._as_asked(best.model, self.excerpt)
                best = EMRun(model, self.source, self.settings)
        if (order := self.initialiser.final_order(best.model, self.rows)) is not None:
            best.relabel(order)
        remarks = self.initialiser.remarks(best.model)
        if best in self._cut_short and not interrupted:
            best.settings = replace(self.settings, tol=self.rough)
            remarks.append(
                "One state fewer fits about as well, so the likelihood is nearly flat, and EM stopped at "
                + argument("tol", float(f"{self.rough:.2g}"))
                + ". Use "
                + argument("states", self.initialiser.n_states - 1)
                + "."
            )
        best.point = best.point._replace(notes=[*best.point.notes, *remarks])
        failed = min(len(self._errors) + len(self._collapses), starts)
        return fit_of(best, interrupted=interrupted, starts=starts, failed_starts=failed)

    def _start(self, attempt: int, rng: np.random.Generator) -> BaseModel:
        return self.initialiser.restricted(self.initialiser.start(attempt, rng))

    def _as_asked(self, model: BaseModel, source: Dataset) -> BaseModel:
        initialiser = self.initialiser
        return initialiser.restricted(initialiser.promote(model, source)) if initialiser.staged else model

    def _search(self, starts: int, rng: np.random.Generator) -> EMRun[Any]:
        early = replace(self.settings, method="exact") if self.initialiser.staged else self.settings
        generators = rng.spawn(starts)

        def begin(attempt: int) -> EMRun[Any]:
            run = EMRun(self._start(attempt, generators[attempt]), self.excerpt, early, self._stop, self._forms)
            self._leading.append(run)
            return run.iterate(_SHORT, self.rough)

        with progress.stage(f"trying {starts} starts"):
            waiting = self._ranked(self._each(begin, range(starts)), starts)
            finished: list[EMRun[Any]] = []
            while waiting and sum(not _collapsed(run) for run in finished) < _FINALISTS // 2:
                finished += self._each(lambda run: run.iterate(_LONG, self.rough), waiting[:_FINALISTS], finished)
                waiting = waiting[_FINALISTS:]
            leaders = self._ranked(finished, starts)
        if starts > 1 and self.initialiser.labels is None:
            with progress.stage("merging and splitting states"):
                leaders = self._split_merged(leaders[0], rng) + leaders
        if self.partial:
            leaders = self._leading = [EMRun(revive(leaders[0].model, leaders[0].start), self.source, early)]
            if self.initialiser.staged:
                leaders[0].iterate(_SHORT, self.rough)
        if not self.initialiser.staged:
            return self._finished(leaders[0])
        with progress.stage("fitting the stays"):
            promoted = self._promoted(leaders, starts)
        return self._no_lower(self._finished(promoted[0]), leaders[0])

    def _finished(self, run: EMRun[Any]) -> EMRun[Any]:
        """With a state to spare, EM crawls along a ridge for hundreds of passes, and gains nothing that matters."""
        self._leading, tol = [run], self.settings.tol
        if self._crawls(run) and self._has_spare_state(run):
            self._cut_short.append(run)
            tol = self.rough
        return run.iterate(self.settings.max_iter, tol)

    def _crawls(self, run: EMRun[Any]) -> bool:
        """Climb for a while, unless the data are few or the caller's `tol` asks for more, or less, than usual."""
        tol = self.settings.tol
        if len(self.rows) < _WORTH_CUTTING_SHORT or not Settings.tol <= tol < self.rough:
            return False
        return not run.iterate(run.passes + _SLOW_CLIMB, tol).converged(tol) and run.passes < self.settings.max_iter

    def _has_spare_state(self, run: EMRun[Any]) -> bool:
        """Whether the last state gains less than half of what the BIC charges for it."""
        if self._smaller is None:
            return False
        try:
            smaller = self._smaller()
        except SojournError:
            return False
        if smaller.interrupted:
            raise KeyboardInterrupt
        extra = count_free(run.start, self.settings.rules) - smaller.n_parameters
        gain = run.point.log_likelihood - smaller.log_likelihood
        return gain < extra * math.log(smaller.n_observations) / 4 and not collapsed(smaller.notes)

    def _no_lower(self, best: EMRun[Any], simple: EMRun[Any]) -> EMRun[Any]:
        """`best` or, if the simpler model ends higher, a run from the very same law in the form that was asked for."""
        lead = best.point.log_likelihood - simple.point.log_likelihood
        safe = max(_SAFE_LEAD, _SAFE_LEAD_A_ROW * self.source.size(best.model).rows)
        if lead > safe or self.initialiser.nest(simple.model, best.model) is None:
            return best
        try:
            # In the two legs that a fit of the simpler model takes, so that it takes the same steps.
            self._crawls(simple)
            simple.iterate(self.settings.max_iter, self.settings.tol)
            if simple.point.log_likelihood <= best.point.log_likelihood or _collapsed(simple) > _collapsed(best):
                return best
            nested = self.initialiser.restricted(self.initialiser.nest(simple.model, best.model))
            run = self._finished(EMRun(nested, self.source, self.settings))
        except SojournError:
            return best
        return max(best, run, key=lambda each: each.point.objective)

    def _split_merged(self, best: EMRun[Any], rng: np.random.Generator) -> list[EMRun[Any]]:
        """A higher run, if merging and splitting states finds one (after Ueda and others, 2000)."""
        initialiser = self.initialiser.plain
        worth = initialiser.n_states >= _WORTH_SPLIT_MERGE and isinstance(best.model, BaseHMM)
        if not worth or not isinstance(initialiser, MarkovInitialiser):
            return []
        rows = best.model._encoded(self.rows)

        def others(model: Any) -> list[Array]:
            found = split_merge_partitions(model, rows, initialiser.features, rng)
            return [initialiser.arranged(each, rng) for each in found]

        def start(states: Array) -> BaseModel:
            blur = 0.05 if initialiser.symbolic.any() else 1e-3
            return self.initialiser.restricted(initialiser.start_from(states, blur, 0.3))

        return self._improved(best, initialiser.n_states, others, start)

    def _improved(
        self, best: EMRun[Any], rounds: int, others: Callable[[Any], list[Any]], start: Callable[[Any], BaseModel]
    ) -> list[EMRun[Any]]:
        """A higher run, if a `start` from one of the `others` that the best model so far suggests leads to one."""

        def begin(other: Any) -> EMRun[Any]:
            return EMRun(start(other), self.excerpt, first.settings, self._stop, self._forms).iterate(
                _SHORT // 2, self.rough
            )

        def highest(runs: list[EMRun[Any]]) -> list[EMRun[Any]]:
            sound = (run for run in runs if not _collapsed(run))
            return sorted(sound, key=lambda run: -run.point.objective)

        # These are not the user's starts, so their failures are not counted.
        first, errors = best, list(self._errors)
        for _ in range(rounds):
            tried = highest(self._each(begin, others(best.model), [best]))
            tried = highest(self._each(lambda run: run.iterate(_LONG, self.rough), tried[:2], [best]))
            if not tried or tried[0].point.objective < best.point.objective + 0.1:
                break
            best = tried[0]
            self._leading.append(best)
        self._errors = errors
        return [] if best is first else [best]

    def _promoted(self, leaders: list[EMRun[Any]], starts: int) -> list[EMRun[Any]]:
        distinct: list[EMRun[Any]] = []
        for run in leaders:
            apart = all(abs(run.point.objective - other.point.objective) > 0.05 for other in distinct)
            if apart and _collapsed(run) <= _collapsed(leaders[0]):
                distinct.append(run)

        def begin(run: EMRun[Any]) -> EMRun[Any]:
            return EMRun(self._as_asked(run.model, self.source), self.source, self.settings, self._stop)

        self._leading = self._each(begin, distinct[:_PROMOTED])
        return self._ranked(self._each(lambda run: run.iterate(_LONG, self.rough), self._leading), starts)

    def _each(
        self, work: Callable[[Any], EMRun[Any]], items: Sequence[Any], others: Sequence[Any] = ()
    ) -> list[EMRun[Any]]:
        """Those that do not break down. It raises if all do and there are no `others`."""

        def attempt(item: Any) -> EMRun[Any] | SojournError:
            try:
                return work(item)
            except SojournError as error:
                return error

        outcomes = in_parallel(attempt, items) if self._threaded else [attempt(item) for item in items]
        errors = [outcome for outcome in outcomes if isinstance(outcome, SojournError)]
        if len(errors) == len(outcomes) and not others:
            raise errors[0]
        self._errors += errors
        return [outcome for outcome in outcomes if isinstance(outcome, EMRun)]

    def _ranked(self, runs: list[EMRun[Any]], starts: int) -> list[EMRun[Any]]:
        """The best first. A collapse is a false optimum, unless the data lead most starts to one."""
        self._collapses |= {id(run) for run in runs if _collapsed(run)}
        suspect = len(self._collapses) <= starts / 2
        return sorted(runs, key=lambda run: (suspect and _collapsed(run), -run.point.objective))
