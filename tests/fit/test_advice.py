"""Each warning about a model's form names an argument, and that argument mends it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sojourn as sj

from kit.data import EXAMPLES, data_file

STATES = np.repeat(np.arange(12) % 2, 100)
QUICK = {"model": "hmm", "starts": 3, "tol": 1e-3}


def noise(size=1200, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def only_warning(y, **options):
    with pytest.warns(sj.SojournWarning):
        [message] = sj.fit(y, 2, **QUICK, **options, pseudocount=0.1).warnings
    return message


def written(tmp_path, y):
    pd.DataFrame({"y": y}).to_csv(tmp_path / "y.csv", index=False)
    return tmp_path / "y.csv"


@pytest.mark.parametrize(
    ("y", "emission", "fault"),
    [
        (lfilter([1], [1, -0.8], 2 * STATES + noise()), None, "pattern in time"),
        (9 * STATES + np.random.default_rng(0).standard_t(2.5, 1200), None, "Extreme values"),
        (np.random.default_rng(0).negative_binomial(4, np.where(STATES, 0.05, 0.4)), "poisson", "Extreme values"),
    ],
    ids=["correlated", "heavy", "overdispersed"],
)
def test_the_emission_that_is_advised_mends_the_fault(y, emission, fault):
    message = only_warning(y, emission=emission)
    assert fault in message
    fit = sj.fit(y, 2, emission=re.search(r'emission="(.*?)"', message)[1], **QUICK)
    assert (fit.model.viterbi(y).states == STATES).mean() > 0.9


@pytest.mark.parametrize("filler", [-999, 9999.9])
@pytest.mark.filterwarnings("ignore:.*filler")
def test_a_filler_is_named_and_reading_it_as_missing_mends_the_fit(filler, tmp_path):
    y = np.where(np.arange(1200) % 97 == 0, filler, 4 * STATES + noise())
    value = float(re.search(r"missing=(\S+)\.$", sj.fit(y, 2, **QUICK).warnings[0])[1])
    fit = sj.fit(sj.read(written(tmp_path, y), missing=value), 2, **QUICK)
    assert not fit.warnings
    assert fit.model.emission.mean == pytest.approx([0, 4], abs=0.2)


@pytest.mark.parametrize(("scale", "transform"), [(np.exp, "log-return"), (np.asarray, "difference")])
def test_a_series_that_wanders_is_told_its_transform(scale, transform, tmp_path):
    y = scale(np.cumsum(np.where(STATES, 0.03, 0.01) * noise()) - 0.1)
    message = only_warning(y)
    assert f"--transform {transform}" in message
    assert f'transform="{transform}"' in message
    table = sj.read(written(tmp_path, y), transform=transform)
    assert (sj.fit(table, 2, **QUICK).model.viterbi(table).states == STATES).mean() > 0.9


@pytest.mark.parametrize("gap", [3, 1000])
@pytest.mark.parametrize("stays", [2, 3, 8])
def test_long_level_regimes_do_not_wander(gap, stays):
    y = gap * np.repeat(np.arange(stays) % 2, 1200 // stays) + lfilter([1], [1, -0.3], noise())
    assert not sj.fit(y, 2, **QUICK, pseudocount=0.1).warnings


def test_prices_warn_and_their_returns_put_the_calm_state_first():
    assert "--transform log-return" in only_warning(sj.read(data_file("aapl.csv")))
    calm, stormy = sj.fit(sj.read(data_file("aapl.csv"), transform="log-return"), 2, **QUICK).model.emission.sd
    assert stormy > 1.5 * calm


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("sunspots.csv", "sunspots"),
        ("earthquakes.csv", "count"),
        ("rgnp.csv", "rgnp"),
        ("speed.csv", "rt"),
        ("traffic.csv", "NDead"),
        ("spy_realized_2002_2008.csv", "SPY_OC"),
        ("dow_returns.csv", ["AA", "AXP", "BA", "BAC", "C"]),
    ],
)
def test_real_data_that_fit_well_get_no_advice(name, columns):
    frame = pd.read_csv(EXAMPLES / name if name == "sunspots.csv" else data_file(name))
    assert not sj.fit(frame[columns], 2, **QUICK).warnings
