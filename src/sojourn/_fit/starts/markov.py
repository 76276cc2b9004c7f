"""How HMMs and HSMMs are started from data alone."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.formulas.codes import coded
from sojourn._core.formulas.formula import Formula
from sojourn._core.labels import Names
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.dataset import Dataset
from sojourn._fit.islands import row_islands
from sojourn._fit.ordering import state_order
from sojourn._fit.starts.base import Build, Initialiser
from sojourn._fit.starts.formulas import by_parameter, detrended, is_regression, starters, with_formulas
from sojourn._fit.starts.partitions import rough_transitions, soften, standardised
from sojourn._models.base import BaseModel
from sojourn._models.markov.hmm import BaseHMM, mean_stays
from sojourn._models.semi_markov.hsmm import BaseHSMM
from sojourn._transitions.logit import Logit
from sojourn.durations import Absorbing, Duration, Gamma, Geometric, NegativeBinomial, Weibull
from sojourn.durations._fitting import guess_law
from sojourn.emissions import ByAge, Categorical, Emission
from sojourn.emissions._catalog import blank

# So few stays say nothing of a law's shape, and at this length a law that has one makes every pass slow.
_FEW_STAYS, _LONG_STAY = 10, 500


def _memoryless(law: Duration, mean: float) -> Duration | None:
    """The geometric law as a member of this one's family, if it is one."""
    if isinstance(law, Gamma | Weibull):
        return type(law)(shape=1.0, scale=-1 / np.log1p(-1 / mean))
    if isinstance(law, NegativeBinomial):
        return NegativeBinomial(mean, 1.0)
    return Geometric(mean) if isinstance(law, Geometric) else None


class MarkovInitialiser(Initialiser):
    options: ClassVar[tuple[str, ...]] = ("emission", "stationary", "transitions", "formulas")
    #: What `formulas=` may name.
    formula_parts: ClassVar[tuple[str, ...]] = ("initial", "transitions", "emission")

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        super().__init__(build, rows, n_states, names, options, rules)
        self.stationary = bool(options.get("stationary"))
        self.formulas, spec = starters(options, rows, self.formula_parts), options.get("emission", "gaussian")
        if self.stationary and "initial" in self.formulas:
            raise SojournError("A stationary start has no initial law of its own. Leave its formula out.")
        rows = coded(rows) if rows.for_formulas else rows
        by_position = not self.formulas or is_regression(spec)
        self.blank = blank(spec, rows if by_position else replace(rows, covariates=None), n_states)
        self._dependent = by_parameter(self.blank, self.formulas)
        self.rows = replace(rows, values=self.blank._encode(rows))
        self.symbolic = np.array([alphabet is not None for alphabet in self.blank._alphabets()] or [False] * n_states)
        self.features, self._islands = standardised(self.rows.values, self.symbolic), row_islands(self.rows.values)
        self.sortable = self.blank.n_states > 0
        # Covariates that the emission does not read can only be meant for the transitions.
        unread = rows.covariates is not None and not (self.blank._n_covariates or self.blank._formulas or self.formulas)
        kind = options.get("transitions", "logit" if unread else "constant")
        self.logit = check.choice("transitions", kind, ("constant", "logit")) == "logit"
        self._moves_formula = self.formulas.get("jumps", self.formulas.get("transitions"))
        if self._moves_formula and "transitions" in options:
            raise SojournError("The transitions have a formula. Leave " + argument("transitions") + " out.")
        if self.logit and (rows.covariates is None or np.isnan(rows.covariates).all(axis=0).any()):
            raise SojournError('transitions="logit" needs ' + argument("covariates") + ", with values in every column.")

    @classmethod
    def reads_symbols(cls, options: Mapping[str, Any]) -> bool:
        spec = options.get("emission", "gaussian")
        specs = spec if isinstance(spec, list | tuple) else getattr(spec, "families", [spec])
        named = ("categorical", "binomial", "zero-inflated-binomial", Categorical)
        return any(s in named or isinstance(s, Categorical) for s in specs)

    @classmethod
    def options_of(cls, like: Any) -> dict[str, Any]:
        return super().options_of(like) | {"transitions": "constant", "stationary": False}

    def _moves(self, matrix: Array) -> Array | Logit | Formula:
        if self._moves_formula:
            kept = matrix if self.allowed is None else matrix * self.allowed
            return self._moves_formula("moves", kept)
        if not self.logit or self.rows.covariates is None:
            return matrix
        centre = np.nanmean(self.rows.covariates, axis=0)
        return Logit(matrix, np.zeros((*matrix.shape, len(centre))), centre)

    @cached_property
    def _residuals(self) -> Array:
        return detrended(self.features, with_formulas(self.blank, self._dependent), self.rows)

    def start(self, attempt: int, rng: np.random.Generator) -> BaseModel:
        states = self._partition(
            self._residuals if self._dependent and attempt % 3 != 1 else self.features, attempt, rng
        )
        blur = 0.3 if self.symbolic.any() else 1e-3 if attempt == 0 or rng.random() < 0.5 else 0.1
        return self.start_from(states, blur, 0.0 if attempt == 0 or rng.random() < 0.3 else 0.7)

    def start_from(self, states: Array, blur: float, stickiness: float) -> BaseModel:
        """The HMM of a state for each row, with `blur` as in `soften` and `stickiness` as in `rough_transitions`."""
        n, emission = self.n_states, self.emission_from(states, blur)
        matrix = rough_transitions(states, n, stickiness)
        initial: Any = "stationary" if self.stationary else np.full(n, 1 / n)
        if start := self.formulas.get("initial"):
            initial = start("softmax", initial)
        build = partial(
            BaseHMM if self.staged else self.build, initial, self._moves(matrix), emission, names=self.names
        )
        # Its laws were made to sum to 1, and the emission has been checked.
        return check.deferred(build) if self.blank._is_builtin and not self.formulas else build()

    def emission_from(self, states: Array, blur: float) -> Emission:
        weights = soften(states, self.n_states, blur, self._islands)

        def fitted(family: Emission) -> Emission:
            steps, rules = 0 if self.rules.held.get("emission") is True else 3, self.rules.within("emission")
            if family._is_builtin:
                quick: Emission = family._packed(self.rows, rules).fitted(weights, steps)
                return quick
            for _ in range(steps):
                family = family.update(family._sums(self.rows, weights), rules.fresh())
            return family

        return fitted(with_formulas(fitted(self.blank), self._dependent)) if self._dependent else fitted(self.blank)


