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


def covariance(features: Floats, variances: Floats) -> Floats:
    """The upper triangle of the covariance among rays with features (term, 6, ray)."""
    own = np.ascontiguousarray(features, dtype=np.float64)
    return _covariance(own, own, variances, True)


def cross_covariance(first: Floats, second: Floats, variances: Floats) -> Floats:
    """The covariance of each first ray (row) with each second ray (column)."""
    rows, columns = (np.ascontiguousarray(f, dtype=np.float64) for f in (first, second))
    return _covariance(rows, columns, variances, False)


@vectorised
def _covariance(first: Floats, second: Floats, variances: Floats, upper: bool) -> Floats:
    result = np.zeros((first.shape[2], second.shape[2]))
    for row in range(first.shape[2]):
        start = row if upper else 0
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
