"""Put the sections together, under a summary in plain words."""

import base64
import hashlib
import os
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from sojourn._api.arrival_process import ArrivalProcess
from sojourn._api.symbolic import DBMAP
from sojourn._core import progress
from sojourn._core.atomic import replacing
from sojourn._core.display import counted, printable
from sojourn._core.errors import SojournError, warn
from sojourn._core.messages import text_of
from sojourn._core.transforms import scale_of
from sojourn._core.version import __version__
from sojourn._data.inputs import Inputs
from sojourn._fit.result import Fit, Selection
from sojourn._fit.summary import state_table
from sojourn._fit.switching.result import SwitchingFit
from sojourn._inference.aged.chain import few_passes
from sojourn._models.continuous.hmm import BaseContinuousHMM
from sojourn._models.continuous.observed import is_observed
from sojourn._models.mixture.mixture import BaseMixture
from sojourn.plots._forecasts import measured
from sojourn.plots._report import checks, dynamics, many, over_time
from sojourn.plots._report.effects import effects
from sojourn.plots._report.figures import Easel, page_style
from sojourn.plots._report.parameters import parameters
from sojourn.plots._report.parts import Material, Section
from sojourn.plots._style import percent, state_colours, state_labels
from sojourn.plots._subject import subject_of

_MOST_STATES, _MOST_HEADINGS, _MOST_WARNINGS = 60, 40, 30
# A page of many noisy plots that is too large is drawn again, with fewer pixels.
MOST_BYTES, _COARSENESSES = 5_000_000, (1, 2, 4)
_MOST_FOR_ROWS, _SLACK = 3_500_000, 1_000
_KINDS = {
    "HMM": "a hidden Markov model, in which the chance of leaving a state does not depend on how long it has lasted",
    "HSMM": "a hidden semi-Markov model, in which each state has its own law of how long it lasts",
    "ContinuousHMM": "a Markov model in continuous time, in which the state can change at any moment between rows",
    "Mixture": 'a mixture: each sequence keeps to the states of one cluster, which are named "cluster:state"',
    "DoubleChain": "a double Markov chain, in which each state has its own rules for which symbol comes next",
    "PairwiseChain": "a pairwise Markov chain, in which the state and the symbol move together",
    "GaussianPairwiseChain": "a pairwise Markov chain, in which each value depends on the states and the value before",
    "ArrivalProcess": "a Markovian arrival process, in which the state sets how fast events come. A step is one event",
    "SwitchingAutoregression": "an autoregression about a level that jumps with the state, as in Hamilton's model",
    "DBMAP": "a batch Markovian arrival process (D-BMAP), in which the state sets how many events arrive in a step",
}


def write_report(
    fit: Fit[Any] | SwitchingFit,
    path: str | os.PathLike[str],
    *,
    table: Any = None,
    title: str | None = None,
    selection: Selection | None = None,
    target: Any = None,
    wording: Callable[[str], str] = str,
) -> None:
    """Write the page. `table` is the `DataTable` or `TableChunks` that was fitted; `target` a switching chain's.

    `wording` puts each message in the caller's own terms.
    """
    write_page(fit, path, Inputs(table), title, selection, target, wording)


def write_page(
    fit: Fit[Any] | SwitchingFit,
    path: str | os.PathLike[str],
    given: Inputs,
    title: str | None,
    selection: Selection | None,
    target: Any,
    wording: Callable[[str], str] = str,
) -> None:
    if not isinstance(fit, Fit | SwitchingFit):
        raise SojournError(
            f"A report needs a fit, not a {type(fit).__name__}. Pass what sojourn.fit or model.fit gave."
        )
    regimes, switching = (fit.regimes, fit) if isinstance(fit, SwitchingFit) else (fit, None)
    if target is not None and switching is None:
        raise SojournError("target= is for the fit of a SwitchingChain. Leave it out.")
    size = int(regimes.n_observations * regimes.model._chain.n_cells)
    with replacing(path) as file, progress.stage("Writing the report"), few_passes(size):
        subject = subject_of(fit, given)
        subject.states  # noqa: B018 - data that the model cannot read are an error, not a page of excuses
        material = Material(subject, regimes, switching, selection or regimes.selection, measured(subject, target))
        for coarseness in _COARSENESSES:
            material.easel = Easel(coarseness)
            with page_style():
                sections = [_built(material, *plan) for plan in _contents(material)]
            room = MOST_BYTES - len(_render(material, sections, title, given.y, wording).encode())
            if room > MOST_BYTES // 5:
                break
        over_time.explorable(sections[0], min(room - _SLACK, _MOST_FOR_ROWS))
        file.write(_render(material, sections, title, given.y, wording).encode())


_Build = Callable[[Material, Section], None]


