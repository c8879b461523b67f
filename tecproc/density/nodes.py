"""Several fields on the layers' global grid, and their values between its nodes."""

import numpy as np
from scipy.interpolate import CubicSpline

from tecproc.core.arrays import Floats
from tecproc.core.compiled import compiled
from tecproc.network.model.layers import LAT_DEG, LON_DEG
from tecproc.network.model.paths import lat_lon_deg

# Smooth models are computed on every second row and column.
COARSE_LAT_DEG, COARSE_LON_DEG = np.meshgrid(LAT_DEG[::2], LON_DEG[::2], indexing="ij")


def refined(coarse: Floats) -> Floats:
    """Values (..., row, column) on the coarse grid, carried to the whole one by cubic splines."""
    around = np.concatenate([coarse, coarse[..., :1]], axis=-1)
    rows = CubicSpline(np.append(LON_DEG[::2], 180), around, axis=-1, bc_type="periodic")(LON_DEG)
    return np.asarray(CubicSpline(LAT_DEG[::2], rows, axis=-2)(LAT_DEG))


def between_nodes(values: Floats, level: Floats, up: Floats) -> Floats:
    """Fields (field, ...) at unit vectors (..., 3), from `values` (level, row, column, field).

    `level` is a fractional index of the first axis, such as of time. Interpolation is linear.
    """
    lat, lon = lat_lon_deg(up.reshape(-1, 3))
    row, column = (lat + 90) / np.diff(LAT_DEG)[0], (lon + 180) / np.diff(LON_DEG)[0]
    levels = np.broadcast_to(level, up.shape[:-1]).astype(float).ravel()
    return _trilinear(values, levels, row, column).reshape(-1, *up.shape[:-1])


@compiled
def _trilinear(values: Floats, level: Floats, row: Floats, column: Floats) -> Floats:
    """Columns go round, and a level of no weight is not read."""
    n_levels, n_rows, n_columns, n_fields = values.shape
    result = np.zeros((n_fields, level.size))
    for i in range(level.size):
        t = min(max(level[i], 0.0), n_levels - 1.0)
        k, r, c = int(t), min(max(int(row[i]), 0), n_rows - 2), int(column[i])
        late, north, east = t - k, row[i] - r, column[i] - c
        for corner in range(8 if late > 0 else 4):
            dk, dr, dc = corner >> 2, corner >> 1 & 1, corner & 1
            weight = (late if dk else 1 - late) * (north if dr else 1 - north)
            weight *= east if dc else 1 - east
            for field in range(n_fields):
                result[field, i] += weight * values[k + dk, r + dr, (c + dc) % n_columns, field]
    return result
