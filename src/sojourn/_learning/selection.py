"""Choose the number of states, and the kind of model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np

from sojourn import _checks as check
from sojourn import _progress as progress
from sojourn._display import counted, printable
from sojourn._errors import SojournError, warn
from sojourn._inputs import Given
from sojourn._learning.catalog import RECIPES
from sojourn._learning.comparison import Candidate, Selection
from sojourn._learning.em import Settings
from sojourn._learning.from_data import check_options, fit_source, given_options, options_of
from sojourn._learning.holdout import held_out, split_off_ends
from sojourn._learning.result import Fit
from sojourn._limits import MAX_STATES
from sojourn._sources import Source, open_source
from sojourn._types import Seed
from sojourn.emissions._spread import COLLAPSED

INTERRUPTED = "The choice was interrupted. This is the best of the models that were fitted by then."
_CRITERIA = {"bic": "the lowest BIC", "aic": "the lowest AIC", "held-out": "the highest held-out likelihood"}
_ROWS_TO_HOLD_OUT = 2**20


def select(
    y: Any,
    states: int | Iterable[int] = range(1, 6),
    *,
    models: str | Sequence[str] = ("hmm", "hsmm"),
    criterion: str = "bic",
    holdout: float = 0.2,
    lengths: Any = None,
    covariates: Any = None,
    labels: Any = None,
    tied: str | Sequence[str] = (),
    pseudocount: float = 0.0,
    prior: float = 0.0,
    starts: int | None = None,
    max_iter: int = 1000,
    tol: float = 1e-6,
    seed: Seed = 0,
    **options: Any,
) -> Selection:
    """Fit each of `models` with each number of `states`, and compare them in one table.

    Args:
        criterion: What decides: "bic", "aic" or "held-out".
        holdout: The share at the end of each sequence that a second fit does not see, and is scored on.
            0 saves that fit.
        options: Such as `emission` and `durations`. Each goes to the models that take it.

    The other arguments are those of `sojourn.fit`.
    """
    settings = Settings.checked(max_iter, tol, (), tied, pseudocount, prior, "exact", accelerate=True)
    source = open_source(Given(y, lengths, covariates, labels))
    selection = select_source(
        source, states, models, given_options(options), settings, criterion, holdout, starts, seed
    )
    for message in (*selection.warnings, *selection.best.warnings):
        warn(printable(message))
    return selection


def select_source(
    source: Source,
    states: int | Iterable[int],
    models: str | Sequence[str],
    options: Mapping[str, Any],
    settings: Settings,
    criterion: str = "bic",
    holdout: float = 0.2,
    starts: int | None = None,
    seed: Seed = 0,
    patience: int | None = None,
) -> Selection:
    """`select`, with its warnings left unspoken. It stops once `patience` candidates follow the best."""
    kinds, counts = _listed("models", models), _listed("states", states)
    kinds = list(dict.fromkeys(check.choice("model", kind, RECIPES) for kind in kinds))
    counts = sorted({check.whole("states", count, least=1, most=MAX_STATES) for count in counts})
    check.choice("criterion", criterion, _CRITERIA)
    check_options(options, kinds)
    if check.number("holdout", holdout, least=0) >= 1:
        raise SojournError(f"holdout is {holdout}, but it must be a share below 1, such as 0.2.")
    symbolic = any(RECIPES[kind].reads_symbols(options) for kind in kinds)
    split = split_off_ends(source.excerpt(_ROWS_TO_HOLD_OUT, symbols=symbolic), holdout) if holdout else None
    if criterion == "held-out" and split is None:
        raise SojournError('criterion="held-out" needs rows to hold out. Raise holdout, or give longer sequences.')

    def fitted(data: Source, kind: str, count: int) -> Fit[Any]:
        own = {name: value for name, value in options.items() if name in options_of(kind)}
        return fit_source(data, count, kind, own, settings, None, starts, seed)

    found: list[Candidate] = []
    errors: list[SojournError] = []
    notes = []
    try:
        with progress.stage("Choosing"):
            for count, kind in product(counts, kinds):
                with progress.stage(f"{kind} with {counted(count, 'state')}"):
                    try:
                        fit = fitted(source, kind, count)
                    except SojournError as error:
                        errors.append(error)
                        found.append(Candidate(model=kind, states=count, fit=None, note=str(error)))
                        continue
                    found.append(Candidate(model=kind, states=count, fit=fit, note=_fault(fit)))
                    if fit._interrupted:
                        raise KeyboardInterrupt
                    if split:
                        found[-1] = replace(
                            found[-1], held_out=held_out(partial(fitted, kind=kind, count=count), *split)
                        )
                if patience and len(found) - found.index(_ranked(found, criterion)[0]) > patience:
                    break
    except KeyboardInterrupt:
        if len(errors) == len(found):
            raise
        notes.append(INTERRUPTED)
    if len(errors) == len(found):
        raise errors[-1]
    ranked = _ranked(found, criterion)
    assert ranked[0].fit is not None
    return Selection(
        best=ranked[0].fit,
        candidates=tuple(found),
        reason=_reason(ranked, criterion),
        criterion=criterion,
        warnings=(*notes, *_cautions(found)),
    )


def _listed(name: str, value: Any) -> list[Any]:
    values = [value] if isinstance(value, str) or not np.iterable(value) else list(islice(value, MAX_STATES + 1))
    if not values:
        raise SojournError(f"{name} is empty. Give at least one.")
    return values


def _fault(fit: Fit[Any]) -> str:
    if any(COLLAPSED in note for note in fit._notes):
        return "collapsed"
    return "" if fit.converged else "not converged"


def _loss(candidate: Candidate, criterion: str) -> float:
    if criterion == "held-out":
        return np.inf if candidate.held_out is None else -candidate.held_out
    return float(getattr(candidate.fit, criterion))


def _ranked(candidates: list[Candidate], criterion: str) -> list[Candidate]:
    """The best first. A collapsed state can make the likelihood as high as its floor allows, so those come last."""
    fitted = (candidate for candidate in candidates if candidate.fit)
    return sorted(fitted, key=lambda c: (c.note == "collapsed", round(_loss(c, criterion), 6)))


def _reason(ranked: list[Candidate], criterion: str) -> str:
    several = len({c.model for c in ranked}) > 1

    def named(candidate: Candidate) -> str:
        return f"{candidate.model} with " * several + counted(candidate.states, "state")

    best, counts = ranked[0], sorted({c.states for c in ranked})
    if len(ranked) == 1:
        return f"Chose {named(best)}, the only one that was fitted."
    unbroken = len(counts) == counts[-1] - counts[0] + 1 > 2
    tried = f"{counts[0]} to {counts[-1]}" if unbroken else " or ".join(map(str, counts))
    text = f"Chose {named(best)}: it has {_CRITERIA[criterion]} of the fits with {tried} states"
    sound = [c for c in ranked if c.note != "collapsed"]
    text += " in which no state collapsed." if 0 < len(sound) < len(ranked) else "."
    if len(sound) > 1 and np.isfinite(gap := _loss(sound[1], criterion) - _loss(best, criterion)):
        text += f" Next is {named(sound[1])}, {gap:,.1f} behind."
    return text + " More states may fit better still." * (best.states == counts[-1] > counts[0])


def _cautions(candidates: list[Candidate]) -> list[str]:
    notes = [f"The {c.model} with {counted(c.states, 'state')} failed. {c.note}" for c in candidates if not c.fit]
    if len({c.fit.n_observations for c in candidates if c.fit}) > 1:
        notes.append(
            "These models score different numbers of rows, which favours those that score fewer. "
            'Compare them by criterion="held-out".'
        )
    if any(c.held_out == -np.inf for c in candidates):
        notes.append(
            "A held-out score of -inf means that the earlier rows could not be fitted, or rule out a later one. "
            "Lower holdout, or declare the symbols and set a pseudocount."
        )
    return notes
