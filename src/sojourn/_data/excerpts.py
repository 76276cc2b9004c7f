"""A small part of the data that stands for the whole while a fit looks for its start."""

from collections.abc import Iterable

import numpy as np

from sojourn._core.encoding import is_missing
from sojourn._core.formulas.design import MAX_LEVELS
from sojourn._core.limits import MAX_SYMBOLS
from sojourn._core.sequences import BY_SEQUENCE, Sequences, join
from sojourn._core.types import Array

_STRETCHES = 32


class _Novelties:
    """Finds the first row of each distinct entry of a column."""

    def __init__(self, most: int | None = None) -> None:
        """A column that has more than `most` is not of levels, and gives no more rows."""
        self._seen: set[object] = set()
        self._most = most

    def rows(self, column: Array) -> list[int]:
        if len(self._seen) > (self._most or MAX_SYMBOLS):
            return []
        if column.dtype.kind in "OT":
            cells = (frozenset(cell) if type(cell) is set else cell for cell in column[::-1].tolist())
            firsts = dict(zip(cells, range(len(column) - 1, -1, -1), strict=True))
        else:
            firsts = dict(zip(*(part.tolist() for part in np.unique(column, return_index=True)), strict=True))
        new = {value: row for value, row in firsts.items() if value not in self._seen and not is_missing(value)}
        self._seen.update(new)
        return [] if len(self._seen) > (self._most or np.inf) else list(new.values())[: MAX_SYMBOLS + 1]


def _columns(rows: Sequences, symbols: bool) -> list[tuple[Array, int | None]]:
    """Those whose every entry must be seen, if there are not too many."""
    whole = [*([] if rows.labels is None else [rows.labels]), *(rows.values.T if symbols else [])]
    factors = list(rows.covariates.T) if rows.for_formulas and rows.covariates is not None else []
    return [*((column, None) for column in whole), *((column, MAX_LEVELS) for column in factors)]


def thinned(rows: Sequences, *, total: int, size: int, symbols: bool) -> list[Sequences]:
    """The runs of these rows that `excerpt` needs to give what it would for all `total` rows of the data."""
    length, stride = max(size // _STRETCHES, 1), 1
    while total > stride * length * _STRETCHES:
        stride *= 2
    wanted = (rows.origin + np.arange(len(rows))) // length % stride == 0
    wanted[-1] = True  # which tells how far the data reach
    for column, most in _columns(rows, symbols):
        wanted[_Novelties(most).rows(column)] = True
    edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).reshape(-1, 2)
    return [rows.cut(int(start), int(stop)).copy() for start, stop in edges]


def whole_sequences(rows: Sequences, size: int, symbols: bool) -> Sequences | None:
    """As `excerpt`, but with no sequence cut. None unless the rows are more than `size`, in short sequences."""
    if len(rows) <= size or rows.lengths.max() > size // _STRETCHES:
        return None
    chosen = np.arange(len(rows.lengths)) % -(-len(rows) // size) == 0
    for column, most in _columns(rows, symbols):
        chosen[rows.bounds.searchsorted(_Novelties(most).rows(column), "right") - 1] = True
    part = rows.numbered().take(np.repeat(chosen, rows.lengths), rows.lengths[chosen])
    for name, array in rows.arrays(*BY_SEQUENCE).items():
        setattr(part, name, array[chosen])
    return part


def excerpt(chunks: Iterable[Sequences], size: int, symbols: bool) -> Sequences:
    """One pass, which keeps evenly spaced stretches however long the data turn out to be."""
    length, stride = max(size // _STRETCHES, 1), 1
    kept: list[tuple[int, Sequences]] = []
    rare: list[Sequences] = []
    novelties: dict[int, _Novelties] = {}
    for rows in chunks:
        stop = rows.origin + len(rows)
        while stop > stride * length * _STRETCHES:
            stride *= 2
            kept = [(number, part) for number, part in kept if number % stride == 0]
        for number in range(rows.origin // (length * stride) * stride, -(-stop // length), stride):
            first, last = max(number * length, rows.origin), min((number + 1) * length, stop)
            if first < last:
                part = rows.cut(first - rows.origin, last - rows.origin).numbered()
                copy = join([part], apart=True)
                copy.offset = part.offset if first > number * length or stride == 1 else 0
                kept.append((number, copy))
        for k, (column, most) in enumerate(_columns(rows, symbols)):
            found = novelties.setdefault(k, _Novelties(most)).rows(column)
            rare += [join([rows.cut(row, row + 1).numbered()], apart=True) for row in found]
    if stride == 1:
        return join([part for _, part in kept])
    numbers = sorted({number for number, _ in kept})
    stretches = [join([part for n, part in kept if n == number]) for number in numbers]
    return join(stretches + sorted(rare, key=lambda row: row.number(0)), apart=True)
