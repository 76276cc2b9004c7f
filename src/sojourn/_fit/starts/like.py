"""`like=`: starts that keep a given model's form, zeros and fixed values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.labels import Names
from sojourn._core.parameters import check_constraints
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._core.vector import free_entries
from sojourn._data.in_memory import InMemory
from sojourn._fit.alignment import tells_states_apart
from sojourn._fit.starts.allowed import as_mask, moves_of
from sojourn._fit.starts.base import Initialiser, ModelKind
from sojourn._models.base import BaseModel

_TURNS = 3


def initialiser_for(
    kind: ModelKind, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
) -> Initialiser:
    if kind.like is None:
        return kind.initialiser(kind.model, rows, n_states, names, options, rules)
    return LikeInitialiser(kind, rows, names, options, rules)


def _blended(own: Parameter, new: Array, free: Array) -> Array:
    """`own` with `new` values where it is `free`. The free chances of a law share what the others leave."""
    if own.kind != "simplex":
        return np.where(free & ((new > 0) | (own.kind != "positive")), new, own.value)
    new = np.maximum(new, 1e-100) * free
    share, total = ((part * free).sum(axis=own.axes, keepdims=True) for part in (own.value, new))
    return np.where(free, share * new / np.where(total > 0, total, 1.0), own.value)


class LikeInitialiser(Initialiser):
    """The first start is the model itself. Each other is the model with the free values of an ordinary start."""

    sortable = False

    def __init__(
        self, kind: ModelKind, rows: Sequences, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        like = kind.like
        assert like is not None
        check_constraints(like, rules)
        like._encoded(rows)
        self._whole = InMemory(rows)
        n, moves = like.n_states, moves_of(like)
        super().__init__(kind.model, rows, n, names, {}, rules)
        form = {**options, **kind.initialiser.options_of(like)}
        if moves is not None and not (moves | np.eye(n, dtype=bool)).all():
            form["allowed"] = moves & as_mask(options.get("allowed", moves), n)
        if not any(getattr(form.get("emission"), name, 0) for name in ("_n_covariates", "_formulas")):
            rows = replace(rows, covariates=None)
        form.pop("formulas", None)
        # A family that is held whole may have no M-step.
        loose = replace(rules, held={"emission": True} if rules.held.get("emission") is True else {})
        self._plain, self._excerpt = kind.initialiser(kind.model, rows, n, names, form, loose), InMemory(rows)
        self._like = like._replace(names=names)
        if "allowed" in options:
            self._like = self._plain.restricted(self._like)

    @property
    def plain(self) -> Initialiser:
        return self._plain

    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel:
        if attempt == 0:
            return self._like
        start = self._plain.start(attempt - 1, rng)
        if self._plain.staged:
            start = self._plain.promote(start, self._excerpt)
        if self.labels is not None:
            return start
        # Zeros and fixed values tell the states apart, so it matters which of the start's takes the place of which.
        n = self.n_states
        turns = [np.roll(np.arange(n), shift) for shift in [0, *rng.permutation(n - 1)[:_TURNS] + 1]]
        orders = dict.fromkeys(map(tuple, [self._ranks(start), *turns, rng.permutation(n), rng.permutation(n)]))
        return max((start._reorder(np.array(order)) for order in orders), key=self._score)

    def _score(self, start: BaseModel) -> float:
        try:
            return float(self._whole.log_likelihoods(self.restricted(start)).sum())
        except SojournError:
            return -np.inf

    def _ranks(self, model: BaseModel) -> Array:
        return np.asarray(model._levels().argsort(stable=True)[self._like._levels().argsort(stable=True).argsort()])

    def restricted(self, model: BaseModel) -> BaseModel:
        if model is self._like:
            return model
        found, values = model._parameters(), {}
        for path, own in self._like._parameters().items():
            new, free = found.get(path, found.get(path.removesuffix(".baseline"))), free_entries(path, own, self.rules)
            # Part of one covariance and part of another may be none.
            whole = own.kind != "covariance" or (free == free[..., :1, :1]).all()
            if new is not None and new.value.shape == own.value.shape and whole:
                values[path] = _blended(own, new.value, free)
        return self._like._with_parameters(values)

    def final_order(self, model: BaseModel, rows: Sequences) -> Array | None:
        """That of the given model's levels, unless its form or its fixed values tell the states apart."""
        like, order = self._like, self._ranks(model)
        moved = like._reorder(order)._replace(names=like.names)
        mine, theirs = like._parameters(), moved._parameters()
        if self.labels is not None or tells_states_apart(like, self.rules) or mine.keys() != theirs.keys():
            return None
        for path, own in mine.items():
            other = theirs[path]
            if own.value.shape != other.value.shape:
                return None
            free = free_entries(path, own, self.rules) & free_entries(path, other, self.rules)
            if not (free | (own.value == other.value)).all():
                return None
        return order if moved._with_parameters({path: own.value for path, own in mine.items()}) == like else None
