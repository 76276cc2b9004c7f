"""Compare the command's tables."""

import numpy as np


def same_frame(found, expected):
    assert found.schema == expected.schema
    for column, other in zip(found, expected, strict=True):
        if column.dtype.is_float():
            np.testing.assert_allclose(column, other, rtol=1e-9, atol=1e-9)
        else:
            assert column.to_list() == other.to_list()
