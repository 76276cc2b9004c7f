"""What a model asks of its transitions, whatever their kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from sojourn._core.component import Component, Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.display import Block
from sojourn._core.errors import SojournError
from sojourn._core.formulas.formula import Formula
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._transitions.tables import move_table

AnyChain = TypeVar("AnyChain")


class Form(NamedTuple):
    """The place of transitions in a model, and how the array for one step is laid out."""

    name: str  # the model's argument, and the start of the parameters' paths
    sums_over: tuple[int, ...] = (-1,)
    state_axes: tuple[int, int] = (-2, -1)
    first_row: int = 1  # the row of a sequence that the first step leads into
    holds_stays: bool = True  # false if it says only where a stay leads when it ends

    @property
    def when(self) -> str:
        return "at each step" if self.holds_stays else "when a stay ends"

    @property
    def heading(self) -> str:
        return f"{'Transitions' if self.holds_stays else 'Jumps'} {self.when}"

    def reordered(self, steps: Any, order: Array) -> Array:
        return np.take(steps, order, axis=self.state_axes[0]).take(order, axis=self.state_axes[1])

    def shares(self, counts: Array) -> Array:
        """The matrix that counts of the moves, shape (N, N), come to."""
        counts = counts if self.holds_stays else counts * (1 - np.eye(len(counts)))
        return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300))


TRANSITIONS = Form("transitions")
JUMPS = Form("jumps", holds_stays=False)


class Transitions(ABC):
    """The chances of the step into each row. The defaults suit a kind that varies from row to row.

    One is made for every model of an EM run, so making it must cost next to nothing.
    """

    #: Whether steps may differ, so that each piece of the data needs a chain of its own.
    varies: ClassVar[bool] = True
    #: Whether a step depends on how far its row is from the start of the sequence.
    counts_rows: ClassVar[bool] = False
    #: How many covariates it reads by position. Its formulas read theirs by name.
    n_covariates = 0
    formulas: tuple[Formula, ...] = ()

    def __init__(self, form: Form, argument: Any, typical: Array) -> None:
        self.form = form
        #: As the user gives it, and as the model shows and saves it.
        self.argument = argument
        #: One step, which stands for all where no data are at hand.
        self.typical = typical

    @abstractmethod
    def bank(self, rows: Sequences) -> tuple[Array, Array]:
        """The steps that `rows` need on a first axis, and a new int32 array of the one that leads into each row."""

    @abstractmethod
    def update(self, moves: Array, sums: Sums, rules: Constraints) -> Any:
        """The M-step, as the next `argument`. `moves` are the expected counts of all steps, added up."""

    @abstractmethod
    def reorder(self, order: Array) -> Any:
        """The `argument` whose state i is this one's state `order[i]`."""

    def chain_for(self, rows: Sequences, usual: AnyChain, build: Callable[[Array], AnyChain]) -> tuple[AnyChain, Array]:
        """A chain for `rows`, and the engine's choice. `build` makes one of a bank; `usual` is that of `typical`."""
        steps, choice = self.bank(rows)
        return build(steps), choice

    def parameters(self) -> dict[str, Parameter]:
        """By path. An `argument` that is a component lists its own."""
        return {}

    def sums(self, rows: Sequences, moves: Array) -> Sums:
        """What else `update` needs, from the expected counts of each step of `bank(rows)`."""
        return {}

    def gradient(self, moves: Array, sums: Sums) -> Sums:
        """Its part of `BaseModel._gradient`, given what `update` is."""
        return {}

    def restate(self, sums: Sums, updated: Self) -> Sums:
        """Those of its `sums` that are taken about its own parameters, as `updated` would have made them."""
        return {}

    def constant(self, what: str, remedy: str) -> Array:
        """The one step, for a caller that wants `what` of it."""
        how = "depend on covariates" if self.n_covariates or self.formulas else "vary"
        raise SojournError(f"{self.form.name.capitalize()} that {how} have no {what}." + remedy)

    @property
    def matrix(self) -> Array | None:
        """(N, N) the chances of each move between states, if they are always the same."""
        return None

    def leaving(self, pieces: Iterable[Sequences], states: Array) -> Array | None:
        """For each row of a path, the chance to leave its state in the next step. None if only the state matters."""
        chances, before, done = [], np.roll(states, 1), 0
        for piece in pieces:
            (steps, choice), here = self.bank(piece), before[done : done + len(piece)]
            chances.append(1 - steps[choice, here, here])
            done += len(piece)
        return np.roll(np.concatenate(chances), -1)

    def blocks(self, names: tuple[str, ...], covariates: Any, counts: Array | None) -> list[Block]:
        """For a summary. `covariates` are their names, and `counts` the moves in the data, if either is known."""
        if self.matrix is not None:
            return [f"{self.form.heading}:", move_table(self.matrix, names)]
        if counts is None:
            return []
        return [f"{self.form.heading}, on average over the data:", move_table(self.form.shares(counts), names)]


class TransitionLaw(Component):
    """What a user gives in place of a matrix, such as a `Logit`. It has parameters of its own, and is saved."""

    @abstractmethod
    def _part(self, form: Form) -> Transitions: ...


def by_row(choice: Array, rows: Sequences) -> Array:
    """The engine's choice with an entry for every row, even where the chain has only one step."""
    return choice if len(choice) else np.zeros(len(rows), np.int32)
