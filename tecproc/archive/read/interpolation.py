"""`Archive.vtec_at`: checks the places and times that users give, and reads the maps there."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tecproc.archive import schema
from tecproc.archive.read.midnight.vtec import joined_vtec
from tecproc.archive.read.period import ORIGIN
from tecproc.archive.read.variables import COORDINATES, VARIABLES
from tecproc.archive.snapshot import Snapshot
from tecproc.core.arrays import Floats, Ints, Times
from tecproc.core.dates import with_iso_date
from tecproc.core.errors import UsageError
from tecproc.core.gridded import interpolate
from tecproc.core.timescales import to_gps_time
from tecproc.grid import Grid

Moments = ArrayLike | date | list[date]

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)? ?(Z|[+-]\d\d(:?\d\d)?)?)?")
_LIMITS = {
    "lat": (-90, 90, "degrees"),
    "lon": (-360, 360, "degrees"),
    "elevation": (0, 90, "degrees"),
    "azimuth": (-360, 360, "degrees"),
    # To the GNSS orbits, with room for rounding. A ray may end anywhere beyond them.
    "height_km": (-1, 20_201, "km"),
    "to_height_km": (-1, np.inf, "km"),
}
_UNIT = "datetime64[us]"
# Bounds the memory of one pass: each point has eight neighbours.
_POINTS_AT_ONCE = 200_000
# In grid steps: wider than the rounding of the views' coordinates.
_ON_NODE = 1e-6


def points(lat: ArrayLike, lon: ArrayLike, time: Moments, **others: ArrayLike) -> xr.Dataset:
    """The points as coordinates. DataArrays broadcast by dimension name, and others by shape."""
    numbers = {"lat": lat, "lon": lon, **others}
    given: dict[str, Any] = numbers | {"time": time}
    arrays: dict[str, Any] = {name: _numbers(name, own) for name, own in numbers.items()}
    arrays["time"] = _gps_times(time)
    labelled = any(isinstance(value, xr.DataArray) for value in given.values())
    try:
        found = _by_name(given, arrays) if labelled else _by_shape(arrays)
    except ValueError as error:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise UsageError(
            f"cannot pair up {shapes}: give arrays that broadcast, or only DataArrays with equal "
            "labels and single values"
        ) from error
    for name in given:
        found[name].attrs = {k: v for k, v in COORDINATES[name].items() if k != "axis"}
    return found


def _by_name(given: dict[str, Any], arrays: dict[str, Any]) -> xr.Dataset:
    labelled = [value for value in given.values() if isinstance(value, xr.DataArray)]
    xr.align(*labelled, join="exact")
    labels = {dim: a[dim].variable for a in labelled for dim in a.dims if dim in a.coords}
    own = {n: (getattr(given[n], "dims", ()), arrays[n]) for n in dict.fromkeys(["time", *given])}
    return xr.Dataset(coords=labels | own).copy()


def _by_shape(arrays: dict[str, Any]) -> xr.Dataset:
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    dims = ["point"] if len(shape) == 1 else [f"dim_{n}" for n in range(len(shape))]
    return xr.Dataset(coords={n: (dims, np.broadcast_to(a, shape)) for n, a in arrays.items()})


def _numbers(name: str, given: ArrayLike) -> Floats:
    least, most, unit = _LIMITS[name]
    try:
        values: Floats = np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be numbers, in {unit}: {error}") from error
    if (beyond := values[(values < least) | (values > most)]).size:
        span = f"±{most}" if least == -most else f"{least} to {most}"
        raise UsageError(f"{name} must be within {span} {unit}, not {beyond[0]:g}")
    return np.asarray(values)


def _gps_times(given: Any) -> Times:
    """GPS times. A time with a zone is converted, and any other is GPS time already."""
    if isinstance(getattr(given, "dtype", None), pd.DatetimeTZDtype):
        utc = pd.DatetimeIndex(getattr(given, "data", given)).tz_convert(None).to_numpy(_UNIT)
        return to_gps_time(utc, "UTC").astype(_UNIT)
    times = np.asarray(given)
    if times.dtype.kind == "M":
        return times.astype(_UNIT)
    each = times.ravel().tolist()
    parsed = {time: _gps_time(time) for time in set(each)}
    return np.array([parsed[time] for time in each], _UNIT).reshape(times.shape)


def _gps_time(given: Any) -> np.datetime64:
    if given is None or given is pd.NaT:
        return np.datetime64("NaT", "us")
    given = with_iso_date(given) if isinstance(given, str) else given
    readable = isinstance(given, str) and _ISO.fullmatch(given)
    try:
        if readable or isinstance(given, date | np.datetime64):
            stamp = pd.Timestamp(given)
            time = np.array([stamp.to_datetime64()], _UNIT)
            return np.datetime64((to_gps_time(time, "UTC") if stamp.tzinfo else time)[0], "us")
    except ValueError:
        pass
    raise UsageError(
        f"time must be like 2020-01-31T12:00 (GPS time) or 2020-01-31T12:00Z (UTC), not {given!r}"
    )


def maps_at(snapshot: Snapshot, points: xr.Dataset) -> xr.Dataset:
    """VTEC and its sigmas in TECU at `points`, linear in time, latitude and longitude.

    The maps are not rotated with the Sun. NaN if a node that has any weight is missing.
    """
    time, lat, lon = xr.broadcast(*(points[name] for name in ("time", "lat", "lon")))
    maps = (time.values - ORIGIN) / np.timedelta64(snapshot.processing.map_interval_s, "s")
    lat_step, lon_step = snapshot.step_deg
    place = np.reshape([maps, (lat.values + 90) / lat_step, (lon.values + 180) / lon_step], (3, -1))
    values = np.full((len(schema.MAP_FIELDS), time.size), np.nan, np.float32)
    known = np.flatnonzero(np.isfinite(place).all(axis=0))
    known = known[np.argsort(place[0, known])]
    at_nodes = partial(_at_nodes, snapshot)
    for start in range(0, known.size, _POINTS_AT_ONCE):
        some = known[start : start + _POINTS_AT_ONCE]
        values[:, some] = interpolate(list(place[:, None, some]), at_nodes, _ON_NODE)
    fields = zip(schema.MAP_FIELDS, values.reshape(len(values), *time.shape), strict=True)
    return points.assign({n: (time.dims, field, VARIABLES["vtec"][n][1]) for n, field in fields})


def _at_nodes(snapshot: Snapshot, *indices: Ints) -> Floats:
    """The maps' fields (..., field, point) at map numbers, rows and columns (..., 1, point)."""
    map_number, row, column = (index.ravel() for index in np.broadcast_arrays(*indices))
    day, step = np.divmod(map_number, snapshot.processing.maps_per_day)
    shape = snapshot.processing.maps_per_day, *Grid(snapshot.step_deg, 0, 0, 0, 0).global_shape
    nodes = np.stack([step, row, column % shape[2]])
    values = np.full((len(schema.MAP_FIELDS), day.size), np.nan)
    published = np.flatnonzero(np.isin(day, snapshot.days) & (row < shape[1]))
    for some in (published[own] for own in _groups(day[published])):
        number, paths = int(day[some[0]]), [f"maps/{name}" for name in schema.MAP_FIELDS]
        values[:, some] = read_nodes(snapshot, paths, number, nodes[:, some])
        values[0, some] = joined_vtec(snapshot, number, values[0, some], *nodes[:, some])
    *corners, _, n_points = np.broadcast_shapes(*(index.shape for index in indices))
    return np.moveaxis(values.reshape(-1, *corners, n_points), 0, -2)


def read_nodes(snapshot: Snapshot, paths: Sequence[str], day: int, nodes: Ints) -> Floats:
    """The values (array, node) of a day's arrays at `nodes` (3, node): map, row and column.

    Reads one box around the nodes in each tile and time chunk.
    """
    values = np.empty((len(paths), nodes.shape[1]), np.float32)
    chunk, row, column = nodes // np.c_[[schema.MAPS_PER_CHUNK, schema.MAP_TILE, schema.MAP_TILE]]
    # The grid's limits keep each of the three under 32.
    for some in _groups((chunk << 10 | row << 5 | column).astype(np.int16)):
        own = nodes.take(some, axis=1)
        first, last = own.min(axis=1), own.max(axis=1)
        within = np.ravel_multi_index(tuple(own - first[:, None]), last + 1 - first)
        for found, path in zip(values, paths, strict=True):
            found[some] = snapshot.read(path, day, *map(slice, first, last + 1)).take(within)
    return values


def _groups(keys: Ints) -> Iterator[Ints]:
    """The positions of each distinct key."""
    order = np.argsort(keys, kind="stable")
    return (own for own in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if own.size)
