"""Covariance between rays, as a sum of terms that each have their own scales in space and time.

    cov(i, j) = Σ variance · wᵢ · wⱼ · φ(r),   φ(r) = (1 − r)⁸ (1 + 8r) for r < 1, else 0

A term gives each ray six features: five scaled coordinates, in which r is the distance, and the
weight w. φ is of the family of Wendland (1995), Adv. Comput. Math. 4, 389. It is as smooth as a
Matérn-3/2 and nearly the same shape, but needs no exponential, so it vectorises.
"""

from typing import Any

import numpy as np

from tecproc.core.arrays import Floats
from tecproc.core.compiled import vectorised

# The support, in units of the Matérn-3/2 length that has the same curvature at zero: √24.
SUPPORT_LENGTHS = 4.9
# Single-precision numbers in an AVX register.
_LANES = 8
# Weights up to this size are summed in single precision, which then errs by about 0.001.
_MOST_IN_SINGLE = 3000.0
# So are terms with up to this many times the noise's variance, and err by about 1% of that.
_MOST_NOISES_IN_SINGLE = 2000.0


def covariance(features: Floats, noise: Floats, variances: Floats) -> Floats:
    """Covariance in TECU² of rays with features (term, 6, ray); only the upper triangle is set.

    The last variance is that of the noise, to which each ray's `noise` is relative. The
    matrix is in single precision if that serves every term.
    """
    own = np.ascontiguousarray(features, dtype=np.float64)
    matrix = _covariance(own, own, variances[:-1], float(variances[-1]), True)
    matrix.reshape(-1)[:: noise.size + 1] += variances[-1] * noise
    return matrix


def cross_covariance(
    first: Floats, second: Floats, variances: Floats, noise_variance: float = 0.0
) -> Floats:
    """The covariance in TECU² of each first ray (row) with each second ray (column).

    Terms that are small beside `noise_variance` are summed in single precision.
    """
    rows, columns = (np.ascontiguousarray(f, dtype=np.float64) for f in (first, second))
    return _covariance(rows, columns, variances, float(noise_variance), False)


def covariance_times(first: Floats, second: Floats, variances: Floats, vectors: Floats) -> Floats:
    """`cross_covariance` times each row of `vectors`, for first rays of unit weight."""
    weights = (variances[:, None] * second[:, 5])[:, None] * vectors
    total = np.repeat(weights.sum(axis=(0, 2))[:, None], first.shape[2], axis=1)
    for rows, columns, own in zip(first, second, weights, strict=True):
        kind = np.float32 if np.square(own).sum() < _MOST_IN_SINGLE**2 else np.float64
        _subtract_complement(rows.astype(kind), columns.astype(kind), own.astype(kind), total)
    return total


def _covariance(
    first: Floats, second: Floats, variances: Floats, noise_variance: float, upper: bool
) -> Floats:
    # Not compiled: see `vectorised`.
    small = variances < _MOST_NOISES_IN_SINGLE * noise_variance
    result = np.zeros((first.shape[2], second.shape[2]), np.float32 if small.all() else float)
    _add_terms(first, second, variances * small, np.float32(1), upper, result)
    if not small.all():
        _add_terms(first, second, variances * ~small, np.float64(1), upper, result)
    return result


@vectorised
def _add_terms(
    first: Floats, second: Floats, variances: Floats, one: Any, upper: bool, result: Floats
) -> None:
    """Adds the terms in the precision of `one`. Two short loops are a third faster than one."""
    kind, terms, size = type(one), np.flatnonzero(variances), np.uint64(second.shape[2])
    rows, columns = first[terms].astype(kind), second[terms].astype(kind)
    r, total = np.empty(size, kind), np.zeros(size, kind)
    for row in range(len(result) if terms.size else 0):
        # Whole SIMD registers are quicker than a shorter row with a ragged end.
        start = np.uint64(max(row - (row - second.shape[2]) % _LANES, 0) if upper else 0)
        for k in range(terms.size):
            a, b, c, d, e, weight = rows[k, :, row]
            weight *= kind(variances[terms[k]])
            for i in range(start, size):
                x, y, z = columns[k, 0, i] - a, columns[k, 1, i] - b, columns[k, 2, i] - c
                m, t = columns[k, 3, i] - d, columns[k, 4, i] - e
                r[i] = np.sqrt(x * x + y * y + z * z + m * m + t * t)
            for i in range(start, size):
                inside = max(one - r[i], kind(0))
                inside *= inside
                inside *= inside
                total[i] += weight * columns[k, 5, i] * inside * inside * (one + kind(8) * r[i])
        for i in range(start, size):
            result[row, i] += total[i]
            total[i] = 0


@vectorised
def _subtract_complement(first: Floats, second: Floats, weights: Floats, total: Floats) -> None:
    """Subtracts Σ weight·(1 − φ(r)) from `total`. Summing φ itself would lose digits near r = 0."""
    one, two, eight = np.array([1, 2, 8], weights.dtype)
    x, y, z, m, t = second[0], second[1], second[2], second[3], second[4]
    r = np.empty_like(x)
    for row in range(total.shape[1]):
        a, b, c, d, e, _ = first[:, row]
        for i in range(r.size):
            squared = (x[i] - a) ** 2 + (y[i] - b) ** 2 + (z[i] - c) ** 2
            r[i] = min(np.sqrt(squared + (m[i] - d) ** 2 + (t[i] - e) ** 2), one)
        for i in range(r.size):
            complement = r[i] * (two - r[i])
            complement *= two - complement
            complement *= two - complement
            r[i] = complement - eight * r[i] * (one - complement)
        for k in range(len(weights)):
            own = one - one
            for i in range(r.size):
                own += weights[k, i] * r[i]
            total[k, row] -= own
