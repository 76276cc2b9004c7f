"""Look for the best optimum: many short climbs, a few long ones, and the best of them to the end."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn import _progress as progress
from sojourn._engine.threads import in_parallel
from sojourn._errors import SojournError
from sojourn._learning.em import Climb, Settings
from sojourn._learning.parameters import check_rules, revive
from sojourn._learning.recipes import MarkovRecipe, Recipe
from sojourn._learning.regrouping import regrouped, regroupings
from sojourn._learning.result import Fit
from sojourn._models.base import Model
from sojourn._models.hmm import HMM
from sojourn._rows import Rows
from sojourn._sources import Source
from sojourn._sources.memory import InMemory
from sojourn._types import Array
from sojourn.emissions._spread import COLLAPSED

_SHORT, _LONG = 16, 300
_FINALISTS, _PROMOTED = 6, 3
# With fewer states than this, the starts alone find the optimum.
_WORTH_REGROUPING = 4
# Below this many values times states, a pass is mostly interpreter time, which threads only make longer.
_WORTH_THREADS = 600_000


def _collapsed(climb: Climb[Any]) -> bool:
    return any(COLLAPSED in note for note in climb.point.notes)


class Search:
    def __init__(self, recipe: Recipe, rows: Rows, source: Source, settings: Settings) -> None:
        self.recipe, self.source, self.settings = recipe, source, settings
        self.partial = not (isinstance(source, InMemory) and source.rows is rows)
        self.excerpt = InMemory(rows) if self.partial else source
        self.rough = max(1e-7 * len(rows), 1e-4, settings.tol)
        self._threaded = rows.values.size * recipe.n_states >= _WORTH_THREADS
        self._stop = threading.Event()
        self._errors: list[SojournError] = []
        self._collapses: set[int] = set()
        self._leading: list[Climb[Any]] = []

    def run(self, starts: int, rng: np.random.Generator) -> Fit[Any]:
        check_rules(self._as_asked(self.recipe.start(0, np.random.default_rng(0)), self.excerpt), self.settings.rules)
        interrupted = False
        try:
            best = self._search(starts, rng)
        except KeyboardInterrupt:
            self._stop.set()
            if not self._leading:
                raise
            interrupted, best = True, max(self._leading, key=lambda climb: climb.point.objective)
            if best.source is not self.source or best.settings is not self.settings:
                model = best.model if best.settings is self.settings else self._as_asked(best.model, self.excerpt)
                best = Climb(model, self.source, self.settings)
        if self.recipe.sortable and (self.recipe.labels is None or (self.recipe.labels < 0).all()):
            best.relabel(best.model._levels().argsort(kind="stable"))
        best.point = best.point._replace(notes=best.point.notes + self.recipe.remarks(best.model))
        failed = min(len(self._errors) + len(self._collapses), starts)
        return best.result(interrupted=interrupted, starts=starts, failed_starts=failed)

    def _as_asked(self, model: Model, source: Source) -> Model:
        return self.recipe.promote(model, source) if self.recipe.staged else model

    def _search(self, starts: int, rng: np.random.Generator) -> Climb[Any]:
        early = replace(self.settings, method="exact") if self.recipe.staged else self.settings
        generators = rng.spawn(starts)

        def begin(attempt: int) -> Climb[Any]:
            climb = Climb(self.recipe.start(attempt, generators[attempt]), self.excerpt, early, self._stop)
            self._leading.append(climb)
            return climb.run(_SHORT, self.rough)

        with progress.stage(f"trying {starts} starts"):
            waiting = self._ranked(self._each(begin, range(starts)), starts)
            finished: list[Climb[Any]] = []
            while waiting and sum(not _collapsed(climb) for climb in finished) < _FINALISTS // 2:
                finished += self._each(lambda climb: climb.run(_LONG, self.rough), waiting[:_FINALISTS], finished)
                waiting = waiting[_FINALISTS:]
            leaders = self._ranked(finished, starts)
        if starts > 1 and self.recipe.n_states >= _WORTH_REGROUPING and self.recipe.labels is None:
            with progress.stage("merging and splitting states"):
                leaders = self._regrouped(leaders[0], rng) + leaders
        if self.partial:
            leaders = self._leading = [Climb(revive(leaders[0].model, leaders[0].start), self.source, early)]
            if self.recipe.staged:
                leaders[0].run(_SHORT, self.rough)
        if self.recipe.staged:
            with progress.stage("fitting the stays"):
                leaders = self._promoted(leaders, starts)
        self._leading = leaders[:1]
        return leaders[0].run(self.settings.max_iter, self.settings.tol)

    def _regrouped(self, best: Climb[Any], rng: np.random.Generator) -> list[Climb[Any]]:
        """A higher climb, if merging and splitting states finds one (after Ueda and others, 2000)."""
        recipe, first = self.recipe, best
        if not isinstance(recipe, MarkovRecipe) or not isinstance(best.model, HMM):
            return []

        def begin(states: Array) -> Climb[Any]:
            start = regrouped(first.model, recipe, states)
            return Climb(start, self.excerpt, first.settings, self._stop).run(_SHORT // 2, self.rough)

        def highest(climbs: list[Climb[Any]]) -> list[Climb[Any]]:
            sound = (climb for climb in climbs if not _collapsed(climb))
            return sorted(sound, key=lambda climb: -climb.point.objective)

        # These are not the user's starts, so their failures are not counted.
        errors = list(self._errors)
        for _ in range(recipe.n_states):
            tried = highest(self._each(begin, regroupings(best.model, recipe, rng), [best]))
            tried = highest(self._each(lambda climb: climb.run(_LONG, self.rough), tried[:2], [best]))
            if not tried or tried[0].point.objective < best.point.objective + 0.1:
                break
            best = tried[0]
            self._leading.append(best)
        self._errors = errors
        return [] if best is first else [best]

    def _promoted(self, leaders: list[Climb[Any]], starts: int) -> list[Climb[Any]]:
        distinct: list[Climb[Any]] = []
        for climb in leaders:
            apart = all(abs(climb.point.objective - other.point.objective) > 0.05 for other in distinct)
            if apart and _collapsed(climb) <= _collapsed(leaders[0]):
                distinct.append(climb)

        def begin(climb: Climb[Any]) -> Climb[Any]:
            return Climb(self.recipe.promote(climb.model, self.source), self.source, self.settings, self._stop)

        self._leading = self._each(begin, distinct[:_PROMOTED])
        return self._ranked(self._each(lambda climb: climb.run(_LONG, self.rough), self._leading), starts)

    def _each(
        self, work: Callable[[Any], Climb[Any]], items: Sequence[Any], others: Sequence[Any] = ()
    ) -> list[Climb[Any]]:
        """Those that do not break down. It raises if all do and there are no `others`."""

        def attempt(item: Any) -> Climb[Any] | SojournError:
            try:
                return work(item)
            except SojournError as error:
                return error

        outcomes = in_parallel(attempt, items) if self._threaded else [attempt(item) for item in items]
        errors = [outcome for outcome in outcomes if isinstance(outcome, SojournError)]
        if len(errors) == len(outcomes) and not others:
            raise errors[0]
        self._errors += errors
        return [outcome for outcome in outcomes if isinstance(outcome, Climb)]

    def _ranked(self, climbs: list[Climb[Any]], starts: int) -> list[Climb[Any]]:
        """The best first. A collapse is a false optimum, unless the data lead most starts to one."""
        self._collapses |= {id(climb) for climb in climbs if _collapsed(climb)}
        suspect = len(self._collapses) <= starts / 2
        return sorted(climbs, key=lambda climb: (suspect and _collapsed(climb), -climb.point.objective))
