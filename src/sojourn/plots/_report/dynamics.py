"""The sections on how long states last, and where they lead."""

from functools import partial

import numpy as np

from sojourn._core.display import counted
from sojourn._diagnostics.stays import compare_stays
from sojourn._fit.summary import move_blocks, state_table
from sojourn._models.base import BaseModel
from sojourn._models.continuous.hmm import BaseContinuousHMM
from sojourn.plots import _moves
from sojourn.plots._prevalence import draw_prevalence
from sojourn.plots._report.parts import Material, Section
from sojourn.plots._style import state_colours, state_labels
from sojourn.plots._subject import parts_with_states

_ROWS_FOR_STAYS, _MOST_STATES, _FEW_STAYS, _LONGEST_TABLE = 1_000_000, 12, 5, 200
_FEW_SEQUENCES = 10
_ONE_STATE = "With one state there is nothing to show: it is never left."


def stays(material: Material, section: Section) -> None:
    subject, model = material.subject, material.subject.model
    if model.n_states == 1:
        section.notes.append(_ONE_STATE)
        return
    if isinstance(model, BaseContinuousHMM):
        _in_continuous_time(material, section)
        return
    rows, labels = subject.first_rows(_ROWS_FOR_STAYS), state_labels(model)
    found = compare_stays(model, rows)
    section.guide = (
        "A stay, or sojourn, is an unbroken run in one state. Each plot shows the share of stays that reach a given "
        "length: shaded for those on the likeliest path, and as a line for the model. The two should be close, "
        "though the path misses some short stays where states overlap."
    )
    if len(rows) < len(subject.rows):
        section.notes.append(f"To save time, the stays are those of the first {len(rows):,} rows.")
    shown = [state for state in range(model.n_states) if found.complete[state]]
    if len(shown) < model.n_states:
        lacking = _listed([label for state, label in enumerate(labels) if state not in shown])
        section.notes.append(f"There is no plot for {lacking}: no stay there is seen from its start to its end.")
    if len(shown) > _MOST_STATES:
        shown = sorted((-found.complete).argsort(stable=True)[:_MOST_STATES])
        section.notes.append(
            f"The {_MOST_STATES} states with the most stays are shown. For another, use sojourn.plots.stays(state=)."
        )
    for state in shown:
        draw = partial(_moves.draw_stays, subject=subject, stays=found, states=[state])
        caption = f"{labels[state]}: {counted(int(found.complete[state]), 'whole stay')}"
        description = f"The lengths of stays in {labels[state]}"
        section.pictures.append(material.easel.small(draw, description, caption, state_colours(model)[state]))
    few = [labels[state] for state in np.flatnonzero(found.complete < _FEW_STAYS)]
    if few and len(rows) == len(subject.rows) and not subject.part:
        section.findings.append(
            f"Fewer than {_FEW_STAYS} whole stays are seen in {_listed(few)}, so the typical stay there is a "
            "rough guess."
        )


def _in_continuous_time(material: Material, section: Section) -> None:
    subject = material.subject
    section.guide = "The state may change unseen between rows, so stays are known only through the model."
    section.blocks.append([[row[0], row[-1]] for row in state_table(subject.model)])
    if subject.n_sequences < _FEW_SEQUENCES or subject.part:
        section.notes.append(f"There is no plot of prevalence, which needs {_FEW_SEQUENCES} or more whole sequences.")
        return
    section.guide += (
        " The plot shows the share of sequences in each state as time goes by: in steps as last seen, and dashed as "
        "the model expects. The two should be close, though the steps lag where rows are far apart."
    )
    section.keyed = True
    section.pictures.append(material.easel.small(partial(draw_prevalence, subject=subject), "Prevalence", height=3.0))


def _listed(names: list[str]) -> str:
    names = names if len(names) <= 6 else [*names[:5], f"{len(names) - 5:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def transitions(material: Material, section: Section) -> None:
    parts = parts_with_states(material.subject.model)
    for k, (model, states) in enumerate(parts):
        if model.n_states > 1:
            _transitions(material, section, model, states, f"Cluster {k}" * (len(parts) > 1))
    if not section.pictures:
        section.notes.append(_ONE_STATE)
    section.notes = list(dict.fromkeys(section.notes))


def _transitions(material: Material, section: Section, model: BaseModel, states: slice, caption: str) -> None:
    subject, jumps, constant = material.subject, material.fit.jumps, model._transitions.matrix is not None
    averaged = None if constant else _moves.move_counts(subject)[states, states]
    moves = _moves.moves_of(model, lambda: np.asarray(averaged))
    when = model._transitions.form.when
    if _moves.is_crowded(moves):
        section.guide = f"The darker a square, the likelier the move from its row to its column {when}."
        section.guide += " The diagonal, which stands for staying, is left blank."
    else:
        section.guide = (
            f"Each circle is a state, with its typical stay. Each arrow gives the chance of that move {when}."
        )
        if model.n_states > 2:
            section.guide += f" A move that makes up under {_moves.FAINTEST_ARROW:.0%} of a state's exits has no arrow."
        elif not model._transitions.form.holds_stays:
            section.guide += " Two states can only take turns."
    if not constant:
        section.notes.append("In this model the chances are not the same at every step. These are their averages.")
    jumps, palette = None if jumps is None else jumps[states, states], state_colours(subject.model)[states]
    draw = partial(_moves.draw_transitions, model=model, jumps=jumps, moves=moves, step=subject.step, palette=palette)
    height = 1.1 if model.n_states == 2 else 3.4
    section.pictures.append(material.easel.small(draw, "The moves between states", caption, height=height))
    for block in move_blocks(model, averaged):
        if not isinstance(block, str) and len(block) > _LONGEST_TABLE + 1:
            section.notes.append(f"A table shows the first {_LONGEST_TABLE} of its {len(block) - 1:,} rows.")
        section.blocks.append(block if isinstance(block, str) else block[: _LONGEST_TABLE + 1])
