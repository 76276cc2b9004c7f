"""The kinds of model that can be fitted from data alone, by name."""

from collections.abc import Mapping, Sequence
from typing import Any

from sojourn._api.arrival_process import ArrivalProcess
from sojourn._api.continuous import ContinuousHMM
from sojourn._api.gaussian_pairwise import GaussianPairwiseChain
from sojourn._api.markov import HMM
from sojourn._api.semi_markov import HSMM
from sojourn._api.switching_autoregression import SwitchingAutoregression
from sojourn._api.symbolic import DBMAP, DoubleChain, PairwiseChain
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.messages import argument, name_of
from sojourn._fit.result import Fit
from sojourn._fit.starts.arrivals import MarkovianArrivalInitialiser, ModulatedPoissonInitialiser
from sojourn._fit.starts.base import ModelKind
from sojourn._fit.starts.continuous import ContinuousInitialiser
from sojourn._fit.starts.gaussian_pairwise import GaussianPairwiseInitialiser
from sojourn._fit.starts.markov import MarkovInitialiser, SemiMarkovInitialiser
from sojourn._fit.starts.switching_mean import SwitchingMeanInitialiser
from sojourn._fit.starts.symbolic import ArrivalInitialiser, DoubleInitialiser, PairwiseInitialiser
from sojourn.emissions._catalog import LAGGED, OfOrder

KINDS = {
    kind.name: kind
    for kind in (
        ModelKind("hsmm", HSMM, SemiMarkovInitialiser),
        ModelKind("hmm", HMM, MarkovInitialiser),
        ModelKind("continuous", ContinuousHMM, ContinuousInitialiser),
        ModelKind("double", DoubleChain, DoubleInitialiser),
        ModelKind("pairwise", PairwiseChain, PairwiseInitialiser),
        ModelKind("dbmap", DBMAP, ArrivalInitialiser),
        ModelKind("map", ArrivalProcess, MarkovianArrivalInitialiser),
        ModelKind("mmpp", ArrivalProcess, ModulatedPoissonInitialiser),
        ModelKind("gaussian-pairwise", GaussianPairwiseChain, GaussianPairwiseInitialiser),
        ModelKind("switching-autoregression", SwitchingAutoregression, SwitchingMeanInitialiser),
    )
}


def given_options(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    if "order" in given and isinstance(name := given.get("emission"), str) and name in LAGGED:
        given["emission"] = OfOrder(name, given["order"])
    return given


def needing_a_taker(options: Mapping[str, Any]) -> list[str]:
    """The names of the options that a kind of model must take. An order may be the emission's."""
    return [name for name in options if name != "order" or not isinstance(options.get("emission"), OfOrder)]


def kinds_like(options: Mapping[str, Any], likes: Sequence[Any]) -> list[ModelKind]:
    """A kind for each model or fit in `likes`, which leave no `options` of form to be given."""
    kinds = []
    for like in likes:
        model = like.model if isinstance(like, Fit) else like
        kind = next((kind for kind in KINDS.values() if isinstance(model, kind.model)), None)
        if kind is None:
            raise SojournError(
                name_of("like") + f" must be a model that can be fitted from data alone, not {type(model).__name__}."
            )
        kinds.append(kind._replace(like=model))
        if extra := [name for name in options if name not in kinds[-1].options]:
            raise SojournError(argument("like") + " settles the model's form. Leave " + argument(extra[0]) + " out.")
    return kinds


def kinds_taking(options: Mapping[str, Any], models: Sequence[Any]) -> list[ModelKind]:
    """The kinds of model with these names. Each of the `options` must be for one of them."""
    kinds = [KINDS[name] for name in dict.fromkeys(check.choice("model", name, KINDS) for name in models)]
    for name in needing_a_taker(options):
        if not any(name in kind.options for kind in kinds):
            fitting = [repr(other.name) for other in KINDS.values() if name in other.options]
            remedy = f"It is for {' and '.join(fitting)}." if fitting else "Leave it out."
            asked = argument("model", kinds[0].name)
            for kind in kinds[1:]:
                asked += " or " + argument("model", kind.name)
            raise SojournError(argument(name) + " does not apply to " + asked + f". {remedy}")
    return kinds
