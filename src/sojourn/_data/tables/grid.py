"""The survey of a file's times, in the terms of its lines and flags."""

from sojourn._data import grid
from sojourn._data.tables.options import Options
from sojourn._data.tables.order import OrderedRows, sequence_advice
from sojourn._data.tables.plan import Plan
from sojourn._data.tables.spellings import flag
from sojourn._data.tables.table_file import TableFile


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
        self._source, self._timed = source, options.timed
        super().__init__(
            remarks,
            unit=plan.clock.unit if plan.clock else None,
            fill_gaps=options.fill_gaps,
            has_covariates=bool(plan.covariates),
            refuse_ties=bool(plan.possible_sequences),
        )

    def add(self, rows: OrderedRows) -> None:
        if self._timed:
            return
        lines = rows.arrays["lines"]
        self.tally(rows, lines)
        for row in rows.clock_changes()[:1] if rows.times is not None else ():
            self._source.warnings.setdefault(
                "clock",
                f"An hour is repeated on {self._source.place(lines[row])}, as when the clocks go back. The rows keep "
                "their order and their times, and each counts as one step.",
            )
