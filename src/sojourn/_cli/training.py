"""The flags that describe a fit, and the call to the library that they stand for."""

import re
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Annotated, Any

from sojourn._api.catalog import KINDS, given_options, kinds_taking, needing_a_taker
from sojourn._api.fitting import fit, select
from sojourn._api.loading import load
from sojourn._api.switching import SwitchingChain
from sojourn._cli import console
from sojourn._cli.flags import option
from sojourn._core.errors import SojournError
from sojourn._core.formulas.grammar import variables_in
from sojourn._core.types import Array
from sojourn._data.tables.options import Options, as_list
from sojourn._fit.choice_of_family import AUTO
from sojourn._fit.result import Fit
from sojourn._fit.selection import INTERRUPTED
from sojourn._fit.starts.allowed import LEFT_TO_RIGHT
from sojourn._fit.starts.formulas import checked_formulas, usual_models
from sojourn._fit.switching.result import SwitchingFit
from sojourn._models.continuous.observed import OBSERVED
from sojourn.durations._fitting import NAMES as LAWS
from sojourn.emissions._catalog import LAGGED, LISTED
from sojourn.emissions._catalog import NAMES as FAMILIES

_MODEL, _SEARCH, _MANY, _TARGET = "The model", "The search", "Many sequences", "Estimating a hidden value"
_CONTINUOUS = "continuous"


class Criterion(StrEnum):
    bic = "bic"
    aic = "aic"
    held_out = "held-out"


class Memory(StrEnum):
    table = "table"
    fractional = "fractional"


def _counts_in(flag: str, text: str | None) -> int | range | None:
    if text is None:
        return None
    match = re.fullmatch(r"([0-9]{1,9})(?::([0-9]{1,9}))?", text.strip())
    if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
        raise SojournError(f"{flag} takes a number such as 3, or a range such as 2:5, not {text!r}.")
    return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])


