"""Learn a switching chain: EM for the regimes, then the form of memory and drift that does best on held-out rows."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import progress
from sojourn._core.display import counted
from sojourn._core.encoding import RowError, as_numbers
from sojourn._core.errors import SojournError, SojournWarning, warn
from sojourn._core.messages import advice, argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.beside import for_rows
from sojourn._data.inputs import Inputs, gather, require_rows
from sojourn._fit.result import Fit, announced
from sojourn._fit.switching.choice import Choice, Wishes
from sojourn._fit.switching.equation import DRIFTS, Equation, Form, Study
from sojourn._fit.switching.output_error import ErrorRegression
from sojourn._fit.switching.regression import MemoryRegression
from sojourn._fit.switching.result import HeldOut, SwitchingFit
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.estimation import estimate
from sojourn.memory import Fractional
from sojourn.memory._lags import check_lags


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
        check.choice("drift", drift, tuple(DRIFTS))
    values = _checked_target(target, require_rows(gather(given)))
    # Only the regimes that are chosen in the end have their warnings spoken.
    with warnings.catch_warnings(action="ignore", category=SojournWarning):
        fits = _rivals(fit())
    rows = fits[0].model._rows(given)
    studies = [Study(kind, each.model, rows, values) for each in fits]
    drifts = [drift] if drift else ["logarithmic", "linear", "absolute"] if studies[0].is_numbers else ["constant"]
    return _best_fit(fits, studies, Wishes(memory, lags, drifts), announce=True)


def _rivals(best: Fit[Any]) -> list[Fit[Any]]:
    """The sound fits with each number of states, if that was left open. BIC judged them by y, not by the target."""
    if best.selection is None or best.interrupted:
        return [best]
    fits = []
    for candidate in best.selection.candidates:
        if candidate.states == best.model.n_states:
            own = best
        elif candidate.fit and not candidate.note:
            notes = (*best.selection.warnings, *candidate.fit.warnings)
            own = replace(candidate.fit, emission_reason=best.emission_reason, warnings=notes)
        else:
            continue
        reason = f"Chose {counted(candidate.states, 'state')}, by the error of the target's estimate on held-out rows."
        fits.append(replace(own, selection=replace(best.selection, best=replace(own, selection=None), reason=reason)))
    return fits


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
    parts = {name for name in ("slope", "logarithm", "absolute") if getattr(chain.drift, name, None) is not None}
    drift = next((name for name, own in DRIFTS.items() if set(own) == parts), None)
    if drift is None:
        raise SojournError("A drift with both absolute and logarithm cannot be fitted. Leave one of them out.")
    wishes = Wishes("fractional" if isinstance(chain.memory, Fractional) else "table", dynamics.lags, [drift])
    regimes = fit()
    return _best_fit([regimes], [Study(type(chain), regimes.model, rows, values.reshape(-1, *dynamics.shape))], wishes)


def _best_fit(
    fits: Sequence[Fit[Any]], studies: Sequence[Study], wishes: Wishes, announce: bool = False
) -> SwitchingFit:
    Equation(studies[0], wishes.fallback(studies[0]))  # refuses more lags than the data can bear
    # One regime leaves the smoother nothing to add. More than y bears out, or any with warnings, may not carry over.
    by_y = int(np.argmin([each.bic for each in fits]))
    doubtful = [not 1 < each.model.n_states <= fits[by_y].model.n_states or bool(each.warnings) for each in fits]
    choice, hurried = Choice(studies, wishes, doubtful), fits[0].interrupted
    trial = held_out = None
    try:
        if not hurried and fits[0].settings.max_iter > 1:
            with progress.stage("Comparing forms on held-out rows"):
                choice.run()
            held_out = choice.held_out(trial) if (trial := choice.best()) else None
    except KeyboardInterrupt:
        trial, hurried = choice.best(), True
    k = trial.study if trial else by_y
    if announce:
        announced(fits[k])
    return _fit_memory(fits[k], studies[k], trial.form if trial else wishes.fallback(studies[k]), held_out, hurried)


def _smoother_errors(chain: BaseSwitchingChain, study: Study) -> Array:
    return np.asarray(estimate(chain._dynamics, study.rows, smooth=True, variance=False).mean - study.target)


def _fit_memory(regimes: Fit[Any], study: Study, form: Form, held_out: HeldOut | None, hurried: bool) -> SwitchingFit:
    """After Ctrl-C it still completes one round, since there is no chain without one. A second Ctrl-C is raised."""
    settings, interrupted = regimes.settings, hurried
    history: list[float] = []
    converged, rmse = False, None
    try:
        with progress.stage("Fitting the memory"):
            regression = MemoryRegression(study, form)
            n_parameters = regression.n_parameters
            if form.pull is not None:
                direct = ErrorRegression(study, form)
                chain = direct.chain()
                least = np.square(held_out.smoother if held_out else 0.0)
                chain = direct.with_noise(chain, _smoother_errors(chain, study).reshape(study.values.shape), least)
                converged, n_parameters = direct.converged, direct.n_parameters
                history.append(regression.log_likelihood(chain))
            rounds = 1 if interrupted or form.pull is not None else max(settings.max_iter, 1)
            while not converged and len(history) < rounds:
                chain, score = regression.round()
                gain = abs(score - history[-1]) if history else np.inf
                converged = settings.tol > 0 and gain < max(settings.tol, 1e-12 * abs(score))
                history.append(score)
                progress.report(f"round {len(history)}, log-likelihood {score:,.3f}")
        if not interrupted:
            with np.errstate(over="ignore"):
                rmse = np.sqrt(np.nanmean(np.square(_smoother_errors(chain, study)), axis=0))
    except KeyboardInterrupt:
        if not history:
            if interrupted:
                raise
            return _fit_memory(regimes, study, form, held_out, hurried=True)
        interrupted = True
    notes = _scarce_regimes(regression) + _uselessness(study, rmse, held_out)
    if interrupted:
        notes.append(f"The fit was interrupted, so the memory is that of round {len(history)}.")
    elif not converged and form.pull is not None:
        notes.append("The search for the memory had not settled. The held-out error says how well it does even so.")
    elif not converged and settings.tol > 0 and settings.max_iter > 1:
        notes.append(
            "The memory had not converged at "
            + argument("max_iter", settings.max_iter)
            + ". Raise it, or use fewer lags."
        )
    for note in notes:
        warn(note)
    return SwitchingFit(
        model=chain,
        regimes=regimes,
        log_likelihood=history[-1],
        history=check.read_only(np.array(history)),
        converged=converged and regimes.converged and not interrupted,
        n_parameters=regimes.n_parameters + n_parameters,
        rmse=rmse if rmse is None or rmse.ndim else float(rmse),
        held_out=held_out,
        form=_in_words(form),
        warnings=(*regimes.warnings, *notes),
        interrupted=interrupted,
    )


def _in_words(form: Form) -> str:
    reach = "has no end" if form.lags is None else f"has {counted(form.lags, 'lag')}"
    kind = "fractional memory" if form.memory == "fractional" else "memory"
    trained = "likelihood" if form.pull is None else "the error of the estimate, with one memory for all regimes"
    return f"The {kind} {reach} and the drift is {form.drift}. They were trained on {trained}."


def _scarce_regimes(regression: MemoryRegression) -> list[str]:
    seen, names = regression.probs[regression.used].sum(axis=0), regression.study.regimes._state_names
    return [
        (
            f"Regime {names[regime]} has about {seen[regime]:.0f} measured steps for "
            f"{regression.n_coefficients} coefficients, so its memory is mostly noise. Use fewer lags or "
            "regimes, or " + argument("memory", "fractional") + "."
        )
        for regime in np.flatnonzero(seen < 2 * regression.n_coefficients)
        if regression.form.pull is None
    ]


def _uselessness(study: Study, rmse: Array | None, held_out: HeldOut | None) -> list[str]:
    if rmse is not None and np.any(rmse > 1.001 * np.nanstd(study.target, axis=0)):
        rival = "a constant does, even on the training data"
    elif held_out and np.any(np.minimum(held_out.filter, held_out.smoother) > held_out.constant):
        rival = "a constant does, on held-out rows"
    elif (
        held_out
        and held_out.average is not None
        and np.any(held_out.filter > held_out.average + 0.08 * held_out.constant)
    ):
        rival = "an exponential average does, on held-out rows"
    else:
        return []
    return [
        f"From y alone, the chain estimates the target worse than {rival}. "
        "Leave its form to be chosen if you named it, or try observations that say more about the target."
    ]
