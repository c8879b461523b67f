"""A power variogram with a nugget, fitted to several epochs at once for stability."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist

from tecproc.arrays import Floats

_EXPONENTS = np.linspace(0.6, 1.8, 7)
_BINS = 12
# In radians. Further pairs say little of how to weigh a cell's neighbours.
_LONGEST_LAG = 0.45
_LEAST_NUGGET_TECU2, _LEAST_SCALE_TECU2 = 0.01, 1.0
# About 1 TECU in 500 km, for when there are too few pairs to fit.
_FALLBACK = (50.0, 1.6, 1.0)


def semivariance(parameters: Sequence[float], angle_deg: Floats) -> Floats:
    """In the chord, because exponents over 1 are not valid for distance along a sphere."""
    scale, exponent, nugget = parameters
    return np.asarray(scale * (2 * np.sin(np.radians(angle_deg) / 2)) ** exponent + nugget)


def fit_variogram(epochs: Sequence[tuple[Floats, Floats]]) -> list[float]:
    """Scale, exponent and nugget, from each epoch's unit vectors and VTEC."""
    from scipy.optimize import nnls  # Slow to import, and every run loads this module.

    lag = np.concatenate([pdist(up) for up, _ in epochs])
    half_square = np.concatenate([pdist(vtec[:, None], "sqeuclidean") / 2 for _, vtec in epochs])
    order = np.argsort(lag)[: np.count_nonzero(lag < _LONGEST_LAG)]
    if order.size < 3 * _BINS:
        return list(_FALLBACK)
    # Bins are narrow at short lags, which matter most.
    bins = np.split(
        order, np.geomspace(max(3, order.size / 200), order.size, _BINS)[:-1].astype(int)
    )
    lags, values = np.array([(lag[b].mean(), half_square[b].mean()) for b in bins if b.size]).T
    weight = np.array([b.size for b in bins if b.size]) ** 0.25 / (values + _LEAST_NUGGET_TECU2)
    fits = [
        (*nnls(np.column_stack([lags**exponent * weight, weight]), values * weight), exponent)
        for exponent in _EXPONENTS
    ]
    (scale, nugget), _, exponent = min(fits, key=lambda fit: fit[1])
    return [max(scale, _LEAST_SCALE_TECU2), exponent, max(nugget, _LEAST_NUGGET_TECU2)]
