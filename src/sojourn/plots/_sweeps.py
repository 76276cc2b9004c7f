"""A model along one covariate: the plain models that hold at each of its values, and what differs among them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn._core.component import Parameter
from sojourn._core.errors import SojournError
from sojourn._core.formulas.bases import PERIODS, period_of
from sojourn._core.formulas.codes import DATES, NEW_YEAR, code, is_word
from sojourn._core.formulas.setting import Setting
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._fit.uncertainty.derived import Interval, intervals
from sojourn._fit.uncertainty.result import Uncertainty, reported
from sojourn.plots._subject import Subject

# The other covariates are averaged over at most this many rows.
_ROWS, _POINTS, _MOST_POINTS, _TICKS = 5000, 31, 97, 60


class Axis(NamedTuple):
    """A covariate or, with a `period`, its place in a cycle. `x` is where each of its `codes` is drawn."""

    name: str  # as `covariate=` takes it
    covariate: str
    period: float
    label: str
    codes: Array
    x: Array
    levels: list[str] | None = None  # of a factor
    ticks: Array | None = None  # where the data lie
    style: str = ""  # "daily" or "yearly"


def _names(subject: Subject) -> tuple[str, ...]:
    model, rows = subject.model, subject.rows
    return rows.covariate_names or tuple(f"covariate {k}" for k in range(model._n_covariates))


def _levels(subject: Subject, name: str) -> dict[float, str]:
    """By code, if a formula reads this covariate as a factor."""
    return {
        code(level): str(level)
        for formula in subject.model._formulas
        for atom in formula._design.atoms
        if atom.source.name == name and all(step == "lag" for step, _ in atom.source.steps)
        if formula._design.is_factor(atom)
        for level in dict(formula.levels)[str(atom.source)]
    }


def axes_of(subject: Subject) -> list[Axis]:
    """One for each covariate that the model reads, and for each of its cycles."""
    model, names = subject.model, _names(subject)
    terms: dict[tuple[str, float], list[Any]] = {(name, 0.0): [] for name in names if _by_position(model)}
    for atom in (atom for formula in model._formulas for atom in formula._design.atoms):
        terms.setdefault((atom.source.name, period_of(atom)), []).append(atom)
    axes = []
    for (name, period), atoms in terms.items():
        values = np.asarray(subject.rows.covariates)[:, names.index(name)]
        if len(values := values[~np.isnan(values)]):
            bends = max([atom.numbers[-1] for atom in atoms if atom.numbers], default=0)
            size = int(np.clip((24 if period else 8) * bends + 1, _POINTS, _MOST_POINTS))
            alone = sum(other == name for other, _ in terms) == 1
            axes.append(_cycle(atoms[0], values, size, alone) if period else _straight(subject, name, values, size))
    return axes


def _by_position(model: Any) -> bool:
    return bool(model._covariates_read or not model._formulas)


def _straight(subject: Subject, name: str, values: Array, size: int) -> Axis:
    low, high, levels = values.min(), values.max(), _levels(subject, name)
    if not levels and ((values == low) | (values == high)).all():
        levels = {float(value): f"{value:g}" for value in (low, high)}
    if levels:
        return Axis(name, name, 0.0, name, np.array([*levels]), np.arange(len(levels)), [*levels.values()])
    codes, ticks = np.linspace(low, high, size), _ticks(values)
    written = np.asarray(subject.written.covariates)[:_ROWS, _names(subject).index(name)]
    if DATES[0] < low < high < DATES[1] and any(isinstance(cell, date | np.datetime64 | str) for cell in written):
        x, ticks = (np.datetime64("2000-01-01") + (86400 * (own - NEW_YEAR)).astype("m8[s]") for own in (codes, ticks))
        return Axis(name, name, 0.0, name, codes, x, ticks=ticks)
    return Axis(name, name, 0.0, name, codes, codes, ticks=ticks)


def _cycle(atom: Any, values: Array, size: int, alone: bool) -> Axis:
    name, period = atom.source.name, period_of(atom)
    term, turn = str(atom._replace(numbers=atom.numbers[:-1])), np.linspace(0, period, size)
    if atom.basis in PERIODS:
        scale, label = (24, "hour of the day") if atom.basis == "daily" else (1, "time of year")
        ticks = _ticks((values - NEW_YEAR) % period) * scale
        return Axis(term, name, period, label, NEW_YEAR + turn, turn * scale, ticks=ticks, style=atom.basis)
    if np.ptp(values) <= period:
        turn = np.linspace(values.min(), values.max(), size)
        return Axis(term, name, period, name if alone else term, turn, turn, ticks=_ticks(values))
    return Axis(
        term, name, period, f"{name}, within its cycle of {period:g}", turn, turn, None, _ticks(values % period)
    )


def _ticks(values: Array) -> Array:
    return np.quantile(values, np.linspace(0, 1, _TICKS), method="nearest")


def _background(subject: Subject, at: Any) -> Sequences:
    """Rows of the data, each a sequence of its own, with the values of `at` in place of theirs."""
    table, names = np.asarray(subject.rows.covariates), _names(subject)
    table = table[np.random.default_rng(0).choice(len(table), min(len(table), _ROWS), replace=False)]
    if not isinstance(at, Mapping | None):
        raise SojournError('at must give one value for each of some covariates, as in {"site": "south"}.')
    for name, value in (at or {}).items():
        if name not in names:
            raise SojournError(f"at names {name!r}, but the covariates are {', '.join(names[:20])}.")
        own, levels = code(value), _levels(subject, name)
        if own not in levels if levels else np.isnan(own) or is_word(own):
            wanted = f"one of {', '.join(list(levels.values())[:20])}" if levels else "one number or date"
            raise SojournError(f"at gives {value!r:.60} for {name!r}, but it must be {wanted}.")
        table[:, names.index(name)] = own
    size = len(table)
    return Sequences(
        np.zeros((size, 1)), np.arange(size + 1), covariates=table, covariate_names=names, for_formulas=True
    )


def _figures(plain: Any, paths: Any = None) -> dict[str, Parameter]:
    found = plain._parameters() if paths and "stay" not in paths else reported(plain)
    if hasattr(plain, "long_run") and (not paths or "long_run" in paths):
        with suppress(SojournError):  # a chain may have several
            found["long_run"] = Parameter(plain.long_run(), "unit")
    return found


@dataclass
class Sweep:
    """The other covariates are averaged over the data, on the scale of each formula, unless `at` gives them."""

    subject: Subject
    axis: Axis
    at: Any = None

    @cached_property
    def _settings(self) -> list[Setting]:
        rows, axis = _background(self.subject, self.at), self.axis
        return [Setting(rows, {(axis.covariate, axis.period): value}) for value in axis.codes]

    def _along(self, model: Any, paths: Any = None) -> dict[str, Parameter]:
        """With the covariate on a first axis."""
        # A part that holds none of the paths need not be rebuilt.
        idle = tuple(part for part in ("initial", "emission") if paths and not any(p.startswith(part) for p in paths))
        each = [_figures(model._held(setting, idle), paths) for setting in self._settings]
        return {
            path: each[0][path]._replace(value=np.array([own[path].value for own in each]))
            for path in paths or each[0]
            if len({own[path].value.shape if path in own else None for own in each}) == 1
        }

    @cached_property
    def varying(self) -> dict[str, Parameter]:
        """What the covariate changes: parameters by path, "stay" and "long_run"."""
        found = self._along(self.subject.model)
        return {path: own for path, own in found.items() if changes(own.value).any() and not own.same_as}

    def bands(self, errors: Uncertainty, paths: list[str]) -> dict[str, Interval]:
        return intervals(errors, lambda model: self._along(model, paths))


def changes(values: Array) -> Array:
    """True for each entry that differs along the first axis, by more than rounding."""
    return np.asarray(~np.isclose(values, values[0], rtol=1e-11, atol=1e-15).all(axis=0))
