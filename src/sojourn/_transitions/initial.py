"""What a model asks of the law of its first state, and the kinds that there are."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.component import Component, Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.formulas import newton
from sojourn._core.formulas.formula import Formula
from sojourn._core.sequences import Sequences
from sojourn._core.sums import part_of, prefixed
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import log


class Dynamics(Protocol):
    """The M-step for how a model moves, as changes to its arguments. `first` counts the first states."""

    def _updated_dynamics(self, sums: Sums, rules: Constraints) -> dict[str, Any]: ...

    def _updated_stationary(self, first: Array, sums: Sums, rules: Constraints) -> dict[str, Any]: ...


class Initial(ABC):
    """The law of each sequence's first state. The defaults suit a kind that differs from sequence to sequence.

    The engine starts all sequences from one `typical` law. Each one's own law enters as evidence on its first
    row, so `typical` must allow every state that any sequence can start in.
    """

    #: Whether the process was under way, in its long-run law, before the first row.
    stationary: ClassVar[bool] = False
    n_covariates = 0
    formulas: tuple[Formula, ...] = ()
    #: As the user gives it, and as the model saves it.
    argument: Any
    typical: Array

    @property
    def n_states(self) -> int | None:
        """None if it takes that from the chain."""
        return len(self.typical)

    def settle(self, n_states: int, long_run: Callable[[], Array]) -> Array:
        """Meet the chain, and give `typical`."""
        if self.typical.shape != (n_states,):
            check.reals("initial", self.typical, (n_states,))
        return self.typical

    @abstractmethod
    def laws(self, rows: Sequences) -> Array:
        """(sequences, N): a law for each of `openings(rows)`. One row serves for all."""

    @abstractmethod
    def update(self, first: Array, sums: Sums, rules: Constraints, dynamics: Dynamics) -> dict[str, Any]:
        """The M-step of the start and the `dynamics`, which may depend on each other, as the model's arguments."""

    @abstractmethod
    def reorder(self, order: Array) -> Any:
        """The `argument` whose state i is this one's state `order[i]`."""

    def odds(self, rows: Sequences) -> Array:
        """`laws` over `typical`."""
        return np.asarray(self.laws(rows) / np.where(self.typical > 0, self.typical, 1.0))

    def weigh(self, rows: Sequences, evidence: Array, column_states: Array) -> None:
        """Add to the evidence what turns `typical` into each sequence's own law."""
        evidence[openings(rows)] += log(self.odds(rows))[:, column_states]

    def parameters(self) -> dict[str, Parameter]:
        """By path. An `argument` that is a component lists its own."""
        return {}

    def sums(self, rows: Sequences, probs: Array, column_states: Array) -> Sums:
        """What else `update` needs, from the smoothed law of the evidence's columns at every row."""
        return {}

    def gradient(self, sums: Sums) -> Sums:
        """Its part of `BaseModel._gradient`, as far as its own `sums` give it."""
        return {}

    def restate(self, sums: Sums, updated: Self) -> Sums:
        """Those of its `sums` that are taken about its own parameters, as `updated` would have made them."""
        return {}


class InitialLaw(Component):
    """What a user gives in place of initial probabilities. It has parameters of its own, and is saved."""

    @abstractmethod
    def _part(self) -> Initial: ...


class _Common(Initial):
    """One law for all sequences."""

    def laws(self, rows: Sequences) -> Array:
        return self.typical[None]

    def weigh(self, rows: Sequences, evidence: Array, column_states: Array) -> None:
        pass


class Free(_Common):
    """Probabilities that are fitted."""

    def __init__(self, law: Array, name: str) -> None:
        self.argument, self.typical, self._name = law, law, name

    def parameters(self) -> dict[str, Parameter]:
        return {self._name: Parameter(self.typical, "simplex")}

    def update(self, first: Array, sums: Sums, rules: Constraints, dynamics: Dynamics) -> dict[str, Any]:
        law = rules.distribution(self._name, first, self.typical)
        return dynamics._updated_dynamics(sums, rules) | {self._name: law}

    def reorder(self, order: Array) -> Array:
        return np.asarray(self.typical[order])


class Stationary(_Common):
    """The chain's long-run law, so that the first states too are evidence on how it moves."""

    stationary = True
    argument = "stationary"

    @property
    def n_states(self) -> None:
        return None

    def settle(self, n_states: int, long_run: Callable[[], Array]) -> Array:
        self.typical = check.read_only(long_run())
        return self.typical

    def update(self, first: Array, sums: Sums, rules: Constraints, dynamics: Dynamics) -> dict[str, Any]:
        return dynamics._updated_stationary(first, sums, rules)

    def reorder(self, order: Array) -> str:
        return "stationary"


class DependentInitial(Initial):
    """A `Formula` of the covariates in each sequence's first row."""

    argument: Formula

    def __init__(self, formula: Formula, name: str) -> None:
        check.reals(f"The intercept of {name}", formula.intercept, (None,))
        self.argument, self._name, self._prefix = formula._as("softmax"), name, f"{name}."
        self.typical, self.formulas = self.argument._typical, (self.argument,)
        self._named = {self._prefix: self.argument}

    def _table(self, rows: Sequences) -> Array:
        what = "the first state" if self._name == "initial" else "the chance of each cluster"
        return self.argument._needed(rows, rows.times() == 0, what)[openings(rows)]

    def laws(self, rows: Sequences) -> Array:
        return self.argument._values(self._table(rows))

    def sums(self, rows: Sequences, probs: Array, column_states: Array) -> Sums:
        table, counts = self._table(rows), probs[openings(rows)] @ np.eye(len(self.typical))[column_states]
        return prefixed(newton.law_sums(table, self.argument._values(table)[:, None], counts[:, None]), self._prefix)

    def update(self, first: Array, sums: Sums, rules: Constraints, dynamics: Dynamics) -> dict[str, Any]:
        formula = newton.climb(self._named, part_of(sums, self._prefix), rules)[self._prefix]
        return dynamics._updated_dynamics(sums, rules) | {self._name: formula}

    def gradient(self, sums: Sums) -> Sums:
        return newton.gradient(self._named, part_of(sums, self._prefix))

    def restate(self, sums: Sums, updated: Self) -> Sums:
        return prefixed(newton.restated(self._named, updated._named, part_of(sums, self._prefix)), self._prefix)

    def reorder(self, order: Array) -> Formula:
        return self.argument._taking(order)


def openings(rows: Sequences) -> Array:
    """The rows that begin a sequence."""
    return rows.bounds[int(rows.offset > 0) : -1]


def as_initial(value: Any, name: str = "initial") -> Initial:
    """`name` is that of the argument: a mixture's shares are such a law too."""
    if isinstance(value, Formula):
        return DependentInitial(value, name)
    if isinstance(value, str) and name == "initial":
        check.choice("initial", value, ("stationary",))
        return Stationary()
    return value._part() if isinstance(value, InitialLaw) else Free(check.probabilities(name, value, (None,)), name)
