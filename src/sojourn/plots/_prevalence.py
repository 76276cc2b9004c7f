"""The share of sequences in each state, observed against expected."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._data.times import elapsed
from sojourn._diagnostics.prevalence import prevalence
from sojourn._models.continuous.hmm import BaseContinuousHMM
from sojourn.plots._style import literal, state_colours
from sojourn.plots._subject import Subject

_POINTS = 100


def draw_prevalence(ax: Axes, subject: Subject) -> None:
    model, rows = subject.model, subject.rows
    if not isinstance(model, BaseContinuousHMM):
        raise SojournError(
            "Prevalence is for a model in continuous time. Fit one with " + argument("model", "continuous") + "."
        )
    reach = np.quantile(elapsed(rows, model.unit)[rows.bounds[1:] - 1], 0.95)
    found = prevalence(model, rows, np.linspace(0, reach, _POINTS))
    for observed, expected, colour in zip(found.observed.T, found.expected.T, state_colours(model), strict=True):
        ax.step(found.times, observed, where="post", color=colour, lw=1.2)
        ax.plot(found.times, expected, color=colour, lw=1.6, ls="--")
    unit = f"{model.unit}s" if model.unit else subject.time_name or "time"
    ax.set(xlabel=f"{literal(unit)} since the first row", ylabel="observed, and expected (dashed)", ylim=(0, 1.03))
    ax.margins(x=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
