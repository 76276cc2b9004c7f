"""The hidden semi-Markov model, as users call it."""

from typing import Any

from numpy.typing import ArrayLike

from sojourn._api.conditional import Stepping
from sojourn._core import arguments as check
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_AGES, MAX_DRAWS
from sojourn._core.results import for_caller
from sojourn._data.inputs import Inputs
from sojourn._fit.uncertainty.result import Uncertainty
from sojourn._models.base import BaseModel
from sojourn._models.semi_markov.ages import Ages, TimeLeft, ages_of, time_left_of
from sojourn._models.semi_markov.by_age import CountingAges
from sojourn._models.semi_markov.estimated_age import MapAge, MapAgePerState
from sojourn._models.semi_markov.hsmm import BaseHSMM


class HSMM(Stepping, BaseHSMM):
    """A hidden semi-Markov model: each state has its own law of how long it lasts.

    Args:
        initial: (N,) the law of the first state, or "stationary" for the long-run law of state and age.
        jumps: (N, N) where a sojourn leads, with a zero diagonal. (D, N, N) gives a matrix for each length
            of the sojourn that ends, the last for all longer ones. To depend on covariates: a `Formula` or `Logit`.
        durations: A law from `sojourn.durations`, or a frozen SciPy discrete law, for each state.
        emission: A family from `sojourn.emissions`; inside `ByAge`, it depends on the age too.
        bands: The least length that each matrix of `jumps` serves, such as [1, 5, 20].
        censor_first: If true, a sequence begins at a random moment of a sojourn, not at its start.
        names: A name for each state.
        hazard: A `Formula` with an intercept of 0 for each state, which adds to the log-odds that a stay ends. The
            `durations` then hold at its `centre`, as do the covariates before a censored or stationary start.

    Attributes:
        initial: (N,) always as probabilities. `stationary` says whether they are the long-run law.

    Example:
        >>> stays = [sj.durations.Poisson(6), sj.durations.Geometric(2)]
        >>> model = sj.HSMM([0.5, 0.5], [[0, 1], [1, 0]], stays, sj.emissions.Gaussian([0, 5], [1, 1]))
        >>> model.viterbi([0.1, -0.4, 0.3, 5.2, 4.7]).states.tolist()
        [0, 0, 0, 1, 1]
        >>> model.long_run().round(2).tolist()
        [0.75, 0.25]
    """

    def transitions_at(self, age: ArrayLike, *, covariates: Any = None, errors: Uncertainty | None = None) -> Any:
        """The chances of the next state, staying included, after a step at a given age.

        Args:
            age: A whole number from 1, or (N,) one for each state.
            covariates, errors: As in `long_run`.

        Returns:
            (N, N) chances from row to column or, with `errors`, an `Interval` of them.
        """
        covariates = self._unless_varying("single matrix", covariates)
        return self._of_chain(lambda model: BaseHSMM.transitions_at(model, age), "unit", covariates, errors)

    def ages(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        smooth: bool = False,
        max_age: int | None = None,
    ) -> Ages:
        """How long the sojourn has lasted at each step. Its first step has age 1.

        Args:
            y, lengths, covariates, labels: The data, as in `filter`.
            smooth: Use all the data, and not the past alone.
            max_age: Also give the whole law of state and age, up to this age.

        Returns:
            `Ages`, with a row for each step.
        """
        most = None if max_age is None else check.whole("max_age", max_age, least=1)
        rows = self._rows(Inputs(y, lengths, covariates, labels))
        return for_caller(ages_of(self, rows, bool(smooth), most), rows)

    def time_left(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, within: int = 1
    ) -> TimeLeft:
        """How much longer each step's sojourn will last, from the past alone.

        Args:
            y, lengths, covariates, labels: The data, as in `filter`.
            within: The number of steps for which to give the chance of a switch.

        Returns:
            `TimeLeft`, with a row for each step.
        """
        if self.hazard:
            raise SojournError(
                "The time left depends on covariates that are yet to come. Give them to forecast(future_covariates=), "
                "or ask model.at(covariates), which holds them at given values."
            )
        steps = check.whole("within", within, least=1, most=MAX_DRAWS)
        rows = self._rows(Inputs(y, lengths, covariates, labels))
        return for_caller(time_left_of(self, rows, steps), rows)

    def _using(self, method: str) -> BaseModel:
        if check.choice("method", method, ("exact", "map-age", "map-age-per-state")) == "exact":
            return self
        if self.hazard:
            raise SojournError(f"method={method!r} cannot run stays that depend on covariates. Leave it out.")
        if len(self._emission_bands) > 1:
            raise SojournError(
                f"method={method!r} cannot run ByAge emissions, which need the law of the age. Leave it out."
            )
        return (MapAge if method == "map-age" else MapAgePerState)._of(self)

    def _counting_ages(self, max_age: int | None, with_age: bool = False) -> BaseModel:
        if max_age is None:
            return super()._counting_ages(max_age, with_age)
        return CountingAges(self, check.whole("max_age", max_age, least=1, most=MAX_AGES), with_age)
