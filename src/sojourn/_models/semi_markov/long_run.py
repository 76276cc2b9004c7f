"""The long-run law of a semi-Markov chain, and the M-step of one that starts in it."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import xlogy

from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.parameters import combine, log_prior
from sojourn._core.types import Array
from sojourn._transitions.stationary import stationary_law
from sojourn.durations._base import AgeCounts, Duration
from sojourn.durations._evidence import Evidence
from sojourn.durations._fitting import update_laws

_HALVINGS = 20


class Renewals(NamedTuple):
    """The chain seen at its jumps only."""

    weights: Array  # (N, bands): the chance that a sojourn ends in each band
    matrix: Array  # (N, N): where a sojourn of any length leads
    visits: Array  # the stationary law of `matrix`
    means: Array

    @classmethod
    def of(cls, jumps: Array, band_starts: Array, laws: tuple[Duration, ...]) -> Self:
        means = np.array([law.mean for law in laws])
        weights = -np.diff([law.survival(band_starts) for law in laws], append=0.0)
        matrix = np.einsum("ib,bij->ij", weights, jumps)
        matrix[means == np.inf] = np.eye(len(laws))[means == np.inf]
        return cls(weights, matrix, stationary_law(matrix, "jumps"), means)

    @property
    def shares(self) -> Array:
        """Of the time. A state that is never left has all of it."""
        time = self.visits * np.where(self.means < np.inf, self.means, 1.0)
        return np.asarray(time / time.sum())


def _whole_sojourns(model: Any, state: int, by_band: Array) -> tuple[Array, Array]:
    """The ends and stays of sojourns that follow the state's law, weighted by the band in which they end."""
    chain = model._aged
    cells = slice(chain.offsets[state], chain.offsets[state + 1])
    log_pmf, log_survival, log_stay = chain.log_laws[:, cells]
    ends = np.exp(np.append(log_pmf[:-1], log_survival[-1])) * by_band[chain.bands[cells]]
    looping = ends[-1] * np.exp(log_stay[-1] - chain.log_leave[cells][-1])
    return ends, np.append(np.cumsum(ends[:0:-1])[::-1], looping)


def _proposal(model: Any, moves: Array, tallies: list[AgeCounts], first: Array, rules: Constraints) -> Any:
    """The M-step for counts that are mended to have the gradient of the stationary start."""
    (weights, matrix, visits, means), jumps, count = model._renewals, model._by_band, first.sum()
    slope = first / np.maximum(visits, 1e-300) - count * means / (visits @ means)
    potential = np.linalg.lstsq(np.eye(len(visits)) - matrix + visits, slope)[0]
    onward = jumps @ potential
    pull = (visits * weights.T)[..., None] * jumps * (potential - onward[..., None])
    # Counts in proportion to the old law change no gradient. These keep every count positive.
    damping = 2 * np.maximum(-(moves + pull) / np.maximum(jumps, 1e-300), 0.0).max(axis=2, keepdims=True)
    counts = (moves + pull + damping * jumps).reshape(model.jumps.shape)
    mended = []
    for state, tally in enumerate(tallies):
        starts, gains = count * model.initial[state], visits[state] * onward[:, state]
        ends, stays = _whole_sojourns(model, state, gains - gains.min() + abs(first[state] - starts))
        mended.append(tally._replace(ends=tally.ends + ends, stays=tally.stays + stays, starts=starts))
    return model._replace(
        jumps=rules.distribution("jumps", counts, model.jumps), durations=update_laws(model.durations, mended, rules)
    )


def stationary_step(model: Any, moves: Array, tallies: list[AgeCounts], first: Array, rules: Constraints) -> Any:
    """Jumps and laws that explain the counts, first cells included, at least as well as the old ones."""
    evidence = [Evidence.of(t, np.array(law._hazards()), 0) for t, law in zip(tallies, model.durations, strict=True)]

    def score(trial: Any) -> float:
        stays = sum(own.score(np.array(law._hazards())) for own, law in zip(evidence, trial.durations, strict=True))
        return float(stays + xlogy(moves, trial._by_band).sum() + xlogy(first, trial.initial).sum())

    try:
        trial = _proposal(model, moves, tallies, first, rules)
    except SojournError:
        if rules.ties:
            raise
        # The counts leave groups of states that never meet, so keep a little of every old jump.
        trial = _proposal(model, moves + model._by_band, tallies, first, rules)
    if any(rules.tied(path) for path in model._parameters() if path.startswith("durations.")):
        # Tying laws that began apart may cost likelihood, so the EM loop judges this step.
        return trial
    least = score(model) + log_prior(model, rules)
    for _ in range(_HALVINGS):
        if score(trial) + log_prior(trial, rules) >= least:
            return trial
        trial = combine([model, trial], [0.5, 0.5])
    return model
