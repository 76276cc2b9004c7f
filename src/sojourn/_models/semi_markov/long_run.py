"""The long-run law of a semi-Markov chain, and the M-step of one that starts in it."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import xlogy

from sojourn._core.component import Component, Kind, Tying
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.parameters import log_prior
from sojourn._core.types import Array
from sojourn._core.vector import Trail
from sojourn._inference.aged.chain import AgedChain
from sojourn._transitions.stationary import stationary_law
from sojourn.durations._base import AgeCounts, Duration
from sojourn.durations._evidence import Evidence
from sojourn.durations._fitting import update_laws

_HALVINGS = 20


class Renewals(Component):
    """The chain seen at its jumps only: all of an HSMM that its long run depends on, under the same paths."""

    parameters: ClassVar[dict[str, Kind]] = {"jumps": "simplex"}
    _tying: ClassVar[dict[str, Tying]] = {"durations": "part"}

    def __init__(self, jumps: Array, durations: Sequence[Duration], band_starts: Array) -> None:
        self.jumps, self.durations, self.band_starts = jumps, tuple(durations), band_starts
        self.by_band = jumps.reshape(-1, *jumps.shape[-2:])
        self.means = np.array([law.mean for law in durations])
        #: (N, bands): the chance that a sojourn ends in each band.
        self.weights = -np.diff([law.survival(band_starts) for law in durations], append=0.0)
        #: (N, N): where a sojourn of any length leads.
        self.matrix = np.einsum("ib,bij->ij", self.weights, self.by_band)
        endless = self.means == np.inf
        self.matrix[endless] = np.eye(len(durations))[endless]
        self.visits = stationary_law(self.matrix, "jumps")

    @property
    def shares(self) -> Array:
        """Of the time. A state that is never left has all of it."""
        time = self.visits * np.where(self.means < np.inf, self.means, 1.0)
        return np.asarray(time / time.sum())


class Counts(NamedTuple):
    """What an E-step over the cells of `chain` found."""

    chain: AgedChain
    moves: Array  # (bands, N, N)
    tallies: list[AgeCounts]
    first: Array  # (N,)


def _whole_sojourns(chain: AgedChain, state: int, by_band: Array) -> tuple[Array, Array]:
    """The ends and stays of sojourns that follow the state's law, weighted by the band in which they end."""
    cells = slice(chain.offsets[state], chain.offsets[state + 1])
    log_pmf, log_survival, log_stay = chain.log_laws[:, cells]
    ends = np.exp(np.append(log_pmf[:-1], log_survival[-1])) * by_band[chain.bands[cells]]
    looping = ends[-1] * np.exp(log_stay[-1] - chain.log_leave[cells][-1])
    return ends, np.append(np.cumsum(ends[:0:-1])[::-1], looping)


def _proposal(old: Renewals, found: Counts, rules: Constraints) -> Renewals:
    """The M-step for counts that are mended to have the gradient of the stationary start."""
    chain, moves, tallies, first = found
    visits, means, jumps, shares, count = old.visits, old.means, old.by_band, old.shares, first.sum()
    slope = first / np.maximum(visits, 1e-300) - count * means / (visits @ means)
    potential = np.linalg.lstsq(np.eye(len(visits)) - old.matrix + visits, slope)[0]
    onward = jumps @ potential
    pull = (visits * old.weights.T)[..., None] * jumps * (potential - onward[..., None])
    # Counts in proportion to the old law change no gradient. These keep every count positive.
    damping = 2 * np.maximum(-(moves + pull) / np.maximum(jumps, 1e-300), 0.0).max(axis=2, keepdims=True)
    counts = (moves + pull + damping * jumps).reshape(old.jumps.shape)
    mended = []
    for state, tally in enumerate(tallies):
        starts, gains = count * shares[state], visits[state] * onward[:, state]
        ends, stays = _whole_sojourns(chain, state, gains - gains.min() + abs(first[state] - starts))
        mended.append(tally._replace(ends=tally.ends + ends, stays=tally.stays + stays, starts=starts))
    return old._replace(
        jumps=rules.distribution("jumps", counts, old.jumps), durations=update_laws(old.durations, mended, rules)
    )


def stationary_step(old: Renewals, found: Counts, rules: Constraints) -> Renewals:
    """Jumps and laws that explain the counts, first cells included, at least as well as the old ones."""
    _, moves, tallies, first = found
    evidence = [Evidence.of(t, np.array(law._hazards()), 0) for t, law in zip(tallies, old.durations, strict=True)]

    def score(trial: Renewals) -> float:
        stays = sum(own.score(np.array(law._hazards())) for own, law in zip(evidence, trial.durations, strict=True))
        return float(stays + xlogy(moves, trial.by_band).sum() + xlogy(first, trial.shares).sum())

    try:
        trial = _proposal(old, found, rules)
    except SojournError:
        if rules.ties:
            raise
        # The counts leave groups of states that never meet, so keep a little of every old jump.
        trial = _proposal(old, found._replace(moves=moves + old.by_band), rules)
    if any(rules.tied(path) for path in old._parameters()):
        # Tying laws that began apart may cost likelihood, so the EM loop judges this step.
        return trial
    least = score(old) + log_prior(old, rules)
    for _ in range(_HALVINGS):
        if score(trial) + log_prior(trial, rules) >= least:
            return trial
        trial = Trail([old, trial], rules).combined([0.5, 0.5])
    return old
