"""What should not matter does not, for every model and family."""

import warnings
from functools import cache

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sojourn as sj
from sojourn.distributed import Partitioned

from kit.fits import same_fit
from kit.members import FAMILIES, MODELS
from kit.timed import ILLNESS

LENGTHS = [90, 40, 70]
ONE_STEP = {"max_iter": 1, "tol": 0}
MEASURED = [name for name, (_, change) in FAMILIES.items() if change]


@cache
def drawn(name):
    """The observations, with a missing row; the covariates or None; and the states."""
    model, size = MODELS[name], sum(LENGTHS)
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(size, 2)), columns=["a", "b"])
    x = x if model._n_covariates else None
    sample = model.sample(size, seed=0, covariates=x)
    y = pd.DataFrame(sample.observations).add_prefix("y")
    return y if name == "gaussian-pairwise" else y.mask(y.index.to_series() == 60, axis=0), x, sample.states


def searched(name, y, x, states=2):
    """A fit from data alone. What it warns of is not the point here."""
    with warnings.catch_warnings(action="ignore", category=sj.SojournWarning):
        return sj.fit(y, states, model="hmm", emission=FAMILIES[name][0], covariates=x, starts=3, tol=1e-8)


@cache
def plain_fit(name):
    return searched(name, *drawn(name)[:2])


def same_partition(states, others):
    """Whether two paths agree but for the numbers of their states, and for a few rows."""
    counts = pd.crosstab(states, others).to_numpy()
    return min(counts.max(axis=0).sum(), counts.max(axis=1).sum()) >= 0.97 * len(states)


def test_every_model_and_family_has_a_member():
    def public(module, base):
        values = (getattr(module, name) for name in module.__all__ if name not in ("read", "scan"))
        return {value for value in values if isinstance(value, type) and issubclass(value, base)} - {base}

    assert public(sj, sj.Model) == {type(model) for model in (*MODELS.values(), ILLNESS)}  # which needs times
    families = {type(model.emission) for model in MODELS.values() if hasattr(model, "emission")}
    # Precomputed has no data of its own.
    assert public(sj.emissions, sj.emissions.Emission) - {sj.emissions.Precomputed} == families


@pytest.mark.parametrize("name", MODELS)
def test_the_form_of_the_data(name, tmp_path):
    model, (y, x, _) = MODELS[name], drawn(name)
    table = pd.concat([y, x], axis=1).assign(id=np.repeat(list("pqr"), LENGTHS))
    table.to_csv(tmp_path / "t.csv", index=False)
    roles = {"columns": list(y), "sequence": "id", "covariates": None if x is None else list(x)}
    beside, polars = {"lengths": LENGTHS, "covariates": x}, pl.DataFrame(y.to_dict("list"), strict=False)
    forms = [
        (y, beside),
        (polars.with_columns(pl.all().replace("NaN", None)) if name == "categorical" else polars, beside),
        (sj.read(tmp_path / "t.csv", **roles), {}),
        (sj.scan(tmp_path / "t.csv", **roles), {}),
        (da.from_array(y.to_numpy(), (65, -1)), beside),
        (Partitioned(dd.from_pandas(table, 2), **roles), {}),
    ]
    expected = model.statistics(y.to_numpy(), **beside)
    for data, given in forms:
        found = model.statistics(data, **given)
        assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-11)
        assert_allclose(found.jumps, expected.jumps, rtol=1e-9, atol=1e-11)
    if x is None:
        same_fit(model.fit(lambda: (y[:1], y[1:61], y[61:]), **ONE_STEP), model.fit(y, **ONE_STEP))


@pytest.mark.parametrize("name", MODELS)
def test_the_order_of_sequences_columns_and_covariates(name):
    model, (y, x, _) = MODELS[name], drawn(name)
    fit = model.fit(y, lengths=LENGTHS, covariates=x, **ONE_STEP)
    order = np.r_[130:200, 0:130]
    moved = {"lengths": np.roll(LENGTHS, 1), "covariates": None if x is None else x.iloc[order]}
    same_fit(model.fit(y.iloc[order], **moved, **ONE_STEP), fit)
    score = fit.model.log_likelihood(
        y.iloc[:, ::-1], lengths=LENGTHS, covariates=x if x is None else x.iloc[::-1, ::-1]
    )
    assert score == pytest.approx(fit.log_likelihood, rel=1e-12)


@pytest.mark.parametrize("name", ["multivariate", "multinomial", "regression"])
def test_the_order_of_columns_in_a_search(name):
    y, x, _ = drawn(name)
    fit = searched(name, y.iloc[:, ::-1], x if x is None else x.iloc[:, ::-1])
    assert fit.log_likelihood == pytest.approx(plain_fit(name).log_likelihood, abs=1e-4)
    paths = [each.model.viterbi(y, covariates=x).states for each in (fit.aligned_to(plain_fit(name)), plain_fit(name))]
    assert_array_equal(*paths)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("name", MEASURED)
def test_units_and_offsets(name, unit):
    (y, x, _), change, fit = drawn(name), FAMILIES[name][1], plain_fit(name)
    if change == "turn":
        other, jacobian = (y + np.log(unit) + np.pi) % (2 * np.pi) - np.pi, 0
    else:
        other = (y + 1e5 * (change == "affine")) * unit
        jacobian = (fit.n_observations - (y == 0).sum().sum()) * y.shape[1] * np.log(unit)
        # The row after a missing one is conditioned on.
        jacobian -= (name in ("autoregression", "vector")) * y.shape[1] * np.log(unit)
    moved = x if x is None else (x + 1e4) * [1 / unit, unit]
    found = searched(name, other, moved)
    assert found.log_likelihood + jacobian == pytest.approx(fit.log_likelihood, abs=1e-3)
    assert same_partition(
        found.model.viterbi(other, covariates=moved).states, fit.model.viterbi(y, covariates=x).states
    )


@pytest.mark.parametrize("name", MODELS)
def test_one_huge_value(name):
    """It sways only the rows next to it, or the error names its row."""
    model, (y, x, _) = MODELS[name], drawn(name)
    wild = y.to_numpy(object, copy=True)
    wild[100, 0] = 10**9
    try:
        found = model.smooth(wild, covariates=x)
    except sj.SojournError as error:
        found = str(error)
    if isinstance(found, str):
        assert "row 100" in found
    else:
        assert np.isfinite(found.log_likelihood)
        away = np.abs(np.arange(len(y)) - 100) > 45
        assert_allclose(found.probs[away], model.smooth(y, covariates=x).probs[away], atol=1e-4)
