"""sojourn compile

Numba compiles for the types that it meets, so each kind of model is put through its verbs on made-up data.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn import durations, emissions, memory, stream
from sojourn._api.continuous import ContinuousHMM
from sojourn._api.fitting import fit
from sojourn._api.markov import HMM
from sojourn._api.semi_markov import HSMM
from sojourn._api.switching import SwitchingChain
from sojourn._api.symbolic import DoubleChain
from sojourn._cli import console
from sojourn._core.errors import SojournWarning
from sojourn._core.formulas.formula import Formula

# Long data take other kernels than short ones.
_SIZES = (200, 40_000)
_EVEN, _STICKY, _SWAP = [0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], [[0, 1], [1, 0]]


def _models() -> Iterator[tuple[str, list[Any]]]:
    levels, laws = emissions.Gaussian([0, 3], 1), [durations.NegativeBinomial(10, 3), durations.Gamma(6, 4)]
    families = [
        levels,
        emissions.Poisson([1, 6]),
        emissions.Categorical(_STICKY, ["calm", "storm"]),
        emissions.MultivariateGaussian([[0, 0], [3, 3]], [np.eye(2)] * 2),
        emissions.Independent([levels, levels]),
        emissions.Autoregression([0, 3], [0.5, 0.2], 1),
    ]
    band = np.eye(200) + np.eye(200, k=1) + np.eye(200, k=-1)
    wide = HMM(band[0] / 2, band / band.sum(axis=1, keepdims=True), emissions.Gaussian(np.arange(200), 1))
    one_way = HMM([1, 0], np.array([[0.99, 0.01], [0, 1]]), emissions.Gaussian([0, 50], 1))
    several = HMM(np.full(6, 1 / 6), 0.7 * np.eye(6) + 0.05, emissions.Gaussian(3 * np.arange(6), 1))
    yield "hidden Markov models", [*(HMM(_EVEN, _STICKY, family) for family in families), several, wide, one_way]
    yield (
        "semi-Markov models",
        [
            HSMM(_EVEN, _SWAP, laws, levels),
            HSMM("stationary", _SWAP, laws, emissions.ByAge(emissions.Gaussian([0, 1, 3, 4], 1), [1, 3])),
            *(HSMM(_EVEN, _SWAP, laws, levels, hazard=Formula("x", [0, 0], [slope, -0.5])) for slope in (0.5, 40)),
        ],
    )
    yield "chains of symbols", [DoubleChain(_EVEN, _STICKY, [_STICKY, _STICKY[::-1]])]
    yield "continuous time", [ContinuousHMM(_EVEN, _SWAP, levels)]


def _exercise(model: Any, size: int) -> None:
    steps = np.arange(size, dtype=float)
    given = {"times": steps**1.1} if model._timed else {"covariates": np.sin(steps)} if model._n_covariates else {}
    y = model.sample(size, 0, **given).observations
    for verb in (model.log_likelihood, model.filter, model.smooth, model.viterbi, model.statistics):
        verb(y, **given)
    model.fit(y, max_iter=2, **given)
    if size > _SIZES[0]:
        return
    model.sample_paths(y, 2, **given)
    model.path_scores(y, smooth=True, **given)
    model.residuals(y, **given)
    for live in (stream.Filter(model), stream.FixedLag(model, 3), stream.Viterbi(model, 1), stream.Statistics(model)):
        for rows in (slice(100), slice(100, 101), slice(101, 102)):
            live.update(y[rows], **{name: values[rows] for name, values in given.items()})
        live.finish()
    if not given:
        model.forecast(y, 3)


def _searches_and_ages() -> None:
    y = HMM(_EVEN, _STICKY, emissions.Gaussian([0, 3], 1)).sample(_SIZES[0], 0).observations
    fit(
        np.column_stack([y, y[::-1]]),
        2,
        emission=emissions.MultivariateGaussian([[0, 0]] * 2, np.ones((2, 2)), "diagonal"),
    )
    found = fit(y, 2)
    found.uncertainty()
    laws = [durations.LogNormal(10, 1), durations.Table([0.5, 0.5], tail=0.8)]
    for model in (found.model, HSMM("stationary", _SWAP, laws, found.model.emission)):
        model.ages(y, smooth=True, max_age=9)
        model.time_left(y)
        model.fit(y, lengths=[20] * (len(y) // 20), max_iter=2)
        for method in ("map-age", "map-age-per-state"):
            model.fit(y, method=method, max_iter=2)
            stream.FixedLag(model, 3, method=method).update(y)


def _switching_chains() -> None:
    regimes = HMM(_EVEN, _STICKY, emissions.Gaussian([0, 3], 1))
    for weights in ([[0.5], [0.2]], memory.Fractional([0.3, 0.4])):
        chain = SwitchingChain(regimes, weights, [0, 1], [0, 1], noise=1)
        drawn = chain.sample(_SIZES[0], 0)
        chain.filter(drawn.observations)
        chain.smooth(drawn.observations)
        chain.fit(drawn.observations, drawn.hidden, max_iter=2)


def compile_all() -> None:
    """Compile every model now, so that no later run waits.

    For an image or a cluster. The code is for this kind of processor. It is kept beside the package, or in the folder
    that NUMBA_CACHE_DIR names.

    Example: sojourn compile
    """
    with warnings.catch_warnings(action="ignore", category=SojournWarning):
        for name, models in _models():
            for model in models:
                for size in _SIZES:
                    _exercise(model, size)
            console.note(f"Ready: {name}.")
        for name, work in (("searches and ages", _searches_and_ages), ("switching chains", _switching_chains)):
            work()
            console.note(f"Ready: {name}.")
