"""The survey of a file's times, in the terms of its lines and flags."""

from sojourn._data import grid
from sojourn._data.tables.options import Options
from sojourn._data.tables.order import OrderedRows, sequence_advice
from sojourn._data.tables.plan import Plan
from sojourn._data.tables.spellings import flag
from sojourn._data.tables.table_file import LINE, TableFile


class Survey(grid.Survey):
    def __init__(self, plan: Plan, source: TableFile, options: Options) -> None:
        remarks = grid.Remarks(
            place=source.place,
            several_series=sequence_advice(plan),
            part_stretches="with " + flag("sequence"),
            keep_gaps="use " + flag("no_fill_gaps"),
            notes=source.notes,
            warnings=source.warnings,
        )
        super().__init__(
            remarks,
            unit=plan.clock.unit if plan.clock else None,
            fill_gaps=options.fill_gaps,
            has_covariates=bool(plan.covariates),
            refuse_ties=bool(plan.possible_sequences),
        )

    def add(self, rows: OrderedRows) -> None:
        self.tally(rows, rows.frame[LINE].to_numpy())
