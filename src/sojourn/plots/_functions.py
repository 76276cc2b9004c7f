"""The public plots. Each takes a fit, which knows its data, or a model and `y`; and returns the axes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from sojourn._core import arguments as check
from sojourn._core.errors import SojournError, warn
from sojourn._core.time_step import Step
from sojourn._data.inputs import Inputs
from sojourn._diagnostics.residuals import Residuals
from sojourn._diagnostics.residuals import residuals as residuals_of
from sojourn._diagnostics.stays import compare_stays
from sojourn._fit.result import Fit, Selection
from sojourn._fit.switching.result import SwitchingFit
from sojourn._fit.uncertainty.derived import check_errors
from sojourn._fit.uncertainty.result import Uncertainty
from sojourn.plots import _checks, _many, _moves, _series
from sojourn.plots import _forecasts as _outlook
from sojourn.plots._effects import curves_of, draw_effect
from sojourn.plots._prevalence import draw_prevalence
from sojourn.plots._strip import Strip
from sojourn.plots._style import axes_or_new, state_colours, state_legend
from sojourn.plots._subject import Subject, afresh, parts_of, parts_with_states, subject_of
from sojourn.plots._sweeps import Sweep, axes_of

_WIDE, _SMALL = (9.0, 3.0), (4.8, 3.4)


def _subject(fit: Any, given: Inputs) -> Subject:
    subject = subject_of(fit, given)
    if subject.part:
        warn(f"These data are not held in memory, so the plot shows {subject.part}.")
    return subject


def _position(what: str, wanted: int | str, names: Sequence[str]) -> int:
    if not isinstance(wanted, str):
        return check.whole(what, wanted, least=0, most=len(names) - 1)
    if wanted not in names:
        raise SojournError(f"{what} is {wanted!r}, but it must be a position or one of {', '.join(names[:20])}.")
    return list(names).index(wanted)


def _strip(subject: Subject, sequence: int | None) -> Strip:
    if sequence is None:
        return Strip(subject)
    return Strip.of_sequence(subject, check.whole("sequence", sequence, least=0, most=subject.n_sequences - 1))


def regimes(
    fit: Any,
    y: Any = None,
    *,
    column: int | str = 0,
    sequence: int | None = None,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """One column of the data, coloured by the likeliest path.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        column: Which column of the data, by position or name.
        sequence: Show only this one, counted from 0. By default all stand end to end.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> model = sj.HMM([1, 0], [[0.9, 0.1], [0.2, 0.8]], sj.emissions.Gaussian([0, 5], [1, 1]))
        >>> ax = sj.plots.regimes(model, model.sample(100, seed=0).observations)
        >>> ax.figure.savefig("regimes.png")
    """
    subject = _subject(fit, Inputs(y, lengths, covariates, labels, times))
    strip, column = _strip(subject, sequence), _position("column", column, subject.columns)
    _series.draw_regimes(ax := axes_or_new(ax, _WIDE), strip, column)
    state_legend(ax, subject.model)
    return ax


def probabilities(
    fit: Any,
    y: Any = None,
    *,
    sequence: int | None = None,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """The smoothed chance of each state, stacked.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        sequence: Show only this one, counted from 0. By default all stand end to end.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    strip = _strip(_subject(fit, Inputs(y, lengths, covariates, labels, times)), sequence)
    _series.draw_probabilities(ax := axes_or_new(ax, _WIDE), strip)
    state_legend(ax, strip.subject.model)
    return ax


