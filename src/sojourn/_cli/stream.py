"""sojourn stream"""

import sys
from collections.abc import Callable
from typing import IO, Annotated, Any, cast

from sojourn._cli import console
from sojourn._cli.answering import Answering, new_stream
from sojourn._cli.checkpoint import Checkpoint
from sojourn._cli.files import check_outputs, load_model, print_json, regimes_of
from sojourn._cli.flags import LineReading, ModelFile, option
from sojourn._cli.layout import check_width, note_scale, options_for
from sojourn._cli.lines import line_writer
from sojourn._cli.resuming import Resume, Seam
from sojourn._cli.spacing import Spacing
from sojourn._core.errors import SojournError
from sojourn._data.tables.options import Options
from sojourn._data.tables.row_reader import Row
from sojourn._data.tables.rows import rows_with

_KEEPING = "Stopping and resuming"


def stream(
    model_file: ModelFile,
    *,
    lag: Annotated[int | None, option("--lag", "L", "Answer L rows late, and so more surely.", min=0)] = None,
    path: Annotated[bool, option("--path", " ", "Give the likeliest path, each row once it is settled.")] = False,
    max_delay: Annotated[
        int | None, option("--max-delay", "N", "With --path, the most rows that an answer may wait.", min=0)
    ] = None,
    as_json: Annotated[bool, option("--json", " ", "Answer in JSON Lines, not CSV.")] = False,
    out: Annotated[
        str | None, option("--out", "FILE", "Answer into this file. With --checkpoint it holds each row once.")
    ] = None,
    checkpoint: Annotated[
        str | None, option("--checkpoint", "FILE", "Keep the state here, and resume from it.", _KEEPING)
    ] = None,
    resume: Annotated[
        Resume | None,
        option("--resume", None, "Whether the input is the rest or a replay. By default its rows tell.", _KEEPING),
    ] = None,
    finish: Annotated[
        bool, option("--finish", " ", "End the sequence with the input, and answer the rows that wait.", _KEEPING)
    ] = False,
    status: Annotated[bool, option("--status", " ", "Only print where the checkpoint stands.", _KEEPING)] = False,
    reading: LineReading,
) -> None:
    """Answer each row of standard input as it comes.

    The input is CSV or JSON Lines. Each answer has the row's number and time, each state's chance, and the row's log-density given the rows before it.

    Example: sojourn stream model.json --lag 3 --checkpoint state.json < sunspots.csv
    """  # noqa: E501
    if checkpoint is None and (resume or status):
        raise SojournError("--resume and --status are about a --checkpoint. Name its file.")
    out, model = None if out == "-" else out, load_model(model_file)
    if not status:  # which may be asked while another process writes
        check_outputs({"--checkpoint": checkpoint, "--out": out}, model_file, "-")
    fresh, as_json = new_stream(model, lag, path, max_delay), as_json or (out or "").endswith((".jsonl", ".ndjson"))
    kept = Checkpoint(checkpoint, model, None if status else fresh)
    if status:
        print_json(kept.status())
        return
    options, running = options_for(regimes_of(model), reading), kept.stream or fresh
    answering, seam = Answering(running, kept.memo, options.transform), Seam(running.rows, kept.memo, resume)
    kept.check_transform(options.transform)
    note_scale(regimes_of(model), "Each log-density is that of")
    spacing = Spacing(regimes_of(model), kept.memo)
    if running.rows:
        console.note(f"Resuming from {checkpoint}: {running.rows} rows are taken, and the next is {running.rows + 1}.")
    if sys.stdin.isatty():
        console.note("Reading rows from standard input; Ctrl-D ends them.")

    with line_writer(out, as_json, kept.memo if kept.stream else None) as writer:

        def commit(taken: list[Row]) -> None:
            # Answers go out before the state that counts them, so a kill can repeat an answer but never lose one.
            writer.write(answering.ready())
            seam.took(taken)
            spacing.check(taken)
            if checkpoint is not None:
                kept.save(running, answering.memo() | seam.memo() | spacing.memo() | writer.synced())

        def take(rows: list[Row]) -> None:
            check_width(regimes_of(model), list(rows[0].columns))
            before, rows = running.rows, seam.unseen(rows)
            try:
                answering.take(rows)
            except SojournError:
                commit(rows[: running.rows - before])
                raise
            if rows:
                commit(rows)

        commit([])
        _in_batches(options, seam.names, take)
        seam.end()
        if finish or checkpoint is None:
            answering.finish()
            commit([])
    if checkpoint is not None:
        waiting = f" The last {answering.waiting} wait for later rows, or for --finish." * bool(answering.waiting)
        console.note(f"{checkpoint} has taken {running.rows} rows.{waiting}")


class _Input:
    """Standard input, which deals with the rows read so far before it waits for more."""

    def __init__(self, before_waiting: Callable[[], None]) -> None:
        self._before_waiting = before_waiting

    def read1(self, size: int) -> Any:
        self._before_waiting()
        return cast(Any, sys.stdin.buffer).read1(size)


def _in_batches(options: Options, names: list[str], take: Callable[[list[Row]], None]) -> None:
    """Hand on all the rows that have arrived, which is one at a time from a slow source."""
    arrived: list[Row] = []

    def hand_on() -> None:
        rows = arrived.copy()
        arrived.clear()
        if rows:
            take(rows)

    try:
        for row in rows_with(cast(IO[bytes], _Input(hand_on)), options, names):
            arrived.append(row)
    except SojournError:
        # The rows before a bad one are answered all the same.
        hand_on()
        raise
    hand_on()
