"""What choosing among models gives."""

from dataclasses import dataclass
from typing import Any

from sojourn._display import Block, Shown
from sojourn._learning.result import Fit

_FIGURES = ("n_parameters", "log_likelihood", "aic", "bic")


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """One row of a `Selection`.

    Attributes:
        model: The kind of model, such as "hmm".
        fit: To all the data, or None if it could not be made.
        held_out: The log-likelihood of the held-out rows given the earlier ones, if any were held out.
        note: Why there is no fit, or what is wrong with it. Otherwise it is empty.
    """

    model: str
    states: int
    fit: Fit[Any] | None
    held_out: float | None = None
    note: str = ""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Selection(Shown):
    """The `best` of the fits in `candidates`, and the `reason` in a sentence or two."""

    best: Fit[Any]
    candidates: tuple[Candidate, ...]
    reason: str
    criterion: str
    warnings: tuple[str, ...] = ()

    def to_pandas(self) -> Any:
        """A frame with a row for each candidate."""
        import pandas as pd

        rows = [
            (c.model, c.states, *(getattr(c.fit, name, None) for name in _FIGURES), c.held_out, c.note)
            for c in self.candidates
        ]
        return pd.DataFrame(rows, columns=["model", "states", *_FIGURES, "held_out", "note"])

    def _blocks(self) -> list[Block]:
        table = [["model", "states", "parameters", "log-likelihood", "AIC", "BIC", "held-out", ""]]
        for c in self.candidates:
            figures = [getattr(c.fit, name, None) for name in _FIGURES[1:]] + [c.held_out]
            cells = ["-" if figure is None else f"{figure:,.2f}" for figure in figures]
            remarks = ["best"] * (c.fit is self.best) + [c.note if c.fit else "failed"] * bool(c.note)
            table.append(
                [c.model, str(c.states), str(c.fit.n_parameters) if c.fit else "-", *cells, ", ".join(remarks)]
            )
        if all(c.held_out is None for c in self.candidates):
            table = [row[:-2] + row[-1:] for row in table]
        return [table, self.reason, *(f"Warning: {message}" for message in self.warnings)]
