"""What a model comes to at given values of its covariates."""

from collections.abc import Callable, Mapping
from typing import Any, Self, overload

import numpy as np

from sojourn._api.model import Model
from sojourn._core import arguments as check
from sojourn._core.component import Kind
from sojourn._core.errors import SojournError
from sojourn._core.formulas.setting import Setting
from sojourn._core.messages import argument, name_of
from sojourn._core.sequences import Sequences
from sojourn._core.types import Array
from sojourn._data.arrays import stacked
from sojourn._data.frames import is_frame
from sojourn._data.inputs import checked
from sojourn._fit.uncertainty.derived import check_errors, interval, of_other_model
from sojourn._fit.uncertainty.result import Uncertainty


class Conditional(Model):
    """A model whose parts may depend on covariates."""

    @overload
    def at(self, covariates: Any = None, *, errors: None = None) -> Self: ...

    @overload
    def at(self, covariates: Any = None, *, errors: Uncertainty) -> Uncertainty: ...

    def at(self, covariates: Any = None, *, errors: Uncertainty | None = None) -> Self | Uncertainty:
        """The plain model that holds while the covariates keep given values.

        Args:
            covariates: One value of each, as in {"rain": 1, "site": "south"}. A lag of one has that value too. By
                default they are typical, as in the summary of a fit.
            errors: `fit.uncertainty()` or `fit.bootstrap()`, of the fit that gave this model, to get intervals.

        Returns:
            A model of the same class that reads no covariates or, with `errors`, the `Uncertainty` of that model's
            parameters and mean stays.

        >>> moves = sj.Formula("rain", [[0, -np.log(9)], [0, 0]], {"rain": [[0, np.log(9)], [0, 0]]})
        >>> model = sj.HMM([1, 0], moves, sj.emissions.Poisson([1, 6]))
        >>> model.at({"rain": 0}).transitions.round(2).tolist()
        [[0.9, 0.1], [0.5, 0.5]]
        """
        setting = self._setting(covariates)
        plain: Self = self._held(setting)
        if plain._n_covariates:
            raise SojournError("A part of your own reads the covariates, so this model has no plain form.")
        plain = plain._noting({name: value for name, value in self._about.items() if name != "covariates"})
        if errors is None:
            return plain
        return of_other_model(check_errors(errors, self), lambda model: model._held(setting))

    def _setting(self, covariates: Any) -> Setting:
        if covariates is None:
            return Setting()
        if not self._n_covariates:
            raise SojournError("This model depends on no covariate. Leave " + argument("covariates") + " out.")
        if hasattr(covariates, "iloc") and covariates.ndim == 1:  # one row of a frame
            covariates = covariates.to_dict()
        if not isinstance(covariates, Mapping) and not is_frame(covariates):
            covariates = np.array(covariates, object, ndmin=2)
        table, names = stacked("covariates", [covariates], self._layout.covariates if self._covariates_read else None)
        if len(table) != 1:
            raise SojournError(name_of("covariates") + f" must give one value of each, but has {len(table):,} rows.")
        row = Sequences(np.zeros((1, 1)), np.array([0, 1]), covariates=table, for_formulas=bool(self._formulas))
        row.covariate_names = names
        if self._covariates_read or names is None:
            return Setting(self._with_covariates(checked(row)))
        return Setting(checked(row))

    def _with(self, errors: Any, figure: Callable[[Any], Array], kind: Kind) -> Any:
        return figure(self) if errors is None else interval(check_errors(errors, self), figure, kind)

    def _of_chain(self, figure: Callable[[Any], Array], kind: Kind, covariates: Any, errors: Any) -> Any:
        """A figure that depends only on how the chain moves, and so needs only the covariates of that."""
        setting = self._setting(covariates)
        return self._with(errors, lambda model: figure(model._held(setting, but=("initial", "emission"))), kind)

    def _unless_varying(self, what: str, covariates: Any) -> Any:
        """A figure at typical covariates would pass for an average over them, which it is not."""
        if covariates is None and self._held(Setting(), but=("initial", "emission")) is not self:
            raise SojournError(
                f"Moves that depend on covariates have no {what}. Give "
                + argument("covariates")
                + " one value of each, or ask model.at(), which holds at typical ones."
            )
        return covariates


class Stepping(Conditional):
    """One in discrete time."""

    def mean_stays(self, *, covariates: Any = None, errors: Uncertainty | None = None) -> Any:
        """How many steps one stay in each state lasts, on average. It is infinite for a state that is never left.

        Args:
            covariates: One value of each that the moves depend on, as in {"rain": 1}. By default they are typical.
            errors: `fit.uncertainty()` or `fit.bootstrap()`, of the fit that gave this model, to get intervals.

        Returns:
            (N,) lengths or, with `errors`, an `Interval` of them.
        """

        def stays(model: Any) -> Array:
            model._transitions.constant("single mean stay", " Use stays(y).")
            return np.asarray(model._describe()["stay"], float)

        return self._of_chain(stays, "length", covariates, errors)

    def long_run(self, *, covariates: Any = None, errors: Uncertainty | None = None) -> Any:
        """The share of time that the chain spends in each state in the long run.

        Args:
            covariates: One value of each that the moves depend on, if there are any. They are taken to last for ever.
            errors: As in `mean_stays`.

        Returns:
            (N,) shares that sum to 1 or, with `errors`, an `Interval` of them.
        """
        covariates = self._unless_varying("long-run law", covariates)
        plain = super().long_run.__func__  # type: ignore[misc]
        return self._of_chain(plain, "unit", covariates, errors)


class Markovian(Stepping):
    """One whose next state depends on the present one, and not on its age."""

    def transition_matrix(self, time: Any = 1, *, covariates: Any = None, errors: Uncertainty | None = None) -> Any:
        """The chance of being in each state some steps after being in each.

        Args:
            time: A number of steps, or (K,) of them.
            covariates, errors: As in `mean_stays`.

        Returns:
            (N, N) or (K, N, N) chances from row to column or, with `errors`, an `Interval` of them.

        >>> sj.HMM([1, 0], [[0.5, 0.5], [0, 1]], sj.emissions.Poisson([1, 6])).transition_matrix(2).tolist()
        [[0.25, 0.75], [0.0, 1.0]]
        """
        steps = check.reals("time", time, (), (None,))
        check.require("time", steps, (steps >= 0) & (steps <= 1e9) & (steps % 1 == 0), "a whole number from 0 to 1e9")

        def powers(model: Any) -> Array:
            matrix = model._transitions.constant("single matrix", " Read those that you need from transitions.")
            found = [np.linalg.matrix_power(matrix, int(count)) for count in steps.ravel()]
            return np.reshape(found, (*steps.shape, *matrix.shape))

        return self._of_chain(powers, "unit", covariates, errors)
