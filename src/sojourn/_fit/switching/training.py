"""Learn a switching chain: EM for the regimes, then weighted least squares for the memory and the drift."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import progress
from sojourn._core.encoding import RowError, as_numbers
from sojourn._core.errors import SojournError, warn
from sojourn._core.messages import advice, argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.beside import for_rows
from sojourn._data.inputs import Inputs, gather, require_rows
from sojourn._fit.result import Fit
from sojourn._fit.switching.regression import Form, MemoryRegression
from sojourn._fit.switching.result import SwitchingFit
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.dynamics import numbers
from sojourn._models.switching.estimation import estimate
from sojourn.memory import Fractional, LinearDrift
from sojourn.memory._lags import check_lags

_DEFAULT_LAGS, _ROWS_PER_LAG = 20, 10


def _checked_target(target: Any, rows: Sequences) -> Array:
    """Shape (T,) or (T, size)."""
    table = Sequences(for_rows("target", target, rows), rows.bounds)
    try:
        values = as_numbers(table)
    except RowError as error:
        place = table.place(error.row)
        raise RowError(
            "target is no finite number at "
            + place
            + ". "
            + advice("nan-where", "Use NaN where")
            + " it was not measured.",
            error.row,
        ) from None
    for column, component in enumerate(values.T):
        if len(np.unique(component[~np.isnan(component)])) < 2:
            which = f"Column {column} of the target" if values.shape[1] > 1 else "The target"
            raise SojournError(f"{which} is constant or all missing, so there is nothing to learn. Check the column.")
    return values[:, 0] if values.shape[1] == 1 else values


def learn(
    fit: Callable[[], Fit[Any]],
    kind: type[BaseSwitchingChain],
    given: Inputs,
    target: Any,
    memory: str,
    lags: int | None,
    drift: str | None,
) -> SwitchingFit:
    memory, lags = check.choice("memory", memory, ("table", "fractional")), check_lags(lags)
    if drift is not None:
        check.choice("drift", drift, ("constant", "linear", "absolute"))
    values = _checked_target(target, require_rows(gather(given)))
    regimes = fit()
    rows = regimes.model._rows(given)
    if memory == "table" and lags is None:
        supported = np.count_nonzero(~np.isnan(values)) // (
            _ROWS_PER_LAG * regimes.model.n_states * values[0].size ** 2
        )
        lags = max(min(_DEFAULT_LAGS, int(supported), int(rows.lengths.max()) - 1), 1)
    if drift is None:
        try:
            numbers(regimes.model, rows)
            drift = "absolute"
        except SojournError:
            drift = "constant"
    return _fit_memory(kind, regimes, rows, values, Form(memory, lags, drift))


def refit(fit: Callable[[], Fit[Any]], chain: BaseSwitchingChain, given: Inputs, target: Any) -> SwitchingFit:
    if target is None:
        regimes = fit()
        shared = ("log_likelihood", "history", "converged", "n_parameters", "warnings", "interrupted")
        model = chain._replace(regimes=regimes.model)
        return SwitchingFit(model=model, regimes=regimes, **{name: getattr(regimes, name) for name in shared})
    chain._refuse_functions("fitted", "leave the target out to fit only the regimes")
    rows, dynamics = chain.regimes._rows(given), chain._dynamics
    values = _checked_target(target, rows)
    if values[0].size != dynamics.size:
        raise SojournError(f"target must have shape {(len(rows), *dynamics.shape)}, but has shape {values.shape}.")
    drift = "constant"
    if isinstance(chain.drift, LinearDrift):
        drift = "linear" if chain.drift.absolute is None else "absolute"
    form = Form("fractional" if isinstance(chain.memory, Fractional) else "table", dynamics.lags, drift)
    return _fit_memory(type(chain), fit(), rows, values.reshape(-1, *dynamics.shape), form)


def _fit_memory(
    kind: type[BaseSwitchingChain], regimes: Fit[Any], rows: Sequences, target: Array, form: Form, hurried: bool = False
) -> SwitchingFit:
    """After Ctrl-C it still completes one round, since there is no chain without one. A second Ctrl-C is raised."""
    settings, interrupted = regimes.settings, hurried or regimes.interrupted
    history: list[float] = []
    converged, rmse = False, None
    try:
        with progress.stage("Fitting the memory"):
            regression = MemoryRegression(kind, regimes.model, rows, target, form)
            while not converged and len(history) < (1 if interrupted else max(settings.max_iter, 1)):
                chain, score = regression.round()
                gain = abs(score - history[-1]) if history else np.inf
                converged = settings.tol > 0 and gain < max(settings.tol, 1e-12 * abs(score))
                history.append(score)
                progress.report(f"round {len(history)}, log-likelihood {score:,.3f}")
        if not interrupted:
            errors = estimate(chain._dynamics, rows, smooth=True, variance=False).mean - target
            with np.errstate(over="ignore"):
                rmse = np.sqrt(np.nanmean(np.square(errors), axis=0))
    except KeyboardInterrupt:
        if not history:
            if interrupted:
                raise
            return _fit_memory(kind, regimes, rows, target, form, hurried=True)
        interrupted = True
    useless = rmse is not None and bool(np.any(rmse > 1.001 * np.nanstd(target, axis=0)))
    notes = _warnings(regression, regimes, useless)
    if interrupted:
        notes.append(f"The fit was interrupted, so the memory is that of round {len(history)}.")
    elif not converged and settings.tol > 0 and settings.max_iter > 1:
        notes.append(
            "The memory had not converged at "
            + argument("max_iter", settings.max_iter)
            + ". Raise it, or use fewer lags."
        )
    for note in notes:
        warn(note)
    size = target[0].size
    return SwitchingFit(
        model=chain,
        regimes=regimes,
        log_likelihood=history[-1],
        history=check.read_only(np.array(history)),
        converged=converged and regimes.converged,
        n_parameters=regimes.n_parameters
        + chain.n_states * (size * regression.n_coefficients + size * (size + 1) // 2),
        rmse=rmse if rmse is None or rmse.ndim else float(rmse),
        warnings=(*regimes.warnings, *notes),
        interrupted=interrupted,
    )


def _warnings(regression: MemoryRegression, regimes: Fit[Any], useless: bool) -> list[str]:
    seen, names = regression.probs[regression.used].sum(axis=0), regimes.model._state_names
    notes: list[str] = [
        (
            f"Regime {names[regime]} has about {seen[regime]:.0f} measured steps for "
            f"{regression.n_coefficients} coefficients, so its memory is mostly noise. Use fewer lags or "
            "regimes, or " + argument("memory", "fractional") + "."
        )
        for regime in np.flatnonzero(seen < 2 * regression.n_coefficients)
    ]
    if useless:
        notes.append(
            "From y alone, the chain estimates the target worse than a constant does, even on the training data. "
            "Try fewer lags, another drift, or observations that say more about the target."
        )
    return notes
