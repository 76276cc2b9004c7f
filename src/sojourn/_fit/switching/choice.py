"""Choose the form of a switching chain by its error on rows whose target it was not shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._core.types import Array
from sojourn._fit.switching.baselines import average_errors, constant_errors
from sojourn._fit.switching.equation import Form, Study
from sojourn._fit.switching.output_error import ErrorRegression
from sojourn._fit.switching.regression import MemoryRegression
from sojourn._fit.switching.result import HeldOut
from sojourn._models.switching.estimation import estimate

_FOLDS, _LEAST_ROWS, _MOST_ROWS, _MOST_SEQUENCES, _ROUNDS = 4, 40, 5000, 100, 8
_SHARED_LAGS, _LAGS, _FEW_LAGS, _ROWS_PER_LAG = 60, 20, 2, 10
# How hard the regimes' drifts are pulled together, in rows.
_FIRM, _SLIGHT = 300.0, 0.1
# What a form's squared error is multiplied by. Small differences are mostly chance, and should go to the form that is
# safest on data unlike the training rows: a drift in |y| overshoots there, and so does a rare regime's own.
_DRIFT_HANDICAPS = {"linear": 1.03, "absolute": 1.1}
_HANDICAP = 1.05


class Wishes(NamedTuple):
    """What the caller named."""

    memory: str
    lags: int | None
    drifts: Sequence[str]  # the safest first

    @property
    def names_memory(self) -> bool:
        """Who does so has an equation in mind, and only the likelihood gives each regime its own."""
        return self.lags is not None or self.memory != "table"

    def lags_for(self, study: Study, *, shared: bool) -> int | None:
        if self.lags is not None or self.memory != "table":
            return self.lags
        supported = study.measured.sum() // (_ROWS_PER_LAG * study.regimes.n_states * study.values.shape[1] ** 2)
        most = _SHARED_LAGS // study.values.shape[1] if shared else min(_LAGS, int(supported))
        return max(min(most, int(study.rows.lengths.max()) - 1), 1)

    def fallback(self, study: Study) -> Form:
        """For data on which forms cannot be compared."""
        if self.names_memory:
            return Form(self.memory, self.lags, self.drifts[-1])
        return Form(self.memory, self.lags_for(study, shared=True), self.drifts[0], _FIRM)


@dataclass(frozen=True)
class Trial:
    study: int
    form: Form
    squares: Array  # (2, size): the mean squared errors of the filter and the smoother
    loss: float


def _excerpt(study: Study) -> Study:
    """Enough of the latest measured rows to choose by."""
    measured, bounds = np.flatnonzero(study.measured)[-_MOST_ROWS:], study.rows.bounds
    first = bounds[bounds <= measured[0]][-1]
    if measured[0] - first > _MOST_ROWS // 10:
        first = measured[0]
    stop = bounds[bounds > measured[-1]][0]
    first = max(first, bounds[bounds <= stop][-_MOST_SEQUENCES - 1 :][0])
    return study.cut(int(first), int(min(stop, measured[-1] + _MOST_ROWS // 10)))


class Choice:
    """Each quarter of the measured rows is held out in turn, as one block, since neighbours would give it away."""

    def __init__(self, studies: Sequence[Study], wishes: Wishes, doubtful: Sequence[bool]) -> None:
        """`doubtful` says which models of the regimes must be clearly the best to be chosen."""
        self._whole, self._wishes, self._doubtful = studies, wishes, doubtful
        self._studies = [_excerpt(study) for study in studies] if studies[0].measured.any() else list(studies)
        study = self._studies[0]
        self._blocks = np.array_split(np.flatnonzero(study.measured), _FOLDS)
        self._shown = [study.measured & ~np.isin(np.arange(len(study.rows)), block) for block in self._blocks]
        self._n_rows = int(study.measured.sum())
        self.trials: list[Trial] = []

    def run(self) -> None:
        """What has been tried is kept if this is interrupted."""
        if self._n_rows < _LEAST_ROWS:
            return
        self._constant = constant_errors(self._studies[0], self._shown, self._blocks)
        wishes = self._wishes
        for k, study in enumerate(self._whole):
            lags = wishes.lags_for(study, shared=True)
            tried = [self._try(k, Form(wishes.memory, lags, drift, _FIRM)) for drift in wishes.drifts]
            drift = min(filter(None, tried), key=_loss).form.drift if any(tried) else wishes.drifts[0]
            if study.regimes.n_states > 1:
                self._try(k, Form(wishes.memory, lags, drift, _SLIGHT))
            lags = wishes.lags_for(study, shared=False)
            if lags and lags > _FEW_LAGS and wishes.lags is None:
                self._try(k, Form(wishes.memory, _FEW_LAGS, drift))
            self._try(k, Form(wishes.memory, lags, drift))

    def best(self) -> Trial | None:
        return min(self.trials, key=_loss, default=None)

    def _handicap(self, k: int, form: Form) -> float:
        handicap = _DRIFT_HANDICAPS.get(form.drift, 1.0) * _HANDICAP ** self._doubtful[k]
        if form.pull is None and self._wishes.names_memory:
            return handicap / _HANDICAP
        return handicap if form.pull == _FIRM else handicap * _HANDICAP

    def held_out(self, trial: Trial) -> HeldOut:
        study = self._studies[trial.study]

        def root(squares: Array) -> float | Array:
            return np.sqrt(squares) if study.target.ndim > 1 else float(np.sqrt(squares[0]))

        average = root(average_errors(study, self._shown, self._blocks)) if study.is_numbers else None
        filter_, smoother = map(root, trial.squares)
        return HeldOut(
            filter=filter_, smoother=smoother, average=average, constant=root(self._constant), rows=self._n_rows
        )

    @np.errstate(all="ignore")
    def _try(self, k: int, form: Form) -> Trial | None:
        study, squares = self._studies[k], np.zeros((2, len(self._constant)))
        progress.report(f"form {len(self.trials) + 1}")
        try:
            for shown, block in zip(self._shown, self._blocks, strict=True):
                if form.pull is None:
                    regression = MemoryRegression(study, form, shown)
                    rounds = _ROUNDS if study.regimes.n_states > 1 or regression.has_gaps else 1
                    chain = [regression.round() for _ in range(rounds)][-1][0]
                else:
                    chain = ErrorRegression(study, form, shown).chain()
                for smooth in (False, True):
                    mean = estimate(chain._dynamics, study.rows, smooth=smooth, variance=False).mean
                    squares[int(smooth)] += np.square(mean - study.target)[block].sum(axis=0) / self._n_rows
        except (SojournError, np.linalg.LinAlgError):
            return None  # too few rows for this form, or its memory explodes
        loss = float(np.mean(squares / np.maximum(self._constant, 1e-300))) * self._handicap(k, form)
        if not np.isfinite(loss):
            return None
        self.trials.append(Trial(k, form, squares, loss))
        return self.trials[-1]


def _loss(trial: Trial) -> float:
    return trial.loss
