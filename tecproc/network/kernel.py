"""Covariance between rays, as a sum of terms that each have their own scales in space and time.

A term gives each ray a position in five scaled coordinates, and a weight. Two rays at distance r
covary by the product of their weights and Wendland's (1 − r)⁸ (1 + 8r). That function is as
smooth as a Matérn-3/2 and nearly the same shape, but needs no exponential, so it vectorises.
"""

import numpy as np

from tecproc.arrays import Floats
from tecproc.compiled import vectorised

# The support, in units of the Matérn length that has the same curvature at zero.
SUPPORT_LENGTHS = 4.9
_LANES = 8
# Weights up to this size are summed in single precision, which then errs by about 0.001.
_MOST_IN_SINGLE = 3000.0


def covariance(features: Floats, noise: Floats, variances: Floats) -> Floats:
    """The covariance among rays with features (term, 6, ray); only its upper triangle is whole.

    The last variance is that of the noise, to which each ray's `noise` is relative.
    """
    own = np.ascontiguousarray(features, dtype=np.float64)
    matrix = _covariance(own, own, variances[:-1], True)
    matrix.reshape(-1)[:: noise.size + 1] += variances[-1] * noise
    return matrix


def cross_covariance(first: Floats, second: Floats, variances: Floats) -> Floats:
    """The covariance of each first ray (row) with each second ray (column)."""
    rows, columns = (np.ascontiguousarray(f, dtype=np.float64) for f in (first, second))
    return _covariance(rows, columns, variances, False)


def covariance_times(first: Floats, second: Floats, variances: Floats, vector: Floats) -> Floats:
    """`cross_covariance` times a vector, for first rays of unit weight."""
    weights = variances[:, None] * second[:, 5] * vector
    total = np.full(first.shape[2], weights.sum())
    for rows, columns, own in zip(first, second, weights, strict=True):
        kind = np.float32 if own @ own < _MOST_IN_SINGLE**2 else np.float64
        _subtract_lack(rows.astype(kind), columns.astype(kind), own.astype(kind), total)
    return total


@vectorised
def _covariance(first: Floats, second: Floats, variances: Floats, upper: bool) -> Floats:
    result = np.zeros((first.shape[2], second.shape[2]))
    for row in range(first.shape[2]):
        # Whole SIMD registers are quicker than a shorter row with a ragged end.
        start = max(row - (row - second.shape[2]) % _LANES, 0) if upper else 0
        out = result[row, start:]
        for term in range(variances.size):
            a, b, c, d, e, weight = first[term, :, row]
            weight *= variances[term]
            other = second[term]
            x, y, z = other[0, start:], other[1, start:], other[2, start:]
            m, t, w = other[3, start:], other[4, start:], other[5, start:]
            for i in range(out.size):
                squared = (x[i] - a) ** 2 + (y[i] - b) ** 2 + (z[i] - c) ** 2
                r = np.sqrt(squared + (m[i] - d) ** 2 + (t[i] - e) ** 2)
                inside = max(1.0 - r, 0.0)
                inside *= inside
                inside *= inside
                out[i] += weight * w[i] * inside * inside * (1.0 + 8.0 * r)
    return result


@vectorised
def _subtract_lack(first: Floats, second: Floats, weights: Floats, total: Floats) -> None:
    """Sums what the function lacks of 1, as the function itself would lose digits near r = 0."""
    one, two, eight = np.array([1, 2, 8], weights.dtype)
    x, y, z, m, t = second[0], second[1], second[2], second[3], second[4]
    for row in range(total.size):
        a, b, c, d, e, _ = first[:, row]
        own = one - one
        for i in range(weights.size):
            squared = (x[i] - a) ** 2 + (y[i] - b) ** 2 + (z[i] - c) ** 2
            r = min(np.sqrt(squared + (m[i] - d) ** 2 + (t[i] - e) ** 2), one)
            lack = r * (two - r)
            lack *= two - lack
            lack *= two - lack
            own += weights[i] * (lack - eight * r * (one - lack))
        total[row] -= own
