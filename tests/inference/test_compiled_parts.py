"""What the kernels are built from, each against a plain twin."""

import re

import numba
import numpy as np
import pytest

from sojourn._inference.simd import exponents, pipeline
from sojourn._inference.simd.jit import inline
from sojourn._inference.simd.vectors import WIDTH, aligned, load, store


def test_exp_loses_no_more_than_the_rounding_of_its_argument():
    @numba.njit
    def apply(values):
        for at in range(0, len(values), WIDTH):
            store(values, at, exponents.exp(load(values, at)))

    x = np.concatenate([-np.geomspace(1e-20, 700, 4000), np.linspace(-2, 2, 3996), [0, -710, -1e300, -np.inf]])
    apply(found := x.copy())
    assert found[-4:].tolist() == [1, 0, 0, 0]
    assert (np.abs(found[:-4] / np.exp(x[:-4]) - 1) < 2.3e-16 * (2 + np.abs(x[:-4]))).all()


@pytest.mark.parametrize("shape", [(0,), (1,), (3, 5), (40, 7, 8)])
def test_aligned_arrays_start_on_a_cache_line(shape):
    array = aligned(*shape, zeros=True)
    assert (array.shape, array.ctypes.data % 64, array.flags.writeable) == (shape, 0, True)
    assert not array.any()


def test_only_our_own_functions_skip_steps_of_the_compiler():
    def steps(compiled):
        compiled.compile("(float64,)")
        times = compiled.get_metadata(compiled.signatures[0])["pipeline_times"]["nopython"]
        return {name.partition("_")[2] for name in times}

    assert steps(numba.njit(lambda x: x + x)) - steps(inline(lambda x: x + x)) >= pipeline._SKIPPED | pipeline._RENAMING


def test_a_name_may_still_change_its_type():
    @inline
    def double_if_positive(values):
        found = 0.0
        for at in range(len(values)):
            found = values[at]
        if found > 0:
            found = load(values, 0)
            store(values, 0, found + found)

    numba.njit(lambda values: double_if_positive(values))(doubled := np.ones(WIDTH))
    assert doubled.tolist() == [2] * WIDTH
    steps = double_if_positive.get_metadata(double_if_positive.signatures[0])["pipeline_times"]["nopython"]
    assert {name.partition("_")[2] for name in steps} >= pipeline._RENAMING


def test_a_users_fastmath_stays_out_of_our_functions():
    inline(lambda a, b: max(a, b)).compile("(float64, float64)")
    numba.njit(fastmath=True)(lambda a, b: max(a, b))(1.0, 2.0)
    ours = inline(lambda a, b: max(a, b))
    ours.compile("(float64, float64)")
    assert not re.search(r"(fcmp|call) fast", ours.inspect_llvm(ours.signatures[0]))
