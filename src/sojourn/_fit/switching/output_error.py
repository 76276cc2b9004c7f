"""Fit the equation by the error of the estimate itself.

Least squares on the target's own lags trains a forecaster that sees them. In use they are never seen, and its errors
pile up. Here the regimes share one memory, so the estimate is the drift convolved with that memory's response: linear
in the drift's coefficients, which leaves a search over the few numbers that shape the memory.
"""

import numpy as np

from sojourn._core.types import Array
from sojourn._diagnostics.posterior import sample_paths
from sojourn._fit.switching.equation import Equation, Form, Study, covariance
from sojourn._fit.switching.least_squares import LOWEST_D, SideBySide, inverse
from sojourn._models.switching.chain import BaseSwitchingChain
from sojourn._models.switching.paths import draw
from sojourn.memory._lags import fractional_weights

# A table mixes weights that fall at these rates: the last step, the last few, and a long tail.
_RATES = np.array([0.0, 0.7, 0.95])
_NO_TREND = 1e6
_PATHS, _NOISE_SHARES = 32, np.geomspace(1e-3, 2, 150)


class ErrorRegression(Equation):
    """The smoother's error is exact. The filter's is taken with each step's regime as it seemed at that step."""

    def __init__(self, study: Study, form: Form, shown: Array | None = None) -> None:
        super().__init__(study, form, shown)
        self._laid, self._steps = SideBySide(self._times), int(self._times.max()) + 1
        self._rates, self.converged = _RATES[: form.lags], True
        self._n_shapes = len(self._rates) if form.memory == "table" else 1
        n, count = study.regimes.n_states, self._features.shape[1]
        self.n_parameters = len(self._level) * (n * count + self._n_shapes + 1)
        # Centred features keep the pull on a regime's height apart from that on its slopes.
        means, _ = self._feature_moments(study.smoothed.T)
        self._basis = np.eye(count)
        self._basis[0, 1:] = -self._features[self.used, 1:].mean(axis=0)
        gaps = np.asarray(np.isnan(self._features).any(axis=1))
        features = np.where(gaps[:, None, None], means, self._features[:, None]) @ self._basis
        self._laws = np.array([study.filtered, study.smoothed][: 1 + (n > 1)])
        self._inputs = np.einsum("ltr,trk->tlrk", self._laws, features) * (self._times > 0)[:, None, None, None]
        self._spectra = self._laid.spectra(self._inputs.reshape(len(gaps), -1))
        opens = np.arange(len(gaps)) - self._times
        self._opening = self._laws[:, opens[self._shown]] @ self._starts(study.smoothed)[0]
        sizes = np.square(features[self.used]).mean(axis=(0, 1))
        self._pull = np.kron(np.eye(n) - 1 / n, np.diag(sizes)) * (form.pull or 0) * len(self._laws)
        if form.lags is None:
            # An endless memory sums any average drift into a trend, which would run on past the training rows.
            average = self._inputs[self.used, -1].mean(axis=0).ravel()
            self._pull += _NO_TREND * len(self.used) * np.outer(average, average)

    def chain(self) -> BaseSwitchingChain:
        """With no noise as yet."""
        from scipy.optimize import least_squares

        bounds = (0, 1) if self.form.memory == "table" else (LOWEST_D, 1)
        shapes, slopes = [], []
        for a, spread in enumerate(self._known[self._shown].std(axis=0)):

            def errors(shape: Array, a: int = a, unit: float = spread or 1.0) -> Array:
                return self._best_drift(shape, a)[1] / unit

            found = least_squares(errors, np.full(self._n_shapes, 0.5), bounds=bounds, ftol=1e-4, max_nfev=60)
            self.converged &= bool(found.success)
            shapes.append(found.x)
            slopes.append(self._best_drift(shapes[-1], a)[0])
        n, size = self.study.regimes.n_states, len(shapes)
        self._responses = np.column_stack([self._response(shape) for shape in shapes])
        memory = np.array(shapes)
        if self.form.memory == "table":
            memory = np.column_stack([self._table(shape) for shape in shapes])[..., None] * np.eye(size)
        by_regime, probs = self._basis @ np.stack(slopes, axis=-1), self.study.smoothed
        return self._chain(np.array([memory] * n), by_regime, np.zeros((n, size, size)), probs, probs.T)

    def with_noise(self, chain: BaseSwitchingChain, errors: Array, least: Array) -> BaseSwitchingChain:
        """With the noise under which the smoother's `errors` are likeliest, scaled up to the mean square `least`."""
        study, rng, errors = self.study, np.random.default_rng(0), errors[self._shown]
        states = sample_paths(study.regimes, study.rows, _PATHS, rng).states
        # The variance of each value is that which the regimes and the start give it, plus `gain` times the noise.
        given = draw(chain._dynamics, study.rows, states, rng)[:, self._shown].var(axis=0, ddof=1)
        gain = (np.cumsum(np.square(self._responses), axis=0) - np.square(self._responses))[self._times[self._shown]]
        seen = covariance(errors, np.ones(len(errors))) + self._floor
        wanted = np.maximum(seen.diagonal(), least)
        squares, unit = np.square(errors) * wanted / seen.diagonal(), wanted / gain.mean(axis=0)
        variances = (given + self._floor.diagonal() + share * unit * gain for share in _NOISE_SHARES)
        losses = [(np.log(variance) + squares / variance).sum(axis=0) for variance in variances]
        scale = np.sqrt(_NOISE_SHARES[np.argmin(losses, axis=0)] * unit / seen.diagonal())
        noise = seen * np.outer(scale, scale)
        return chain._replace(noise=noise.reshape(study.target.shape[1:] * 2))

    def _table(self, shape: Array) -> Array:
        """Each number takes its share of what the others have left of 1, so the memory is never explosive."""
        decays = self._rates[:, None] ** np.arange(self.form.lags or 1)
        return np.asarray(shape * np.cumprod(np.append(1, 1 - shape[:-1])) / decays.sum(axis=1) @ decays)

    def _response(self, shape: Array) -> Array:
        """What is left of a push of 1 after 0, 1, 2... steps."""
        from scipy.signal import lfilter

        if self.form.lags is None:
            return np.append(1.0, -fractional_weights(-shape[0], self._steps - 1))
        lags = min(self.form.lags, self._steps)
        weights = self._table(shape)[:lags] if self.form.memory == "table" else fractional_weights(shape[0], lags)
        return np.asarray(lfilter([1.0], np.append(1.0, -weights), np.eye(1, self._steps)[0]))

    def _best_drift(self, shape: Array, component: int) -> tuple[Array, Array]:
        """The coefficients (N, features) for this memory, and the errors that they leave."""
        response = self._response(shape)
        design = self._laid.convolved(self._spectra, response)[self._shown].reshape(-1, len(self._pull))
        wanted = (
            self._known[self._shown, component] - self._opening[..., component] * response[self._times[self._shown]]
        )
        wanted = wanted.T.ravel()
        pull = self._pull * (response @ response)
        slopes = inverse(design.T @ design + pull) @ (design.T @ wanted)
        return slopes.reshape(self.study.regimes.n_states, -1), design @ slopes - wanted
