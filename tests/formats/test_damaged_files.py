"""Every damaged model file or checkpoint ends in a result or a `SojournError`, within a cap on time and memory.

Set SOJOURN_FUZZ_ROUNDS for a longer run.
"""

import copy
import json
import os
import resource
import signal
import zlib
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import sojourn as sj

# NumPy may warn of overflow on the way, where a parameter is near the end of the floats.
pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning", "ignore::RuntimeWarning")

SAMPLES = [path for path in sorted(Path(__file__).parent.glob("*/*.json")) if "expected" not in path.name]
ROUNDS = int(os.environ.get("SOJOURN_FUZZ_ROUNDS", "25"))
# The time allows for a route that has yet to be compiled.
MOST_SECONDS, MOST_BYTES = 60, 2 * 2**30
NUMBERS = [-1, 0, 1, 2, 0.5, 1e-320, 1e-160, 1 - 1e-16, 1e6, 10**9, 1e18, 1e160, 1e308, -1e308, 10**400, np.nan, np.inf]
JUNK = [*NUMBERS, None, True, "", "stationary", "\ud800\x1b", [], [[]], {}, [1, "a"], [{}], {"type": "HMM"}]


@contextmanager
def capped():
    def stop(*_):
        pytest.fail(f"It took more than {MOST_SECONDS} s.")

    limits, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGPROF, stop)
    with suppress(OSError, ValueError):  # only Linux says how much is mapped
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (mapped + MOST_BYTES, limits[1]))
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def places(value, weight=1.0):
    """Each entry, with a weight that keeps long arrays from taking all the damage."""
    keys = list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    weight /= len(keys) if isinstance(value, list) and keys else 1
    for key in keys:
        yield value, key, weight
        yield from places(value[key], weight)


def pick(options, rng):
    return copy.deepcopy(options[rng.integers(len(options))])


def with_bytes_damaged(text, rng):
    at, to = sorted(rng.integers(len(text), size=2))
    digit = pick([k for k, code in enumerate(text) if chr(code).isdigit()], rng)
    options = [
        text[:at],
        text[:at] + text[to:],
        text[:to] + text[at:],
        text[:at] + rng.bytes(1) + text[at + 1 :],
        text[:digit] + pick([b"9", b"-", b"e9", b"e-99", b"000000"], rng) + text[digit + 1 :],
    ]
    return pick(options, rng)


def with_an_entry_changed(text, rng):
    document = json.loads(text)
    spots = [spot for spot in places(document) if spot[1] not in ("format", "version", "checksum")]
    weights = np.array([weight for *_, weight in spots])
    (holder, key, _), (other, its_key, _) = (spots[k] for k in rng.choice(len(spots), 2, p=weights / weights.sum()))
    old = holder[key]
    options = [pick(JUNK, rng), other[its_key], [old]]
    if isinstance(old, list):
        options += [old[:-1], old + old[-1:], old[::-1], *old[:1]]
    elif isinstance(old, int | float):
        options += [pick(NUMBERS, rng)] * 9
    holder[key] = pick(options, rng)
    if rng.random() < 0.1:
        del holder[key]
    return json.dumps(document).encode()


def data_for(model):
    """A few rows that the undamaged model accepts, and their covariates."""
    regimes = getattr(model, "regimes", model)
    given = {"covariates": np.ones((8, regimes._n_covariates))} if regimes._n_covariates else {}
    for size in (8, 3):
        with suppress(sj.SojournError):
            rows = {name: value[:size] for name, value in given.items()}
            return regimes.sample(size, 0, **rows).observations, rows
    return np.zeros((8, regimes._n_features)), given


def uses_of_model(model, y, given, path):
    def smooth():
        assert model.smooth(y, **given).probs.sum(axis=1) == pytest.approx(1)

    def score():
        assert model.log_likelihood(y, **given) < np.inf

    def sample():
        drawn = model.sample(len(y), 0, **given).observations
        assert drawn.dtype.kind != "f" or np.isfinite(drawn).all()

    future = {f"future_{name}": value[:2] for name, value in given.items()}
    yield from (smooth, score, sample, lambda: repr(model), lambda: model.save(path))
    yield lambda: model.viterbi(y, **given)
    yield lambda: model.forecast(y, 2, **given, **future)
    yield lambda: repr(model.fit(y, max_iter=1, **given))


def uses_of_stream(stream, y, given, path):
    yield from (lambda: stream.update(y, **given), lambda: stream.save(path), stream.finish)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_damage_ends_in_a_result_or_a_clear_error(sample, tmp_path):
    text, path, rng = (
        sample.read_bytes(),
        tmp_path / "damaged.json",
        np.random.default_rng(zlib.crc32(sample.name.encode())),
    )
    whole = sj.load(sample)
    y, given = data_for(getattr(whole, "model", whole))
    for _ in range(ROUNDS):
        path.write_bytes((with_bytes_damaged if rng.random() < 0.25 else with_an_entry_changed)(text, rng))
        with capped(), suppress(sj.SojournError):
            loaded = sj.load(path)
            uses = uses_of_stream if hasattr(loaded, "finish") else uses_of_model
            for use in uses(loaded, y, given, tmp_path / "again.json"):
                with suppress(sj.SojournError):
                    use()


@pytest.mark.parametrize(
    "emission",
    [
        sj.emissions.Poisson([1e19]),
        sj.emissions.NegativeBinomial([1], [1e-320]),
        sj.emissions.Gamma([1], [1e-320]),
        sj.emissions.Weibull([0.1], [1e308]),
    ],
)
def test_draws_that_overflow_are_refused(emission):
    with pytest.raises(sj.SojournError, match="too large for a number"):
        sj.HMM([1], [[1]], emission).sample(50, seed=0)


@pytest.mark.parametrize(("slope", "centre"), [(1, 1e160), (1e308, -9)])
def test_a_logit_that_overflows_is_refused(slope, centre):
    moves = sj.Logit([[0.9, 0.1], [0.2, 0.8]], [[0, slope], [-1, 0]], [centre])
    with pytest.raises(sj.SojournError, match="Rescale"):
        sj.HMM([0.5, 0.5], moves, sj.emissions.Gaussian([0, 1], 1)).fit([1, 2, 3], covariates=[1, 1, 1])
