"""How models in continuous time are started from data alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._core.constraints import Constraints
from sojourn._core.encoding import RowError, alphabet_of
from sojourn._core.errors import SojournError
from sojourn._core.formulas.formula import Formula
from sojourn._core.labels import Names, state_names, text_of_label
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.times import own_unit, with_gaps
from sojourn._fit.starts.allowed import arranged
from sojourn._fit.starts.base import Build
from sojourn._fit.starts.formulas import with_formulas
from sojourn._fit.starts.markov import MarkovInitialiser
from sojourn._fit.starts.partitions import partition
from sojourn._inference.timed.exponentials import reachable
from sojourn._models.base import BaseModel
from sojourn._models.continuous.hmm import exact_states
from sojourn._models.continuous.observed import OBSERVED, is_observed, observed, without_sets
from sojourn.emissions import Categorical, Emission
from sojourn.emissions._categorical import choose


def _seen_states(rows: Sequences, n: int, names: Names) -> Categorical:
    """The values in their sorted order; or the names, or the numbers from 0 or 1, that they are among."""
    found = alphabet_of(rows.values)
    by_text = {text_of_label(symbol): symbol for symbol in found}
    if names and by_text.keys() <= set(names):
        return observed([by_text.get(name, name) for name in names])
    for symbols in (found, range(n), range(1, n + 1)):
        if len(symbols) == n and set(found) <= set(symbols):
            return observed(symbols)
    raise SojournError(
        "With " + argument("emission", OBSERVED) + f" each value is a state, but the data hold {len(found):,} "
        f"different ones, not {n}. Use " + argument("states", len(found)) + "."
    )


class ContinuousInitialiser(MarkovInitialiser):
    options = ("emission", "stationary", "exact", "formulas")
    formula_parts = ("initial", "rates", "emission")
    moves_hold_stays = False

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        n = n_states
        spec: Any = options.get("emission")
        seen = isinstance(spec, str) and spec == OBSERVED
        if seen or (isinstance(spec, Emission) and is_observed(spec)):
            rows = without_sets(rows, getattr(spec, "_alphabet", ()))[0]
            spec = _seen_states(rows, n, names) if seen else spec
            if seen and names is None and rows.labels is None and spec.symbols != tuple(range(n)):
                names = tuple(map(str, spec.symbols))
        own = {**options, "emission": spec or "gaussian", "transitions": "constant"}
        super().__init__(build, rows, n, names, own, rules)
        if rows.covariates is not None and not (self.formulas or self.blank._n_covariates or self.blank._formulas):
            # Covariates that the emission does not read can only be meant for the rates.
            columns = rows.covariate_names or tuple(f"x{k}" for k in range(rows.covariates.shape[1]))
            terms = " + ".join(f"`{name}`" for name in columns)
            self.formulas["rates"] = Formula._starter(terms, replace(rows, covariate_names=columns))
        self.unit = options.get("unit") or own_unit(rows)
        self.rows = with_gaps(self.rows, self.unit)
        self.gaps = np.asarray(self.rows.gaps)
        if n > 1 and not self.gaps.any():
            raise SojournError("No time passes between any two rows of a sequence, so there are no rates to fit.")
        self.exact = list(exact_states(options.get("exact"), names, n))
        self.moves = ~np.eye(n, dtype=bool) & (True if self.allowed is None else self.allowed)
        if self.allowed is None:
            self.moves[self.exact] = False
        #: (N, symbols) weights, if it is given or follows which symbols each state can give.
        self.giving = spec.probs if isinstance(spec, Categorical) and spec.n_states == n > 1 else None
        self._tell_exact_states()
        if self.exact or (self.giving is not None and not self.giving.all()):
            self.sortable = False
        if isinstance(spec, Categorical) and is_observed(spec):
            self.labels = self._drawn(np.random.default_rng(0))
            self._check_moves(self.labels, [spec._alphabet[k] for k in spec.probs.argmax(axis=1)])

    @classmethod
    def reads_symbols(cls, options: Mapping[str, Any]) -> bool:
        return options.get("emission") == OBSERVED or super().reads_symbols(options)

    @classmethod
    def options_of(cls, like: Any) -> dict[str, Any]:
        return super().options_of(like) | {"unit": like.unit or "day"}

    def _check_moves(self, states: Array, symbols: list[Any]) -> None:
        """Of states that are seen, so that the fault can be named."""
        reach = np.where(self.gaps[1:] > 0, reachable(self.moves)[states[:-1], states[1:]], states[:-1] == states[1:])
        if (bad := ~reach & (states[:-1] >= 0) & (states[1:] >= 0) & (self.rows.times()[1:] > 0)).any():
            row = int(bad.argmax()) + 1
            why = f"no allowed moves lead there. The states are {', '.join(map(str, symbols))}, in that order"
            raise RowError(
                f"The state goes from {symbols[states[row - 1]]} to {symbols[states[row]]} at " + self.rows.place(row)
                + f", but {why if self.gaps[row] else 'no time passes'}. Mend the row or the model.",
                self.rows.number(row),
            )  # fmt: skip

    def _tell_exact_states(self) -> None:
        """Each needs labels or a symbol of its own. Symbols that only ever end a sequence can serve."""
        told = [] if self.labels is None else np.unique(self.labels).tolist()
        if self.giving is not None:
            told += np.flatnonzero(self.giving @ ~np.delete(self.giving, self.exact, axis=0).any(axis=0)).tolist()
        untold = [state for state in self.exact if state not in told]
        if untold and isinstance(self.blank, Categorical):
            codes = self.rows.values[:, 0]
            final = np.setdiff1d(codes[~np.isnan(codes)], np.delete(codes, self.rows.bounds[1:] - 1)).astype(np.intp)
            if len(final) == len(untold):
                self.giving = np.array(self.blank.probs if self.giving is None else self.giving)
                self.giving[:, final], self.giving[untold] = 0.0, 0.0
                self.giving[untold, final] = 1.0
                return
        if untold:
            raise SojournError(
                name_of("exact") + f" names state {state_names(self.names, self.n_states)[untold[0]]}, but nothing "
                "says which rows are in it. Mark them with " + argument("labels") + ", or give it a symbol that no "
                "other state gives."
            )

    def _drawn(self, rng: np.random.Generator, giving: Array | None = None) -> Array:
        """For each row, a state that can give its symbol, or its label; -1 if it has neither."""
        codes, giving = self.rows.values[:, 0], self.giving if giving is None else giving
        states, seen = np.full(len(codes), -1), ~np.isnan(codes)
        states[seen] = 0 if giving is None else choose(giving.T + 1e-300, codes[seen].astype(np.intp), rng)
        return states if self.labels is None else np.where(self.labels >= 0, self.labels, states)

    def _by_symbols(self, giving: Array, attempt: int, rng: np.random.Generator) -> tuple[Array, Emission]:
        if attempt:
            giving = giving * rng.exponential(size=giving.shape)
        if attempt % 2 and giving.shape[0] == giving.shape[1]:
            # States that are seen with error are seen rightly as a rule.
            giving = giving * (1 + 10 * np.eye(len(giving)))
        giving = giving / giving.sum(axis=1, keepdims=True)
        return self._drawn(rng, giving), with_formulas(self.blank._replace(probs=giving), self._dependent)

    def _by_values(self, attempt: int, rng: np.random.Generator) -> tuple[Array, Emission]:
        live = np.setdiff1d(np.arange(self.n_states), self.exact)
        if not self.exact or self.labels is None or np.isin(self.labels, live).any():
            states = self._partition(self.features, attempt, rng)
        else:
            states, alive = self.labels.copy(), self.labels < 0
            parts = partition(self.features[alive], len(live), attempt, rng)
            mask = self.moves[np.ix_(live, live)] | np.eye(len(live), dtype=bool)
            parts = arranged(parts, self.rows.times()[alive], mask, rng)
            states[alive] = np.where(parts >= 0, live[parts], -1)
        return states, self.emission_from(states, 0.3 if self.symbolic.any() else 0.1 if attempt % 2 else 1e-3)

    def _rates(self, states: Array) -> Array:
        """The moves that a partition shows over the time in each state, as if none were missed, and half of each."""
        n, span = self.n_states, self.gaps.sum()
        known = (states[:-1] >= 0) & (states[1:] >= 0) & (self.gaps[1:] > 0)
        origins, gaps = states[:-1][known], self.gaps[1:][known]
        jumps = np.bincount(origins * n + states[1:][known], minlength=n * n).reshape(n, n)
        times = np.bincount(origins, gaps, n) + (span or 1.0) / (int(np.count_nonzero(self.gaps)) or 1)
        return np.asarray(self.moves * (jumps + 0.5) / times[:, None])

    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel:
        n, giving = self.n_states, self.giving
        states, emission = self._by_values(attempt, rng) if giving is None else self._by_symbols(giving, attempt, rng)
        rates: Any = self._rates(states)
        if attempt:
            # A partition takes noise for moves, so the true rates are lower.
            rates *= np.exp(rng.normal(0, 0.5, rates.shape) - rng.uniform(0, 2))
        initial: Any = "stationary" if self.stationary else np.full(n, 1 / n)
        if start := self.formulas.get("initial"):
            initial = start("softmax", initial)
        if start := self.formulas.get("rates"):
            rates = start("log", rates, self.moves)
        return self.build(initial, rates, emission, self.exact, names=self.names, unit=self.unit)

    def restricted(self, model: BaseModel) -> BaseModel:
        rates = model._transitions.argument
        if not model._transitions.typical[~self.moves].any():
            return model
        masked = (
            rates._replace(allowed=rates._moving & self.moves) if isinstance(rates, Formula) else rates * self.moves
        )
        return model._replace(rates=masked)