class SemiMarkovInitialiser(MarkovInitialiser):
    options = ("emission", "stationary", "transitions", "durations", "censor_first", "bands", "formulas")
    formula_parts = ("initial", "durations", "jumps", "transitions", "emission")
    staged = True
    moves_hold_stays = False

    def __init__(
        self, build: Build, rows: Sequences, n_states: int, names: Names, options: Mapping[str, Any], rules: Constraints
    ) -> None:
        super().__init__(build, rows, n_states, names, self._ageless(options), rules)
        self.template = options.get("emission")
        self.censor_first, self.bands = bool(options.get("censor_first")), options.get("bands")
        laws = options.get("durations", "negative-binomial")
        if isinstance(laws, list | tuple) and len(laws) != n_states:
            raise SojournError(name_of("durations") + f" must be one law for all states, or a list of {n_states}.")
        self.laws = list(laws) if isinstance(laws, list | tuple) else [laws] * n_states
        self.sortable &= all(law == self.laws[0] for law in self.laws)
        self._may_simplify = "durations" not in options and not any(name.startswith("durations") for name in rules.ties)
        for law in self.laws:
            guess_law(law, 2.0, 2)
        if (self.logit or self._moves_formula) and (n_states < 3 or self.bands is not None):
            raise SojournError(
                "In an HSMM, covariates decide where a jump leads, which takes 3 or more states and no bands. "
                'For covariates that decide how long a state lasts, put a formula on "durations", or use '
                + argument("model", "hmm")
                + "."
            )

    @staticmethod
    def _ageless(options: Mapping[str, Any]) -> Mapping[str, Any]:
        spec = options.get("emission")
        return {**options, "emission": spec.family} if isinstance(spec, ByAge) else options

    @classmethod
    def reads_symbols(cls, options: Mapping[str, Any]) -> bool:
        return super().reads_symbols(cls._ageless(options))

    def restricted(self, model: BaseModel) -> BaseModel:
        model = super().restricted(model)
        if self.allowed is None or not isinstance(model, BaseHSMM):
            return model
        last = self.allowed.sum(axis=1) == 1
        laws = [Absorbing() if never_left else law for never_left, law in zip(last, model.durations, strict=True)]
        jumps = model.jumps * ~last[:, None] if isinstance(model.jumps, np.ndarray) else model.jumps
        return model._replace(durations=laws, jumps=jumps)

    @classmethod
    def options_of(cls, like: Any) -> dict[str, Any]:
        laws = [law if law._parameters() else "geometric" for law in like.durations]
        return super().options_of(like) | {"durations": laws}

    def _aged(self, emission: Emission) -> Emission:
        """Each state's law, in all the template's bands of age."""
        if not isinstance(self.template, ByAge):
            return emission
        bands = self.template.bands
        return ByAge(emission._reorder(np.arange(self.n_states).repeat(len(bands))), bands)

    def remarks(self, model: BaseHSMM) -> list[str]:
        return [
            f"State {name} has too few stays to learn their shape from, so its law is Geometric, as in an HMM."
            for name, law in zip(model._state_names, model.durations, strict=True)
            if self._may_simplify and isinstance(law, Geometric)
        ]

    def promote(self, model: BaseHMM, source: Dataset) -> BaseModel:
        n = self.n_states
        if n == 1:
            return self.build([1.0], [[0.0]], [Absorbing()], self._aged(model.emission), names=self.names)
        if self.labels is None and self.blank.n_states and self.allowed is None:
            model = model._reorder(state_order(model, self.rows))
        stays = np.minimum(mean_stays(model._transitions.typical), source.size(model).rows)
        longest, shapeless = [0] * n, self._may_simplify & (stays > _LONG_STAY)
        # Only a table needs the longest stay, and decoding costs a pass and its compiling.
        if shapeless.any() or not all(isinstance(law, str) and law != "table" for law in self.laws):
            seen = model._best_path(model._encoded(source.excerpt(2**20))).segments()
            longest = [int(seen.length[seen.state == state].max(initial=2 * stays[state])) for state in range(n)]
            rows = np.bincount(seen.state, seen.length, n) * (source.size(model).rows / seen.length.sum())
            shapeless &= rows < _FEW_STAYS * stays
        laws = [Geometric if plain else law for plain, law in zip(shapeless, self.laws, strict=True)]
        jumps = (model._transitions.typical * stays[:, None] + 0.01 / n) * (1 - np.eye(n))
        jumps /= jumps.sum(axis=1, keepdims=True)
        return self.build(
            model._initial.argument if self.stationary or model._initial.formulas else 0.9 * model.initial + 0.1 / n,
            self._moves(jumps) if self.bands is None else np.tile(jumps, (np.size(self.bands), 1, 1)),
            [guess_law(*start) for start in zip(laws, stays, longest, strict=True)],
            self._aged(model.emission),
            bands=self.bands,
            censor_first=self.censor_first,
            names=self.names,
            hazard=self._hazard(),
        )

    def _hazard(self) -> Formula | None:
        start = self.formulas.get("durations")
        return start("hazard", np.zeros(self.n_states)) if start else None

    def nest(self, model: BaseHMM, like: BaseHSMM) -> BaseModel | None:
        n = self.n_states
        if n == 1 or self.logit or self._moves_formula or not all(law == self.laws[0] for law in self.laws):
            return None
        moves = (model._transitions.typical + 1e-12) * (1 - np.eye(n))
        stays = np.maximum(1 / moves.sum(axis=1), 1 + 1e-6)
        asked = guess_law(self.laws[0], 2.0, 2)
        shapeless = self._may_simplify and any(isinstance(law, Geometric) for law in like.durations)
        laws = [Geometric(stay) if shapeless and stay > _LONG_STAY else _memoryless(asked, stay) for stay in stays]
        if None in laws:
            return None
        jumps = moves / moves.sum(axis=1, keepdims=True)
        return like._replace(
            initial=model._initial.argument,
            jumps=jumps if self.bands is None else np.tile(jumps, (np.size(self.bands), 1, 1)),
            durations=laws,
            hazard=self._hazard(),
            emission=self._aged(model.emission),
        )
