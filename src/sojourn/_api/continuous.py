"""The hidden Markov model in continuous time, as users call it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sojourn._api.conditional import Conditional
from sojourn._core.component import Kind
from sojourn._core.errors import SojournError
from sojourn._core.forecast import Forecast
from sojourn._core.results import Sample
from sojourn._core.types import Array, Seed
from sojourn._data.inputs import Inputs
from sojourn._data.times import as_spans
from sojourn._diagnostics.prevalence import Prevalence, prevalence
from sojourn._fit.uncertainty.result import Uncertainty
from sojourn._models.continuous import figures
from sojourn._models.continuous.hmm import BaseContinuousHMM
from sojourn._transitions.stationary import stationary_law


class ContinuousHMM(Conditional, BaseContinuousHMM):
    """A hidden Markov model in continuous time, for rows that come at any times. Every verb takes `times=`.

    Times are numbers, dates or time spans, and by default a frame's index or a table's time column. Rows of a
    sequence that have the same time see the same state. A time that goes back is an error.

    Args:
        initial: (N,) the law of the state at each sequence's first row, or "stationary" for the long-run law.
        rates: (N, N) how often each move is made in a unit of time, from row to column, with 0 on the diagonal.
            A move whose rate is 0 is never made. To depend on covariates: a `Formula`.
        emission: A family from `sojourn.emissions`, or "observed" if `y` is the state's number or name.
        exact: The absorbing states whose entry is timed exactly, as death is. A row is in one only if its label, or
            a symbol that no other state gives, says so.
        names: A name for each state.
        unit: The unit of time in which dates are counted, such as "hour" or "year". It is a day by default.

    Example:
        >>> model = sj.ContinuousHMM([1, 0], [[0, 0.1], [0.5, 0]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.viterbi([0.1, -0.4, 5.2, 4.7], times=[0, 0.5, 7, 7.2]).states.tolist()
        [0, 0, 1, 1]
    """

    def sample(self, n: int | None = None, seed: Seed = None, *, covariates: Any = None, times: Any = None) -> Sample:
        """Simulate one sequence.

        Args:
            n, seed, covariates: As in `Model.sample`.
            times: (n,) when it is seen, which makes `n` needless. By default they are 0, 1, 2...

        Returns:
            A `Sample`. In its `times`, a row that enters an `exact` state is moved back to the moment of entry.
        """
        return super().sample(n, seed, covariates=covariates, times=times)

    def forecast(self, y: Any, steps: int | None = None, *, future_times: Any = None, **given: Any) -> Forecast:
        """What follows the last sequence of `y`. With no rows, it starts from `initial` at the first future time.

        Args:
            y, steps, given: As in `Model.forecast`, with `times`, `lengths`, `future_covariates` and the rest.
            future_times: (steps,) on the clock of `times`, which makes `steps` needless. By default a unit apart.

        Returns:
            A `Forecast`, with a row for each future time.
        """
        return super().forecast(y, steps, future_times=future_times, **given)

    def mean_stays(self, *, covariates: Any = None, errors: Uncertainty | None = None) -> Any:
        """How long one stay in each state lasts, on average. It is infinite for an absorbing state.

        Args:
            covariates: One value of each that the rates depend on, as in {"age": 50}. By default they are typical.
            errors: `fit.uncertainty()` or `fit.bootstrap()`, of the fit that gave this model, to get intervals.

        Returns:
            (N,) times or, with `errors`, an `Interval` of them.
        """
        return self._figure(figures.mean_stays, "positive", covariates, errors)

    def transition_matrix(self, time: Any, *, covariates: Any = None, errors: Uncertainty | None = None) -> Any:
        """The chance of being in each state some time after being in each.

        Args:
            time: A span of time, or (K,) of them.
            covariates, errors: As in `mean_stays`.

        Returns:
            (N, N) or (K, N, N) chances from row to column or, with `errors`, an `Interval` of them.

        >>> model = sj.ContinuousHMM([1, 0], [[0, np.log(2)], [0, 0]], "observed")
        >>> model.transition_matrix(2).round(2).tolist()
        [[0.25, 0.75], [0.0, 1.0]]
        """
        spans = as_spans("time", time, self.unit, (), (None,))
        return self._figure(lambda rates: figures.transition_matrices(rates, spans), "unit", covariates, errors)

    def total_stays(self, horizon: Any = None, *, covariates: Any = None, errors: Uncertainty | None = None) -> Any:
        """The expected time in each state, over all its stays.

        Args:
            horizon: How much time to count. By default all: then a state that recurs for ever has an infinite total.
            covariates, errors: As in `mean_stays`.

        Returns:
            (N, N) the time in the column's state from a start in the row's or, with `errors`, an `Interval`.
        """
        endless = horizon is None or (isinstance(horizon, float) and horizon == np.inf)
        span = np.inf if endless else float(as_spans("horizon", horizon, self.unit, ()))
        return self._figure(lambda rates: figures.total_stays(rates, span), "positive", covariates, errors)

    def long_run(self, *, covariates: Any = None, errors: Uncertainty | None = None) -> Any:
        """The share of time that the chain spends in each state in the long run.

        Args:
            covariates, errors: As in `mean_stays`.

        Returns:
            (N,) shares that sum to 1 or, with `errors`, an `Interval` of them.
        """
        return self._figure(lambda rates: stationary_law(rates, "rates"), "unit", covariates, errors)

    def hazard_ratios(self, *, errors: Uncertainty | None = None) -> dict[str, Any]:
        """The factor by which one more unit of a covariate multiplies each rate. The rates must be a `Formula`.

        Args:
            errors: As in `mean_stays`.

        Returns:
            For each column of the formula: (N, N) factors, which are 1 where there is no move; or an `Interval`.
        """
        if not getattr(self.rates, "columns", ()):
            raise SojournError(
                'These rates depend on no covariate. Fit them with a formula, as in formulas={"rates": "age + sex"}.'
            )

        def ratios(column: int, model: Any) -> Array:
            return np.asarray(np.exp(model.rates.coefficients[..., column] * model.rates.allowed))

        return {name: self._with(errors, partial(ratios, k), "positive") for k, name in enumerate(self.rates.columns)}

    def prevalence(
        self,
        y: Any,
        at: Any = None,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        weights: Any = None,
    ) -> Prevalence:
        """The share of sequences in each state as time goes by, observed and expected.

        Args:
            y, lengths, covariates, labels, times, weights: The data, as in `log_likelihood`.
            at: (K,) spans of time since each sequence's first row. By default they are 11 that cover the data.

        Returns:
            A `Prevalence`, which prints as a table. `sojourn.plots.prevalence` draws it.
        """
        at = None if at is None else as_spans("at", at, self.unit, (), (None,)).reshape(-1)
        return prevalence(self, self._rows(Inputs(y, lengths, covariates, labels, times, weights)), at)

    def _figure(self, of_rates: Callable[[Array], Array], kind: Kind, covariates: Any, errors: Any) -> Any:
        return self._of_chain(lambda model: of_rates(model.rates), kind, covariates, errors)
