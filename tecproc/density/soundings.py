"""Corrects a day's density with ionosondes' readings of foF2 and hmF2.

The peak's height takes the error in hmF2. The content is measured, so the thickness takes that in
foF2. Both errors are spread by kriging.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from tecproc.core.arrays import Floats
from tecproc.core.geometry import unit_vectors
from tecproc.density.field import Column, DensityField
from tecproc.density.profile import PEAK_SIGMA_KM, WIDENING_SIGMA
from tecproc.network.model.kernel import cross_covariance
from tecproc.network.model.layers import NODES, STEP_S
from tecproc.network.model.prior import Term, vertical_features

# Chosen: the climate's error by scale, as shares of its sigma. The first is a lasting offset.
_TERMS = (
    Term("offset", 0.55, 6000, 48),
    Term("daily", 0.75, 4000, 3, follows_sun=True, magnetic_stretch=1.5),
    Term("weather", 0.37, 800, 0.7, magnetic_stretch=1),
)
_SCALES = np.array([term.scales(300) for term in _TERMS])
_SHARES = np.array([term.amplitude_tecu**2 for term in _TERMS])
_SHARES /= _SHARES.sum()
# Chosen: the errors of half an hour of automatically scaled readings.
_HEIGHT_NOISE_KM, _WIDENING_NOISE = 10.0, 0.05
# A layer's integral grows as this power of its thickness.
_THICKNESS_POWER = 0.9
# An epoch is corrected by this many readings, the nearest in time.
_MOST_READINGS = 300


class Misfits(NamedTuple):
    """Each reading's hmF2 less the model's, and the logarithm of its NmF2 over the model's."""

    lat_deg: Floats
    lon_deg: Floats
    seconds: Floats
    height_km: Floats
    log_density: Floats


def with_soundings(field: DensityField, misfits: Misfits) -> DensityField:
    old = Column(*np.moveaxis(field.values, -1, 0))
    lift_km, peak_sigma = _kriged(misfits, misfits.height_km, PEAK_SIGMA_KM, _HEIGHT_NOISE_KM, old)
    widening, sigma = _kriged(
        misfits, -misfits.log_density / _THICKNESS_POWER, WIDENING_SIGMA, _WIDENING_NOISE, old
    )
    layer = old.layer.changed(lift_km, widening)
    new = Column(old.content_tecu, *layer, old.lower, old.upper, peak_sigma, sigma)
    return DensityField(np.stack(new, axis=-1, dtype=np.float32))


def _kriged(misfits: Misfits, values: Floats, sigma: float, noise: float, like: Column) -> Floats:
    """The error's mean and sigma (2, epoch, row, column), from each site's half-hourly medians."""
    table = pd.DataFrame({"lat": misfits.lat_deg, "lon": misfits.lon_deg, "value": values})
    table = table.assign(seconds=misfits.seconds, epoch=np.round(misfits.seconds / STEP_S)).dropna()
    table = table.groupby(["lat", "lon", "epoch"], as_index=False).median()
    seconds, variances = table["seconds"].to_numpy(), sigma**2 * _SHARES
    readings = vertical_features(unit_vectors(table["lat"], table["lon"]), seconds, _SCALES)
    result = np.zeros((2, len(like.peak_km), NODES[..., 0].size))
    result[1] = sigma
    for epoch in range(result.shape[1] if seconds.size else 0):
        near = np.argsort(np.abs(seconds - epoch * STEP_S), kind="stable")[:_MOST_READINGS]
        own = readings[..., near]
        matrix = cross_covariance(own, own, variances) + noise**2 * np.eye(near.size)
        times_s = np.full(result.shape[2], epoch * STEP_S)
        cross = cross_covariance(
            own, vertical_features(NODES.reshape(-1, 3), times_s, _SCALES), variances
        )
        known = np.column_stack([table["value"].to_numpy()[near], cross])
        white = solve_triangular(np.linalg.cholesky(matrix), known, lower=True)
        explained = np.einsum("ij,ij->j", white[:, 1:], white[:, 1:])
        result[:, epoch] = white[:, 0] @ white[:, 1:], np.sqrt(sigma**2 - explained)
    return result.reshape(2, *like.peak_km.shape)
