"""The section on the parameters and their errors."""

import warnings
from itertools import islice
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError, SojournWarning
from sojourn._core.formulas.formula import formulas_by_path
from sojourn._core.messages import advice, text_of
from sojourn._data.in_memory import InMemory
from sojourn._fit.result import Fit
from sojourn._fit.summary import SCALES
from sojourn._fit.uncertainty.result import BOUNDARY, UNDETERMINED, Uncertainty, reported
from sojourn.plots._report.parts import Material, Section

_LONGEST_TABLE = 150
# In steps of a chain's cell. It is a count and not a clock, so that the same fit always gives the same page.
_MOST_WORK, _SET_UP, _WORK_PER_VALUE = 4e9, 3e5, 15
_CHANCES = ("initial", "transitions", "jumps", "observed", "kernel", "matrices", "emission.probs")
_TERMS = {
    "emission": "What the data look like in the state in brackets, such as their mean and standard deviation (sd).",
    "stay": "The mean length of a stay, in steps.",
    "durations": "The law of a state's stays, in steps. A larger shape means more regular stays.",
    "transitions": "The chance of going from the first state to the second in one step.",
    "jumps": "Where a stay leads when it ends.",
    "observed": "By state, the chance of each symbol after the ones before it. Symbols are counted from 0.",
    "kernel": "The chance of each next state and symbol, after each state and symbol.",
    "matrices": "The chance of a number of arrivals together with a move from one state to another.",
    "arriving": "The rate of arrivals that lead from the first state to the second, for each unit of time.",
    "silent": "The rate of moves from the first state to the second that bring no arrival.",
    "rates": "How often the move from the first state to the second is made, for each unit of time in the first.",
    "initial": "The chance of starting in each state.",
    "shares": "The chance that a sequence is from each cluster.",
    "models": "The parameters of each cluster's own model, by its number.",
}
_STATUSES = {
    BOUNDARY: "The estimate is at the edge of what is allowed, such as a chance of 0, so it has no standard error. "
    "That is common, and usually harmless.",
    UNDETERMINED: "The data do not pin this parameter down.",
}


def _why_no_errors(fit: Fit[Any]) -> str:
    if not isinstance(fit.source, InMemory):
        return "they would take hundreds of passes over data that are not held in memory"
    model, count, rows = fit.model, fit.n_parameters, len(fit.source.rows)
    per_row = model._chain.n_cells + model.n_states * (model.n_states / 4 + model._n_features) + _WORK_PER_VALUE
    if count * (count / model.n_states + 10) * (rows * per_row + _SET_UP) > _MOST_WORK:
        return f"they would take long for {count:,} parameters and {rows:,} rows"
    return ""


def _estimates(fit: Fit[Any]) -> list[list[str]]:
    entries = [
        [path + f"[{', '.join(map(str, index))}]" * bool(index), f"{parameter.value[index]:.6g}"]
        for path, parameter in reported(fit.model).items()
        for index in islice(np.ndindex(parameter.value.shape), _LONGEST_TABLE + 1)
    ]
    return [["parameter", "estimate"], *entries]


def _arranged(entries: list[list[str]]) -> list[list[str]]:
    """What says most about the states comes first, and a chance such as 1e-57 is plainly nothing."""
    order = list(_TERMS)
    for entry in entries:
        if entry[0].partition("[")[0] in _CHANCES and 0 < float(entry[1]) < 1e-9:
            entry[1] = "≈ 0"
    return sorted(entries, key=lambda entry: next((k for k, t in enumerate(order) if entry[0].startswith(t)), 0))


def errors_of(material: Material) -> Uncertainty | str:
    """The standard errors, or why there are none."""
    if material.errors is None and (reason := _why_no_errors(material.fit)):
        remedy = advice("errors", "call fit.uncertainty()")
        material.errors = f"There are no standard errors, because {reason}. For them, " + remedy + "."
    if material.errors is None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SojournWarning)  # they go on the page
                material.errors = material.fit.uncertainty()
        except SojournError as error:
            material.errors = "There are no standard errors. " + text_of(error)
    return material.errors


def parameters(material: Material, section: Section) -> None:
    fit, table, found = material.fit, None, errors_of(material)
    if isinstance(found, str):
        section.notes.append(found)
    else:
        table = next(block for block in found._blocks() if not isinstance(block, str))
        table[0][-2:] = ["95% from", "to"]
        section.findings += found.warnings
        section.guide = (
            "The standard error says how far an estimate would typically move with other data of the same kind. "
            "If the model is right, the range holds the true value 95 times in 100."
        )
    section.guide = section.guide or "The fitted value of each parameter."
    headings, *entries = table or _estimates(fit)
    table = [headings, *_arranged(entries)]
    if len(table) > _LONGEST_TABLE + 1:
        section.notes.append(f"The first {_LONGEST_TABLE} entries are shown. The saved model holds them all.")
    section.blocks.append(table := table[: _LONGEST_TABLE + 1])
    section.terms = {term: text for term, text in _TERMS.items() if any(row[0].startswith(term) for row in table)}
    if fit.model._timed and "stay" in section.terms:
        section.terms["stay"] = "The mean length of a stay, in the unit of the times."
    for path, formula in formulas_by_path(fit.model).items():
        effects = f"The effect of one more unit of each covariate{SCALES[str(formula.link)]}."
        if formula.link == "hazard":
            section.terms[f"{path}.{formula.columns[0]}" if formula.columns else path] = effects
        else:
            section.terms[path] = f"{effects} The intercept holds where all covariates are 0."
    section.terms |= {status: text for status, text in _STATUSES.items() if any(status in row for row in table)}
    if material.switching:
        section.notes.append(
            "These are the parameters of the regimes. The memory and drift of the hidden value have no standard "
            "errors, and are in the saved model."
        )