def sequences(
    fit: Any,
    y: Any = None,
    *,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """Many sequences at once: a line for each, coloured by its likeliest path, and sorted by cluster.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    subject = _subject(fit, Inputs(y, lengths, covariates, labels, times))
    _many.draw_sequences(ax := axes_or_new(ax, (9.0, 5.0)), subject)
    state_legend(ax, subject.model)
    return ax


def occupation(
    fit: Any,
    y: Any = None,
    *,
    cluster: int | None = None,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """The share of the sequences that is in each state, at each step from their start.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        cluster: Of a mixture, show only this one.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    subject = _subject(fit, Inputs(y, lengths, covariates, labels, times))
    parts = [states for _, states in parts_with_states(subject.model)]
    states = slice(None) if cluster is None else parts[check.whole("cluster", cluster, most=len(parts) - 1)]
    _many.draw_occupation(ax := axes_or_new(ax, _WIDE), subject, states)
    state_legend(ax, subject.model, states)
    return ax


def stays(
    fit: Any,
    y: Any = None,
    *,
    state: int | str | None = None,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """The share of stays that reach each length: in steps along the likeliest path, and as a line by the model.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        state: Show only this one, by number or name.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    subject = _subject(fit, Inputs(y, lengths, covariates, labels, times))
    model = subject.model
    states = list(range(model.n_states)) if state is None else [_position("state", state, model._state_names)]
    _moves.draw_stays(ax := axes_or_new(ax, _SMALL), subject, compare_stays(model, subject.rows), states)
    if len(states) > 1:
        state_legend(ax, model)
    return ax


def transitions(
    fit: Any,
    y: Any = None,
    *,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """Which state leads to which: arrows for a few states, a grid for many. Only moves that vary need data.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    model, _, fitted = parts_of(fit)
    moves = _moves.moves_of(
        model,
        lambda: _moves.move_counts(
            _subject(fit if y is None else model, Inputs(y, lengths, covariates, labels, times))
        ),
    )
    step = Step(**model._about["step"]) if "step" in model._about else None
    ax, jumps = axes_or_new(ax, (4.8, 4.4)), fitted.jumps if fitted else None
    _moves.draw_transitions(ax, model, jumps, moves, step, state_colours(model))
    return ax


def prevalence(
    fit: Any,
    y: Any = None,
    *,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """The share of sequences in each state as time goes by: observed in steps, and dashed by a `ContinuousHMM`.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    subject = _subject(fit, Inputs(y, lengths, covariates, labels, times))
    draw_prevalence(ax := axes_or_new(ax, _SMALL), subject)
    state_legend(ax, subject.model)
    return ax


def effect(
    fit: Any,
    y: Any = None,
    *,
    covariate: int | str = 0,
    parameter: str | None = None,
    state: int | str | None = None,
    at: Mapping[str, Any] | None = None,
    errors: Uncertainty | bool = True,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """A parameter against a covariate, by state: lines with bands or, for a factor, points with intervals.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        covariate: Its name or position. Of one that has several cycles, give the term, as in "yearly(time)".
        parameter: A path such as "emission.rate" or "transitions", "stay" for the mean stays, or "long_run" for the
            long-run shares. By default it is the first that the covariate changes.
        state: Show only this one, by number or name.
        at: Values of other covariates, as in {"site": "south"}. The rest are averaged over the data.
        errors: `fit.uncertainty()` or `fit.bootstrap()`; or False for no intervals. By default a fit finds the first.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    subject = _subject(fit, Inputs(y, lengths, covariates, labels, times))
    if not (axes := axes_of(subject)):
        raise SojournError("This model depends on no covariate. Fit one with formulas= to see their effects.")
    names = [axis.name for axis in axes]
    if covariate not in names:
        covariate = next((axis.name for axis in axes if axis.covariate == covariate), covariate)
    sweep = Sweep(subject, axes[_position("covariate", covariate, names)], at)
    if not sweep.varying:
        raise SojournError(f"{sweep.axis.name} changes nothing: it does not vary in these data, or its effect is 0.")
    path = check.choice(f"With {sweep.axis.name}, parameter", parameter or next(iter(sweep.varying)), sweep.varying)
    state = None if state is None else _position("state", state, subject.model._state_names)
    if not (curves := curves_of(subject, path, sweep.varying[path], state)):
        raise SojournError(f"{sweep.axis.name} does not change {path} in that state. Leave state= out.")
    if errors is True:
        errors = subject.fit.uncertainty() if subject.fit else False
    band = None if errors is False else sweep.bands(check_errors(errors, subject.model), [path])[path]
    draw_effect(ax := axes_or_new(ax, _SMALL), subject, sweep.axis, path, sweep.varying[path], curves, band)
    return ax


def _residuals(subject: Subject, column: int | str) -> tuple[Residuals, int]:
    column = _position("column", column, subject.columns)
    return residuals_of(subject.model, subject.rows, check.generator(0)), column


def residuals(
    fit: Any,
    y: Any = None,
    *,
    column: int | str = 0,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """The sorted pseudo-residuals against those of a normal law. A right model puts them on the line.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        column: Which column of the data, by position or name.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    found = _residuals(_subject(fit, Inputs(y, lengths, covariates, labels, times)), column)
    _checks.draw_residuals(ax := axes_or_new(ax, _SMALL), *found)
    return ax


def autocorrelation(
    fit: Any,
    y: Any = None,
    *,
    column: int | str = 0,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """The correlation of pseudo-residuals that are some steps apart. A right model keeps it within the band.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        column: Which column of the data, by position or name.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    found = _residuals(_subject(fit, Inputs(y, lengths, covariates, labels, times)), column)
    _checks.draw_autocorrelation(ax := axes_or_new(ax, _SMALL), *found)
    return ax


def convergence(fit: Fit[Any] | SwitchingFit, *, ax: Axes | None = None) -> Axes:
    """The log-likelihood after each iteration.

    Args:
        fit: The result of `sojourn.fit`, or of a model's `fit`.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(fit, Fit | SwitchingFit):
        raise SojournError(f"Only a fit has a history, not a {type(fit).__name__}. Pass the result of sojourn.fit.")
    _checks.draw_convergence(ax := axes_or_new(ax, _SMALL), fit.history)
    return ax


def selection(choice: Selection | Fit[Any], *, ax: Axes | None = None) -> Axes:
    """The score of each candidate of `sojourn.select`, or of a fit that chose its number of states.

    Args:
        choice: A `Selection`, or a fit that holds one.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    compared = choice.selection if isinstance(choice, Fit) else choice
    if not isinstance(compared, Selection):
        raise SojournError("No models were compared. Pass the result of sojourn.select, or fit a range of states.")
    _checks.draw_selection(ax := axes_or_new(ax, _SMALL), compared)
    return ax


def forecast(
    fit: Any,
    y: Any = None,
    *,
    steps: int | None = None,
    column: int | str = 0,
    future_covariates: Any = None,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """The end of the data, then the mean and the 50% and 90% ranges; for symbols, the chances of the likeliest.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        steps: How far ahead; by default about three typical stays.
        column: Which column of the data, by position or name.
        future_covariates: (steps, covariates), if the model reads any.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    subject = _subject(fit, Inputs(y, lengths, covariates, labels, times))
    outlook = _outlook.look_ahead(subject, steps, future_covariates)
    column = _position("column", column, subject.columns)
    _outlook.draw_forecast(ax := axes_or_new(ax, _WIDE), outlook, column)
    return ax


def estimate(
    fit: Any,
    y: Any = None,
    *,
    target: Any = None,
    component: int = 0,
    sequence: int | None = None,
    ax: Axes | None = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> Axes:
    """A switching chain's smoothed hidden value with its 95% band, and the measured `target` as dots.

    Args:
        fit: A fit, which knows its data, or a model.
        y, lengths, covariates, labels, times: The data, as in a model's verbs. A fit needs them only for other data.
        target: (T,) or (T, size) the measured hidden values.
        component: Which one of a vector, counted from 0.
        sequence: Show only this one, counted from 0. By default all stand end to end.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    subject = _subject(fit, Inputs(y, lengths, covariates, labels, times))
    strip, known = _strip(subject, sequence), _outlook.measured(subject, target)
    found = _outlook.hidden_estimate(subject, afresh(strip.rows, 0, len(strip)))
    component = check.whole("component", component, least=0, most=found.mean[0].size - 1)
    ax = axes_or_new(ax, _WIDE)
    _outlook.draw_estimate(ax, strip, found, None if known is None else known[strip.span], component)
    return ax


def report(
    fit: Fit[Any] | SwitchingFit | Selection,
    path: str | os.PathLike[str],
    *,
    y: Any = None,
    title: str | None = None,
    target: Any = None,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    times: Any = None,
) -> None:
    """Write one HTML page with all the plots, the parameters and the warnings. It needs no other file.

    Args:
        fit: A fit, or the result of `sojourn.select`, whose best fit is shown with the comparison.
        path: Where to write the page.
        y, lengths, covariates, labels, times: The data to show, if not those of the fit. A table from `sojourn.read`
            adds its names and notes.
        title: The heading of the page.
        target: For a switching chain, the measured hidden values.
    """
    from sojourn.plots._report import write_page

    best, compared = (fit.best, fit) if isinstance(fit, Selection) else (fit, None)
    write_page(best, path, Inputs(y, lengths, covariates, labels, times), title, compared, target)
