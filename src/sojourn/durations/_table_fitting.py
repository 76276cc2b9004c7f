"""The M-step of tables."""

from typing import NamedTuple

import numpy as np

from sojourn._core.constraints import NO_DATA
from sojourn._core.types import Array
from sojourn.durations._evidence import Evidence
from sojourn.durations._kernels import stationary_table
from sojourn.durations._table import Table, log_chances, table_chances

# A fitted tail stays this far from 0 and 1: a free parameter, and a finite mean.
_TAIL_MARGIN = 1e-12


class TableMember(NamedTuple):
    law: Table
    evidence: Evidence
    free: Array  # the entries of the pmf that may change
    free_tail: bool

    def score(self, pmf: Array, table: Array, pseudocount: float) -> float:
        prior = pseudocount * log_chances(pmf[self.free]).sum() if pseudocount else 0.0
        return self.evidence.score(table) + float(prior)


def maximise_tables(
    members: list[TableMember], pseudocount: float, *, tied_pmf: bool = False, tied_tail: bool = False
) -> list[Table]:
    """Tables that score at least as well, in sum."""
    lead = members[0]
    together = all(
        (member.law, member.evidence.delay, member.free_tail) == (lead.law, lead.evidence.delay, lead.free_tail)
        and np.array_equal(member.free, lead.free)
        and tied_pmf
        and (tied_tail or not member.free_tail)
        for member in members[1:]
    )
    if together and (not lead.free.any() or np.array_equal(lead.free, lead.law._pmf > 0)):
        laws = [_by_hazards(members, pseudocount)] * len(members)
    else:
        laws = _by_search(members, pseudocount, tied_pmf, tied_tail)
        if not together:
            return laws
    old = [member.law for member in members]
    new_score, old_score = (
        sum(member.score(law._pmf, law._table, pseudocount) for member, law in zip(members, tried, strict=True))
        for tried in (laws, old)
    )
    return laws if new_score >= old_score else old


def _by_hazards(members: list[TableMember], pseudocount: float) -> Table:
    """Kaplan and Meier's estimate, or with a stationary start the same age by age until it settles."""
    law, evidence, free_entries, free_tail = members[0]
    size = len(law._pmf)
    counts = np.sum([member.evidence.folded(size) for member in members], axis=0)
    if pseudocount:
        # Each is one whole sojourn of that length.
        extra = pseudocount * len(members) * free_entries
        counts[0, :-1] += extra[:-1]
        counts[1, :-1] += np.cumsum(extra[:0:-1])[::-1]
    chances = law._chances.copy()
    free = free_entries & (chances[1] > 0)
    free[-1] = free_tail
    if starts := sum(member.evidence.starts for member in members):
        stationary_table(chances, counts, free, starts, evidence.delay)
    else:
        at_risk = counts.sum(axis=0)
        np.divide(counts, at_risk, out=chances, where=free & (at_risk > NO_DATA))
    pmf = law._pmf
    if free_entries.any():
        pmf = np.append(chances[0, :-1], 1.0)
        pmf[1:] *= np.cumprod(chances[1, :-1])
    tail = min(max(chances[1, -1], _TAIL_MARGIN), 1 - _TAIL_MARGIN) if free_tail else law.tail
    return Table(pmf, tail)


def _by_search(members: list[TableMember], pseudocount: float, tied_pmf: bool, tied_tail: bool) -> list[Table]:
    """Fixed entries and partial ties couple the hazards, so these rare cases are solved numerically."""
    from scipy.optimize import minimize

    coordinates: dict[tuple[int | None, int | None], int] = {}  # (member unless tied, entry unless the tail)
    follows, starts = [], []
    for index, (law, _, free, free_tail) in enumerate(members):
        keys: list[tuple[int | None, int | None]]
        keys = [(None if tied_pmf else index, int(entry)) for entry in np.flatnonzero(free)]
        logits = np.log(law._pmf[free])
        if free_tail and law.tail:
            keys.append((None if tied_tail else index, None))
            logits = np.append(logits, np.log(law.tail / (1 - law.tail)))
        follows.append(np.array([coordinates.setdefault(key, len(coordinates)) for key in keys], np.intp))
        starts.append(logits)
    followed = np.concatenate(follows)
    start = np.bincount(followed, np.concatenate(starts)) / np.bincount(followed)

    def arguments(position: Array, index: int) -> tuple[Array, float | None]:
        law, _, free, free_tail = members[index]
        logits = position[follows[index]]
        pmf, tail = law._pmf.copy(), law.tail
        if free_tail:
            odds = np.exp(np.clip(logits[-1], np.log(_TAIL_MARGIN), -np.log(_TAIL_MARGIN)))
            logits, tail = logits[:-1], float(odds / (1 + odds))
        if free.any():
            weights = np.exp(np.maximum(logits - logits.max(), -600))
            pmf[free] = max(1 - pmf[~free].sum(), 0.0) * weights / weights.sum()
        return pmf, tail

    def loss(position: Array) -> float:
        total = 0.0
        for index, member in enumerate(members):
            pmf, tail = arguments(position, index)
            total -= member.score(pmf, log_chances(table_chances(pmf, tail)), pseudocount)
        return total

    if np.isfinite(before := loss(start)):
        found = minimize(loss, start, method="L-BFGS-B", jac="3-point", options={"maxiter": 50, "ftol": 1e-14})
        if found.fun < before:
            start = found.x
    return [Table(*arguments(start, index)) for index in range(len(members))]
