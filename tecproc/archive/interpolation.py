"""Reads the maps at any places and times, linearly between the eight values around each."""

from itertools import product

import numpy as np
import xarray as xr

from tecproc.archive import schema
from tecproc.archive.period import ORIGIN
from tecproc.archive.snapshot import Snapshot
from tecproc.archive.variables import VARIABLES
from tecproc.arrays import Floats, Ints
from tecproc.grid import Grid

_POINTS_AT_ONCE = 200_000
_MAPS_AT_ONCE = 48
# In steps. Rounding must not bring in a neighbour, which may be missing.
_ON_NODE = 1e-6
_CORNERS = np.array(list(product((0, 1), repeat=3))).T[:, :, None]


def maps_at(snapshot: Snapshot, points: xr.Dataset) -> xr.Dataset:
    """`points` has the coordinates time, lat and lon."""
    time, lat, lon = xr.broadcast(*(points[name] for name in ("time", "lat", "lon")))
    place = np.stack(
        [
            (time.values - ORIGIN) / np.timedelta64(snapshot.science.map_interval_s, "s"),
            (lat.values + 90) / snapshot.step_deg[0],
            (lon.values + 180) / snapshot.step_deg[1],
        ]
    ).reshape(3, -1)
    values = np.full((len(schema.MAP_FIELDS), time.size), np.nan, np.float32)
    known = np.flatnonzero(np.isfinite(place).all(axis=0))
    known = known[np.argsort(place[0, known])]
    for start in range(0, known.size, _POINTS_AT_ONCE):
        some = known[start : start + _POINTS_AT_ONCE]
        values[:, some] = _interpolated(snapshot, place[:, some])
    return points.assign(
        {
            name: (time.dims, field.reshape(time.shape), VARIABLES["vtec"][name][1])
            for name, field in zip(schema.MAP_FIELDS, values, strict=True)
        }
    )


def _interpolated(snapshot: Snapshot, place: Floats) -> Floats:
    """`place` is (map, row, column) by point. A missing value with any weight gives NaN."""
    place = np.where(np.abs(place - np.rint(place)) < _ON_NODE, np.rint(place), place)[:, None]
    below = np.floor(place)
    weight = np.where(_CORNERS, place - below, 1 - (place - below)).prod(axis=0)
    needed = weight > 0
    nodes = (below.astype(np.int64) + _CORNERS)[:, needed]
    values = np.zeros((len(schema.MAP_FIELDS), *weight.shape))
    values[:, needed] = _at_nodes(snapshot, *nodes)
    return np.asarray((values * weight).sum(axis=1))


def _at_nodes(snapshot: Snapshot, map_number: Ints, row: Ints, column: Ints) -> Floats:
    """Reads a box around the nodes of each tile and part of a day."""
    day, step = np.divmod(map_number, snapshot.science.maps_per_day)
    shape = snapshot.science.maps_per_day, *Grid(snapshot.step_deg, 0, 0, 0, 0).lattice_shape
    nodes = np.stack([step, row, column % shape[2]])
    values = np.full((len(schema.MAP_FIELDS), day.size), np.nan)
    published = np.flatnonzero(np.isin(day, snapshot.days) & (row < shape[1]))
    tile = nodes[:, published] // np.array([[_MAPS_AT_ONCE], [schema.MAP_TILE], [schema.MAP_TILE]])
    group = np.ravel_multi_index((day[published], *tile), (schema.N_DAYS, *shape))
    order = np.argsort(group, kind="stable")
    for some in np.split(published[order], np.flatnonzero(np.diff(group[order])) + 1):
        if some.size:
            first, last = nodes[:, some].min(axis=1), nodes[:, some].max(axis=1)
            box = int(day[some[0]]), *map(slice, first, last + 1)
            within = tuple(nodes[:, some] - first[:, None])
            values[:, some] = [snapshot.read(f"maps/{n}", *box)[within] for n in schema.MAP_FIELDS]
    return values
