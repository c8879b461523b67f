"""The places and times that users ask about, as arrays of one shape."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tecproc.archive.variables import COORDINATES
from tecproc.arrays import Floats, Times
from tecproc.errors import UsageError
from tecproc.orbits.timescales import to_gps_time

Moments = ArrayLike | date | list[date]

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)? ?(Z|[+-]\d\d(:?\d\d)?)?)?")
_UNIT = "datetime64[us]"


def points(lat: ArrayLike, lon: ArrayLike, time: Moments) -> xr.Dataset:
    """Coordinates only. DataArrays broadcast by their dimensions' names, and others by shape."""
    given: dict[str, Any] = {"lat": lat, "lon": lon, "time": time}
    values = {"lat": _degrees("lat", lat, 90), "lon": _degrees("lon", lon, 360)}
    arrays: dict[str, Any] = values | {"time": _gps_times(time)}
    try:
        if any(isinstance(value, xr.DataArray) for value in given.values()):
            found = _by_name(given, arrays)
        else:
            found = _by_shape(arrays)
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
    own = {
        name: (getattr(given[name], "dims", ()), arrays[name]) for name in ("time", "lat", "lon")
    }
    return xr.Dataset(coords=labels | own).copy()


def _by_shape(arrays: dict[str, Any]) -> xr.Dataset:
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    dims = ["point"] if len(shape) == 1 else [f"dim_{n}" for n in range(len(shape))]
    return xr.Dataset(coords={n: (dims, np.broadcast_to(a, shape)) for n, a in arrays.items()})


def _degrees(name: str, given: ArrayLike, limit_deg: int) -> Floats:
    try:
        degrees: Floats = np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be numbers, in degrees: {error}") from error
    if (beyond := degrees[np.abs(degrees) > limit_deg]).size:
        raise UsageError(f"{name} must be within ±{limit_deg} degrees, not {beyond[0]:g}")
    return np.asarray(degrees)


def _gps_times(given: Any) -> Times:
    """Times with a zone are converted. The rest are GPS time already."""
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
    readable = isinstance(given, str) and _ISO.fullmatch(given.strip())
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
