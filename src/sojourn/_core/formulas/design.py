"""A formula's terms, with what they have learnt from data, as a matrix for any piece of the rows."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np

from sojourn._core.encoding import RowError, Symbols
from sojourn._core.errors import SojournError
from sojourn._core.formulas.bases import PERIODS, Knots, columns_of, knots_for, n_knots, names_of
from sojourn._core.formulas.codes import DATES, code, coded, is_word
from sojourn._core.formulas.grammar import Atom, Source, parse, variables_in
from sojourn._core.limits import check_limit
from sojourn._core.messages import advice, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array

Levels = tuple[tuple[str, Symbols], ...]
AllKnots = tuple[tuple[str, Knots], ...]

MAX_LEVELS, MAX_COLUMNS = 200, 500
_FUNCTIONS: dict[str, Any] = {"log": np.log, "sqrt": np.sqrt, "abs": np.abs}
# The M-step adds up fourth powers.
_LARGEST_ENTRY = 1e70


def _listed(values: Iterable[Any]) -> str:
    shown = [f"{value!r:.40}" for value in values]
    return ", ".join(shown[:12]) + ", …" * (len(shown) > 12)


def place_of(name: str, names: tuple[str, ...] | None) -> int:
    if not names or name not in names:
        has = f" has only {_listed(names)}. " if names else " has no named columns. "
        remedy = advice("name-covariates", "Give a frame or a dict that has a column of that name")
        raise SojournError(f"A formula reads {name!r}, but " + name_of("covariates") + has + remedy + ".")
    return names.index(name)


class _Reading:
    """The covariates of some rows, coded or not."""

    def __init__(self, rows: Sequences, ready: Sequences | None = None) -> None:
        self.given, self.rows = rows, coded(rows) if ready is None else ready

    def column(self, name: str) -> Array:
        place = place_of(name, self.rows.covariate_names)
        return np.asarray(self.rows.covariates)[:, place]

    def cell(self, name: str, row: int) -> Any:
        value = np.asarray(self.given.covariates)[row, place_of(name, self.rows.covariate_names)]
        value = value.item() if isinstance(value, np.generic) else value
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value

    def refuse(self, name: str, bad: Array, reason: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            word = self.given is self.rows and is_word(self.column(name)[row])
            shown = "a word" if word else f"{self.cell(name, row)!r:.60}"
            message = f"Covariate {name!r} is {shown} at " + self.rows.place(row) + ". " + reason
            raise RowError(message, self.rows.number(row))

    def values(self, source: Source, *, numeric: bool) -> Array:
        """Before any lag."""
        values = self.column(source.name)
        if numeric or len(source.steps) > sum(rows > 0 for _, rows in source.steps):
            self.refuse(source.name, is_word(values), f"The formula needs a number there, for {source}.")
        stepped = _stepped(source, values)
        if stepped is not values:
            self.refuse(source.name, ~np.isfinite(stepped) & ~np.isnan(values), f"{source} has no value there.")
        return stepped

    def lagged(self, source: Source, values: Array) -> Array:
        """Before the start of a sequence, a covariate is taken to have had its first value."""
        if not source.lag:
            return values
        rows, place = self.rows, place_of(source.name, self.rows.covariate_names)
        before = np.empty(0) if rows.past is None else _stepped(source, rows.past_covariates[:, place])
        earlier = len(before) + np.arange(len(rows)) - np.minimum(rows.times(), source.lag)
        return np.asarray(np.concatenate([before, values])[np.maximum(earlier, 0)])


def _stepped(source: Source, values: Array) -> Array:
    for function, _ in source.steps:
        if function in _FUNCTIONS:
            with np.errstate(all="ignore"):
                values = _FUNCTIONS[function](values)
    return values


class Design:
    """Make one with `design_of` or `learn`.

    Attributes:
        names: Of each column, such as "temp" or "site[b]". The intercept has none.
        variables: The covariates that it reads.
        lag: How many rows it looks back.
    """

    def __init__(self, text: str, levels: Levels, knots: AllKnots) -> None:
        self.text, self.levels, self.knots = text, levels, knots
        terms, self.variables, self._levels, self._knots = parse(text), variables_in([text]), dict(levels), dict(knots)
        self.atoms = tuple(dict.fromkeys(atom for term in terms for atom in term))
        self.lag = max((atom.source.lag for atom in self.atoms), default=0)
        self._codes = {name: np.array([code(level) for level in own]) for name, own in levels}
        labels = {atom: self._labels(atom) for atom in self.atoms}
        # As in R: a factor leaves out its first level if the term without that factor is there to stand for it.
        present = {frozenset(), *(frozenset(map(self._plain, term)) for term in terms)}
        self._terms, names = [], list[str]()
        for term in terms:
            whole = frozenset(map(self._plain, term))
            firsts = [int(self.is_factor(atom) and whole - {self._plain(atom)} in present) for atom in term]
            parts = [labels[atom][first:] for atom, first in zip(term, firsts, strict=True)]
            size = len(names) + math.prod(map(len, parts))
            check_limit(size, MAX_COLUMNS, "columns of a formula", "Use fewer terms, or merge levels.")
            # Every cell of some factors would add up to the intercept.
            skip = int(all(map(self.is_factor, term)) and not any(firsts))
            self._terms.append((list(zip(term, firsts, strict=True)), skip))
            names += [":".join(each) for each in product(*parts)][skip:]
        if twice := [name for name in names if ["intercept", *names].count(name) > 1]:
            raise SojournError(f"The formula {text!r:.200} has the column {twice[0]!r} twice. Leave one of them out.")
        self.names = tuple(names)

    def is_factor(self, atom: Atom) -> bool:
        return atom.basis == "C" or (not atom.basis and any(map(_has_words, self._levels.get(str(atom.source), ()))))

    def _plain(self, atom: Atom) -> Atom:
        return Atom(atom.source, "C") if self.is_factor(atom) else atom

    def _labels(self, atom: Atom) -> list[str]:
        if self.is_factor(atom):
            codes = self._codes.get(str(atom.source), np.empty(0))
            if not len(codes) or np.isnan(codes).any() or len(set(codes)) < len(codes):
                raise SojournError(
                    f'{atom} needs levels that all differ, as in levels={{"{atom.source}": ["a", "b"]}}.'
                )
            return [f"{atom.source}[{level}]" for level in self._levels[str(atom.source)]]
        knots = self._knots_of(atom)
        if len(knots) != n_knots(atom) or not np.isfinite(knots).all() or (np.diff(knots) <= 0).any():
            raise SojournError(f'{atom} needs {n_knots(atom)} rising knots, as in knots={{"{atom}": [...]}}.')
        return names_of(atom, knots)

    def _knots_of(self, atom: Atom) -> Knots:
        return self._knots.get(str(atom), (0.0,) * (atom.basis == "poly"))

    def _values(self, atom: Atom, reading: _Reading) -> Array:
        """Checked, and before any lag."""
        source, factor = atom.source, self.is_factor(atom)
        values = reading.values(source, numeric=not factor)
        if factor:
            unseen = ~np.isin(values, self._codes[str(source)]) & ~np.isnan(values)
            if unseen.any():
                levels = _listed(self._levels[str(source)])
                reading.refuse(source.name, unseen, f"The model knows only {levels}. Use one, or fit it again.")
        elif atom.basis in PERIODS:
            reason = f"{atom.basis}() needs dates, such as 2024-03-01 14:00. For a number, use cycle({source}, period)."
            reading.refuse(source.name, (values < DATES[0]) | (values > DATES[1]), reason)
        return values

    def check(self, rows: Sequences, ready: Sequences) -> None:
        """Refuse what has no place in the matrix, while `rows` still have the words that `ready` has codes for."""
        reading = _Reading(rows, ready)
        for atom in self.atoms:
            self._values(atom, reading)

    def matrix(self, rows: Sequences, instead: Mapping[Atom, float] | None = None) -> Array:
        """(T, columns), in the user's units. A row that lacks a covariate has NaN in the columns that read it.

        `instead` has, for some atoms, a code that takes the place of their covariate in every row.
        """
        reading, blocks = _Reading(rows), {}
        with np.errstate(over="ignore", invalid="ignore"):
            for atom in self.atoms:
                if instead and atom in instead:
                    values = _stepped(atom.source, np.full(len(rows), instead[atom]))
                else:
                    values = reading.lagged(atom.source, self._values(atom, reading))
                if self.is_factor(atom):
                    blocks[atom] = (values[:, None] == self._codes[str(atom.source)]) + 0 * values[:, None]
                else:
                    blocks[atom] = columns_of(atom, values, self._knots_of(atom))
            parts = [
                reduce(_crossed, [blocks[atom][:, first:] for atom, first in term])[:, skip:]
                for term, skip in self._terms
            ]
        matrix = np.hstack([np.empty((len(rows), 0)), *parts])
        if (huge := np.abs(matrix) > _LARGEST_ENTRY).any():
            row, column = map(int, np.argwhere(huge)[0])
            message = f"{self.names[column]} is too large at " + rows.place(row) + ". Rescale its covariate."
            raise RowError(message, rows.number(row))
        return matrix

    def require(self, rows: Sequences, lacking: Array, what: str) -> None:
        """Refuse the first of the rows that are `lacking` a covariate. `what` depends on it, such as "the move"."""
        if lacking.any():
            row, reading = int(lacking.argmax()), _Reading(rows)
            sources = (atom.source for atom in self.atoms)
            source = next(s for s in sources if np.isnan(reading.lagged(s, reading.column(s.name))[row]))
            raise RowError(
                f"Covariate {str(source)!r} is missing at "
                + rows.place(row)
                + f", and {what} depends on it. Fill it in, for instance with its last value.",
                rows.number(row),
            )


def _has_words(level: Any) -> bool:
    return bool(is_word(code(level)))


def _crossed(left: Array, right: Array) -> Array:
    return np.asarray((left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1]))


design_of = lru_cache(maxsize=256)(Design)


def _levels_in(source: Source, values: Array, reading: _Reading) -> Symbols:
    """Numbers by size, and then words by the alphabet."""
    codes, firsts = np.unique(values, return_index=True)
    codes, firsts = codes[~np.isnan(codes)], firsts[~np.isnan(codes)]
    words = is_word(codes)
    if words.any() and (~words).sum() > max(20, int(words.sum())):
        reading.refuse(source.name, is_word(values), "Its other values are numbers. Mend it, or mark it as missing.")
    check_limit(len(codes), MAX_LEVELS, f"levels of {source}", "Merge the rare ones.")
    if len(codes) < 2:
        raise SojournError(f"{source} has only one level, so it can have no effect. Leave it out of the formula.")
    levels: list[Any] = []
    for own, row in zip(codes.tolist(), firsts.tolist(), strict=True):
        cell = reading.cell(source.name, row)
        as_written = not isinstance(cell, int | float) and code(str(cell)) == own
        levels.append(str(cell) if as_written else int(own) if own.is_integer() and abs(own) < 1e15 else own)
    return tuple(sorted(levels, key=lambda level: (True, level) if _has_words(level) else (False, code(level))))


def learn(text: str, rows: Sequences) -> tuple[Design, Array]:
    """The design with the levels and knots of `rows`, which are not encoded, and the mean of each of its columns."""
    reading, levels, knots = _Reading(rows), {}, {}
    for atom in dict.fromkeys(atom for term in parse(text) for atom in term):
        values = reading.values(atom.source, numeric=atom.basis not in ("", "C"))
        if np.isnan(values).all():
            raise SojournError(f"Every value of the covariate {atom.source.name!r} is missing. Leave it out.")
        if atom.basis == "C" or is_word(values).any():
            levels[str(atom.source)] = _levels_in(atom.source, values, reading)
        elif n_knots(atom):
            knots[str(atom)] = knots_for(atom, values[~np.isnan(values)])
    design = design_of(text, tuple(levels.items()), tuple(knots.items()))
    matrix = design.matrix(rows)
    if not len(whole := matrix[~np.isnan(matrix).any(axis=1)]):
        raise SojournError(f"Every row lacks a covariate of {text!r:.200}, so there is nothing to fit.")
    # A constant column must come to exactly 0 about its centre.
    return design, np.where(np.ptp(whole, axis=0) > 0, whole.mean(axis=0), whole[0])


def as_pairs(name: str, value: Any, entry: Any) -> tuple[tuple[str, Any], ...]:
    """`levels` or `knots`, from a mapping or as saved. A file would take a key such as "type" for its own."""
    try:
        pairs = value.items() if isinstance(value, Mapping) else value or ()
        return tuple((str(key), tuple(map(entry, own))) for key, own in pairs)
    except (TypeError, ValueError):
        raise SojournError(name_of(name) + " must give a list for each name.") from None
