"""The sections that run along time."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from sojourn._core.display import counted
from sojourn._core.messages import advice
from sojourn.plots import _forecasts as _outlook
from sojourn.plots._report.figures import Draw, Picture
from sojourn.plots._report.parts import Material, Section, first_few
from sojourn.plots._report.timeline import packed
from sojourn.plots._series import MOST_BANDS, MOST_ROWS, draw_probabilities, draw_regimes
from sojourn.plots._strip import PIXELS, Strip
from sojourn.plots._style import percent

MOST_COLUMNS = 6
_MOST_SEQUENCES, _MOST_PANELS, _CLOSE_ROWS = 8, 24, 400
# A long memory costs the square of the rows.
_ROWS_TO_ESTIMATE = 20_000


def regimes(material: Material, section: Section) -> None:
    subject = material.subject
    columns = first_few(section, len(subject.columns), MOST_COLUMNS, "columns", "sojourn.plots.regimes(column=)")
    section.keyed = True
    section.guide = (
        "The data are coloured by the likeliest path of states. The strip below them shows the chance of each "
        "state, given all the data: one solid colour means that the model is sure, and a mix that it is not."
    )

    def picture(strip: Strip, caption: str) -> Picture:
        height = 2.4 if len(columns) == subject.n_sequences == 1 else 1.5
        panels: list[tuple[Draw, float]] = [(partial(draw_regimes, strip=strip, column=k), height) for k in columns]
        panels.append((partial(draw_probabilities, strip=strip), 0.9 if height > 2 else 0.7))
        return material.easel.along_time(panels, "The data coloured by state, and the chance of each state", caption)

    count = subject.n_sequences
    if 1 < count <= min(_MOST_SEQUENCES, _MOST_PANELS // (len(columns) + 1)):
        strips = [Strip.of_sequence(subject, k) for k in range(count)]
        section.pictures += [picture(strip, subject.sequence_name(k)) for k, strip in enumerate(strips)]
    else:
        strips = [Strip(subject)]
        section.pictures.append(picture(strips[0], f"All {count:,} sequences, end to end" * (count > 1)))
    section.strips, longest = strips, max(map(len, strips))
    crowded = any(np.count_nonzero(strip.states[1:] != strip.states[:-1]) >= MOST_BANDS for strip in strips)
    if crowded:
        close = Strip(subject, max(len(subject.rows) - _CLOSE_ROWS, 0))
        section.pictures.append(replace(picture(close, f"A closer look at the last {len(close):,} rows"), spare=True))
    if longest > MOST_ROWS:
        section.notes.append(
            f"In the full view, about {-(-longest // PIXELS):,} rows share each thin column. It reaches from their "
            "lowest value to their highest, so no extreme is lost, and the chances are averages over the column."
        )
    if missing := int(np.isnan(subject.rows.values).any(axis=1).sum()):
        section.notes.append(
            f"Values are missing in {counted(missing, 'row')}. They show as gaps, where the state is inferred "
            "from what was seen."
        )
    if subject.rows.labels is not None and (known := int((subject.rows.labels >= 0).sum())):
        section.notes.append(f"The state of {counted(known, 'row')} was given as a label, and is shown as given.")


def explorable(section: Section, room: int) -> None:
    """Give its pictures their rows, in at most `room` letters. What a short one does not need is left to the rest."""
    order = sorted(range(len(section.strips)), key=lambda k: len(section.strips[k]))
    for done, k in enumerate(order):
        strip = section.strips[k]
        rows = packed(strip, range(min(len(strip.subject.columns), MOST_COLUMNS)), room // (len(order) - done))
        section.pictures[k], room = replace(section.pictures[k], rows=rows), room - len(rows or "")


def hidden_value(material: Material, section: Section) -> None:
    subject = material.subject
    rows = subject.first_rows(_ROWS_TO_ESTIMATE)
    strip, found = Strip(subject, 0, len(rows)), _outlook.hidden_estimate(subject, rows)
    target = None if material.target is None else material.target[strip.span]
    section.guide = "The line is the hidden value as estimated from the observations alone."
    if found.variance is None:
        section.notes.append("There is no band, because the memory is too long for its variance to be found quickly.")
    else:
        section.guide += " About 95% of the true values should lie in the band."
    if target is not None:
        section.guide += " The dots are the measured values."
        mean, seen = found.mean.reshape(target.shape), ~np.isnan(target)
        if found.variance is not None and seen.any():
            lower, upper = (end.reshape(target.shape) for end in found.band())
            inside = ((lower <= target) & (target <= upper))[seen].mean()
            section.blocks.append(f"{percent(inside)} of the measured values lie in the band.")
        if mean[0].size == 1 and seen.any():
            error, spread = np.sqrt(np.square(mean - target)[seen].mean()), target[seen].std()
            section.blocks.append(
                f"The estimate is typically off by {error:.3g} (root mean square), where a constant would be off by "
                f"{spread:.3g}. On values that the chain has not learnt from, expect a larger error."
            )
    if len(rows) < len(subject.rows):
        section.notes.append(f"To save time, this shows the first {len(rows):,} rows.")
    shown = first_few(section, found.mean[0].size, MOST_COLUMNS, "components", "sojourn.plots.estimate(component=)")
    draw = partial(_outlook.draw_estimate, strip=strip, found=found, target=target)
    panels = [(partial(draw, component=k), 2.6 if len(shown) == 1 else 1.7) for k in shown]
    section.pictures.append(material.easel.along_time(panels, "The estimate of the hidden value"))


def forecast(material: Material, section: Section) -> None:
    subject = material.subject
    if subject.model._n_covariates:
        section.notes.append(
            "There is no forecast, because the model depends on covariates whose future values are not known here. "
            + advice("scenario", "Give them to model.forecast as future_covariates.")
        )
        return
    outlook = _outlook.look_ahead(subject, None)
    found, before = outlook.forecast, outlook.before
    material.present, section.keyed = before.probs[-1], True
    symbolic = found.symbol_probs is not None and subject.symbols(0) is not None
    columns = [k for k in range(len(subject.columns)) if symbolic or subject.symbols(k) is None]
    if found.mean is None and not symbolic:
        columns = []
        section.notes.append("These observations have no mean, so only the states are forecast.")
    elif len(columns) < len(subject.columns):
        section.notes.append("Columns of symbols have no mean, so they are left out.")
    columns = [columns[k] for k in first_few(section, len(columns), MOST_COLUMNS, "columns", "sojourn.plots.forecast")]

    def chances(ax: Axes) -> None:
        draw_probabilities(ax, before)
        _outlook.draw_states_ahead(ax, outlook)
        if symbolic:
            ax.set_xlim(left=outlook.x[0] - before.pace / 2)

    height = 2.3 if len(columns) == 1 else 1.6
    panels: list[tuple[Draw, float]] = [
        (partial(_outlook.draw_forecast, outlook=outlook, column=k), height) for k in columns
    ]
    section.pictures.append(material.easel.along_time([*panels, (chances, 0.9)], "The forecast"))
    after = (
        "the data end" if subject.n_sequences == 1 else f"the end of {subject.sequence_name(subject.n_sequences - 1)}"
    )
    section.guide = f"The {subject.lasting(outlook.steps)} after {after}. "
    if symbolic:
        section.guide += "The lines are the chances of the likeliest symbols, up to four. "
    elif columns and len(outlook.quantiles(columns[0])):
        section.guide += "The black line is the mean, and 9 values in 10 should fall in the pale range. "
    section.guide += "The strip shows the chance of each state. The forecast takes the fitted parameters as exact."
    if material.switching:
        section.notes.append("This forecasts the observations. For the hidden value, use the chain's forecast method.")
