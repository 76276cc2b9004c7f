"""A hidden semi-Markov model in hmmlearn's style."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sojourn._api.semi_markov import HSMM
from sojourn._core import arguments as check
from sojourn._core.constraints import Constraints
from sojourn._core.errors import SojournError
from sojourn._core.parameters import count_free
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array, Sums
from sojourn._data.in_memory import InMemory
from sojourn._models.markov.hmm import mean_stays
from sojourn._transitions.stationary import stationary_law
from sojourn.durations import Absorbing
from sojourn.durations._fitting import guess_law
from sojourn.emissions import Emission
from sojourn.estimators._arguments import NativeModel
from sojourn.estimators._attributes import Values
from sojourn.estimators._fitting import Stepper
from sojourn.estimators._gaussian import GaussianEstimator, GaussianHMM
from sojourn.estimators._wording import rewording

# The start is a hidden Markov model after this many steps on this many rows.
_MARKOV_STEPS, _EXCERPT = 20, 2**15


class GaussianHSMM(GaussianEstimator):
    """`GaussianHMM` with a law of its own for how long each state lasts.

    Args:
        durations: The family of those laws: a name such as "negative-binomial", "poisson" or "table", a law
            from `sojourn.durations`, or a list with one for each state.
        transmat_prior: A Dirichlet prior on the jumps. Its diagonal has no counterpart in the model.
        params, init_params: As in `GaussianHMM`, with "d" for `durations_`.

    The other arguments are those of `GaussianHMM`.

    Attributes:
        transmat_: (N, N) where a stay leads when it ends. The diagonal is zero.
        durations_: A law from `sojourn.durations` for each state.
        startprob_ (N,), means_ (N, F), covars_ (N, F, F), n_features, monitor_, model_.
    """

    _letters: ClassVar[Mapping[str, str]] = {**GaussianHMM._letters, "d": "durations_"}

    def __init__(
        self,
        n_components: int = 1,
        covariance_type: str = "diag",
        *,
        durations: Any = "negative-binomial",
        min_covar: float = 1e-3,
        startprob_prior: Any = 1.0,
        transmat_prior: Any = 1.0,
        means_prior: Any = 0,
        means_weight: Any = 0,
        covars_prior: Any = 1e-2,
        covars_weight: Any = 1,
        algorithm: str = "viterbi",
        random_state: Any = None,
        n_iter: int = 100,
        tol: float = 1e-2,
        verbose: bool = False,
        params: str = "stmcd",
        init_params: str = "stmcd",
    ) -> None:
        self._keep(locals())

    @rewording()
    def get_stationary_distribution(self) -> Array:
        """The chain's long-run law.

        Returns:
            (n_components,) the share of time in each state.
        """
        model: Any = self.model_
        # Only the mean stays matter, so a Markov chain with those has the same shares.
        leave = 1 / np.array([law.mean for law in model.durations])
        return stationary_law(np.diag(1 - leave) + leave[:, None] * model.jumps, "transmat_")

    def _chained(self, initial: Array, values: Values, emission: Emission) -> NativeModel:
        jumps = check.reals("transmat_", values["transmat_"], (len(initial),) * 2)
        with rewording():
            return HSMM(initial, jumps, values["durations_"], emission)

    def _read(self, model: Any) -> Values:
        found = {"startprob_": model.initial, "transmat_": model.jumps} | self._read_emission(model.emission)
        return {name: np.array(value) for name, value in found.items()} | {"durations_": list(model.durations)}

    def _with_chain_priors(self, model: Any, sums: Sums, first: Array, moves: Array) -> Sums:
        # Sequences begin at the first age of a state.
        begun, cells = sums["first"].copy(), model._chain.offsets[:-1]
        begun[cells] = np.maximum(begun[cells] + first, 0)
        return sums | {"first": begun, "jumps": np.maximum(sums["jumps"] + moves, 0)}

    def _markov_start(self, source: InMemory, kept: Values, width: int, rng: np.random.Generator) -> Any:
        shared = GaussianHMM().get_params().keys() - {"transmat_prior", "params", "init_params", "implementation"}
        markov = GaussianHMM(**{name: getattr(self, name) for name in shared})
        kept = {name: value for name, value in kept.items() if name not in ("transmat_", "durations_")}
        markov.params = "".join(letter for letter, name in markov._letters.items() if name not in kept)
        model, step = markov._start(source.rows, kept, width, rng), Stepper(markov, width)
        for _ in range(_MARKOV_STEPS):
            model = step(model, source)[1]
        return model

    def _start(self, rows: Sequences, kept: Values, width: int, rng: np.random.Generator) -> NativeModel:
        n, source = self._n_states, InMemory(InMemory(rows).excerpt(_EXCERPT))
        families = self.durations if isinstance(self.durations, list | tuple) else [self.durations] * n
        if len(families) != n:
            raise SojournError(f"durations must be one law for all states, or a list of {n}.")
        markov = self._markov_start(source, kept, width, rng)
        stays = np.minimum(mean_stays(markov.transitions), len(rows))
        seen = markov._best_path(source.encoded(markov)).segments()
        longest = [int(seen.length[seen.state == state].max(initial=2 * stays[state])) for state in range(n)]
        laws = [guess_law(*start) for start in zip(families, stays, longest, strict=True)]
        jumps = (markov.transitions * stays[:, None] + 0.01 / n) * (1 - np.eye(n))
        guessed = self._read_emission(markov.emission) | {
            "startprob_": np.full(n, 1 / n),
            "transmat_": jumps / jumps.sum(axis=1, keepdims=True) if n > 1 else jumps,
            "durations_": laws if n > 1 else [Absorbing()],
        }
        return self._model(guessed | kept, width)

    def _n_parameters(self, model: Any) -> int:
        n, laws = model.n_states, sum(count_free(law, Constraints()) for law in model.durations)
        return int(n - 1 + n * max(n - 2, 0) + laws + self._n_emission_parameters(model.emission))
