"""A model with the rows that are to be shown."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sojourn._api.model import Model
from sojourn._api.switching import SwitchingChain
from sojourn._api.symbolic import DBMAP
from sojourn._core.errors import SojournError
from sojourn._core.sequences import Sequences, join
from sojourn._core.time_step import Step
from sojourn._core.types import Array
from sojourn._data.chunked import Chunked
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._data.inputs import Inputs
from sojourn._fit.result import Fit
from sojourn._fit.switching.result import SwitchingFit
from sojourn._models.alphabets import alphabets
from sojourn._models.base import BaseModel
from sojourn._models.mixture.mixture import BaseMixture
from sojourn.emissions import Precomputed

# Of data that are not held in memory, this many rows are shown.
ROWS_KEPT = 1_000_000
_EXCERPT = 2**16


@dataclass(eq=False)
class Subject:
    """`model` is that of the regimes. `part` says which rows these are, if they are not all of the data."""

    model: Model
    chain: SwitchingChain | None
    fit: Fit[Any] | None
    written: Sequences  # not encoded
    time: Array | None = None
    time_name: str | None = None
    sequence_names: list[str] | None = None
    step: Step | None = None
    part: str = ""
    reaches_end: bool = True

    @cached_property
    def rows(self) -> Sequences:
        return self.model._encoded(self.written)

    @cached_property
    def states(self) -> Array:
        return self.model._best_path(self.rows).states

    @cached_property
    def probs(self) -> Array:
        return self.model._probabilities(self.rows, smooth=True).probs

    @cached_property
    def memberships(self) -> Array:
        """(sequences, clusters). A model that is no mixture is one cluster."""
        if not isinstance(self.model, BaseMixture):
            return np.ones((self.n_sequences, 1))
        return self.model._by_cluster(self.probs[self.rows.bounds[:-1]])

    @property
    def clusters(self) -> Array:
        return np.asarray(self.memberships.argmax(axis=1))

    @property
    def n_sequences(self) -> int:
        return len(self.written.bounds) - 1

    @property
    def columns(self) -> list[str]:
        count = self.model._n_features
        if isinstance(getattr(self.model, "emission", None), Precomputed):
            return [f"log-density {name}" for name in self.model._state_names]
        named = self.written.columns or self.model._about.get("columns")
        if named and (transform := self.model._about.get("transform")):
            return [f"{name} ({transform.replace('-', ' ')})" for name in named]
        return list(named) if named else ["value"] if count == 1 else [f"column {k}" for k in range(count)]

    def symbols(self, column: int) -> tuple[Any, ...] | None:
        """What a column's codes stand for, or None if it holds numbers."""
        counts = all(isinstance(own, DBMAP) and own._numeric for own, _ in parts_with_states(self.model))
        return None if counts else alphabets(self.model)[column]

    def sequence_name(self, sequence: int) -> str:
        return self.sequence_names[sequence] if self.sequence_names else f"sequence {sequence}"

    def lasting(self, steps: float) -> str:
        return (self.step or Step(1, "step")).phrase(steps)

    def first_rows(self, most: int) -> Sequences:
        """Encoded. Unlike later rows, they mean the same without the rest."""
        return self.rows.cut(0, min(most, len(self.rows)))


def parts_with_states(model: BaseModel) -> list[tuple[BaseModel, slice]]:
    """The model of each cluster, and where its states are; or the one model."""
    if isinstance(model, BaseMixture):
        return [(model._shown(k), states) for k, states in enumerate(model._states)]
    return [(model, slice(None))]


def afresh(rows: Sequences, start: int, stop: int) -> Sequences:
    """Some of the rows, as if none came before them."""
    return replace(rows.cut(start, stop), offset=0, origin=0)


def parts_of(fitted: Any) -> tuple[Model, SwitchingChain | None, Fit[Any] | None]:
    if isinstance(fitted, SwitchingFit):
        return fitted.regimes.model, fitted.model, fitted.regimes
    if isinstance(fitted, SwitchingChain):
        return fitted.regimes, fitted, None
    if isinstance(fitted, Fit):
        return fitted.model, None, fitted
    if isinstance(fitted, Model):
        return fitted, None, None
    raise SojournError(
        f"The first argument must be a fit or a model, not {type(fitted).__name__}. Of a selection, pass its best."
    )


