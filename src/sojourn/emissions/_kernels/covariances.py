"""Factor covariances, and take their M-step. On a few features, the calls to NumPy cost far more than the arithmetic.

Every array has the state on its first axis and the mixture component on its second.
"""

import math

from sojourn._core.constraints import NO_DATA
from sojourn._core.types import Array
from sojourn._inference.simd.jit import kernel
from sojourn._inference.simd.vectors import read, short_loop, write
from sojourn.emissions._kernels.gaussian import LOG_ROOT_2_PI


@kernel
def factor(cov: Array, whitener: Array, constant: Array) -> float:
    """Write the inverse of each Cholesky factor over zeros, and the log of each normal density's constant.

    The result is a lower bound on the eigenvalues of the correlations; NaN or 0 unless all are positive definite.
    """
    f, inflation = cov.shape[3], 0.0
    for law in range(constant.size):
        own, log_constant = law * f * f, 0.0
        for i in range(f):
            row, left = own + i * f, read(cov, own + i * f + i)
            # The row first holds that of the factor.
            for j in range(i):
                entry = read(cov, row + j)
                for k in range(j):
                    short_loop()
                    entry -= read(whitener, row + k) * read(whitener, own + j * f + k)
                root = entry * read(whitener, own + j * f + j)
                write(whitener, row + j, root)
                left -= root * root
            write(whitener, row + i, 1 / math.sqrt(left))
            log_constant -= 0.5 * math.log(left) + LOG_ROOT_2_PI
        write(constant, law, log_constant)
        for i in range(f):
            for j in range(i + 1):
                entry = -1.0 if j == i else 0.0
                for k in range(j, i):
                    short_loop()
                    entry += read(whitener, own + i * f + k) * read(whitener, own + k * f + j)
                inverse = -entry * read(whitener, own + i * f + i)
                write(whitener, own + i * f + j, inverse)
                inflation += inverse * read(cov, own + j * f + j) * inverse
    return 1 / inflation


@kernel
def recentre(shift: Array, weights: Array, first: Array, second: Array) -> None:
    """Turn sums about one mean into those about a mean that is `shift` below it."""
    f = shift.shape[2]
    for law in range(weights.size):
        for i in range(law * f, law * f + f):
            moved = read(first, i) + read(shift, i) * read(weights, law)
            for j in range(f):
                short_loop()
                change = read(shift, i) * read(first, law * f + j) + moved * read(shift, law * f + j)
                write(second, i * f + j, read(second, i * f + j) + change)
        for i in range(law * f, law * f + f):
            short_loop()
            write(first, i, read(first, i) + read(shift, i) * read(weights, law))


@kernel
def scatter(weights: Array, second: Array, mean: Array, cov: Array) -> float:
    """Overwrite the covariance of each law that has data with the best, from sums about `mean` and with no floor.

    The result is the least variance over a bound on that of all the data and on their rounding.
    """
    f, least = mean.shape[2], math.inf
    for law in range(weights.size):
        own, weight = law * f * f, read(weights, law)
        for i in range(f if weight > NO_DATA else 0):
            for j in range(f):
                short_loop()
                write(
                    cov, own + i * f + j, (read(second, own + i * f + j) + read(second, own + j * f + i)) / 2 / weight
                )
    for i in range(f):
        narrowest, widest = math.inf, 0.0
        for law in range(weights.size):
            short_loop()
            variance, level = read(cov, (law * f + i) * f + i), read(mean, law * f + i)
            size = math.fabs(level - read(mean, i)) + 1e-7 * math.fabs(level) + 1e-140
            narrowest, widest = min(narrowest, variance), max(widest, variance + size * size)
        least = min(least, narrowest / widest)
    return least
