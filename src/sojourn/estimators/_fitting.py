"""EM on the native engine, with hmmlearn's priors and its rule for stopping.

`EMRun` would shorten a step that lowers the likelihood, which a step under these priors may rightly do.
"""

from numbers import Real
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.display import counted
from sojourn._core.errors import SojournError, warn
from sojourn._core.parameters import count_free
from sojourn._core.sequences import Sequences
from sojourn._data.dataset import Dataset, heading
from sojourn._data.in_memory import InMemory
from sojourn._data.inputs import Inputs, gather, require_rows
from sojourn._data.layout import Layout
from sojourn._inference.e_step import EStep
from sojourn._models.emission_model import part_of
from sojourn.estimators._arguments import NativeModel, as_generator, dirichlet, named_by
from sojourn.estimators._attributes import Attributes
from sojourn.estimators._monitor import follows_estimator, monitor_for
from sojourn.estimators._wording import reworded

_CHAIN = {"startprob_": ("initial",), "transmat_": ("transitions", "jumps"), "durations_": ("durations",)}

_PATHS = _CHAIN | {"means_": ("emission.mean",), "weights_": ("emission.weights",)}
_PATHS |= dict.fromkeys(("covars_", "_covars_"), ("emission.cov",))
_PATHS |= dict.fromkeys(("emissionprob_", "lambdas_"), ("emission",))


class Stepper:
    """Takes single EM steps. `notes` holds the warnings of the last one."""

    def __init__(self, estimator: Attributes, width: int) -> None:
        n, moving = estimator._n_states, _moving(estimator)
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


def _set_by_hand(estimator: Attributes, name: str) -> bool:
    if estimator._fitted is None:
        return estimator._about is None
    return not np.array_equal(getattr(estimator, name), estimator._fitted[name])


def _warn_if_too_few(estimator: Attributes, model: NativeModel, rows: Sequences) -> None:
    held = {path: True for name in set(estimator._letters.values()) - _moving(estimator) for path in _PATHS[name]}
    free, seen = count_free(model, Constraints(held)), int(np.count_nonzero(~np.isnan(rows.values)))
    if seen < free:
        warn(
            f"{counted(seen, 'value')} cannot settle {free:,} free parameters, so this is a degenerate solution. "
            "Lower n_components, or give more data."
        )


def _moving(estimator: Attributes) -> set[str]:
    return named_by("params", estimator.params, estimator._letters)


def _kept(estimator: Attributes) -> dict[str, Any]:
    """The attributes that the fit starts from."""
    fresh = named_by("init_params", estimator.init_params, estimator._letters)
    present = {letter: name for letter, name in estimator._letters.items() if hasattr(estimator, name)}
    for letter, name in present.items():
        if name in fresh and _set_by_hand(estimator, name):
            remedy = f"To keep it, take {letter!r} out of init_params."
            warn(f"The {name.lstrip('_')} that you set will be overwritten. {remedy}")
    return {name: getattr(estimator, name) for name in present.values() if name not in fresh}


def _monitor(estimator: Attributes) -> Any:
    n_iter, tol = check.whole("n_iter", estimator.n_iter), estimator.tol
    if not isinstance(tol, Real) or np.isnan(float(tol)):
        raise SojournError(f"tol must be a number, not {tol!r}.")
    given = estimator.monitor_
    if follows_estimator(given):
        return monitor_for(float(tol), n_iter, bool(estimator.verbose))
    if not all(hasattr(type(given), name) for name in ("_reset", "report", "converged")):
        raise SojournError(f"monitor_ is {given!r}, which is no ConvergenceMonitor. Set it to None.")
    given._reset()
    return given


def _in_a_set_order(rows: Sequences) -> Sequences:
    """The sequences sorted by what they hold, so that the order in which they came cannot tip a start."""
    if len(rows.lengths) == 1:
        return rows
    values, starts = np.nan_to_num(rows.values), rows.bounds[:-1]
    order = np.lexsort([*values[starts].T, *np.add.reduceat(values, starts).T, rows.lengths])
    taken = np.repeat(order.argsort(), rows.lengths).argsort(stable=True)
    return Sequences(rows.values[taken], np.append(0, rows.lengths[order].cumsum()), columns=rows.columns)


def run_em(estimator: Attributes, data: Any, lengths: Any) -> None:
    """Fit, and leave the result in the estimator's attributes."""
    monitor, kept, rng = _monitor(estimator), _kept(estimator), as_generator(estimator.random_state)
    columns = (estimator._about or {}).get("columns") if estimator._anchor in kept else None
    rows = require_rows(
        gather(Inputs(data, lengths), Layout.of(1 if estimator._symbolic else None, {"columns": columns}))
    )
    rows = rows.with_values(estimator._numbers(rows))
    width = estimator._width(rows, kept)
    step, source = Stepper(estimator, width), InMemory(rows)
    complete = len(kept) == len(estimator._letters)
    model = estimator._model(kept, width) if complete else estimator._start(_in_a_set_order(rows), kept, width, rng)

    _warn_if_too_few(estimator, model, rows)

    def publish() -> None:
        estimator.__dict__.update(
            estimator._read(model), _fitted=estimator._read(model), _monitor=monitor, _about=heading(rows)
        )

    n_iter: int = min(estimator.n_iter, vars(monitor).get("n_iter", estimator.n_iter))
    # After every step, so that an interrupted fit keeps its work.
    for _ in range(n_iter):
        log_likelihood, model = step(model, source)
        publish()
        monitor.report(log_likelihood)
        if monitor.converged:
            break
    publish()

    notes = step.notes
    if estimator.tol > 0 and n_iter > 1:
        unfinished = f"EM stopped at n_iter={n_iter} before it converged. Raise n_iter."
        notes += model._warnings(source) if monitor.converged else [unfinished]
    for note in notes:
        warn(note)
