"""Find symbols in a model's alphabet."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sojourn._core.encoding import Symbols, is_missing, refuse_values
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.word_kernels import EDGE, SLOT, walk
from sojourn._inference.simd.vectors import aligned

# A block stays in the cache. Fewer values than one are not worth compiling for.
_UNKNOWN, _BLOCK = -1, 4096


def _spelled(words: Iterable[Any]) -> Array:
    """The text that `walk` reads. It is a TypeError if they are not all strings."""
    return np.frombuffer("\0".join(words).encode(errors="surrogatepass") + bytes(EDGE), np.uint8)


class _Alphabet:
    """Python takes longer to look up a word than the engine does to decode it, so many words go through a trie."""

    def __init__(self, symbols: Symbols | range) -> None:
        self._positions = {symbol: k for k, symbol in enumerate(symbols)}

    @cached_property
    def _trie(self) -> Array:
        words = {word: k for word, k in self._positions.items() if isinstance(word, str) and "\0" not in word}
        text = _spelled(words)
        edges = aligned(SLOT << (4 * (len(words) + len(text) // EDGE)).bit_length(), zeros=True).view(np.int64)
        walk(text, edges, True, np.array([*words.values()], np.float64))
        return edges

    def _by_trie(self, block: list[Any], codes: Array) -> bool:
        """False unless all are strings that it knows."""
        try:
            text = _spelled(block)
        except TypeError:
            return False
        # A zero within a word splits it, which leaves some of the text unread.
        return walk(text, self._trie, False, codes) == len(text) - EDGE + 1 and codes.min() != _UNKNOWN

    def _code(self, value: Any) -> float:
        if is_missing(value):
            return np.nan
        return self._positions.get(value, _UNKNOWN) if value.__hash__ else _UNKNOWN

    def _by_dict(self, block: list[Any]) -> list[float]:
        with suppress(KeyError, TypeError):  # one is missing or unknown
            return list(map(self._positions.__getitem__, block))
        return list(map(self._code, block))

    def codes(self, values: Array) -> Array:
        codes = np.empty(len(values))
        for start in range(0, len(values), _BLOCK):
            block, own = values[start : start + _BLOCK].tolist(), codes[start : start + _BLOCK]
            if len(values) <= _BLOCK or not self._by_trie(block, own):
                own[:] = self._by_dict(block)
        return codes


_alphabet = lru_cache(16)(_Alphabet)


def as_codes(rows: Sequences, symbols: Symbols | None, size: int) -> Array:
    """Each symbol's position in the alphabet, as floats so that NaN can mark a missing one."""
    values = rows.values
    if values.dtype.kind in "fiub" and (symbols is None or symbols == tuple(range(size))):
        codes = np.ascontiguousarray(values, dtype=np.float64)
        if values.dtype.kind != "f" and values.size and 0 <= values.min() <= values.max() < size:
            return codes
        bad = (codes < 0) | (codes >= size) | (codes > np.floor(codes))
    else:
        distinct, inverse = np.unique(values, return_inverse=True) if values.dtype.kind not in "OTU" else (values, ...)
        codes = _alphabet(symbols or range(size)).codes(distinct.ravel())[inverse].reshape(values.shape)
        bad = codes == _UNKNOWN
    if bad.any():
        known = f"0 to {size - 1}" if symbols is None else ", ".join(map(repr, symbols[:12])) + ", …" * (size > 12)
        refuse_values(
            rows,
            bad,
            f"The model's symbols are {known}. To allow one that the training data lack, "
            + advice("declare-alphabet", "declare the alphabet with symbols= and fit with a pseudocount")
            + ".",
        )
    return codes
