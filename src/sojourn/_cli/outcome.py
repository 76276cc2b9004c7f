"""A finished fit, as text, as JSON and as a report."""

import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from sojourn._cli import console
from sojourn._cli.data import Data, placing_errors
from sojourn._cli.files import print_json
from sojourn._cli.wording import in_flags
from sojourn._core.errors import SojournError
from sojourn._core.messages import text_of
from sojourn._core.model_files import to_plain
from sojourn._core.time_step import Step
from sojourn._core.types import Array
from sojourn._fit.result import Candidate, Fit
from sojourn._fit.switching.result import SwitchingFit
from sojourn._fit.uncertainty.result import Uncertainty
from sojourn._models.mixture.mixture import BaseMixture

_FIGURES = ("log_likelihood", "aic", "bic", "n_parameters", "converged")


@dataclass(frozen=True)
class Outcome:
    fit: Fit[Any] | SwitchingFit
    file: str
    data: Callable[[], Data]
    rows: int | None
    measured: Array | None

    @classmethod
    def of(
        cls,
        fit: Any,
        about: Mapping[str, Any],
        file: str,
        data: Callable[[], Data],
        rows: int | None = None,
        measured: Array | None = None,
    ) -> Self:
        """With `about` noted in the model, and the warnings in the command's terms."""
        model = fit.model._noting({**fit.model._about, **about})
        # A cluster's rows, which have no count here, are not worth reading for their lines.
        with nullcontext() if rows is None else placing_errors(data()):
            warnings = tuple(map(in_flags, fit.warnings))
        return cls(replace(fit, model=model, warnings=warnings), file, data, rows, measured)

    @property
    def regimes(self) -> Fit[Any]:
        return self.fit.regimes if isinstance(self.fit, SwitchingFit) else self.fit

    def summarise(self) -> None:
        # The warnings have gone to standard error.
        quiet, selection = replace(self.regimes, warnings=(), selection=None), self.regimes.selection
        quiet = replace(quiet, emission_reason="") if selection and selection.best.emission_reason else quiet
        parts = [
            selection and replace(selection, reason=in_flags(selection.reason), warnings=()),
            replace(self.fit, regimes=quiet, warnings=()) if isinstance(self.fit, SwitchingFit) else quiet,
        ]
        print(*filter(None, parts), sep="\n\n", flush=True)

    def conclude(self, uncertainty: Uncertainty | None, *, as_json: bool) -> None:
        """Print what has waited for the standard errors."""
        if as_json:
            print_json(self._document(uncertainty))
        elif uncertainty:
            print("", replace(uncertainty, warnings=()), sep="\n")
        sys.stdout.flush()

    def uncertainty(self) -> Uncertainty | None:
        try:
            return self.regimes.uncertainty()
        except SojournError as error:
            console.warn("There are no standard errors. " + text_of(error))
            return None

    def write_report(self, path: str) -> None:
        from sojourn.plots._report import write_report

        title = "standard input" if self.file == "-" else Path(self.file).name
        target = {} if self.measured is None else {"target": self.measured}
        data, selection = self.data(), self.regimes.selection
        with placing_errors(data):
            write_report(self.fit, path, table=data, title=title, selection=selection, wording=in_flags, **target)

    def _document(self, uncertainty: Uncertainty | None) -> dict[str, Any]:
        fit, regimes = self.fit, self.regimes
        size = regimes.source.size(regimes.model)
        document = {name: getattr(fit, name) for name in _FIGURES} | {
            "rows": self.rows or size.rows,
            "steps": size.rows,
            "sequences": size.sequences,
            "iterations": regimes.iterations,
            "states": regimes.model.n_states,
            "regimes": _regimes(regimes),
            "warnings": fit.warnings,
            "data": dict(fit.model._about),
            "model": to_plain(fit.model),
        }
        if isinstance(fit, SwitchingFit):
            document["rmse"] = fit.rmse
        if isinstance(regimes.model, BaseMixture):
            document["shares"] = regimes.model._shares.typical
        if regimes.emission_reason:
            document["emission_reason"] = regimes.emission_reason
        if choice := regimes.selection:
            document["selection"] = {
                "reason": in_flags(choice.reason),
                "candidates": list(map(_candidate, choice.candidates)),
            }
        if uncertainty:
            fields = ("standard_error", "lower", "upper", "status")
            document["uncertainty"] = {name: dict(getattr(uncertainty, name)) for name in fields}
        return document


def _regimes(fit: Fit[Any]) -> list[dict[str, Any]]:
    model = fit.model
    columns = {"state": model._state_names, **model._describe()}
    if isinstance(model, BaseMixture):
        columns["cluster"] = model.state_clusters
    if "step" in model._about:
        step = Step(**model._about["step"])
        columns["stay_in_time"] = [step.phrase(stay) if stay < 1e15 else None for stay in columns["stay"]]
    if fit.occupation is not None:
        columns["share"] = fit.occupation / fit.occupation.sum()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _candidate(candidate: Candidate) -> dict[str, Any]:
    figures = {name: getattr(candidate.fit, name, None) for name in _FIGURES}
    return (
        {name: getattr(candidate, name) for name in ("model", "states", "held_out")}
        | ({"clusters": candidate.clusters} if candidate.clusters else {})
        | {"note": in_flags(candidate.note)}
        | figures
    )
