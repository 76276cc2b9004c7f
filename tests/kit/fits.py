"""Compare fits."""

from numpy.testing import assert_allclose

from kit.checks import close


def same_fit(actual, expected):
    close(actual.history, expected.history)
    assert actual.n_observations == expected.n_observations
    theirs = expected.model._parameters()
    for path, parameter in actual.model._parameters().items():
        assert_allclose(parameter.value, theirs[path].value, rtol=1e-6 if "durations" in path else 1e-9, atol=1e-9)
