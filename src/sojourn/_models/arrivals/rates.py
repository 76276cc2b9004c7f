"""The rates of an arrival process, and what follows from them alone."""

from functools import cached_property

import numpy as np
from scipy.linalg import expm

from sojourn._core.display import Block
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_DRAWS, check_limit
from sojourn._core.messages import state_at
from sojourn._core.types import Array
from sojourn._inference.symbols.kernels import walk_symbols
from sojourn._inference.timed.exponentials import Exponentials
from sojourn._models.symbolic.traffic import Moments
from sojourn._transitions.base import TRANSITIONS
from sojourn._transitions.given import Constant
from sojourn._transitions.stationary import stationary_law

# Past this many states, a summary has no room for the rates.
_WIDEST_TABLE = 10
_EVENTS_AT_ONCE = 2**20


class Rates(Constant):
    """D0 and D1. As a model's transitions, they are the chances of each state just after the next arrival."""

    def __init__(self, silent: Array, arriving: Array) -> None:
        self.silent, self.arriving = silent, arriving
        self.hidden = silent - np.diag(silent.diagonal())
        # The transpose needs no pivoting, so entries keep their signs and their zeros.
        try:
            #: [from, state]: the mean time in each state before the next arrival.
            self.waits = np.maximum(np.linalg.inv(-silent.T).T, 0.0)
        except np.linalg.LinAlgError:
            self.waits = np.zeros(silent.shape)
        step = self.waits @ arriving
        if not (np.abs(step.sum(axis=1) - 1) < 1e-3).all():
            raise SojournError(
                "From state "
                + state_at(self._barren_state())
                + " arrivals may stop for good, or come over 1e12 times more seldom than silent moves. Give it a rate "
                "in arriving, or a silent move to a state that has one."
            )
        super().__init__(TRANSITIONS, step / step.sum(axis=1, keepdims=True))

    def _barren_state(self) -> int:
        n, pace = len(self.silent), -self.silent.min() or 1.0
        return int((np.linalg.matrix_power(np.eye(n) + self.hidden / pace, n) @ self.arriving.sum(axis=1)).argmin())

    @cached_property
    def generator(self) -> Array:
        """Of the state, whether or not its moves bring arrivals."""
        moves = (self.hidden + self.arriving) * (1 - np.eye(len(self.silent)))
        return np.asarray(moves - np.diag(moves.sum(axis=1)))

    @cached_property
    def _pace(self) -> float:
        return float(-self.generator.min()) or 1.0

    @cached_property
    def long_run(self) -> Array:
        return stationary_law(np.eye(len(self.silent)) + self.generator / self._pace, "silent + arriving")

    @property
    def rate(self) -> float:
        return float(self.long_run @ self.arriving.sum(axis=1))

    def survival(self, gaps: Array) -> Array:
        """(gaps, N) the chance of no arrival for so long, from each state."""
        quiet = Exponentials(self.silent, gaps, leaky=True)
        return np.asarray(quiet.matrices.sum(axis=2) * np.exp(quiet.log_scales)[:, None])

    @property
    def _after_arrivals(self) -> Array:
        """The long-run law of the state just after an arrival."""
        return np.asarray(self.long_run @ self.arriving / self.rate)

    def gap_survival(self, gaps: Array) -> Array:
        """In the long run."""
        return np.asarray(self.survival(gaps) @ self._after_arrivals)

    @cached_property
    def gap_moments(self) -> Moments:
        """In the long run, in units of the mean gap."""
        law, waits = self._after_arrivals, self.waits * self.rate
        return Moments(
            self.typical, law, (waits - np.eye(len(law))) @ self.typical, 1.0, 2 * law @ waits @ waits.sum(axis=1) - 1
        )

    def dispersion(self, window: float) -> float:
        # The corner of this exponential is the covariance of the rate, integrated twice over the window.
        n, law = len(self.silent), self.long_run
        blocks = np.zeros((n + 2, n + 2))
        blocks[:n, :n] = (self.generator - self._pace * law) * window
        blocks[:n, n], blocks[n, n + 1] = self.arriving.sum(axis=1) / self.rate - 1, 1.0
        return float(1 + 2 * window * (law @ self.arriving) @ expm(blocks)[:n, -1])

    def draw(self, state: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The state after each of the next arrivals, and their gaps."""
        leaving = -self.silent.diagonal()
        events = size * (self.waits @ leaving).max()
        check_limit(events, MAX_DRAWS, "moves to simulate", "Draw fewer arrivals, or slow the silent moves.")
        chances, batch = np.array([[[self.hidden, self.arriving]]]), min(int(events) + 16, _EVENTS_AT_ONCE)
        states, gaps, waited, count = [], [], 0.0, 0
        while count < size:
            path, arrives = np.empty((2, batch), np.int64)
            walk_symbols(chances, np.zeros(batch, np.int32), state, 0, rng.random(batch), path, arrives)
            holds = rng.exponential(size=batch) / leaving[np.append(state, path[:-1])]
            holds[0] += waited
            totals = np.bincount(arrives.cumsum() - arrives, holds, arrives.sum() + 1)
            states.append(path[arrives == 1])
            gaps.append(totals[:-1])
            state, waited, count = int(path[-1]), totals[-1], count + len(totals) - 1
        return np.concatenate(states)[:size], np.concatenate(gaps)[:size]

    def blocks(self, names: tuple[str, ...], covariates: object, counts: Array | None) -> list[Block]:
        if len(names) > _WIDEST_TABLE:
            return super().blocks(names, covariates, counts)
        blocks: list[Block] = ["A step is one arrival. Times and rates are in the unit of the gaps."]
        for rates, how in ((self.hidden, "without"), (self.arriving, "with")):
            if np.count_nonzero(rates) > np.count_nonzero(rates.diagonal()):
                shown = np.where(rates < 1e-9 * -self.silent.diagonal()[:, None], "≈ 0", np.char.mod("%.4g", rates))
                body = np.column_stack([names, np.where(rates > 0, shown, "0")]).tolist()
                blocks += [f"Rates of moves {how} an arrival:", [["from", *(f"to {name}" for name in names)], *body]]
        return blocks
