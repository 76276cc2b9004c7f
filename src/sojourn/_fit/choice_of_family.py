"""How a fit settles its emission when that is "auto", or is left out and the Gaussian cannot serve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from sojourn._core.encoding import as_numbers, is_missing
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset
from sojourn._diagnostics.faults import listed
from sojourn._fit.advice import advised, column_names, filler_in, warned
from sojourn._fit.families import column_of, plainest, plausible, ranked
from sojourn._fit.independence import with_independence
from sojourn._fit.result import Fit, Selection
from sojourn._fit.search import collapsed
from sojourn._fit.starts.base import ModelKind

AUTO = "auto"
# A column's nature is judged on more rows than a trial takes, since one value can rule a family out.
_ROWS_FOR_WORDS, _ROWS_FOR_NATURE, _ROWS_FOR_STATES = 2**12, 2**20, 2**14
_MOST_RARE_WORDS = 20
# The share of a column that one value must hold, for a collapse on it to count against a fit that has none.
_HEAP_IN_ONE_STATE, _HEAP = 0.05, 0.25
_INTERRUPTED = "The search for a family that does not collapse was interrupted. This is the fit from before it."

R = TypeVar("R", bound=Fit[Any] | Selection)


class _Choice(NamedTuple):
    family: str
    why: str = ""  # of the column, to follow "the values are"


_GAUSSIAN, _WORDS = _Choice("gaussian"), _Choice("categorical", "words")


def with_family(
    attempt: Callable[[Mapping[str, Any], bool], R],
    source: Dataset,
    kinds: Sequence[ModelKind],
    options: Mapping[str, Any],
    states: Any,
) -> R:
    """What `attempt` gives for `options` once their emission is settled, with the reasons and any advice.

    Its second argument says that families were compared, so that this is a first look at the data.
    """
    spec = options.get("emission")
    asked = spec if isinstance(spec, list | tuple) else [spec]
    if any(isinstance(each, str) and each == AUTO for each in asked):
        spec, reasons = _compared(source.excerpt(_ROWS_FOR_NATURE), asked, _trial_counts(states))
        result = attempt({**options, "emission": spec}, True)
        return _amended(result, lambda fit: advised(replace(fit, emission_reason=" ".join(reasons))))
    if spec is not None or "symbols" in options or not any("emission" in kind.options for kind in kinds):
        return _amended(attempt(options, False), lambda fit: with_independence(advised(fit), spec))
    result, messages = _by_need(attempt, source, options, _trial_counts(states)[:1])
    return _amended(result, lambda fit: warned(advised(fit), messages))


def _best(result: Fit[Any] | Selection) -> Fit[Any]:
    return result.best if isinstance(result, Selection) else result


def _amended(result: R, change: Callable[[Fit[Any]], Fit[Any]]) -> R:
    best = _best(result)
    changed: Any = change(best)
    if isinstance(result, Selection):
        candidates = tuple(replace(c, fit=changed) if c.fit is best else c for c in result.candidates)
        changed = replace(result, best=changed, candidates=candidates)
    return cast(R, changed)


def _trial_counts(states: Any) -> list[int]:
    """With too few states the widest family wins, and with too many all fit alike, so an open number tries both."""
    if isinstance(states, list):
        return sorted({min(states, key=lambda count: abs(count - near)) for near in (2, 4)})
    return [int(states)] if isinstance(states, int | np.integer) and states > 0 else [2, 4]


def _is_words(column: Array) -> bool:
    """Measurements with a stray word are not, nor is text that hardly ever repeats. Both stay errors."""
    if column.dtype.kind not in "OUT":
        return False
    cells = [cell for cell in column.tolist() if not is_missing(cell)]
    if not all(isinstance(cell, str) for cell in cells):
        return False
    words = set(cells)
    numbers = {word for word in words if _is_numeral(word)}
    coded = len(numbers) <= _MOST_RARE_WORDS and all(word.isdecimal() for word in numbers)
    return coded and len(numbers) < len(words) <= max(_MOST_RARE_WORDS, len(cells) / 2)


def _is_numeral(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _spec(families: Sequence[Any]) -> Any:
    return families[0] if all(family == families[0] for family in families) else list(families)


def _compared(rows: Sequences, asked: Sequence[Any], counts: list[int]) -> tuple[Any, list[str]]:
    """The best family for each column that is "auto", or one joint Gaussian if that beats them; and why."""
    names = column_names(rows)
    families = list(asked) * (len(names) if len(asked) == 1 else 1)
    if len(families) != len(names):
        raise SojournError(f"With {AUTO!r} in a list, give one family for each of the {len(names)} columns.")
    words, groups = [_is_words(column) for column in rows.values.T], dict[tuple[str, str], list[str]]()
    for k in [k for k, family in enumerate(families) if family == AUTO]:
        own = column_of(rows, k)
        nature, tried = ("words", ["categorical"]) if words[k] else plausible(as_numbers(own)[:, 0], repeats=False)
        found = ranked(own, tried, counts) if len(tried) > 1 else []
        families[k], why = found[0][0] if found else tried[0], f"the values are {nature}"
        if len(found) > 1:
            why = "it has the lowest BIC of the families that suit the values"
            why += f". Next is {found[1][0]}, {found[1][1] - found[0][1]:,.1f} behind" * (len(names) == 1)
        groups.setdefault((families[k], why), []).append(names[k])
    # A list keeps the columns independent, even if each is Gaussian.
    if len(asked) == 1 < len(names) and not any(words):
        found = ranked(rows, [families, "gaussian"], counts)
        if found and found[0][0] == "gaussian":
            return "gaussian", [
                "Chose the gaussian emission: with its correlations, it has a lower BIC than the best family for each "
                "column alone."
            ]
    return families, [f"Chose the {name} emission for {listed(own)}: {why}." for (name, why), own in groups.items()]


def _by_need(
    attempt: Callable[[Mapping[str, Any], bool], R], source: Dataset, options: Mapping[str, Any], counts: list[int]
) -> tuple[R, list[str]]:
    """Gaussian wherever it serves. Mending one column can let another collapse, so this goes round."""
    glimpse = source.excerpt(_ROWS_FOR_WORDS)
    choices = [_WORDS if _is_words(column) else _GAUSSIAN for column in glimpse.values.T]

    def tried(chosen: list[_Choice]) -> R:
        if all(choice == _GAUSSIAN for choice in chosen):
            return attempt(options, False)
        compared = any(choice not in (_GAUSSIAN, _WORDS) for choice in chosen)
        return attempt({**options, "emission": _spec([choice.family for choice in chosen])}, compared)

    result = tried(choices)
    try:
        while (mended := _mended(result, source, choices, counts)) != choices:
            before, again = _best(result), tried(mended)
            after = _best(again)
            if not (collapsed(before.notes) or after.model.n_states > before.model.n_states or after.interrupted):
                break
            result, choices = again, mended
    except SojournError:
        # What is tied may not exist in the other family, say. The fit stands, with its own warnings.
        pass
    except KeyboardInterrupt:
        result = _amended(result, lambda fit: replace(warned(fit, [_INTERRUPTED]), interrupted=True))
    names = column_names(glimpse)
    return result, [
        f"The values in {listed([name for name, own in zip(names, choices, strict=True) if own == choice])} are "
        f"{choice.why}, so they were fitted with "
        + argument("emission", choice.family)
        + ". Name an emission to choose for yourself."
        for choice in dict.fromkeys(choices)
        if choice != _GAUSSIAN
    ]


def _collapse_in(result: Fit[Any] | Selection) -> tuple[Fit[Any], float] | None:
    """The collapsed fit that won, or that kept the number of states down; and the least heap that counts."""
    best, selection = _best(result), result if isinstance(result, Selection) else result.selection
    if best.interrupted or not hasattr(best.model, "emission"):
        return None
    if collapsed(best.notes):
        return best, 0.0
    larger = [c.fit for c in selection.candidates if c.fit and c.states > best.model.n_states] if selection else []
    if larger and all(collapsed(fit.notes) for fit in larger):
        return larger[0], _HEAP_IN_ONE_STATE if best.model.n_states == 1 else _HEAP
    return None


def _heaped_columns(fit: Fit[Any], least: float) -> list[int]:
    """Those in which a state holds little but one repeated value, which makes up at least this share."""
    rows = fit.model._encoded(fit.source.excerpt(_ROWS_FOR_STATES))
    states = fit.model._probabilities(rows, smooth=True).probs.argmax(axis=1)

    def heaped(column: Array, state: int) -> bool:
        own = column[(states == state) & ~np.isnan(column)]
        if len(own) < 3:
            return False
        value = np.median(own)
        return bool((own == value).mean() > 0.9 and (column == value).mean() >= least)

    return [k for k, column in enumerate(rows.values.T) if any(heaped(column, state) for state in np.unique(states))]


def _mended(result: Fit[Any] | Selection, source: Dataset, choices: list[_Choice], counts: list[int]) -> list[_Choice]:
    """With another family for each Gaussian column that has made a state collapse, if one can serve."""
    mended, collapse = list(choices), _collapse_in(result)
    columns = [k for k in _heaped_columns(*collapse) if choices[k] == _GAUSSIAN] if collapse else []
    if not columns:
        return mended
    rows = source.excerpt(_ROWS_FOR_NATURE)
    for k in columns:
        own = column_of(rows, k)
        values = as_numbers(own)[:, 0]
        nature, tried = plausible(values, repeats=True)
        if filler_in(values) is None and (family := plainest(own, tried, counts)):
            mended[k] = _Choice(family, f"{nature}, on which a Gaussian state collapsed")
    return mended
