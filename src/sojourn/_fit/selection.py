"""Choose the number of states, and the kind of model."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core import progress
from sojourn._core.errors import SojournError
from sojourn._core.messages import advice, argument, text_of
from sojourn._core.types import Seed
from sojourn._data.dataset import Dataset
from sojourn._data.in_memory import InMemory
from sojourn._fit.em import Settings
from sojourn._fit.from_data import fit_dataset
from sojourn._fit.holdout import held_out, split_off_ends
from sojourn._fit.result import Candidate, Fit, Selection
from sojourn._fit.search import collapsed
from sojourn._fit.side_by_side import side_by_side
from sojourn._fit.starts.base import ModelKind
from sojourn._fit.summary import size_in_words

INTERRUPTED = "The choice was interrupted. This is the best of the models that were fitted by then."
_CRITERIA = {"bic": "the lowest BIC", "aic": "the lowest AIC", "held-out": "the highest held-out likelihood"}
_ROWS_TO_HOLD_OUT = 2**20


def select_dataset(
    source: Dataset,
    counts: Sequence[int | tuple[int, ...]],
    kinds: Sequence[ModelKind],
    options: Mapping[str, Any],
    settings: Settings,
    criterion: str = "bic",
    holdout: float = 0.2,
    starts: int | None = None,
    seed: Seed = 0,
    enough: Callable[[list[Candidate], Candidate], bool] | None = None,
) -> Selection:
    """`select`, with its warnings left unspoken. It stops if the candidates so far and their best are `enough`."""
    check.choice("criterion", criterion, _CRITERIA)
    if check.number("holdout", holdout, least=0) >= 1:
        raise SojournError(f"holdout is {holdout}, but it must be a share below 1, such as 0.2.")
    symbolic = any(kind.initialiser.reads_symbols(options) for kind in kinds)
    split = split_off_ends(source.excerpt(_ROWS_TO_HOLD_OUT, symbols=symbolic), holdout) if holdout else None
    if criterion == "held-out" and split is None:
        raise SojournError(
            argument("criterion", "held-out")
            + " needs rows to hold out. "
            + advice("raise-holdout", "Raise holdout, or give")
            + " longer sequences."
        )

    tried = []
    for count, kind in product(counts, kinds):
        clusters = kind.mixing.clusters if kind.mixing else None
        if not (len(count) != clusters if isinstance(count, tuple) else kind.like and kind.like.n_states != count):
            tried.append((kind, Candidate(model=kind.name, states=count, clusters=clusters, fit=None)))
    size = None
    # Fits that share a generator, or of which the next depends on the last, must take turns.
    if isinstance(source, InMemory) and not enough and (seed is None or isinstance(seed, int | np.integer)):
        size = source.rows.values.size * min(int(np.sum(count)) for count in counts)
    work = partial(_candidate, source, split, options, settings, starts, seed)
    outcomes: dict[int, tuple[Candidate, SojournError | None]] = {}
    notes = []
    try:
        with progress.stage("Choosing"), closing(side_by_side(work, tried, len(tried), size)) as fits:
            for k, (candidate, error, interrupted) in fits:
                # One that was fitted elsewhere has a copy of the data.
                outcomes[k] = replace(candidate, fit=candidate.fit and replace(candidate.fit, source=source)), error
                if interrupted:
                    raise KeyboardInterrupt
                found = [candidate for candidate, _ in outcomes.values()]
                if enough and not error and enough(found, _ranked(found, criterion)[0]):
                    break
    except KeyboardInterrupt:
        if all(error for _, error in outcomes.values()):
            raise
        notes.append(INTERRUPTED)
    found = [outcomes[k][0] for k in sorted(outcomes)]
    if not any(candidate.fit for candidate in found):
        raise [error for k in sorted(outcomes) if (error := outcomes[k][1])][-1]
    ranked = _ranked(found, criterion)
    assert ranked[0].fit is not None
    return Selection(
        best=ranked[0].fit,
        candidates=tuple(found),
        reason=_reason(ranked, criterion),
        criterion=criterion,
        warnings=(*notes, *_warnings(found)),
    )


def _candidate(
    source: Dataset,
    split: tuple[Dataset, Dataset] | None,
    options: Mapping[str, Any],
    settings: Settings,
    starts: int | None,
    seed: Seed,
    item: tuple[ModelKind, Candidate],
) -> tuple[Candidate, SojournError | None, bool]:
    """The candidate with its fit and held-out score; why it has none; and whether Ctrl-C cut it short."""
    kind, tried = item
    own = {name: value for name, value in options.items() if name in kind.options}

    def fitted(data: Dataset) -> Fit[Any]:
        return fit_dataset(data, tried.states, kind, own, settings, None, starts, seed)

    with progress.stage(f"{kind.name} with {_size(tried)}"):
        try:
            fit = fitted(source)
        except SojournError as error:
            return replace(tried, note=text_of(error)), error, False
        found = replace(tried, fit=fit, note=_fault(fit))
        try:
            score = held_out(fitted, *split) if split and not fit.interrupted else None
        except KeyboardInterrupt:
            return found, None, True
    return replace(found, held_out=score), None, fit.interrupted


def _size(candidate: Candidate) -> str:
    return size_in_words(candidate.states, candidate.clusters)


def _fault(fit: Fit[Any]) -> str:
    if collapsed(fit.notes):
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
        return f"{candidate.model} with " * several + _size(candidate)

    # Among mixtures, the number of clusters is what is asked about.
    what = "clusters" if len({c.clusters for c in ranked}) > 1 else "states"
    best, counts = ranked[0], sorted({int(np.max(getattr(c, what))) for c in ranked})
    if len(ranked) == 1:
        return f"Chose {named(best)}, the only one that was fitted."
    unbroken = len(counts) == counts[-1] - counts[0] + 1 > 2
    tried = f"{counts[0]} to {counts[-1]}" if unbroken else " or ".join(map(str, counts))
    text = f"Chose {named(best)}: it has {_CRITERIA[criterion]} of the fits with {tried} {what}"
    sound = [c for c in ranked if c.note != "collapsed"]
    text += " in which no state collapsed." if 0 < len(sound) < len(ranked) else "."
    if len(sound) > 1 and np.isfinite(gap := _loss(sound[1], criterion) - _loss(best, criterion)):
        text += f" Next is {named(sound[1])}, {gap:,.1f} behind."
    return text + f" More {what} may fit better still." * (getattr(best, what) == counts[-1] > counts[0])


def _warnings(candidates: list[Candidate]) -> list[str]:
    notes = [(f"The {c.model} with {_size(c)} failed. " + c.note) for c in candidates if not c.fit]
    if len({c.fit.n_observations for c in candidates if c.fit}) > 1:
        notes.append(
            "These models score different numbers of rows, which favours those that score fewer. Compare "
            "them by " + argument("criterion", "held-out") + "."
        )
    if any(c.held_out == -np.inf for c in candidates):
        notes.append(
            "A held-out score of -inf means that the earlier rows could not be fitted, or rule out a later "
            "one. " + advice("lower-holdout", "Lower holdout, or declare the symbols and set a pseudocount") + "."
        )
    return notes