def _contents(material: Material) -> list[tuple[str, str, _Build]]:
    subject = material.subject
    crowd = subject.n_sequences >= many.FEWEST_SEQUENCES or isinstance(subject.model, BaseMixture)
    return [
        ("regimes", "Regimes over time", over_time.regimes),
        *[("sequences", "The sequences side by side", many.sequences)] * crowd,
        *[("hidden", "The hidden value", over_time.hidden_value)] * bool(material.switching),
        ("stays", "How long states last", dynamics.stays),
        ("transitions", "What follows what", dynamics.transitions),
        *[("effects", "Effects of the covariates", effects)] * bool(material.subject.model._n_covariates),
        ("parameters", "Parameters", parameters),
        ("residuals", "Residuals", checks.residuals),
        *[("traffic", "Traffic", checks.traffic)] * isinstance(material.subject.model, DBMAP | ArrivalProcess),
        ("convergence", "Convergence", checks.convergence),
        ("forecast", "Forecast", over_time.forecast),
        *[("choice", "Choice of model", checks.choice)] * bool(material.selection),
    ]


def _built(material: Material, anchor: str, title: str, build: _Build) -> Section:
    progress.report(title.lower())
    try:
        build(material, section := Section(anchor, title))
    except SojournError as error:
        return Section(anchor, title, notes=["This is not shown. " + text_of(error)])
    except Exception as error:
        # One plot's failure must not cost the user the rest of the page, or the fit that is saved after it.
        warn(f"The report's section {title!r} could not be made: {error!r}")
        return Section(anchor, title, notes=[f"This could not be made, because of a fault in Sojourn: {error!r}"])
    return section


def _summary(material: Material) -> list[str]:
    subject, model = material.subject, material.subject.model
    kind = next((_KINDS[c.__name__] for c in type(model).__mro__ if c.__name__ in _KINDS), type(model).__name__)
    if model.n_states == 1:
        return ["The model has a single state: it treats all of the data alike, and finds no changes of regime."]
    seen = isinstance(model, BaseContinuousHMM) and is_observed(model.emission)
    known = "are seen only at the rows" if seen else "are not seen directly but inferred from the values"
    lines = [
        f"The model describes the data as moving between {model.n_states:,} regimes, or states, which {known}. "
        f"It is {kind}."
    ]
    if material.switching:
        lines.append("The regimes also drive a hidden value with a memory, which the page estimates from the data.")
    if material.present is not None:
        state, last = int(material.present.argmax()), subject.n_sequences - 1
        where = f"At the end of {subject.sequence_name(last)}" if last else "At the last row"
        lines.append(
            f"{where}, the likeliest regime is {state_labels(model)[state]}, "
            f"with a chance of {percent(min(material.present[state], 0.9999)).replace('>', 'over ')}."
        )
    return lines


def _render(
    material: Material, sections: list[Section], title: str | None, data: Any, wording: Callable[[str], str]
) -> str:
    subject, fit, model = material.subject, material.fit, material.subject.model
    columns = ", ".join(subject.columns[:3]) + f" and {len(subject.columns) - 3} more" * (len(subject.columns) > 3)
    facts = [f"{type(subject.chain or model).__name__} with {counted(model.n_states, 'state')}"]
    facts.append(f"fitted to {counted(fit.n_observations, 'row')}")
    facts += [f"every figure describes the {scale}"] if (scale := scale_of(model._about)) else []
    facts += [counted(subject.n_sequences, "sequence")] * (subject.n_sequences > 1 and not subject.part)
    facts += [f"one step is {subject.step}"] * bool(subject.step)
    messages = [*(material.switching or fit).warnings, *getattr(material.selection, "warnings", ())]
    if not fit.converged and not any("converge" in message for message in messages):
        messages.append("The fit was stopped before it had converged, so more iterations may change the figures.")
    from_file = type(data).__name__ in ("DataTable", "TableChunks")  # by name, since the second brings in Polars
    messages += data.warnings if from_file else ()
    found = dict.fromkeys(messages, "") | {text: section.anchor for section in sections for text in section.findings}
    states, notes = state_table(model, fit.occupation, fit.jumps), []
    if model.n_states > _MOST_STATES or len(states[0]) > _MOST_HEADINGS:
        notes.append("The table is cut short. The saved model holds every state and column.")
        states = [row[: min(len(row), _MOST_HEADINGS) - 2] + row[-2:] for row in states[: _MOST_STATES + 1]]
    if subject.part:
        notes.append(
            f"The data are too big to hold in memory, so the plots show {subject.part}. The fit used them all."
        )
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: _as_text(value, wording),
    )
    template, script = (
        (files(__package__) / name).read_text(encoding="utf-8") for name in ("page.html", "timeline.js")
    )
    palette = state_colours(model)
    return environment.from_string(template).render(
        script=Markup(script),
        # The browser runs no script but the one with this digest.
        digest=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
        title=title
        or ("Regimes in the data" if subject.columns[0] in ("value", "column 0") else f"Regimes in {columns}"),
        facts=facts,
        summary=_summary(material),
        states=states,
        key=list(zip(state_labels(model), palette, strict=True))[:: -(-model.n_states // _MOST_STATES)],
        colours=palette,
        notes=notes,
        warnings=list(found.items())[:_MOST_WARNINGS],
        more_warnings=max(len(found) - _MOST_WARNINGS, 0),
        sections=sections,
        reading=data.notes if from_file else (),
        version=__version__,
    )


def _as_text(value: Any, wording: Callable[[str], str]) -> Any:
    return value if isinstance(value, Markup) else printable(wording(text_of(value)))
