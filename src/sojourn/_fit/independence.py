"""Say so where a family of one feature was named for several columns, which makes them independent."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._fit.advice import column_names, state_residuals, warned
from sojourn._fit.result import Fit
from sojourn.emissions import Autoregression, Independent, StudentT

_ROWS = 2**12
# A correlation is reported if it is both beyond chance, in standard errors, and large enough to matter.
_BEYOND_CHANCE, _LEAST_CORRELATION = 5.0, 0.2
_JOINT = {StudentT: "multivariate-student-t", Autoregression: "vector-autoregression"}


def with_independence(fit: Fit[Any], spec: Any) -> Fit[Any]:
    """`spec` is the emission that was asked for. A list says as much by itself."""
    emission = getattr(fit.model, "emission", None)
    if not isinstance(emission, Independent) or isinstance(spec, list | tuple | Independent | None):
        return fit
    said = f"The {emission.n_features} columns are taken as independent, given the state"
    fit = replace(fit, emission_reason=said + ".")
    if fit.interrupted or any(emission._alphabets()) or not (found := _closest_pair(fit)):
        return fit
    joint = _JOINT.get(type(emission.families[0]))
    remedy = "Use " + argument("emission", joint) + "." if joint else "Extra states may only stand in for that."
    return warned(fit, [f"{said}, but {found}. " + remedy])


def _closest_pair(fit: Fit[Any]) -> str | None:
    excerpt = fit.source.excerpt(_ROWS)
    try:
        values = state_residuals(fit.model, fit.model._encoded(excerpt)).values
    except SojournError:  # a family may have no cdf
        return None
    seen, filled = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    squares = np.square(filled).T @ seen
    correlation = np.triu(filled.T @ filled / np.maximum(np.sqrt(squares * squares.T), 1e-300), 1)
    correlation[np.abs(correlation) * np.sqrt(seen.T @ seen) < _BEYOND_CHANCE] = 0.0
    (i, j), names = divmod(int(np.abs(correlation).argmax()), len(correlation)), column_names(excerpt)
    if abs(correlation[i, j]) < _LEAST_CORRELATION:
        return None
    return f"{names[i]} and {names[j]} are correlated by {correlation[i, j]:.2f} within the states"
