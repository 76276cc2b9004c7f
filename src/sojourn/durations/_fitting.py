"""Starting laws, and the M-step of all the laws of a model."""

from typing import Any

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import NO_DATA, Constraints
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_AGES
from sojourn._core.messages import advice, state_at
from sojourn._core.types import Array
from sojourn.durations._base import AgeCounts, Duration, Tabulated
from sojourn.durations._continuous import Gamma, LogNormal, Weibull
from sojourn.durations._counts import Geometric, NegativeBinomial, Poisson
from sojourn.durations._evidence import Evidence
from sojourn.durations._newton import Member, maximise
from sojourn.durations._parametric import Parametric
from sojourn.durations._search import maximise_by_search, nearest_member, plain_member
from sojourn.durations._special import AtLeast, as_law
from sojourn.durations._table import Table
from sojourn.durations._table_fitting import TableMember, maximise_tables

__all__ = ["NAMES", "as_law", "guess_law", "update_laws", "updated_alone"]

NAMES: dict[str, type[Duration]] = {
    "negative-binomial": NegativeBinomial,
    "poisson": Poisson,
    "geometric": Geometric,
    "gamma": Gamma,
    "log-normal": LogNormal,
    "weibull": Weibull,
    "table": Table,
}

# A table looks too short when its last fifth has this much mass, and twice as much as the fifth before.
_PILE = 0.2
_NO_ENDS = 1e-6


def guess_law(spec: Any, mean: float, longest: int) -> Duration:
    """A start for fitting, from a name, a class of laws, or a law whose structure is kept."""
    # EM could never leave a mean of 1, under which no sojourn goes on.
    mean = max(float(mean), 1.2)
    if isinstance(spec, str):
        spec = NAMES[check.choice("durations", spec, NAMES)]
    if isinstance(spec, type) and issubclass(spec, Duration):
        if issubclass(spec, Tabulated):
            return spec._guess(mean, int(longest))
        spec = plain_member(spec)
    law = as_law(spec)
    if isinstance(law, AtLeast):
        return AtLeast(law.least, guess_law(law.law, max(mean - law.least + 1, 1.5), longest))
    return law._rescaled(mean) if isinstance(law, Tabulated) else nearest_member(law, mean)


def update_laws(laws: tuple[Duration, ...], tallies: list[AgeCounts], rules: Constraints) -> tuple[Duration, ...]:
    """The laws that maximise the expected log-likelihood of each state's tally."""
    states: dict[int, tuple[Any, Evidence]] = {}
    endless = [tally.ends.sum() < _NO_ENDS and tally.stays.sum() > 0.5 for tally in tallies]
    for state, (law, tally) in enumerate(zip(laws, tallies, strict=True)):
        inner, delay = (law.law, law.least - 1) if isinstance(law, AtLeast) else (law, 0)
        # A stay that never ends drives its law ever longer, and past the limit on ages that gains nothing.
        if inner.parameters and (isinstance(inner, Table) or rules.ties or not (endless[state] and law._cut_short())):
            states[state] = inner, Evidence.of(tally, inner._table, delay)
    searched = _update_users_laws(states, rules)
    parametric, tables = (
        {state: own for state, own in states.items() if isinstance(own[0], family) and state not in searched}
        for family in (Parametric, Table)
    )

    updated = list(laws)
    for state, fitted in (searched | _update_parametric(parametric, rules) | _update_tables(tables, rules)).items():
        law = laws[state]
        if not isinstance(law, AtLeast):
            updated[state] = fitted
        elif fitted is not law.law:
            updated[state] = AtLeast(law.least, fitted)
    for state, law in enumerate(updated):
        if (
            endless[state]
            and state not in tables
            and any(rules.free(f"durations.{state}.{p}") for p in law._parameters())
        ):
            rules.warn(
                "State "
                + state_at(state)
                + " is never seen to end, so its typical stay is not known. "
                + advice("absorbing", "If it is never left, give it the law Absorbing().")
            )
        elif law._cut_short():
            rules.warn(
                "The sojourn law of state "
                + state_at(state)
                + f" reaches past the limit of {MAX_AGES:,} ages, so its tail is geometric from there on. Use "
                "longer time steps, or a law with a lighter tail."
            )
    return tuple(updated)


def updated_alone(law: Any, counts: Array, free: list[bool]) -> Duration | None:
    """`update_laws` for one parametric law and its `Evidence.counts`, or None if anything is out of the ordinary."""
    if not free:
        return law  # type: ignore[no-any-return]
    ends = counts[0, 0] >= _NO_ENDS or counts[0].sum() >= _NO_ENDS
    found: Duration | None = law._climbed(counts, free, 0.0, 0) if ends else None
    return found if found and found._table.shape[1] < MAX_AGES else None


