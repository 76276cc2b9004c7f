"""The discrete batch Markovian arrival process, which is also the dependent hidden Markov model."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from sojourn._core import arguments as check
from sojourn._core.component import Parameter
from sojourn._core.constraints import Constraints
from sojourn._core.encoding import refuse_values
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_SYMBOLS, check_limit
from sojourn._core.messages import advice
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._inference.chain import ForwardPass, Smoothed, Steps, log
from sojourn._inference.graph.structured import StructuredChain
from sojourn._inference.simd.vectors import padded
from sojourn._inference.symbols.bank import Bank, filter_before, step_ahead
from sojourn._models.innovations import SymbolStep
from sojourn._models.symbolic import traffic
from sojourn._models.symbolic.base import SymbolModel
from sojourn._models.symbolic.similarity import of_arrivals
from sojourn._transitions.base import Form
from sojourn._transitions.given import Constant, Schedule, from_numbers
from sojourn._transitions.initial import openings
from sojourn._transitions.stationary import stationary_law
from sojourn.emissions._sums import tally

_MATRICES = Form("matrices", sums_over=(-3, -1), first_row=0)


def _with_total(matrices: Array) -> Array:
    """One more symbol, for a missing count: the sum over all the others."""
    return np.concatenate([matrices, matrices.sum(axis=-3, keepdims=True)], axis=-3)


class BaseDBMAP(SymbolModel):
    """The parameters, steps and M-step of `sojourn.DBMAP`."""

    matrices: Any
    _transitions: Constant | Schedule

    def __init__(
        self,
        initial: ArrayLike,
        matrices: ArrayLike | Callable[[int], ArrayLike],
        *,
        symbols: Sequence[Any] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.initial = check.probabilities("initial", initial, (None,))
        self._transitions = steps = from_numbers(matrices, _MATRICES, (None, self.n_states, self.n_states))
        self._name(len(steps.typical), 0, symbols, names)
        self.matrices, self._first, self._typical = steps.argument, steps.first, steps.typical[None]

    @classmethod
    def from_map(
        cls, d0: ArrayLike, d1: ArrayLike, slot: float, *, initial: ArrayLike | None = None, largest: int | None = None
    ) -> Self:
        """A continuous-time Markovian arrival process, counted in slots of width `slot`.

        Args:
            d0: (N, N) the rates of moves with no arrival, with minus each state's total rate on the diagonal.
            d1: (N, N) the rates of moves with an arrival; or (B, N, N) for batches of 1 to B.
            slot: The width of a slot, in the time unit of the rates.
            initial: (N,) the law of the state at time 0; by default the long-run law.
            largest: The largest count that gets a matrix. By default it is the least that a slot passes with
                a chance under 1e-12, and a smaller one is refused.

        Returns:
            The `DBMAP` whose counts have the same law.
        """
        series = traffic.slotted(traffic.checked_rates(d0, d1), check.number("slot", slot, above=0))
        needed = traffic.largest_needed(series)
        size = 1 + (needed if largest is None else check.whole("largest", largest, most=MAX_SYMBOLS - 1))
        if size <= needed:
            raise SojournError(
                f"A slot holds more than largest={largest} arrivals with a chance of up to "
                f"{series[size:].sum(axis=(0, 2)).max():.3g}. Raise it to {needed} or more, or leave it out."
            )
        matrices = np.pad(series[:size], ((0, max(size - len(series), 0)), (0, 0), (0, 0)))
        return cls(stationary_law(series.sum(axis=0), "d0 + d1") if initial is None else initial, matrices)

    def long_run(self) -> Array:
        """The share of time that the chain spends in each state in the long run.

        Returns:
            (N,) shares that sum to 1.
        """
        matrices = self._transitions.constant("long run", " Use count_law, forecast or statistics.")
        return stationary_law(matrices.sum(axis=0), "The sum of the matrices")

    def rate(self) -> float:
        """The mean rate of arrivals, in the long run.

        Returns:
            Arrivals for each slot.
        """
        return self._moments.mean

    def autocorrelation(self, lags: ArrayLike) -> Array:
        """The long-run correlation of the counts of two slots.

        Args:
            lags: How many slots apart they are: a whole number from 0, or an array of them.

        Returns:
            A correlation for each, in the shape of `lags`.
        """
        moments, apart = self._moments, traffic.whole_numbers("lags", lags, 0)
        if not moments.variance:
            raise SojournError("Every slot has the same count in the long run, so there is no autocorrelation.")
        return moments.autocorrelation(apart)

    def dispersion(self, slots: ArrayLike) -> Array:
        """The index of dispersion: the long-run variance over the mean of the arrivals in a window.

        Args:
            slots: The length of the window: a whole number from 1, or an array of them.

        Returns:
            An index for each, in the shape of `slots`. Poisson arrivals have 1.
        """
        moments, spans = self._moments, traffic.whole_numbers("slots", slots, 1)
        if not moments.mean:
            raise SojournError("Nothing arrives in the long run, so there is no index of dispersion.")
        variances = np.reshape([moments.variance_of_total(int(span)) for span in spans.flat], spans.shape)
        return np.asarray(variances / (spans * moments.mean))[()]

    def count_law(
        self, slots: int, *, start: ArrayLike | Literal["stationary"] | None = None, largest: int | None = None
    ) -> Array:
        """The law of the number of arrivals in the first slots.

        Args:
            slots: How many slots to count over.
            start: (N,) the law of the state before them, or "stationary"; by default `initial`.
            largest: Stop at this count. By default the law runs to the most that can arrive, and sums to 1.

        Returns:
            An array whose entry k is the chance of exactly k arrivals.
        """
        slots, n, values = check.whole("slots", slots), self.n_states, self._values
        if (values < 0).any() or (values % 1).any():
            raise SojournError("count_law needs symbols that are whole numbers from 0 up.")
        size = 1 + (slots * int(values.max()) if largest is None else check.whole("largest", largest))
        check_limit(size, MAX_SYMBOLS, "counts", "Use fewer slots, or stop the law early with largest=.")
        law = traffic.law_at_start(self, start)[None, None]

        def as_series(matrices: Array) -> Array:
            series = np.zeros((min(int(values.max()) + 1, size), n, n))
            series[values[values < size].astype(np.intp)] = matrices[values < size]
            return series

        for matrices, repeats in self._transitions.runs(slots):
            law = traffic.after_slots(law, as_series(matrices), repeats, size)
        return np.pad(law.sum(axis=(1, 2)), (0, size - len(law)))

    @property
    def _values(self) -> Array:
        if not self._numeric:
            raise SojournError("The symbols are not numbers, so they count no arrivals. Use statistics or forecast.")
        return np.array(self._alphabet, float)

    @cached_property
    def _moments(self) -> traffic.Moments:
        return traffic.Moments.of_counts(self.matrices, self._values, self.long_run())

    def _own_parameters(self) -> dict[str, Parameter]:
        return {"initial": Parameter(self.initial, "simplex")} | self._transitions.parameters()

    def _encode(self, rows: Sequences) -> Array:
        if self.symbols is None and rows.values.dtype.kind in "fiu":
            size = len(self._alphabet)
            refuse_values(
                rows,
                rows.values >= size,
                f"The model has matrices for 0 to {size - 1} arrivals. To allow more, fit with "
                + advice("more-counts", "symbols=range(largest + 1) and a pseudocount, or give largest= to from_map")
                + ".",
            )
        return super()._encode(rows)

    @property
    def _floats_per_row(self) -> int:
        step = (len(self._alphabet) + 1) * (self.n_states + 1) * padded(self.n_states)
        return super()._floats_per_row + self._transitions.varies * 6 * step

    def _bank_of(self, matrices: Array) -> Bank:
        return Bank(_with_total(matrices).reshape(-1, self.n_states, self.n_states))

    @cached_property
    def _bank(self) -> Bank:
        return self._bank_of(self._typical)

    @property
    def _chain(self) -> StructuredChain:
        return self._bank.chain

    @property
    def _opening(self) -> Array:
        return np.asarray(self.initial @ self._first).T

    @cached_property
    def _first_slot(self) -> tuple[Array, Array]:
        """log P(count, state after) as [count, to], and P(state before | those) as [count, from, to]."""
        logs = log(self.initial)[:, None] + log(_with_total(self._first))
        with np.errstate(divide="ignore"):
            totals = logsumexp(logs, axis=1)
        return totals, np.exp(logs - np.where(totals > -np.inf, totals, 0.0)[:, None])

    def _first_step(self, chances: Array) -> SymbolStep:
        return SymbolStep(self.initial, chances)

    def _kernels_for(self, rows: Sequences) -> tuple[Array, Array]:
        matrices, entries = self._transitions.bank(rows)
        return matrices[:, None], entries

    def _unlabelled_steps(self, rows: Sequences) -> Steps:
        size, opens = len(self._alphabet), openings(rows)
        choice = np.fmin(rows.values[:, 0], size).astype(np.int32)
        log_opening = self._first_slot[0][choice[opens]]
        bank, entries = self._transitions.chain_for(rows, self._bank, self._bank_of)
        if len(entries):
            choice += entries * (size + 1)
        return bank.steps(choice, rows.bounds, opens, log_opening)

    def _moves(self, rows: Sequences, steps: Steps, smoothed: Smoothed) -> Sums:
        size, n, opens = len(self._alphabet), self.n_states, openings(rows)
        moves, matrices = smoothed.counts["moves"].reshape(-1, size + 1, n, n), self._kernels_for(rows)[0][:, 0]
        # The engine's first row has the state before it summed out.
        after = tally(np.fmin(rows.values[opens, 0], size), smoothed.probs[opens], size + 1).T
        opening = after[:, None] * self._first_slot[1]
        joint = _shared_out(moves, matrices) + _shared_out(opening[None], self._first[None])
        return {"first": opening.sum(axis=(0, 2)), "joint": joint}

    def _counts(self, sums: Sums) -> dict[str, Any]:
        return super()._counts(sums) | {"occupation": sums["joint"].sum(axis=(0, 1))}

    def _ahead(self, rows: Sequences, steps: Steps, run: ForwardPass, start: Array | None) -> Array:
        (kernels, entries), before = self._kernels_for(rows), filter_before(run, start)
        before[openings(rows)] = self.initial
        return step_ahead(before, kernels[:, 0], entries)

    def _update(self, sums: Sums, rules: Constraints) -> Self:
        if not self._transitions.varies:
            rules.audit.ridges[rules.prefix] = of_arrivals(self.initial, self.matrices)
        matrices = self._transitions.update(sums["joint"], sums, rules)
        return self._replace(initial=rules.distribution("initial", sums["first"], self.initial), matrices=matrices)

    def _gradient(self, sums: Sums) -> Sums:
        return {"initial": sums["first"]} | self._transitions.gradient(sums["joint"], sums)

    def _reorder(self, order: Array) -> Self:
        matrices = self._transitions.reorder(order)
        return self._replace(initial=self.initial[order], matrices=matrices, names=self._reordered_names(order))

    def _describe(self) -> dict[str, Array]:
        columns = super()._describe()
        return {"mean": self._levels(), "stay": columns["stay"]} if self._numeric else columns


def _shared_out(moves: Array, matrices: Array) -> Array:
    """Add up moves [entry, count, from, to]. Those of a missing count go to each count by its chance."""
    totals = matrices.sum(axis=1, keepdims=True)
    return np.asarray((moves[:, :-1] + moves[:, -1:] * (matrices / np.where(totals > 0, totals, 1.0))).sum(axis=0))
