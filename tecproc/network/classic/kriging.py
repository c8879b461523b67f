"""The classic method's maps: ordinary kriging of each epoch on its own, with PyKrige."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from tecproc.core.arrays import Floats
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.geometry import unit_vectors
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import Maps
from tecproc.grid import Grid
from tecproc.network.executor import IN_PROCESS, Executor, Future
from tecproc.network.thinning import STEP_S

# The spans of one worker's task, and of one variogram.
_BLOCK_S, _WINDOW_S = 3 * 3600, 1800
# Kriging is cubic in points, so those in one box are averaged; boxes grow until few enough remain.
_MOST_POINTS = 250
# In radii of the shell: 35 km.
_SMALLEST_BOX = 0.005
# Bounds PyKrige's memory.
_CELLS_AT_ONCE = 4000

# A power variogram needs an exponent under 2. The fit's other constants are empirical.
_EXPONENTS = np.linspace(0.6, 1.8, 7)
_BINS = 12
# In radians. Further pairs say little of how to weigh a cell's neighbours.
_LONGEST_LAG = 0.45
_LEAST_NUGGET_TECU2, _LEAST_SCALE_TECU2 = 0.01, 1.0
# About 1 TECU in 500 km, for when there are too few pairs to fit.
_FALLBACK = (50.0, 1.6, 1.0)


@dataclass(frozen=True)
class _Epoch:
    up: Floats
    vtec: Floats
    sigma: Floats


def krige_maps(
    points: Future, grid: Grid, processing: ProcessingSettings, executor: Executor = IN_PROCESS
) -> list[Future]:
    """The day's maps, as futures of blocks in time order, from the table of pierce points."""
    seconds = np.arange(0, SECONDS_PER_DAY, processing.map_interval_s, dtype=float)
    radius_km = processing.shell.earth_radius_km + processing.shell.height_km
    reach_radians = min(processing.map_reach_km / radius_km, np.pi)
    blocks = np.split(seconds, np.flatnonzero(np.diff(seconds // _BLOCK_S)) + 1)
    return [executor.submit(_krige_block, points, own, grid, reach_radians) for own in blocks]


def _krige_block(points: pd.DataFrame, seconds: Floats, grid: Grid, reach_radians: float) -> Maps:
    """VTEC and its sigmas in TECU; NaN out of reach, and at epochs with under two points."""
    start_s = seconds[0] // _BLOCK_S * _BLOCK_S
    points = points[(points["step"].astype(int) * STEP_S).between(start_s, start_s + _BLOCK_S)]
    cells = unit_vectors(grid.lat_deg[:, None], grid.lon_deg)
    maps = np.full((3, seconds.size, *cells.shape[:2]), np.nan, np.float32)
    steps, windows = points["step"].to_numpy(int), seconds // _WINDOW_S
    epochs = {step: _averaged(points[steps == step]) for step in np.unique(steps).tolist()}
    for window in np.unique(windows):
        current = steps * STEP_S // _WINDOW_S == window
        if not current.any():
            continue
        tree = KDTree(unit_vectors(points["lat"][current], points["lon"][current]))
        chord = 2 * np.sin(reach_radians / 2)
        reached = np.isfinite(tree.query(cells, distance_upper_bound=chord)[0])
        pooled = [epochs[step] for step in np.unique(steps[current])]
        variogram = fit_variogram([(epoch.up, epoch.vtec) for epoch in pooled])
        for index in np.flatnonzero(windows == window):
            step = min(round(seconds[index] / STEP_S), SECONDS_PER_DAY // STEP_S - 1)
            if step in epochs and epochs[step].vtec.size > 1 and reached.any():
                maps[:, index, reached] = _krige(epochs[step], variogram, cells[reached])
    return Maps(*maps)


def semivariance(parameters: Sequence[float], angle_deg: Floats) -> Floats:
    """The power variogram in TECU²: scale × chord^exponent + nugget, on the unit sphere.

    It takes the chord, because exponents over 1 are not valid for distance along a sphere.
    """
    scale, exponent, nugget = parameters
    return np.asarray(scale * (2 * np.sin(np.radians(angle_deg) / 2)) ** exponent + nugget)


def fit_variogram(epochs: Sequence[tuple[Floats, Floats]]) -> list[float]:
    """Scale, exponent and nugget of `semivariance`, from each epoch's unit vectors and VTEC.

    They are a weighted, non-negative least-squares fit to the binned empirical variogram.
    """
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


def _averaged(points: pd.DataFrame) -> _Epoch:
    """One epoch's pierce points, averaged in boxes so that at most `_MOST_POINTS` remain."""
    up, size = unit_vectors(points["lat"], points["lon"]), _SMALLEST_BOX
    while True:
        corner = np.floor(up / size) @ np.array([1e6, 1e3, 1.0])
        boxes, box = np.unique(corner, return_inverse=True)
        if boxes.size <= _MOST_POINTS:
            break
        size *= 1.2
    columns = np.column_stack([up, points["vtec"], points["sigma"]])
    means = np.array([np.bincount(box, column) for column in columns.T]) / np.bincount(box)
    return _Epoch((means[:3] / np.linalg.norm(means[:3], axis=0)).T, means[3], means[4])


def _krige(epoch: _Epoch, variogram: list[float], cells: Floats) -> Floats:
    """VTEC, its sigma and its level sigma (3, cell) in TECU, by ordinary kriging."""
    from pykrige.ok import OrdinaryKriging  # Slow to import, and every run loads this module.

    model = OrdinaryKriging(
        *_lon_lat_deg(epoch.up),
        epoch.vtec,
        variogram_model="custom",
        variogram_function=semivariance,
        variogram_parameters=variogram,
        coordinates_type="geographic",
        exact_values=False,
    )
    parts = np.array_split(cells, -(-len(cells) // _CELLS_AT_ONCE))
    vtec, variance = np.hstack([np.array(model.execute("points", *_lon_lat_deg(p))) for p in parts])
    nearest = KDTree(epoch.up).query(cells, k=min(8, epoch.vtec.size))[1]
    level = epoch.sigma[nearest].mean(axis=1)
    # The nugget is the rays' error, not the map's.
    return np.array([vtec, np.sqrt(np.maximum(variance - variogram[2], 0.0) + level**2), level])


def _lon_lat_deg(up: Floats) -> Floats:
    x, y, z = up.T
    return np.asarray(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
