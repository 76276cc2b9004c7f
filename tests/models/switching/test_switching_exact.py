"""Means and variances against a sum over all paths of regimes."""

import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import binom, softmax

import sojourn as sj

from kit.cases import hmm_case, hsmm_case
from kit.checks import check_round_trip, close
from kit.enumeration import enumerate_paths
from kit.streaming import cuts
from kit.symbol_cases import dbmap_case, double_case, pairwise_case

SIZE = 5
REGIMES = [
    (hmm_case, "constant"),
    (hmm_case, "varying"),
    (hmm_case, "logit"),
    (hsmm_case, "constant"),
    (hsmm_case, "banded"),
    (hsmm_case, "censored"),
    (pairwise_case, "constant"),
    (pairwise_case, "varying"),
    (double_case, 2),
    (dbmap_case, "constant"),
]
KINDS = list(itertools.product(["table", "fractional", "function"], [(), (2,)]))


def covariances(rng, n, size):
    roots = rng.normal(size=(n, size, size))
    return roots @ roots.mT


class Built:
    """A random chain over a case's regimes, and its terms written out from their definitions."""

    def __init__(self, case, kind, shape, seed):
        rng, n, size = np.random.default_rng(seed), case.model.n_states, int(np.prod(shape))
        self.case, self.shape, self.size, self.lags = case, shape, size, int(rng.integers(1, 6))
        self.start, self.level = rng.normal(size=(n, size)), rng.normal(size=size)
        noise, self.start_noise, extra = (covariances(rng, n, size) for _ in range(3))
        table, d = rng.normal(0, 0.6, (n, self.lags, size, size)), rng.uniform(-0.5, 1, (n, size))
        a, b, c, missing = rng.normal(size=(4, n, size))

        def values(array):
            return array.reshape(-1, *shape)

        def matrices(array):
            return array.reshape(-1, *shape * 2)

        self.noise = lambda r, y: noise[r]
        if kind == "table":
            memory, drift = table.reshape(n, self.lags, *shape * 2), values(a)
            self.weight, self.drift = lambda t, lag, r, y: table[r, lag - 1], lambda t, r, y: a[r]
        elif kind == "fractional":
            memory = sj.memory.Fractional(values(d), lags=self.lags)
            drift = sj.memory.LinearDrift(
                values(a),
                values(b),
                absolute=values(c),
                centre=1,
                missing=values(missing),
                missing_noise=matrices(extra),
            )
            self.weight = lambda t, lag, r, y: np.diag(-binom(d[r], lag) * (-1) ** lag)
            self.drift = lambda t, r, y: missing[r] if np.isnan(y) else a[r] + b[r] * (y - 1) + c[r] * abs(y - 1)
            self.noise = lambda r, y: noise[r] + np.isnan(y) * extra[r]
        else:
            self.weight = lambda t, lag, r, y: table[r, lag - 1] * np.cos(t + np.nan_to_num(y, nan=7))
            self.drift = lambda t, r, y: a[r] * np.sin(t * np.nan_to_num(y, nan=7))
            memory = sj.memory.Function(lambda *where: matrices(self.weight(*where)), lags=self.lags)

            def drift(*where):
                return self.drift(*where).reshape(shape)

        self.chain = sj.SwitchingChain(
            case.model, memory, drift, values(self.start),
            noise=matrices(noise), start_noise=matrices(self.start_noise), level=self.level.reshape(shape),
        )  # fmt: skip

    def along(self, path):
        """The mean and covariance of each value, from one linear system."""
        steps, size, y = len(path), self.size, self.case.y
        system = np.eye(steps * size).reshape(steps, size, steps, size)
        for t in range(steps):
            for k in range(max(t - self.lags, 0), t):
                system[t, :, k] -= self.weight(t, t - k, path[t], y[t])
        inverse = np.linalg.inv(system.reshape(steps * size, -1))
        inputs = [self.start[path[0]] - self.level, *(self.drift(t, path[t], y[t]) for t in range(1, steps))]
        noise = block_diag(self.start_noise[path[0]], *(self.noise(path[t], y[t]) for t in range(1, steps)))
        covs = np.einsum("tatb->tab", (inverse @ noise @ inverse.T).reshape(system.shape))
        return (inverse @ np.concatenate(inputs)).reshape(steps, size) + self.level, covs

    def truth(self, steps):
        found = enumerate_paths(self.case, steps)
        possible = found.scores > -np.inf
        paths, scores = found.paths[possible, self.case.lead :], found.scores[possible]
        means, covs = map(np.array, zip(*map(self.along, paths), strict=True))
        weights = softmax(scores)
        mean = np.einsum("p,pta->ta", weights, means)
        variance = np.einsum("p,ptab->tab", weights, covs + np.einsum("pta,ptb->ptab", means - mean, means - mean))
        by_regime = {
            (t, r): softmax(scores[paths[:, t] == r]) @ means[paths[:, t] == r, t]
            for t in range(steps)
            for r in set(paths[:, t])
        }
        return found.smoothed, mean, variance, by_regime


def check_row(estimate, t, truth):
    probs, mean, variance, by_regime = truth
    close(estimate.probs[t], probs[t])
    close(estimate.mean[t].ravel(), mean[t])
    if estimate.variance is not None:
        close(estimate.variance[t].ravel(), variance[t].ravel())
    for (step, regime), expected in by_regime.items():
        if step == t and probs[t, regime] > 1e-250:
            close(estimate.mean_by_regime[t, regime].ravel(), expected)


