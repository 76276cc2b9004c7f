"""The sections that say whether the fit can be trusted."""

from functools import partial

import numpy as np

from sojourn import arrivals
from sojourn._api.arrival_process import ArrivalProcess
from sojourn._api.symbolic import DBMAP
from sojourn._core.display import counted
from sojourn._core.errors import SojournError
from sojourn._core.messages import has_cause
from sojourn._diagnostics.faults import faults
from sojourn._diagnostics.residuals import residuals as residuals_of
from sojourn.plots import _checks
from sojourn.plots._report.over_time import MOST_COLUMNS
from sojourn.plots._report.parts import Material, Section, first_few
from sojourn.plots._strip import Strip

_ROWS_FOR_RESIDUALS, _VALUES_FOR_RESIDUALS, _ROWS_FOR_TRAFFIC = 200_000, 4_000_000, 500_000
# Long stays make a chain of many cells, and each row visits them all.
_CELLS_FOR_RESIDUALS, _FEWEST_ROWS = 100_000_000, 1_000


def residuals(material: Material, section: Section) -> None:
    subject, model = material.subject, material.subject.model
    by_values = _VALUES_FOR_RESIDUALS // (model.n_states * model._n_features)
    by_cells = max(_CELLS_FOR_RESIDUALS // model._chain.n_cells, _FEWEST_ROWS)
    rows = subject.first_rows(min(_ROWS_FOR_RESIDUALS, by_values, by_cells))
    found = residuals_of(model, rows, np.random.default_rng(0))
    section.guide = (
        "A residual says how surprising a value was, given the rows before it. If the model is right, the dots "
        "follow the line and about 19 bars in 20 stay in the grey band. Dots that bend away mean that the values have "
        "another shape than the model's; tall bars mean that it misses a pattern in time."
    )
    if len(rows) < len(subject.rows):
        section.notes.append(f"To save time, the residuals are those of the first {len(rows):,} rows.")
    for column in first_few(section, len(subject.columns), MOST_COLUMNS, "columns", "sojourn.plots.residuals(column=)"):
        name = subject.columns[column]
        try:
            _checks.scored(found, column)
        except SojournError as error:
            section.notes.append(f"There are no residuals for {name}. {error}")
            continue
        for draw, what in ((_checks.draw_residuals, "shape"), (_checks.draw_autocorrelation, "pattern in time")):
            caption = f"{name}: {what}" if len(subject.columns) > 1 else what.capitalize()
            own = partial(draw, residuals=found, column=column)
            section.pictures.append(material.easel.small(own, f"Residuals of {name}: {what}", caption))
    for kind, message in faults(model, found, subject.columns, grave=False).items():
        if not any(has_cause(warning, kind) for warning in material.fit.warnings):
            section.findings.append(message)


def traffic(material: Material, section: Section) -> None:
    subject = material.subject
    rows = subject.first_rows(_ROWS_FOR_TRAFFIC)
    counts = np.split(Strip(subject, 0, len(rows)).values(0), rows.bounds[1:-1])
    model = subject.model
    assert isinstance(model, DBMAP | ArrivalProcess)
    shown = "how many events arrive in a step" if isinstance(model, DBMAP) else "how long the gaps between events are"
    section.guide = (
        f"The dots are the data and the lines the model: {shown}, how alike steps that are "
        "apart are, and how bursty the arrivals are over longer windows (1 is purely random)."
    )
    if len(rows) < len(subject.rows):
        section.notes.append(f"To save time, the dots are those of the first {len(rows):,} rows.")
    descriptions = [
        "The law of a step's count" if isinstance(model, DBMAP) else "The law of a gap",
        "The autocorrelation",
        "The index of dispersion",
    ]
    section.pictures += material.easel.side_by_side(lambda axes: arrivals.plot(model, counts, axes=axes), descriptions)


def convergence(material: Material, section: Section) -> None:
    fit = material.fit
    section.guide = (
        "Fitting improves the model in rounds, or iterations. The log-likelihood measures how well the model explains "
        "the data, so the curve should rise and then level off."
    )
    outcome = "levelled off after" if fit.converged else "was stopped, without having levelled off, after"
    search = (
        f" It is the best of {fit.starts} starts"
        + f", of which {fit.failed_starts} broke down or collapsed" * bool(fit.failed_starts)
    )
    section.blocks.append(
        f"The fit {outcome} {counted(fit.iterations, 'iteration')}." + f"{search}." * (fit.starts > 1)
    )
    whole = material.switching or fit
    section.blocks.append(
        [
            ["figure", "value"],
            ["log-likelihood", f"{whole.log_likelihood:,.2f}"],
            ["free parameters", f"{whole.n_parameters:,}"],
            ["AIC", f"{whole.aic:,.2f}"],
            ["BIC", f"{whole.bic:,.2f}"],
        ]
    )
    section.blocks.append("AIC and BIC compare models of the same data: lower is better.")
    histories = {"": fit.history} if whole is fit else {"The regimes": fit.history, "The hidden value": whole.history}
    for caption, history in histories.items():
        draw = partial(_checks.draw_convergence, history=history)
        section.pictures.append(material.easel.small(draw, "The log-likelihood at each iteration", caption, height=2.4))


def choice(material: Material, section: Section) -> None:
    selection = material.selection
    assert selection is not None
    section.guide = (
        "More states always follow the data more closely, so AIC and BIC charge for each parameter, and a held-out "
        "score uses rows that the fit did not see. The ring marks the choice. A gap in AIC or BIC under about 2 means "
        "little, and one over 10 is strong evidence."
    )
    draw = partial(_checks.draw_selection, selection=selection)
    section.pictures.append(material.easel.small(draw, "The score of each model that was tried"))
    section.blocks += [selection.reason, selection._blocks()[0]]
