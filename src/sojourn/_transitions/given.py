"""Transitions that are given as numbers: one step for all times, or a step for each."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.formulas.formula import Formula
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import NO_CHOICE
from sojourn._transitions.base import AnyChain, Form, TransitionLaw, Transitions
from sojourn._transitions.dependent import DependentTransitions


class Constant(Transitions):
    """The same step into every row. It is fitted."""

    varies = False

    def __init__(self, form: Form, step: Array) -> None:
        super().__init__(form, step, step)
        self.first = step

    def bank(self, rows: Sequences) -> tuple[Array, Array]:
        return self.typical[None], np.zeros(len(rows), np.int32)

    def chain_for(self, rows: Sequences, usual: AnyChain, build: Callable[[Array], AnyChain]) -> tuple[AnyChain, Array]:
        return usual, NO_CHOICE

    def runs(self, count: int) -> Iterator[tuple[Array, int]]:
        """The first `count` steps, each with how often it is taken in a row."""
        yield self.typical, count

    def parameters(self) -> dict[str, Parameter]:
        return {self.form.name: Parameter(self.typical, "simplex", self.form.sums_over, states=self.form.state_axes)}

    def update(self, moves: Array, sums: Sums, rules: Constraints) -> Array:
        form, old = self.form, self.typical
        return rules.distribution(form.name, moves.reshape(old.shape), old, form.sums_over)

    def gradient(self, moves: Array, sums: Sums) -> Sums:
        return {self.form.name: moves}

    def reorder(self, order: Array) -> Array:
        return self.form.reordered(self.typical, order)

    def constant(self, what: str, remedy: str) -> Array:
        return self.typical

    @property
    def matrix(self) -> Array | None:
        # A law over symbols and next states adds up to one over states, unless it also depends on something else.
        if self.typical.ndim != len(self.form.sums_over) + 1:
            return None
        return np.asarray(self.typical.sum(axis=self.form.sums_over[:-1]))

    def leaving(self, pieces: Iterable[Sequences], states: Array) -> None:
        return None


class Schedule(Transitions):
    """An array with a step for each time. It is not fitted."""

    counts_rows = True

    def __init__(self, form: Form, argument: Any, typical: Array, first: Array) -> None:
        super().__init__(form, argument, typical)
        self.first = first

    def _at(self, times: Array) -> Array:
        """The steps at rising `times`."""
        name, size = self.form.name, len(self.argument)
        if times[-1] >= size:
            raise SojournError(
                f"{name} has {size:,} entries in time, but {times[-1] + 1:,} are needed. "
                f"Lengthen it, or give {name} as a function of the time."
            )
        return np.asarray(self.argument[times])

    def bank(self, rows: Sequences) -> tuple[Array, Array]:
        times = rows.times() - self.form.first_row
        # Any entry serves for a step that is not taken.
        needed, choice = np.unique(np.where(times < 0, max(times.max(), 0), times), return_inverse=True)
        return self._at(needed), choice.astype(np.int32)

    def runs(self, count: int) -> Iterator[tuple[Array, int]]:
        return ((self._at(np.array([time]))[0], 1) for time in range(count))

    def update(self, moves: Array, sums: Sums, rules: Constraints) -> Any:
        return self.argument

    def reorder(self, order: Array) -> Any:
        return self.form.reordered(self.argument, order)


class FunctionSchedule(Schedule):
    """A function from the time to its step."""

    def _at(self, times: Array) -> Array:
        name, shape, axes = self.form.name, self.first.shape, self.form.sums_over
        return np.stack(
            [check.probabilities(f"{name}({t})", self.argument(t), shape, axes=axes) for t in times.tolist()]
        )

    def reorder(self, order: Array) -> Any:
        return lambda t: self.form.reordered(self.argument(t), order)


def from_numbers(value: Any, form: Form, shape: check.Shape) -> Constant | Schedule:
    """A step of this shape, an array with one for each time, or a function of the time."""
    if callable(value):
        first = check.probabilities(f"{form.name}(0)", value(0), shape, axes=form.sums_over)
        return FunctionSchedule(form, value, first, first)
    steps = check.probabilities(form.name, value, shape, (None, *shape), axes=form.sums_over)
    return Constant(form, steps) if steps.ndim == len(shape) else Schedule(form, steps, steps.mean(axis=0), steps[0])


def as_transitions(value: Any, form: Form) -> Transitions:
    """Whatever a user may give for square matrices."""
    if isinstance(value, Formula):
        return DependentTransitions(form, value)
    part = value._part(form) if isinstance(value, TransitionLaw) else from_numbers(value, form, (None, None))
    if len(set(part.typical.shape)) > 1:
        raise SojournError(f"{form.name} must be square, but each has shape {part.typical.shape}.")
    return part