@pytest.mark.parametrize(("kind", "shape"), KINDS)
@pytest.mark.parametrize(("make", "variant"), REGIMES)
def test_moments_equal_enumeration(make, variant, kind, shape, monkeypatch):
    seed = 10 * REGIMES.index((make, variant)) + KINDS.index((kind, shape))
    case = make(seed, variant, size=SIZE)
    built = Built(case, kind, shape, seed)
    truths = [built.truth(steps + 1) for steps in range(SIZE)]
    for variance, floats in itertools.product([True, False], [2**19, 1]):
        monkeypatch.setattr("sojourn._models.switching.tracing._STRETCH_FLOATS", floats)
        filtered = built.chain.filter(case.y, variance=variance, **case.given())
        smoothed = built.chain.smooth(case.y, variance=variance, **case.given())
        assert smoothed.mean.shape == (SIZE, *shape)
        assert (smoothed.variance is not None) == variance
        close(smoothed.log_likelihood, case.model.log_likelihood(case.y, **case.given()))
        for t in range(SIZE):
            check_row(filtered, t, truths[t])
            check_row(smoothed, t, truths[-1])


@pytest.mark.parametrize("make", [hmm_case, hsmm_case, pairwise_case])
def test_the_regime_at_one_step_given_that_at_another(make):
    case = make(1, size=SIZE)
    chain, truth = Built(case, "table", (), 0).chain, enumerate_paths(case)
    for step, regime in np.argwhere(truth.smoothed > 0):
        here = truth.paths[:, step] == regime
        weights = softmax(truth.scores[here])
        expected = [np.bincount(column, weights, chain.n_states) for column in truth.paths[here].T]
        close(chain.regimes_given(case.y, step, regime).probs, expected)


@pytest.mark.parametrize(("kind", "shape"), KINDS)
def test_a_forecast_is_the_filter_of_missing_steps(kind, shape):
    case = hsmm_case(3, size=SIZE)
    case = case._replace(y=np.append(case.y[:3], [np.nan, np.nan]))
    built = Built(case, kind, shape, 1)
    stream = sj.stream.Filter(built.chain)
    stream.update(case.y[:3])
    _, mean, variance, _ = built.truth(SIZE)
    for forecast in built.chain.forecast([case.y[:1], case.y[:3]], 2), stream.forecast(2), stream.forecast(2):
        close(forecast.mean.ravel(), mean[3:].ravel())
        close(forecast.variance.ravel(), variance[3:].ravel())
    close(built.chain.forecast([], 1).mean[0].ravel(), case.model.initial @ built.start)


@pytest.mark.parametrize(("kind", "shape"), KINDS)
def test_sequences_are_independent(kind, shape):
    case = hsmm_case(2, size=40)
    chain, parts = Built(case, kind, shape, 2).chain, [case.y[:7], case.y[7:8], case.y[8:]]
    for variance in (True, False):
        together = chain.smooth(parts, variance=variance)
        close(together.mean, np.concatenate([chain.smooth(part).mean for part in parts]))
        close(together.log_likelihood, chain.log_likelihood(parts))


@pytest.mark.parametrize(("kind", "shape"), KINDS)
@pytest.mark.parametrize(("make", "variant"), [(hmm_case, "logit"), (hsmm_case, "constant"), (double_case, 2)])
def test_the_stream_equals_the_batch_filter(make, variant, kind, shape, tmp_path):
    case = make(7, variant, size=60)
    chain = Built(case, kind, shape, 3).chain
    expected, stream, parts = chain.filter(case.y, **case.given()), sj.stream.Filter(chain), []
    for k, rows in enumerate(cuts(60, np.random.default_rng(1))):
        close(stream.update(case.y[rows], **case.given(rows)), expected.probs[rows])
        parts.append(stream.estimate)
        if kind != "function" and k % 3 == 0:
            stream.save(tmp_path / "stream.json")
            stream = sj.load(tmp_path / "stream.json")
    for name in ("mean", "variance", "mean_by_regime"):
        close(np.concatenate([getattr(part, name) for part in parts]), getattr(expected, name))
    close(stream.log_likelihood, expected.log_likelihood)
    assert stream.model == chain
    assert len(stream.finish()) == 0
    stream.update(case.y[:9], **case.given(slice(9)))
    close(stream.estimate.variance, expected.variance[:9])


@pytest.mark.parametrize(("kind", "shape"), KINDS[:4])
def test_chains_are_saved_exactly(kind, shape, tmp_path):
    check_round_trip(Built(hsmm_case(0), kind, shape, 0).chain, tmp_path)


@pytest.mark.parametrize(("kind", "shape"), KINDS)
def test_samples_have_the_moments_of_their_path(kind, shape):
    regimes = sj.HMM([1, 0], [[0, 1], [1, 0]], sj.emissions.Categorical([[1, 0], [0, 1]]))
    built = Built(hmm_case(0)._replace(model=regimes, y=np.array([0.0, 1, 0, 1])), kind, shape, 4)
    mean, covs = built.along([0, 1, 0, 1])
    rng = np.random.default_rng(0)
    draws = np.array([built.chain.sample(4, rng).hidden.reshape(4, -1) for _ in range(400)])
    scores = np.einsum("tab,ptb->pta", np.linalg.inv(np.linalg.cholesky(covs)), draws - mean)
    assert np.abs(scores.mean(axis=0)).max() < 0.2
    assert np.abs(np.einsum("pta,ptb->tab", scores, scores) / 400 - np.eye(built.size)).max() < 0.28
