"""The kinds of model that can be fitted from data alone, by name."""

from collections.abc import Mapping, Sequence
from typing import Any

from sojourn._api.gaussian_pairwise import GaussianPairwiseChain
from sojourn._api.markov import HMM
from sojourn._api.semi_markov import HSMM
from sojourn._api.symbolic import DBMAP, DoubleChain, PairwiseChain
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._fit.starts.base import ModelKind
from sojourn._fit.starts.gaussian_pairwise import GaussianPairwiseInitialiser
from sojourn._fit.starts.markov import MarkovInitialiser, SemiMarkovInitialiser
from sojourn._fit.starts.symbolic import ArrivalInitialiser, DoubleInitialiser, PairwiseInitialiser

KINDS = {
    kind.name: kind
    for kind in (
        ModelKind("hsmm", HSMM, SemiMarkovInitialiser),
        ModelKind("hmm", HMM, MarkovInitialiser),
        ModelKind("double", DoubleChain, DoubleInitialiser),
        ModelKind("pairwise", PairwiseChain, PairwiseInitialiser),
        ModelKind("dbmap", DBMAP, ArrivalInitialiser),
        ModelKind("gaussian-pairwise", GaussianPairwiseChain, GaussianPairwiseInitialiser),
    )
}


def given_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and value is not False}


def kinds_taking(options: Mapping[str, Any], models: Sequence[Any]) -> list[ModelKind]:
    """The kinds of model with these names. Each of the `options` must be for one of them."""
    kinds = [KINDS[name] for name in dict.fromkeys(check.choice("model", name, KINDS) for name in models)]
    for name in options:
        if not any(name in kind.options for kind in kinds):
            fitting = [repr(other.name) for other in KINDS.values() if name in other.options]
            advice = f"It is for {' and '.join(fitting)}." if fitting else "Leave it out."
            asked = " or ".join(repr(kind.name) for kind in kinds)
            raise SojournError(f"{name}= does not apply to model={asked}. {advice}")
    return kinds
