"""Partial integer bootstrapping, with a success-rate and a residual test."""

import math

import numpy as np

from tecproc.core.arrays import Floats

# The success-rate test: rounding a value with this sigma succeeds 999 times in 1000.
LARGEST_SIGMA_CYCLES = 0.15
# The residual test: the integer is this near, in sigmas and in cycles...
_RESIDUAL_SIGMAS, _LARGEST_RESIDUAL_CYCLES = 3.5, 0.25
# ...and this many times as likely as the next.
_LEAST_ODDS = 1e4
# No value is taken to be better than this, so that rounding errors pass the residual test.
_LEAST_SIGMA_CYCLES = 0.01
# If over this share of the precise values fail, beyond one, the covariance or the model is wrong.
_MOST_FAILING_SHARE = 0.3


def fix_integers(float_cycles: Floats, covariance: Floats) -> Floats:
    """The integer of each ambiguity that can be fixed, and NaN for the rest, in cycles.

    The one with the least variance is rounded if it `passes`, and the others are conditioned on it:

        a ← a − C[:, i] · (a[i] − integer) / C[i, i],   C ← C − C[:, i] · C[i, :] / C[i, i]

    One that fails is left float. If many fail, none is fixed. The covariance, in cycles², may be
    singular; a value or variance that is not finite is left out.
    Teunissen (1998), J. Geodesy 72, 606.
    """
    value, variance = np.array(float_cycles, float), np.diagonal(covariance).astype(float)
    integers, waiting = np.full(value.size, np.nan), np.isfinite(value + variance)
    # The rows of a pivoted Cholesky factor: C is never updated as a whole.
    factor, rank, failed = np.empty((value.size, value.size)), 0, 0
    while waiting.any():
        best = int(np.where(waiting, variance, np.inf).argmin())
        if variance[best] > LARGEST_SIGMA_CYCLES**2:
            break
        waiting[best] = False
        sigma, integer = math.sqrt(max(variance[best], 0.0)), round(value[best])
        residual = float(value[best]) - integer
        if not passes(residual, sigma):
            failed += 1
            continue
        integers[best] = integer
        if sigma > _LEAST_SIGMA_CYCLES / 100:
            factor[rank] = (covariance[best] - factor[:rank, best] @ factor[:rank]) / sigma
            value -= factor[rank] * residual / sigma
            variance -= factor[rank] ** 2
            rank += 1
    tried = failed + np.count_nonzero(np.isfinite(integers))
    return np.where(failed > 1 + _MOST_FAILING_SHARE * tried, np.nan, integers)


def passes(residual_cycles: float, sigma_cycles: float) -> bool:
    """Whether a value this far from its nearest integer may be fixed to it.

    The odds of that integer against the next are exp((1 − 2·|residual|) / (2·sigma²)).
    """
    size, sigma = abs(residual_cycles), max(sigma_cycles, _LEAST_SIGMA_CYCLES)
    return bool(
        sigma <= LARGEST_SIGMA_CYCLES
        and size <= min(_RESIDUAL_SIGMAS * sigma, _LARGEST_RESIDUAL_CYCLES)
        and 1 - 2 * size >= 2 * sigma**2 * math.log(_LEAST_ODDS)
    )
