"""Learning in one pass."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError, warn
from sojourn._core.parameters import check_constraints
from sojourn._core.sequences import Sequences, join
from sojourn._core.types import Array, Sums
from sojourn._fit.em import Settings
from sojourn._inference.e_step import EStep, Expectation
from sojourn._inference.forward_backward import LocalPieces, add_sums, forward_backward
from sojourn._inference.position import moved_cells
from sojourn._models.base import BaseModel
from sojourn._models.mixture.mixture import BaseMixture
from sojourn.stream._base import Stream

# Under a schedule, blocks start short so that the first steps come soon, and grow so that M-steps cost little.
_FIRST_BLOCK, _GROWTH, _LONGEST_BLOCK = 50, 2, 2000
# A state keeps its emission until it has this many rows in memory, and its sojourn law until this many ends.
_LEAST_ROWS, _LEAST_ENDS = 10.0, 3.0


class OnlineEM(Stream):
    """Learns a model in one pass. `update` returns filtered probabilities, from the parameters of the moment.

    Rows are taken in blocks, however they are fed. `initial` is not learnt, and `log_likelihood` scores each
    row before it was learnt from.

    Args:
        model: Where learning starts.
        decay: Block k gets the step size k ** -decay, and `model` is from an average in which later rows weigh
            more. It is above 0.5 and at most 1; 0.6 by default.
        forgetting: Instead, each row's weight shrinks by this factor at every step, so the model follows drift
            with a memory of about 1 / (1 - forgetting) rows.
        fixed, tied: As in `model.fit`.
        pseudocount: Keeps a move that has not been seen yet possible.
        method: "exact", or an HSMM's quicker approximation "map-age".

    >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
    >>> learner = sj.stream.OnlineEM(model)
    >>> _ = learner.update(model.sample(2000, seed=0).observations + 2)
    >>> learner.model.emission.mean.round()
    array([2., 7.])
    """

    _kept = ("_blocks", "_start", "_recent", "_average", "_spoken")

    def __init__(
        self,
        model: BaseModel,
        *,
        decay: float | None = None,
        forgetting: float | None = None,
        fixed: str | Sequence[str] | Mapping[str, Any] = (),
        tied: str | Sequence[str] = (),
        pseudocount: float = 0.01,
        method: str = "exact",
    ) -> None:
        super().__init__(model, method)
        if isinstance(model, BaseMixture):
            raise SojournError("OnlineEM learns within a sequence, whose cluster is not known by then. Use model.fit.")
        if decay is not None and forgetting is not None:
            raise SojournError("Give decay, to settle on one model, or forgetting, to follow drift; not both.")
        self.forgetting = None if forgetting is None else check.number("forgetting", forgetting, least=0.9)
        self.decay = None if forgetting else check.number("decay", 0.6 if decay is None else decay, above=0.5)
        if (self.decay or 0) > 1 or (self.forgetting or 0) >= 1:
            raise SojournError("decay must be at most 1, and forgetting below 1: try decay=0.6 or forgetting=0.999.")
        self._constraints = Settings.checked(1, 0, fixed, tied, pseudocount, 0, method, False).rules
        check_constraints(model, self._constraints)
        self._blocks, self._spoken = 0, False
        self._block: tuple[Sequences, ...] = ()
        self._start: Array | None = None  # the message into the block
        self._recent: Sums = {}
        self._average: Sums = {}

    @property
    def model(self) -> Any:
        """The estimate from all whole blocks so far. `finish` adds the last rows."""
        return self._maximised(self._average) if self._average else self._model

    def _settings(self) -> dict[str, Any]:
        rules = {
            "fixed": self._constraints.held,
            "tied": self._constraints.ties,
            "pseudocount": self._constraints.pseudocount,
        }
        return super()._settings() | rules | {"decay": self.decay, "forgetting": self.forgetting}

    def _room(self) -> int:
        if self.forgetting:
            size = int(np.clip(0.1 / (1 - self.forgetting), 5, _LONGEST_BLOCK))
        else:
            size = min(_FIRST_BLOCK + _GROWTH * self._blocks, _LONGEST_BLOCK)
        return size - (self._position.origin - self._block[0].origin if self._block else 0)

    def _take(self, rows: Sequences) -> Array:
        probs, taken = [], 0
        while taken < len(rows):
            part = rows.cut(taken, min(taken + self._room(), len(rows)), self._runner._lookback)
            probs.append(self._advance(part, each_step=True)[0])
            self._block, taken = (*self._block, part.copy()), taken + len(part)
            if not self._room():
                self._learn()
        return np.concatenate(probs)

    def _flush(self) -> Any:
        if self._block:
            self._learn()
        self._start = None
        return self._nothing()

    def _learn(self) -> None:
        old, rows = self._runner, join(self._block)
        visits = forward_backward(old, LocalPieces(old, rows), EStep().job, start=self._start)
        sums, k = Expectation.of(visits).sums, self._blocks + 1
        # Sums are kept on the scale of counts, so a step size g keeps a share (1 - g) × the last g / g.
        if self.decay is None:
            kept = (self.forgetting or 0.0) ** len(rows)
        else:
            kept = (k**self.decay - 1) / max(k - 1, 1) ** self.decay
            self._average = add_sums([_scaled(self._average, (1 - 1 / k) ** 2), sums])
        self._recent = add_sums([_scaled(self._recent, kept), sums])
        self._model = self._maximised(self._recent)
        new = self._runner = self._model._using(self._method)
        self._recent, self._average = (part and old._restate(part, new) for part in (self._recent, self._average))
        self._start = moved_cells(old._cell_states, new._cell_states, visits[-1].last, np.logaddexp)
        self._position, self._blocks, self._block = self._position._replace(message=self._start), k, ()

    def _maximised(self, sums: Sums) -> BaseModel:
        counts, held = self._runner._counts(sums), {"initial": np.array(True)}
        ends = counts["jumps"].sum(axis=1) - counts["jumps"].diagonal()
        for path, parameter in self._model._parameters().items():
            part, _, rest = path.partition(".")
            if part == "durations":
                held[path] = (ends[int(rest.partition(".")[0])] if parameter.tying == "part" else ends) < _LEAST_ENDS
            elif part == "emission" and not parameter.shared and parameter.value.shape[:1] == ends.shape:
                held[path] = counts["occupation"] < _LEAST_ROWS
        fixed = dict(self._constraints.held)
        for path, mask in held.items():
            if mask.any() and not self._constraints.tied(path):
                shape = np.shape(fixed.get(path, mask)) or mask.shape
                fixed[path] = fixed.get(path, False) | mask.reshape(mask.shape + (1,) * (len(shape) - mask.ndim))
        rules = replace(self._constraints, held=fixed, notes=[])
        model = self._runner._update(sums, rules)._noting(self._model._about)
        if rules.notes and not self._spoken:
            self._spoken = True
            warn(f"After {self.rows:,} rows: " + rules.notes[0])
        return model

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"block": join(self._block) if self._block else None}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self._block = () if state["block"] is None else (state["block"],)


def _scaled(sums: Sums, factor: float) -> Sums:
    return {name: np.asarray(factor * value) for name, value in sums.items()}