def subject_of(fitted: Any, given: Inputs) -> Subject:
    """The given data or, with none, those of the fit."""
    (model, chain, fit), y = parts_of(fitted), given.y
    if y is not None:
        source: Dataset = model._source(given)
    elif any(extra is not None for extra in given):
        raise SojournError("lengths=, times=, covariates= and labels= describe y. Give y too, or leave them out.")
    elif fit is None:
        raise SojournError("A model holds no data. Give them as the second argument, or pass a fit.")
    else:
        source = fit.source
    step = source.about.get("step") or model._about.get("step")
    if isinstance(source, InMemory):
        rows = source.rows
        subject = Subject(model, chain, fit, rows, *_time_of(rows, y), _sequence_names(rows, y))
    elif isinstance(source, Chunked):
        # A model that varies in time counts its steps from the start.
        end = "first" if any(own._transitions.counts_rows for own, _ in parts_with_states(model)) else "last"
        rows, time, names, total = _end_of(_chunks(source, y), end)
        subject = Subject(model, chain, fit, rows, *time, names)
        if total > len(rows):
            subject.part, subject.reaches_end = f"the {end} {len(rows):,} of the {total:,} rows", end == "last"
    else:
        rows = source.excerpt(_EXCERPT)
        subject = Subject(model, chain, fit, afresh(rows, 0, len(rows)))
        if (total := source.size(model).rows) > len(rows):
            subject.part = f"{len(rows):,} of the {total:,} rows, in short stretches from all over the data"
            subject.reaches_end = False
    subject.step = Step(**step) if step else None
    return subject


_Time = tuple[Array | None, str | None]
_Chunk = tuple[Sequences, _Time, list[str] | None]


def _time_of(rows: Sequences, y: Any) -> _Time:
    """Each row's time and what it is called, if the rows have one that can be an axis."""
    index, times = rows.index, rows.timestamps
    name = getattr(index, "name", None) or getattr(y, "time_column", None)
    if getattr(index, "tz", None) and rows.filled is None:
        times = np.asarray(index.tz_localize(None))
    elif times is None and index is not None and getattr(index, "nlevels", 1) == 1:
        times = np.asarray(index)
    if times is None or times.dtype.kind not in "fiuMm":
        return None, None
    return times, None if name is None else str(name)


def _sequence_names(rows: Sequences, y: Any) -> list[str] | None:
    column = getattr(y, "sequence_column", "sequence")
    return None if rows.ids is None else [f"{column} {name}" for name in rows.ids]


def _chunks(source: Chunked, y: Any) -> Iterator[_Chunk]:
    """A chunk that carries on the sequence before it has an offset."""
    for rows in source.chunks():
        yield replace(rows.copy(), offset=min(rows.offset, 1)), _time_of(rows, y), _sequence_names(rows, y)


def _end_of(chunks: Iterator[_Chunk], end: str) -> tuple[Sequences, _Time, list[str] | None, int]:
    """The first or last rows, their times and sequences, and how many rows there are in all."""
    kept: deque[_Chunk] = deque()
    total = held = 0
    for chunk in chunks:
        total += len(chunk[0])
        if end == "last" or held < ROWS_KEPT:
            kept.append(chunk)
            held += len(chunk[0])
        while end == "last" and held - len(kept[0][0]) >= ROWS_KEPT:
            held -= len(kept.popleft()[0])
    if not total:
        raise SojournError("The data have no rows. Give at least one.")
    first = max(held - ROWS_KEPT, 0) if end == "last" else 0
    rows = afresh(join([rows for rows, _, _ in kept]), first, held)
    times = [time for _, (time, _), _ in kept if time is not None]
    names = [name for k, (part, _, own) in enumerate(kept) for name in (own or [])[k > 0 and part.offset :]]
    time = np.concatenate(times)[first:] if len(times) == len(kept) else None
    return rows, (time, kept[0][1][1]), names[-len(rows.lengths) :] or None, total
