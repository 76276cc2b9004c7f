"""Symbols from a finite alphabet."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sojourn._core import arguments as check
from sojourn._core.audit import Audit
from sojourn._core.component import Kind
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import Symbols, alphabet_of, check_symbols, from_codes
from sojourn._core.forecast import Forecast
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._data.alphabet import as_codes
from sojourn._inference.simd.vectors import aligned, padded
from sojourn.emissions._base import Structured, require_data
from sojourn.emissions._kernels import counts as kernel
from sojourn.emissions._packed import CompiledEmission, PackedEmission
from sojourn.emissions._predictive import Lagged, Predictive
from sojourn.emissions._sums import floats, tally


class Categorical(Structured):
    """Symbols from a finite alphabet.

    Args:
        probs: (N, K) the chance of each symbol in each state.
        symbols: K strings or numbers, by default 0, 1, 2, …

    Examples:
        >>> weather = sj.emissions.Categorical([[0.9, 0.1], [0.3, 0.7]], symbols=["dry", "wet"])
        >>> np.exp(weather.log_density(np.array(["wet"]))).round(2).tolist()
        [[0.1, 0.7]]
    """

    parameters: ClassVar[dict[str, Kind]] = {"probs": "simplex"}
    discrete = True

    def __init__(self, probs: ArrayLike, symbols: Sequence[Any] | None = None) -> None:
        self.probs = check.probabilities("probs", probs, (None, None))
        size = self.probs.shape[1]
        self.symbols = check_symbols(symbols, size)
        self._alphabet = self.symbols or tuple(range(size))
        self._table = _log_table(self.probs)

    def log_density(self, y: Array) -> Array:
        return self._evidence(self._coded(y))

    def statistics(self, y: Array, weights: Array) -> Sums:
        return self._sums(self._coded(y), weights)

    def update(self, statistics: Sums, rules: Constraints) -> Self:
        return self._replace(probs=rules.distribution("probs", statistics["counts"], self.probs))

    def _gradient(self, statistics: Sums) -> Sums:
        return {"probs": statistics["counts"]}

    def sample(self, states: Array, rng: np.random.Generator) -> Array:
        return from_codes(choose(self.probs, states, rng), self.symbols)

    def expectation(self) -> Array | None:
        """The mean symbol in each state.

        Returns:
            (N,), or None unless the symbols are numbers.
        """
        values = self._values()
        return None if values is None else self.probs @ values

    def cdf(self, y: Array) -> Array:
        """Numbers are ordered by size, and other symbols as they were declared.

        Returns:
            (T, N) P(Y ≤ y_t | state), for `y` (T,).
        """
        values = self._values()
        if values is None:
            return self._cdf_bounds(self._coded(y))[1]
        return np.asarray(self._cumulative()[np.sort(values).searchsorted(y, "right")])

    def _values(self) -> Array | None:
        return None if any(isinstance(s, str) for s in self._alphabet) else np.array(self._alphabet, float)

    def _order(self) -> Array:
        values = self._values()
        return np.arange(len(self._alphabet)) if values is None else values.argsort()

    def _cumulative(self) -> Array:
        """The probability of the k lowest symbols, for k from 0 up."""
        return np.pad(np.minimum(self.probs.T[self._order()].cumsum(axis=0), 1.0), ((1, 0), (0, 0)))

    def _as_written(self, values: Array) -> Array:
        return from_codes(np.nan_to_num(values[:, 0]), self.symbols)

    def _alphabets(self) -> list[Symbols | None]:
        return [self._alphabet]

    def _symbol_counts(self, statistics: Sums) -> Array:
        return statistics["counts"]

    def _predictive(self, blank: Sequences, probs: Array, lagged: Lagged) -> Predictive:
        found = Forecast.over_symbols(probs, probs @ self.probs, self.symbols, None)
        return Predictive(found.mean, found._quantiles, found.symbol_probs, found.symbols)

    def _encode(self, rows: Sequences) -> Array:
        return as_codes(rows, self.symbols, len(self._alphabet))

    @classmethod
    def _start(cls, rows: Sequences, n_states: int, **structure: Any) -> Self:
        alphabet = structure.get("symbols") or alphabet_of(rows.values) or (0,)
        size = len(alphabet)
        require_data(rows, as_codes(rows, alphabet, size), varied=False)
        plain = alphabet == tuple(range(size)) and not isinstance(alphabet[0], bool)
        return cls(np.full((n_states, size), 1 / size), None if plain else alphabet)

    def _structure(self) -> dict[str, Any]:
        return {"symbols": self._alphabet}

    def _evidence(self, rows: Sequences) -> Array:
        evidence = np.empty((len(rows), len(self.probs)))
        kernel.look_up(floats(rows.values[:, 0]), self._table, evidence)
        return evidence

    def _sums(self, rows: Sequences, weights: Array) -> Sums:
        return {"counts": tally(rows.values[:, 0], weights, len(self._alphabet))}

    def _packed(self, rows: Sequences, rules: Constraints) -> PackedEmission:
        plain = type(self) is Categorical and not rules.tied("probs")
        return _PackedCategorical(self, rows, rules) if plain else super()._packed(rows, rules)

    def _cdf_bounds(self, rows: Sequences) -> tuple[Array, Array]:
        rank = self._order().argsort()[np.nan_to_num(rows.values[:, 0]).astype(np.intp)]
        cumulative, missing = self._cumulative(), np.isnan(rows.values)
        return np.where(missing, np.nan, cumulative[rank]), np.where(missing, np.nan, cumulative[rank + 1])

    def _levels(self) -> Array:
        return np.asarray(self.probs @ self._order().argsort())

    def _describe(self, columns: tuple[str, ...] | None = None) -> dict[str, Array]:
        texts = [
            ", ".join(f"{self._alphabet[k]} {law[k]:.0%}" for k in (-law).argsort(stable=True)[:3] if law[k])
            for law in self.probs
        ]
        return {"commonest": np.array(texts)}


@np.errstate(divide="ignore")
def _log_table(probs: Array) -> Array:
    """A padded row for each symbol, and one of zeros for a missing one."""
    table = aligned(probs.shape[1] + 1, padded(len(probs)), zeros=True)
    table[:-1, : len(probs)] = np.log(probs).T
    return table


class _PackedCategorical(CompiledEmission):
    """Its values are the `probs`."""

    def __init__(self, family: Categorical, rows: Sequences, rules: Constraints) -> None:
        super().__init__(family, rows, rules)
        self._free, self._table = rules.free("probs", family.probs.shape), family._table.copy()
        self._shape = self._table[:-1].shape

    def pack(self, family: Categorical) -> Array:
        return family.probs.copy()

    def unpack(self, values: Array) -> Any:
        return self._first._replace(probs=values)

    def entries(self, values: Array) -> Array:
        return values

    def moved(self, values: Array, parameters: Mapping[str, Array]) -> Array:
        return parameters["probs"].copy()

    def evidence(self, values: Array) -> Array:
        kernel.renew_logs(values, self._table)
        kernel.look_up(self._y, self._table, self._evidence)
        return self._evidence

    def sums(self, values: Array, probs: Array) -> Array:
        totals = np.zeros(self._shape)
        kernel.tally(self._y, probs, totals)
        return totals[:, : self._n].T.copy()

    def named(self, sums: Array) -> Sums:
        return {"counts": sums}

    def update(self, values: Array, sums: Array) -> Array:
        new = values.copy()
        kernel.shares(sums, self._free, self._rules.pseudocount, new)
        return new

    def audit(self, values: Array, sums: Array, audit: Audit) -> None:
        audit.counts[self._rules.prefix + "probs"] = sums


def choose(probs: Array, states: Array, rng: np.random.Generator) -> Array:
    """For each of `states`, a position drawn from its row of `probs`."""
    uniform, chosen = rng.random(len(states)), np.empty(len(states), np.int64)
    for state, cumulative in enumerate(probs.cumsum(axis=1)):
        here = states == state
        chosen[here] = (cumulative / cumulative[-1]).searchsorted(uniform[here], "right")
    return chosen
