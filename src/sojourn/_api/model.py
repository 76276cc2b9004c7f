"""The verbs that every model has."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self, overload

import numpy as np

from sojourn._core import arguments as check
from sojourn._core.forecast import Forecast
from sojourn._core.limits import MAX_DRAWS
from sojourn._core.model_files import save_model
from sojourn._core.results import Path, Probabilities, Sample, SampledPaths, Statistics, for_caller
from sojourn._core.types import Array, Seed
from sojourn._data.inputs import Inputs
from sojourn._data.opening import held_rows
from sojourn._diagnostics.posterior import sample_paths
from sojourn._diagnostics.residuals import Residuals, residuals
from sojourn._diagnostics.stays import Stays, compare_stays
from sojourn._fit.em import Settings
from sojourn._fit.result import Fit, fit_model
from sojourn._inference.e_step import EStep
from sojourn._inference.forward_backward import Job, LocalPieces, forward_backward
from sojourn._inference.graph.max_product import PathScores, path_scores
from sojourn._inference.position import Position
from sojourn._models.base import BaseModel
from sojourn._models.with_state import with_last_state


class Model(BaseModel):
    """A hidden chain and what is observed of it. N is the number of states, and T that of rows.

    `y` may be an array, a list, a pandas or Polars object, or a table from `sojourn.read`. With several
    sequences, `covariates`, `labels` and `times` are given for all rows at once, or as a list with an entry for each.
    A label such as {1, 2} or "1|2" says that the state is one of those. Except in continuous time,
    gaps in a frame's regular time are missing steps, and results have the frame's own rows.
    """

    @overload
    def log_likelihood(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        weights: Any = None,
        by: None = None,
    ) -> float: ...

    @overload
    def log_likelihood(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        weights: Any = None,
        by: Literal["sequence", "step"],
    ) -> Array: ...

    def log_likelihood(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        weights: Any = None,
        by: str | None = None,
    ) -> float | Array:
        """log p(y), or -inf if the data are impossible.

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            weights: (sequences,) how many times each counts: 2 is the sequence twice.
            by: "sequence" for the score of each, or "step" for each log p(y_t | the past).

        Returns:
            A float or, with `by`, an array of shape (sequences,) or (T,).

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> round(model.log_likelihood([0.1, -0.3, 5.2]), 2)
        -5.93
        """
        given = Inputs(y, lengths, covariates, labels, times, weights=weights)
        if by is not None and check.choice("by", by, ("sequence", "step")) == "step":
            rows = self._rows(given)
            job = Job(lambda model, piece, steps, run, smoothed: run.step_logs, each_step=True)
            visits = forward_backward(self, LocalPieces(self, rows), job, strict=False)
            return rows.for_caller(np.concatenate([piece.taken for piece in visits]) * rows.row_weights())
        scores = self._source(given).log_likelihoods(self)
        return scores if by else float(scores.sum())

    def filter(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        method: str = "exact",
    ) -> Probabilities:
        """P(state at t | data up to t).

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            method: "exact", or an HSMM's quicker approximation "map-age".

        Returns:
            `Probabilities`, whose `probs` has shape (T, N).

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.filter([0.0, np.nan, 5.0]).probs[:, 0].round(2)
        array([1. , 0.9, 0. ])
        """
        return self._source(Inputs(y, lengths, covariates, labels, times)).probabilities(
            self._using(method), smooth=False
        )

    def smooth(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        method: str = "exact",
    ) -> Probabilities:
        """P(state at t | all the data).

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            method: "exact", or an HSMM's quicker approximation "map-age".

        Returns:
            `Probabilities`, whose `probs` has shape (T, N).

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.smooth([0.0, np.nan, 5.0]).probs[:, 0].round(2)
        array([1. , 0.5, 0. ])
        """
        return self._source(Inputs(y, lengths, covariates, labels, times)).probabilities(
            self._using(method), smooth=True
        )

    def viterbi(
        self, y: Any, *, lengths: Any = None, covariates: Any = None, labels: Any = None, times: Any = None
    ) -> Path:
        """The likeliest path of states.

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.

        Returns:
            A `Path`, whose `states` has shape (T,).

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.viterbi([0.1, -0.3, 5.2, 4.4]).states
        array([0, 0, 1, 1])
        """
        return self._source(Inputs(y, lengths, covariates, labels, times)).best_path(self)

    def path_scores(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        smooth: bool = False,
    ) -> PathScores:
        """The score of the best path through each state at each step.

        Args:
            y, lengths, covariates, labels: The data, as in `filter`.
            smooth: Score whole paths (the max-marginals), and not paths up to that step (the max-product filter).

        Returns:
            `PathScores`, whose `scores` has shape (T, N).
        """
        rows = self._rows(Inputs(y, lengths, covariates, labels, times))
        return for_caller(path_scores(self, rows, smooth=bool(smooth)), rows)

    def statistics(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        weights: Any = None,
        function: Callable[[Array], Any] | None = None,
        method: str = "exact",
        with_state: bool = False,
        max_age: int | None = None,
        with_age: bool = False,
    ) -> Statistics:
        """Expected jumps and occupation, given the data.

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            weights: (sequences,) how many times each counts: 2 is the sequence twice.
            function: Takes an array of rows and gives an entry for each, which is summed by state.
            method: "exact"; "viterbi" to count along the likeliest path; or an HSMM's "map-age".
            with_state: Also give each count jointly with the state at the last row. It costs a pass for each state.
            max_age: In an HSMM, also give the time spent and the stays ended at each age up to this one.
            with_age: As `with_state`, but jointly with the last state and its age, up to `max_age`: a pass for each.

        Returns:
            `Statistics`, with `jumps` (N, N), `occupation` (N,) and the `sums` of `function`.

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.statistics([0.1, -0.3, 5.2]).occupation.round(2)
        array([2., 1.])
        """
        source = self._source(Inputs(y, lengths, covariates, labels, times, weights=weights))
        if method == "viterbi":
            source, method = source.along_best_path(self), "exact"
        model, e_step = self._using(method)._counting_ages(max_age, with_age)._counting(), EStep(function=function)
        plain = model._reported(source.expect(model, e_step))
        return with_last_state(plain, model, source.by_last_state(model, e_step)) if with_state or with_age else plain

    def fit(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        weights: Any = None,
        max_iter: int = 1000,
        tol: float = 1e-6,
        fixed: str | Sequence[str] | Mapping[str, Any] = (),
        tied: str | Sequence[str] = (),
        pseudocount: float = 0.0,
        prior: float = 0.0,
        method: str = "exact",
        accelerate: bool = True,
    ) -> Fit[Self]:
        """Fit by EM, from these parameters. Zero probabilities stay zero.

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            weights: (sequences,) how many times each counts: 2 is the sequence twice.
            max_iter: The most passes over the data. 1 is one plain EM step.
            tol: Stop when a step adds less than this to the log-likelihood. 0 never stops early.
            fixed: Parameters to hold, such as "initial" or "emission.sd"; or a mapping from those to masks.
            tied: Parameters that all states share.
            pseudocount: Added to every count from which a probability is estimated.
            prior: Each state's emission also sees this many rows that are like the data as a whole.
            method: "viterbi" fits to the likeliest path alone, which is quick but biased where states overlap.
                With any method but "exact", `history` holds that method's own score.
            accelerate: Leap ahead when EM is slow, but never downhill. It is off if `tol` is 0.

        Returns:
            A `Fit`, whose `model` is the fitted one. This model is left as it is.

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.fit([0.0, 1.0, 7.0, 8.0, 7.5, 0.5], fixed="emission.sd").model.emission.mean.round(1)
        array([0.5, 7.5])
        """
        settings = Settings.checked(max_iter, tol, fixed, tied, pseudocount, prior, method, accelerate)
        return fit_model(
            self, self._source(Inputs(y, lengths, covariates, labels, times, weights=weights)).kept(), settings
        )

    def sample(self, n: int | None, seed: Seed = None, *, covariates: Any = None, times: Any = None) -> Sample:
        """Simulate one sequence.

        Args:
            n: How many steps it has.
            seed: A whole number or a NumPy generator. None gives another draw each time.
            covariates: (n, covariates), if the model reads any.
            times: (n,) in continuous time, where `n` may then be None. By default they are 0, 1, 2...

        Returns:
            A `Sample`, with `states` (n,) and `observations` (n,) or (n, features).

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.sample(100, seed=0).observations.shape
        (100,)
        """
        size, times = self._schedule("n", n, times, "times", MAX_DRAWS)
        blank = self._blank(size, covariates, "covariates")
        blank.timestamps = times
        states, observations = self._draw(blank, check.generator(seed))
        return Sample(states=states, observations=observations, names=self.names, times=blank.timestamps)

    def forecast(
        self,
        y: Any,
        steps: int | None,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        future_covariates: Any = None,
        future_times: Any = None,
    ) -> Forecast:
        """What follows the last sequence of `y`. With no rows, it starts from `initial`.

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            steps: How far ahead.
            future_covariates: (steps, covariates), if the model reads any.
            future_times: (steps,) in continuous time, where `steps` may then be None. Else they are a unit apart.

        Returns:
            A `Forecast`, with a row for each step ahead.

        >>> model = sj.HMM([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], sj.emissions.Gaussian([0, 5], 1))
        >>> model.forecast([0.1, 5.2, 4.9], steps=2).mean.round(1)
        array([4.5, 4.1])
        """
        rows, position = held_rows(Inputs(y, lengths, covariates, labels, times), self._layout), Position()
        layout = self._layout.after(rows)
        if len(rows):
            rows = self._encoded(rows.cut(int(rows.bounds[-2]), len(rows)))
            position = Position.after(
                rows, forward_backward(self, LocalPieces(self, rows), Job())[-1].last, self._lookback
            )
        return self._forecast_from(position, steps, future_covariates, layout, future_times)

    def sample_paths(
        self,
        y: Any,
        n: int,
        seed: Seed = None,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
    ) -> SampledPaths:
        """Independent paths of states, drawn from their law given all the data.

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            n: How many paths to draw.
            seed: A whole number or a NumPy generator. None gives other draws each time.

        Returns:
            `SampledPaths`, whose `states` has shape (n, T).
        """
        rows = self._rows(Inputs(y, lengths, covariates, labels, times))
        return for_caller(sample_paths(self, rows, n, check.generator(seed)), rows)

    def residuals(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        seed: Seed = 0,
    ) -> Residuals:
        """One-step-ahead pseudo-residuals: independent and standard normal, if the model is right.

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            seed: For the draws that spread a count or a symbol over its share of probability.

        Returns:
            `Residuals`, whose `values` has shape (T,) or (T, features).
        """
        rows = self._rows(Inputs(y, lengths, covariates, labels, times))
        return for_caller(residuals(self, rows, check.generator(seed)), rows)

    def stays(
        self,
        y: Any,
        *,
        lengths: Any = None,
        covariates: Any = None,
        labels: Any = None,
        times: Any = None,
        weights: Any = None,
    ) -> Stays:
        """How long each state lasts: by the model, and along the likeliest path.

        Args:
            y: One sequence, shape (T,) or (T, features), or a list of them. NaN is missing.
            lengths: (sequences,) how many rows each has, to cut one array into several.
            covariates: (T, covariates), if the model reads any. Named columns are matched by name.
            labels: (T,) the known state of each row, or None where it is unknown.
            times: (T,) the time of each row, for a `ContinuousHMM`.
            weights: (sequences,) how many times each counts: 2 is the sequence twice.

        Returns:
            `Stays`, which compares the two for each state.
        """
        return compare_stays(self, self._rows(Inputs(y, lengths, covariates, labels, times, weights=weights)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `sojourn.load` reads back exactly.

        Args:
            path: The file. One that is there already is replaced atomically.
        """
        save_model(self, path)
