"""The section on what each covariate changes."""

from functools import partial

from sojourn._core.component import Parameter
from sojourn.plots._effects import Curve, curves_of, draw_effect, phrase_of
from sojourn.plots._report.parameters import errors_of
from sojourn.plots._report.parts import Material, Section, first_few
from sojourn.plots._style import state_labels
from sojourn.plots._subject import Subject
from sojourn.plots._sweeps import Sweep, axes_of

_MOST_COVARIATES, _MOST_PICTURES, _MOST_CURVES = 8, 18, 4
# Bands take two plain models for each parameter and point.
_MOST_MODELS = 20_000
_CALL = "sojourn.plots.effect"


def _panels(subject: Subject, path: str, parameter: Parameter) -> list[tuple[str, list[Curve]]]:
    """One for all states or, where that would be a tangle, one for each."""
    curves = curves_of(subject, path, parameter)
    states = [state for state in dict.fromkeys(curve.state for curve in curves) if state is not None]
    if len(curves) <= max(_MOST_CURVES, len(states)) or not states:
        return [("", curves)] * bool(curves)
    return [(state_labels(subject.model)[state], curves_of(subject, path, parameter, state)) for state in states]


def effects(material: Material, section: Section) -> None:
    subject, found = material.subject, errors_of(material)
    axes = axes_of(subject)
    sweeps = [Sweep(subject, axes[k]) for k in first_few(section, len(axes), _MOST_COVARIATES, "covariates", _CALL)]
    plans = [
        (sweep, path, *panel)
        for sweep in sweeps
        for path, parameter in sweep.varying.items()
        for panel in _panels(subject, path, parameter)
    ]
    plans = [plans[k] for k in first_few(section, len(plans), _MOST_PICTURES, "plots", _CALL)]
    section.guide = "Each plot shows how the model changes with one covariate, while the others are at their averages."
    models = 2 * material.fit.n_parameters * sum(len(sweep.axis.x) for sweep in sweeps)
    errors = None if isinstance(found, str) or models > _MOST_MODELS else found
    if errors is None:
        reason = "there are no standard errors" if isinstance(found, str) else "they would take long"
        section.notes.append(f"There are no intervals, because {reason}. {_CALL} draws one plot with them.")
    else:
        section.guide += " Bands and bars are 95% intervals: where a level line fits in one, there may be no effect."
    if any(sweep.axis.ticks is not None for sweep in sweeps):
        section.guide += " The ticks along the foot show where the data lie."
    if any(path in ("stay", "long_run") for _, path, *_ in plans):
        section.guide += " Mean stays and long-run shares are those that would hold if the covariate kept that value."
    if not plans:
        section.notes.append("No covariate changes the model: none varies in these data, or every effect is 0.")
    for sweep in sweeps:
        own = [plan[1:] for plan in plans if plan[0] is sweep]
        paths = list(dict.fromkeys(path for path, *_ in own))
        bands = sweep.bands(errors, paths) if paths and errors else {}
        for path, state, curves in own:
            caption = f"{sweep.axis.label}: {phrase_of(subject, path)}" + f", {state}" * bool(state)
            draw = partial(
                draw_effect, subject=subject, axis=sweep.axis, path=path, parameter=sweep.varying[path], curves=curves,
                band=bands.get(path),
            )  # fmt: skip
            section.pictures.append(material.easel.small(draw, f"The effect of {caption}", caption))