def _update_users_laws(states: dict[int, tuple[Duration, Evidence]], rules: Constraints) -> dict[int, Duration]:
    """And the built-in laws that are tied together with them."""
    own = {state for state, (law, _) in states.items() if not isinstance(law, Tabulated)}
    if not own:
        return {}
    tied = {s for s, (law, _) in states.items() if any(rules.tied(f"durations.{s}.{name}") for name in law.parameters)}
    groups = [[state] for state in own - tied if not states[state][1].is_empty()] + [sorted(tied)] * bool(own & tied)
    fitted: dict[int, Duration] = {}
    for group in groups:
        fitted |= maximise_by_search({state: states[state] for state in group}, rules)
    return fitted


def _update_parametric(states: dict[int, tuple[Parametric, Evidence]], rules: Constraints) -> dict[int, Duration]:
    # States with a tied parameter are fitted together, under the key None; each other state is alone.
    groups: dict[int | None, dict[int, Member]] = {}
    coordinates: dict[int | None, dict[tuple[int | None, str], int]] = {}
    for state, (law, evidence) in states.items():
        owners: dict[str, int | None] = dict.fromkeys(law.parameters, state)
        if rules.held or rules.ties:
            own = rules.within(f"durations.{state}")
            owners = {name: None if own.tied(name) else state for name in owners if own.free(name)}
        if evidence.is_empty():
            owners = {name: owner for name, owner in owners.items() if owner is None}
        if owners:
            group = None if None in owners.values() else state
            known = coordinates.setdefault(group, {})
            follows = {
                place: known.setdefault((owners[name], name), len(known))
                for place, name in enumerate(law.parameters)
                if name in owners
            }
            groups.setdefault(group, {})[state] = Member(law, evidence, follows)
    fitted: dict[int, Duration] = {}
    for members in groups.values():
        together = list(members.values())
        if all(isinstance(law, Geometric) and not evidence.delay for law, evidence, _ in together):
            fitted.update(dict.fromkeys(members, _best_geometric(together)))
        else:
            fitted.update(zip(members, maximise(together), strict=True))
    return fitted


def _best_geometric(members: list[Member]) -> Duration:
    """The closed form, so that EM takes the very steps that it takes in a hidden Markov model."""
    ends, stays = np.sum([member.evidence.folded(1)[:, 0] for member in members], axis=0)
    ends += sum(member.evidence.starts for member in members)
    if not ends + stays > NO_DATA:
        return members[0].law
    most = max(members[0].law._axis("mean").most, *(member.law.mean for member in members))
    return Geometric(float(1 + stays / ends) if stays < ends * most else most)


def _update_tables(states: dict[int, tuple[Table, Evidence]], rules: Constraints) -> dict[int, Duration]:
    fitted: dict[int, Table] = {}
    tied: dict[int, TableMember] = {}
    tied_pmf = tied_tail = False
    for state, (law, evidence) in states.items():
        own = rules.within(f"durations.{state}")
        free = own.free("pmf", law._pmf.shape) & (law._pmf > 0)
        member = TableMember(law, evidence, free, law._has_tail() and bool(own.free("tail")))
        shares_pmf, shares_tail = own.tied("pmf") and bool(free.any()), own.tied("tail") and member.free_tail
        if shares_pmf or shares_tail:
            tied[state] = member
            tied_pmf, tied_tail = tied_pmf or shares_pmf, tied_tail or shares_tail
        elif (member.free_tail or free.any()) and not evidence.is_empty():
            (fitted[state],) = maximise_tables([member], rules.pseudocount)
    if tied:
        if tied_pmf and len({member.free.tobytes() for member in tied.values() if member.free.any()}) > 1:
            raise SojournError(
                f"The tables of states {', '.join(map(str, tied))} are tied, so they must have the same "
                "length, the same zeros and the same fixed entries."
            )
        laws = maximise_tables(list(tied.values()), rules.pseudocount, tied_pmf=tied_pmf, tied_tail=tied_tail)
        fitted.update(zip(tied, laws, strict=True))
    for state, law in fitted.items():
        # False switches can split a long stay into equal parts that fall just short of the last length.
        pmf, width = law._pmf, max(len(law._pmf) // 5, 1)
        pile, before = pmf[-width:].sum(), pmf[-2 * width : -width].sum()
        if not law.tail and np.count_nonzero(pmf) > 1 and pile > max(_PILE, 2 * before):
            rules.warn(
                "The sojourn table of state "
                + state_at(state)
                + f" may be too short: {pile:.0%} of its mass is at or near its last length, "
                f"{len(pmf) + states[state][1].delay}, and a longer stay is split by a false switch. "
                + advice("longer-table", "Lengthen it, give it a tail (Table(pmf, tail=0.5)), or use a parametric law.")
            )
    return dict(fitted)
