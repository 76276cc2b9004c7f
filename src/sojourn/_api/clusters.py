"""`clusters=` and `shared=`: the mixtures that `fit` and `select` are to try."""

from collections.abc import Sequence
from typing import Any

from sojourn._api.mixture import Mixture
from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_STATES
from sojourn._core.messages import argument, name_of
from sojourn._fit.starts.base import Mixing, ModelKind
from sojourn._models.mixture.sharing import as_shared


def mixed_kinds(
    kinds: list[ModelKind], clusters: Sequence[Any] | None, shared: Any, rules: Constraints
) -> list[ModelKind]:
    """Each kind with each number of `clusters`, if any is asked for."""
    if clusters is None:
        if as_shared(shared):
            raise SojournError(
                argument("shared") + " names what clusters share. Give " + argument("clusters") + " too."
            )
        return kinds
    if "emission" in rules.ties:
        raise SojournError(
            argument("tied", "emission") + " would make all the states of a cluster alike. For clusters that have "
            "the same states, use " + argument("shared", "emission") + "."
        )
    counts = sorted({check.whole("clusters", count, least=1, most=MAX_STATES) for count in clusters})
    return [kind._replace(mixing=Mixing(Mixture, count, as_shared(shared))) for count in counts for kind in kinds]


def states_by_cluster(states: Sequence[Any], kinds: Sequence[ModelKind]) -> tuple[int, ...]:
    """A number of states for each cluster of one of these mixtures."""
    sizes = tuple(check.whole("states", count, least=1, most=MAX_STATES) for count in states)
    mixings = [kind.mixing for kind in kinds if kind.mixing and kind.mixing.clusters == len(sizes)]
    if not mixings:
        raise SojournError(
            name_of("states") + f" has a number for each of {len(sizes)} clusters, so it needs "
            + argument("clusters", len(sizes)) + ". To choose among numbers of states, give a range."
        )  # fmt: skip
    if mixings[0].shared and len(set(sizes)) > 1:
        raise SojournError(argument("shared") + " needs clusters with the same number of states.")
    return sizes
