"""What a model expects of its data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sojourn._core.sequences import Sequences
from sojourn._core.time_step import Step
from sojourn._data.arrays import Columns, by_name


class Layout(NamedTuple):
    """Each entry is None if the model does not know it, or there is no model yet."""

    features: int | None = None
    columns: Columns = None
    covariates: Columns = None
    step: Step | None = None
    fill_gaps: bool = True
    about: Mapping[str, Any] | None = None  # all that the model's file keeps about its data
    timed: bool = False  # the model is in continuous time, so times go on no grid
    for_formulas: bool = False  # covariates are read by name, and may be words or dates
    events: bool = False  # each row is an event, so a pause in their times hides no step

    @property
    def on_grid(self) -> bool:
        return not (self.timed or self.events)

    @classmethod
    def of(cls, features: int | None, about: Mapping[str, Any]) -> "Layout":
        """From what a model file keeps about its data."""
        columns, covariates = (about.get(name) for name in ("columns", "covariates"))
        return cls(
            features,
            tuple(columns) if columns else None,
            tuple(map(str, covariates)) if covariates and isinstance(covariates, list) else None,
            Step(**about["step"]) if "step" in about else None,
            about.get("fill_gaps") is not False and about.get("time") is not False,
            about,
        )

    def after(self, rows: Sequences) -> "Layout":
        """For the rows that follow these, whose columns must mean the same."""
        return self._replace(
            features=rows.values.shape[1],
            columns=rows.columns or self.columns,
            covariates=rows.covariate_names or self.covariates,
        )

    def noted(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """What a model that is fitted again keeps about its new data. Those without names go by its own."""
        earlier = self.about or {}
        if "columns" in own:
            earlier = {name: value for name, value in earlier.items() if name == "covariates"}
        return {**earlier, **own}

    def imposed_on(self, rows: Sequences) -> Sequences:
        """Rows that were gathered for another model, with their columns in this one's order."""
        values, columns = by_name("y", rows.values, rows.columns, self.columns)
        rows = replace(rows, values=values, columns=columns, for_formulas=self.for_formulas)
        if rows.covariates is not None:
            rows.covariates, rows.covariate_names = by_name(
                "covariates", rows.covariates, rows.covariate_names, self.covariates
            )
        return rows


ANY_LAYOUT = Layout()
