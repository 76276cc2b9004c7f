"""Learn a switching chain: EM for the regimes, then weighted least squares for the memory and the drift."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn import _checks as check
from sojourn import _progress as progress
from sojourn._errors import SojournError, warn
from sojourn._inputs import Given, _alongside, gather, require_rows
from sojourn._learning.result import Fit
from sojourn._rows import Rows
from sojourn._switching.dynamics import numbers
from sojourn._switching.estimation import estimate
from sojourn._switching.lesson import Form, Lesson
from sojourn._switching.results import SwitchingFit
from sojourn._types import Array
from sojourn._values import BadValue, as_numbers
from sojourn.memory import Fractional, LinearDrift
from sojourn.memory._lags import check_lags

if TYPE_CHECKING:
    from sojourn._switching.chain import SwitchingChain

_DEFAULT_LAGS, _ROWS_PER_LAG = 20, 10


def _given(y: Any, options: Mapping[str, Any]) -> Given:
    return Given(y, options.get("lengths"), options.get("covariates"), options.get("labels"))


def _checked_target(target: Any, rows: Rows) -> Array:
    """Shape (T,) or (T, size)."""
    table = Rows(_alongside("target", target, rows.lengths), rows.bounds)
    try:
        values = as_numbers(table)
    except BadValue as error:
        place = table.place(error.row)
        raise BadValue(
            f"target is no finite number at {place}. Use NaN where it was not measured.", error.row
        ) from None
    for column, component in enumerate(values.T):
        if len(np.unique(component[~np.isnan(component)])) < 2:
            which = f"Column {column} of the target" if values.shape[1] > 1 else "The target"
            raise SojournError(f"{which} is constant or all missing, so there is nothing to learn. Check the column.")
    return values[:, 0] if values.shape[1] == 1 else values


def learn(
    kind: type["SwitchingChain"],
    y: Any,
    target: Any,
    memory: str,
    lags: int | None,
    drift: str | None,
    options: Mapping[str, Any],
) -> SwitchingFit:
    # That module imports the recipes, one of which is in this package.
    from sojourn._learning.from_data import fit

    memory, lags = check.choice("memory", memory, ("table", "fractional")), check_lags(lags)
    if drift is not None:
        check.choice("drift", drift, ("constant", "linear", "absolute"))
    values = _checked_target(target, require_rows(gather(_given(y, options))))
    regimes = fit(y, **options)
    rows = regimes.model._rows(_given(y, options))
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
    return _taught(kind, regimes, rows, values, Form(memory, lags, drift))


def refit(chain: "SwitchingChain", y: Any, target: Any, options: Mapping[str, Any]) -> SwitchingFit:
    if target is None:
        regimes = chain.regimes.fit(y, **options)
        shared = ("log_likelihood", "history", "converged", "n_parameters", "warnings")
        model = chain._replace(regimes=regimes.model)
        return SwitchingFit(model=model, regimes=regimes, **{name: getattr(regimes, name) for name in shared})
    chain._refuse_functions("fitted", "leave the target out to fit only the regimes")
    rows, dynamics = chain.regimes._rows(_given(y, options)), chain._dynamics
    values = _checked_target(target, rows)
    if values[0].size != dynamics.size:
        raise SojournError(f"target must have shape {(len(rows), *dynamics.shape)}, but has shape {values.shape}.")
    drift = "constant"
    if isinstance(chain.drift, LinearDrift):
        drift = "linear" if chain.drift.absolute is None else "absolute"
    form = Form("fractional" if isinstance(chain.memory, Fractional) else "table", dynamics.lags, drift)
    return _taught(type(chain), chain.regimes.fit(y, **options), rows, values.reshape(-1, *dynamics.shape), form)


def _taught(kind: type["SwitchingChain"], regimes: Fit[Any], rows: Rows, target: Array, form: Form) -> SwitchingFit:
    lesson, settings = Lesson(kind, regimes.model, rows, target, form), regimes._settings
    history: list[float] = []
    converged = False
    with progress.stage("Fitting the memory"):
        while not converged and len(history) < max(settings.max_iter, 1):
            chain, score = lesson.round()
            gain = abs(score - history[-1]) if history else np.inf
            converged = settings.tol > 0 and gain < max(settings.tol, 1e-12 * abs(score))
            history.append(score)
            progress.report(f"round {len(history)}, log-likelihood {score:,.3f}")
    errors = estimate(chain._dynamics, rows, smooth=True, variance=False).mean - target
    with np.errstate(over="ignore"):
        rmse = np.sqrt(np.nanmean(np.square(errors), axis=0))
    notes = _cautions(lesson, regimes, bool(np.any(rmse > 1.001 * np.nanstd(target, axis=0))))
    if not converged and settings.tol > 0 and settings.max_iter > 1:
        notes.append(f"The memory had not converged at max_iter={settings.max_iter}. Raise it, or use fewer lags.")
    for note in notes:
        warn(note)
    size = target[0].size
    return SwitchingFit(
        model=chain,
        regimes=regimes,
        log_likelihood=history[-1],
        history=check.read_only(np.array(history)),
        converged=converged and regimes.converged,
        n_parameters=regimes.n_parameters + chain.n_states * (size * lesson.n_coefficients + size * (size + 1) // 2),
        rmse=rmse if rmse.ndim else float(rmse),
        warnings=(*regimes.warnings, *notes),
    )


def _cautions(lesson: Lesson, regimes: Fit[Any], useless: bool) -> list[str]:
    seen, names = lesson.probs[lesson.used].sum(axis=0), regimes.model._state_names
    notes = [
        f"Regime {names[regime]} has about {seen[regime]:.0f} measured steps for {lesson.n_coefficients} coefficients, "
        'so its memory is mostly noise. Use fewer lags or regimes, or memory="fractional".'
        for regime in np.flatnonzero(seen < 2 * lesson.n_coefficients)
    ]
    if useless:
        notes.append(
            "From y alone, the chain estimates the target worse than a constant does, even on the training data. "
            "Try fewer lags, another drift, or observations that say more about the target."
        )
    return notes
