"""EM on the native engine, with hmmlearn's priors and its rule for stopping.

`Climb` would shorten a step that lowers the likelihood, which a step under these priors may rightly do.
"""

from numbers import Real
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError, warn
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._data.inputs import Inputs, gather, require_rows
from sojourn._data.opening import about
from sojourn._inference.e_step import EStep
from sojourn._models.emission_model import part_of
from sojourn.estimators._arguments import NativeModel, as_generator, dirichlet, named_by
from sojourn.estimators._monitor import ConvergenceMonitor
from sojourn.estimators._wording import reworded

_CHAIN = {"startprob_": ("initial",), "transmat_": ("transitions", "jumps"), "durations_": ("durations",)}


class Stepper:
    """Takes single EM steps. `notes` holds the warnings of the last one."""

    def __init__(self, estimator: Any, width: int) -> None:
        n, moving = estimator._n_states, named_by("params", estimator.params, estimator._letters)
        self._estimator, self._emission_step = estimator, estimator._emission_step(width, moving)
        self._first = dirichlet("startprob_prior", estimator.startprob_prior, (n,))
        self._moves = dirichlet("transmat_prior", estimator.transmat_prior, (n, n))
        self._fixed = {path: True for name, paths in _CHAIN.items() if name not in moving for path in paths}
        self.notes: list[str] = []

    def __call__(self, model: NativeModel, source: Dataset) -> tuple[float, NativeModel]:
        """The log-likelihood of `model`, and the next model."""
        log_likelihood, sums = source.expect(model, EStep())
        rules, own = Constraints(self._fixed | {"emission": True}), Constraints()
        emission = self._emission_step(model.emission, part_of(sums, "emission."), own)
        moved = model._update(self._estimator._with_chain_priors(model, sums, self._first, self._moves), rules)
        self.notes = [reworded(note) for note in own.notes]
        self.notes += rules.notes
        self.notes += [
            f"State {state} gets no data, so its parameters mean nothing. Lower n_components, or start it nearer."
            for state in np.flatnonzero(model._counts(sums)["occupation"] < 0.5)
        ]
        return log_likelihood, moved._replace(emission=emission)


def _kept(estimator: Any) -> dict[str, Any]:
    """The attributes that the fit starts from."""
    fresh = named_by("init_params", estimator.init_params, estimator._letters)
    present = {letter: name for letter, name in estimator._letters.items() if hasattr(estimator, name)}
    for letter, name in present.items():
        if name in fresh and estimator._about is None:
            warn(f"fit replaces the {name.lstrip('_')} that you set. To keep it, take {letter!r} out of init_params.")
    return {name: getattr(estimator, name) for name in present.values() if name not in fresh}


def _monitor(estimator: Any) -> Any:
    n_iter, tol = check.whole("n_iter", estimator.n_iter), estimator.tol
    if not isinstance(tol, Real) or np.isnan(float(tol)):
        raise SojournError(f"tol must be a number, not {tol!r}.")
    given = estimator.monitor_
    if isinstance(given, ConvergenceMonitor):
        return ConvergenceMonitor(float(tol), n_iter, bool(estimator.verbose))
    if not all(hasattr(type(given), name) for name in ("_reset", "report", "converged")):
        raise SojournError(f"monitor_ is {given!r}, which is no ConvergenceMonitor. Set it to None.")
    given._reset()
    return given


def run_em(estimator: Any, data: Any, lengths: Any) -> None:
    """Fit, and leave the result in the estimator's attributes."""
    monitor, kept, rng = _monitor(estimator), _kept(estimator), as_generator(estimator.random_state)
    columns = (estimator._about or {}).get("columns") if estimator._anchor in kept else None
    rows = require_rows(gather(Inputs(data, lengths), 1 if estimator._symbolic else None, columns))
    rows = rows.with_values(estimator._numbers(rows))
    width = estimator._width(rows, kept)
    step, source = Stepper(estimator, width), InMemory(rows)
    complete = len(kept) == len(estimator._letters)
    model = estimator._model(kept, width) if complete else estimator._start(rows, kept, width, rng)

    def publish() -> None:
        estimator.__dict__.update(estimator._read(model), _monitor=monitor, _about=about(rows.columns, data))

    # After every step, so that an interrupted fit keeps its work.
    for _ in range(estimator.n_iter):
        log_likelihood, model = step(model, source)
        publish()
        monitor.report(log_likelihood)
        if monitor.converged:
            break
    publish()

    notes = step.notes
    if estimator.tol > 0 and estimator.n_iter > 1:
        unfinished = f"EM stopped at n_iter={estimator.n_iter} before it converged. Raise n_iter."
        notes += model._warnings(source) if monitor.converged else [unfinished]
    for note in notes:
        warn(note)
