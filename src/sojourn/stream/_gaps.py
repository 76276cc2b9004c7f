"""The gaps in the time of the frames that a stream is fed."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sojourn._core.sequences import Sequences
from sojourn._core.time_step import Step
from sojourn._core.types import Array
from sojourn._data.layout import Layout
from sojourn._data.spacing import Spacing, filled
from sojourn.stream._checkpoints import as_loaded, as_saved


@dataclass(frozen=True)
class Gaps:
    """Puts in missing steps, and leaves the answers for them out again, however late they come."""

    spacing: Spacing
    step: Step | None = None
    count: int = 0  # of the steps put in so far
    in_sequence: int = 0  # of those in the last sequence
    unanswered: Array = field(default_factory=lambda: np.empty(0, np.int64))  # their numbers among all steps

    def fill(self, rows: Sequences) -> tuple["Gaps", Sequences]:
        """`rows` know their place among the steps."""
        rows = replace(rows, numbers=rows.origin - self.count + np.arange(len(rows)))
        earlier = self.in_sequence if rows.offset else 0
        if not rows.off_grid:
            # Rows that have no time are the next steps, and leave the time of the last one unknown.
            spacing = deepcopy(self.spacing)
            spacing.last_time = None
            return replace(self, spacing=spacing, in_sequence=earlier), rows
        spacing = deepcopy(self.spacing).add(rows)
        grid = spacing.grid()
        steps = replace(filled(rows, grid, self.spacing.last_time), past=rows.past)
        new = rows.origin + np.flatnonzero([] if steps.filled is None else steps.filled)
        unanswered = np.append(self.unanswered, new)
        return Gaps(spacing, grid.step, self.count + len(new), earlier + len(new), unanswered), steps

    def answered(self, output: Array, stop: int) -> tuple["Gaps", Array]:
        """`output` has an entry for each of the last steps before step `stop`."""
        due = self.unanswered < stop
        own = np.delete(output, self.unanswered[due & (self.unanswered >= stop - len(output))] - stop, axis=0)
        return replace(self, unanswered=self.unanswered[~due]), own

    def state(self) -> dict[str, Any]:
        time, step = self.spacing.last_time, self.step and [self.step.size, self.step.unit]
        return {
            "time": as_saved(time),
            "step": step,
            "counts": [self.count, self.in_sequence],
            "unanswered": self.unanswered,
        }

    @classmethod
    def restored(cls, state: dict[str, Any], layout: Layout) -> "Gaps":
        step = state["step"] and Step(*state["step"])
        spacing = Spacing(layout._replace(step=step or layout.step), as_loaded(state["time"]))
        count, in_sequence = state["counts"]
        return cls(spacing, step, count, in_sequence, state["unanswered"])