@dataclass(frozen=True)
class Training:
    states: Annotated[
        str | None, option("--states", "N|A:B", "How many regimes, or a range to compare. Left out, it is chosen.")
    ] = None
    models: Annotated[
        list[str] | None, option("--model", "NAME", f"{', '.join(KINDS)}. Repeat it to compare several.", _MODEL)
    ] = None
    emission: Annotated[
        list[str] | None,
        option(
            "--emission", "NAME", f"{AUTO}, {LISTED}; or one for each column. {OBSERVED}: the state is seen.", _MODEL
        ),
    ] = None
    durations: Annotated[
        list[str] | None, option("--durations", "NAME", f"The law of the stays: {', '.join(LAWS)}.", _MODEL)
    ] = None
    formulas: Annotated[
        list[str] | None,
        option("--formula", "PATH=TERMS", "What a parameter depends on: emission.rate=temp+site. Repeat it.", _MODEL),
    ] = None
    order: Annotated[
        int | None, option("--order", "N", "Earlier rows that a double chain or an autoregression reads.", _MODEL)
    ] = None
    alphabet: Annotated[str | None, option("--alphabet", "A,B,C", "Every symbol that can occur.", _MODEL)] = None
    stationary: Annotated[bool, option("--stationary", " ", "Start from the chain's long-run law.", _MODEL)] = False
    censor_first: Annotated[
        bool, option("--censor-first", " ", "A sequence begins in the middle of a stay.", _MODEL)
    ] = False
    allowed: Annotated[
        str | None,
        option("--allowed", "MOVES", f"{LEFT_TO_RIGHT}, or a row of flags for each state: 110,011,001.", _MODEL),
    ] = None
    exact: Annotated[
        list[str] | None,
        option("--exact", "STATE", "In continuous time, a last state whose entry is timed exactly.", _MODEL),
    ] = None
    like: Annotated[
        str | None, option("--like", "MODEL", "A model file whose form and zero chances are kept.", _MODEL)
    ] = None
    fixed: Annotated[
        list[str] | None, option("--fixed", "NAME", "A parameter that keeps its value in --like.", _MODEL)
    ] = None
    tied: Annotated[
        list[str] | None, option("--tied", "NAME", "A parameter that all states share: emission.sd, say.", _MODEL)
    ] = None
    pseudocount: Annotated[float, option("--pseudocount", "X", "Added to every count.", _MODEL)] = 0.0
    prior: Annotated[float, option("--prior", "ROWS", "Average rows that each state also sees.", _MODEL)] = 0.0
    clusters: Annotated[
        str | None, option("--clusters", "K|A:B", "Group the sequences into so many, or a range to compare.", _MANY)
    ] = None
    shared: Annotated[
        list[str] | None, option("--shared", "PART", "What all clusters have in common: emission, say.", _MANY)
    ] = None
    weights: Annotated[
        str | None, option("--weights", "NAME", "A column that says how many times each sequence counts.", _MANY)
    ] = None
    criterion: Annotated[
        Criterion | None, option("--criterion", None, "What decides a comparison; bic by default.", _SEARCH)
    ] = None
    starts: Annotated[int | None, option("--starts", "N", "How many starts to try.", _SEARCH, min=1)] = None
    max_iter: Annotated[int, option("--max-iter", "N", "The most passes over the data.", _SEARCH, min=0)] = 1000
    tol: Annotated[float, option("--tol", "X", "Stop when a pass gains less than this.", _SEARCH)] = 1e-6
    seed: Annotated[int, option("--seed", "N", "Decides the random starts.", _SEARCH, min=0)] = 0
    target: Annotated[
        str | None, option("--target", "NAME", "A column that `decode` is to estimate in files that lack it.", _TARGET)
    ] = None
    memory: Annotated[
        Memory | None, option("--memory", None, "How the target recalls its past; table by default.", _TARGET)
    ] = None
    lags: Annotated[int | None, option("--lags", "N", "How far back the target's memory reaches.", _TARGET)] = None

    def __post_init__(self) -> None:
        families = (*FAMILIES, AUTO, OBSERVED)
        for flag, given, known in (
            ("--model", self.models, KINDS),
            ("--emission", self.emission, families),
            ("--durations", self.durations, LAWS),
        ):
            if unknown := [name for name in given or () if name not in known]:
                listed = f"{AUTO}, {OBSERVED}, {LISTED}" if known is families else ", ".join(known)
                raise SojournError(f"{flag} takes one of {listed}, not {unknown[0]!r}.")
        if self.target is None and (self.memory or self.lags is not None):
            raise SojournError("--memory and --lags describe a --target. Name its column, or leave them out.")
        if self.target is not None and (self.criterion or len(self.models or ()) > 1):
            raise SojournError("--target takes one --model, and chooses among --states by its own held-out error.")
        if self.target is not None and (self.clusters or self.weights):
            raise SojournError("--target takes no --clusters or --weights. Leave those out.")
        if self.like is not None and (self.models or self.target):
            raise SojournError("--like settles the kind of model. Leave --model and --target out.")
        if self.models:
            kinds_taking(self._structure(None), self.models)
        self._counts()
        _counts_in("--clusters", self.clusters)
        self._formulas()

    def _formulas(self) -> dict[str, str] | None:
        pairs = [given.partition("=") for given in self.formulas or ()]
        found = {path.strip(): terms.strip() for path, equals, terms in pairs if equals}
        if len(found) < len(pairs):
            raise SojournError(
                '--formula takes each parameter once, with its terms, as in "emission.rate=temp + site".'
            )
        return checked_formulas(found)

    def with_covariates(self, options: Options) -> Options:
        """The columns that the formulas or the model of --like read need no flag of their own."""
        if self.like is not None and not options.covariates and (model := load(self.like))._formulas:
            return replace(options, covariates=list(model._layout.covariates or ()) or None)
        if not (formulas := self._formulas()):
            return options
        named = dict.fromkeys([*as_list(options.covariates), *variables_in(formulas.values())])
        return replace(options, covariates=list(named) or None)

    def _counts(self) -> int | range | tuple[int, ...] | None:
        if self.clusters and re.fullmatch(r"[0-9]{1,9}(,[0-9]{1,9})+", self.states or ""):
            return tuple(map(int, str(self.states).split(",")))
        return _counts_in("--states", self.states)

    def _moves(self) -> str | list[list[bool]] | None:
        if self.allowed is None or self.allowed == LEFT_TO_RIGHT:
            return self.allowed
        rows = self.allowed.replace(" ", "").split(",")
        if not all(re.fullmatch(f"[01]{{{len(rows)}}}", row) for row in rows):
            raise SojournError(
                f"--allowed takes {LEFT_TO_RIGHT}, or for each state a 1 or a 0 for its move to each, as in "
                f"110,011,001; not {self.allowed!r}."
            )
        return [[flag == "1" for flag in row] for row in rows]

    def _structure(self, symbols: list[Any] | None) -> dict[str, Any]:
        emission, durations = (each[0] if each and not each[1:] else each for each in (self.emission, self.durations))
        options: dict[str, Any] = {
            "emission": emission,
            "durations": durations,
            "order": self.order,
            "symbols": symbols,
        }
        options |= {"allowed": self._moves(), "formulas": self._formulas(), "exact": self.exact or None}
        return given_options(options | {"stationary": self.stationary, "censor_first": self.censor_first})

    @property
    def _is_double(self) -> bool:
        """With no --model, --order stands for a double chain, unless it is the emission's."""
        return self.order is not None and not set(self.emission or ()) & set(LAGGED)

    @property
    def named_models(self) -> list[str]:
        """Those that --model names, or the one that alone has the other flags."""
        parts = {path.partition(".")[0] for path in self._formulas() or ()}
        timed = self.like is None and (self.exact or "rates" in parts or OBSERVED in (self.emission or ()))
        return self.models or ([_CONTINUOUS] if timed else [])

    @property
    def takes_emission(self) -> bool:
        if self.like is not None:
            return False
        return any("emission" in KINDS[kind].options for kind in self.models) if self.models else not self._is_double

    @property
    def reads_symbols(self) -> bool:
        """Whether every column is surely symbols. A D-BMAP's are counts unless the file shows otherwise."""
        chains = {"double", "pairwise"}.intersection(self.models or ()) or (self._is_double and not self.models)
        return bool(chains or self.alphabet or set(self.emission or ()) in ({"categorical"}, {OBSERVED}))

    def _kinds(self, structure: dict[str, Any], has_covariates: bool) -> list[str]:
        """The models asked for, or else the usual one of those that take every flag that was given."""
        if self.models or self.like is not None:
            return self.models or ["hsmm"]
        if self.named_models:
            console.note(f"Took --model {_CONTINUOUS}, which suits the other flags.")
            return self.named_models
        moved = has_covariates and not self.formulas and "regression" not in (self.emission or ())
        usual = ["hmm", "hsmm"] if moved or self.target else ["hsmm", "hmm"]
        usual = [kind for kind in usual if kind in usual_models(structure)]
        able = [kind for kind in usual if set(needing_a_taker(structure)) <= set(KINDS[kind].options)]
        if isinstance(self._counts(), range) and len(able) == 2 and not (moved or self.target):
            return ["hmm", "hsmm"]
        kind = able[0] if able else "hsmm" if self.order is None else "double"
        if kind != "hsmm":
            console.note(f"Took --model {kind}, which suits the other flags.")
        return [kind]

    def run(
        self, y: Any, *, symbols: list[Any] | None, has_covariates: bool, measured: Array | None, weights: Array | None
    ) -> Fit[Any] | SwitchingFit:
        structure, counts = self._structure(symbols), self._counts()
        kinds = self._kinds(structure, has_covariates)
        shared = ("pseudocount", "prior", "starts", "max_iter", "tol", "seed")
        options: dict[str, Any] = structure | {name: getattr(self, name) for name in shared}
        options |= {"tied": self.tied or ()}
        if self.like is not None or self.fixed:
            options |= {"like": self.like and load(self.like), "fixed": self.fixed or ()}
        if measured is not None:
            options |= {"model": kinds[0], "memory": str(self.memory or "table"), "lags": self.lags, "states": counts}
            return SwitchingChain.learn(y, measured, **options)
        clusters = _counts_in("--clusters", self.clusters)
        options |= {"clusters": clusters, "shared": self.shared or (), "weights": weights}
        if len(kinds) == 1 and not isinstance(counts, range) and not self.criterion:
            return fit(y, counts, model=kinds[0], **options)
        sizes = [counts] if isinstance(counts, tuple) else counts or range(1, 6)
        choice = select(y, sizes, models=kinds, criterion=str(self.criterion or "bic"), **options)
        stopped = choice.best.interrupted or INTERRUPTED in choice.warnings
        return replace(
            choice.best, selection=choice, warnings=(*choice.warnings, *choice.best.warnings), interrupted=stopped
        )
