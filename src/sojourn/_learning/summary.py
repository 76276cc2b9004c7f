"""A fit in a few readable lines."""

from typing import Any

from sojourn._io.tables.table import Step
from sojourn._learning.result import Fit
from sojourn._models.base import Model


def state_table(model: Model) -> list[list[str]]:
    """A row of headings, then a row for each state."""
    step = Step(**model._about["step"]) if "step" in model._about else None

    def cell(heading: str, value: Any) -> str:
        if heading != "stay":
            return str(value) if isinstance(value, str) else f"{value:.4g}"
        if value > 1e15:
            return "never left"
        return f"{value:,.1f} steps" + (f" ({step.phrase(value)})" if step else "")

    columns = model._describe()
    headings = ["state", *("typical stay" if heading == "stay" else heading for heading in columns)]
    rows = enumerate(model._state_names)
    return [headings, *([name, *(cell(h, values[i]) for h, values in columns.items())] for i, name in rows)]


def as_text(fit: Fit[Any]) -> str:
    table = state_table(fit.model)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    outcome = "converged" if fit.converged else "not converged"
    return "\n".join(
        [
            f"{type(fit.model).__name__} with {fit.model.n_states} states, fitted to {fit.n_observations:,} rows",
            *("  " + "  ".join(map(str.rjust, row, widths)) for row in table),
            f"log-likelihood {fit.log_likelihood:.4f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}, "
            f"{outcome} after {fit.iterations} iterations",
            *(f"Warning: {message}" for message in fit.warnings),
        ]
    )
