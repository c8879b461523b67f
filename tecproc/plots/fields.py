"""A variable of any map entry, ready to draw: its axes, its region, its name and its colours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tecproc.core.errors import UsageError
from tecproc.core.gridded import regional_columns

# A fixed scale lets a quiet day look quiet.
ROTI_SCALE_TECU_PER_MIN = 0.0, 1.0


class Look(NamedTuple):
    name: str
    unit: str = "TECU"
    colours: str = "viridis"
    # Whether its sign matters, so that zero must be in the middle of the scale.
    signed: bool = False


_LOOKS = {
    "vtec": Look("Vertical TEC"),
    "vtec_sigma": Look("Vertical TEC, 1σ", colours="plasma"),
    "vtec_level_sigma": Look("Level of vertical TEC, 1σ", colours="plasma"),
    "roti": Look("ROTI", "TECU/min", "plasma"),
    "dtec": Look("Detrended TEC", colours="RdBu_r", signed=True),
    "departure": Look("Departure", colours="RdBu_r", signed=True),
    "detail": Look("Detail", colours="RdBu_r", signed=True),
    "foF2": Look("foF2", "MHz"),
    "foF2_sigma": Look("foF2, 1σ", "MHz", "plasma"),
    "hmF2": Look("hmF2", "km"),
    "hmF2_sigma": Look("hmF2, 1σ", "km", "plasma"),
    "slab_thickness": Look("Slab thickness", "km"),
    "slab_thickness_sigma": Look("Slab thickness, 1σ", "km", "plasma"),
}


def look_of(variable: str) -> Look:
    return _LOOKS.get(variable, Look(variable))


def usual_limits(field: xr.DataArray) -> tuple[float, float] | None:
    """The colour scale's ends, if it should not simply span the values."""
    if field.name == "roti":
        return ROTI_SCALE_TECU_PER_MIN
    if look_of(str(field.name)).signed and field.count():
        # A few wild values must not hide a wave.
        most = float(np.nanquantile(np.abs(field.values), 0.99)) or 1.0
        return -most, most
    return None


def map_field(
    maps: xr.Dataset, variable: str, region: Sequence[float] | None = None
) -> xr.DataArray:
    """The variable (time, lat, lon), with rising coordinates; only within a region, if given."""
    known = [
        str(name) for name, own in maps.data_vars.items() if any("lat" in str(d) for d in own.dims)
    ]
    if variable not in known:
        raise UsageError(f"cannot map {variable!r}; these maps have {', '.join(known) or 'none'}")
    if not maps[variable].size:
        raise UsageError("there are no maps to draw")
    field = _unwrapped(_by_time(maps[variable]).transpose("time", "lat", "lon"))
    return field if region is None else _within(field, checked_region(region))


def checked_region(region: Sequence[float]) -> tuple[float, float, float, float]:
    """West, south, east, north, with the east edge beyond the west, past 180° if need be."""
    if len(region) == 4:
        west, south, east, north = map(float, region)
        beyond = east + 360 * (east < west)
        if max(abs(west), abs(east)) <= 180 and west < beyond and -90 <= south < north <= 90:
            return west, south, beyond, north
    raise UsageError(
        "a region is W,S,E,N in degrees, with longitudes within ±180 and south below north"
    )


def crop_to_values(field: xr.DataArray) -> xr.DataArray:
    """Cuts out a region across the date line, for which an archive gives all longitudes."""
    lon = field["lon"].values
    used = np.flatnonzero(field.count([name for name in field.dims if name != "lon"]))
    if (columns := regional_columns(lon, used)) is None or columns[0] <= columns[-1]:
        return field
    return field.isel(lon=columns).assign_coords(lon=np.unwrap(lon[columns], period=360))


def _by_time(field: xr.DataArray) -> xr.DataArray:
    """The `layers` entry has days and hours. A day's 24:00 gives way to the next one's 00:00."""
    if "day" not in field.dims:
        return field
    field = field.rename(
        {dim: str(dim).removeprefix("detail_") for dim in field.dims if "_" in str(dim)}
    )
    day, hour = np.divmod(
        np.arange(field.sizes["day"] * (field.sizes["hour"] - 1)), field.sizes["hour"] - 1
    )
    times = field["day"].values[day] + np.round(field["hour"].values[hour] * 3600).astype("m8[s]")
    points = {"day": xr.Variable("time", day), "hour": xr.Variable("time", hour)}
    return field.compute().isel(points).drop_vars(["day", "hour"]).assign_coords(time=times)


def _unwrapped(field: xr.DataArray) -> xr.DataArray:
    """With rising coordinates; a region across the date line continues past 180°."""
    field = field.sortby(["lat", "lon"])
    lon = field["lon"].values
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    if gaps.max() < 1.5 * np.median(gaps[1:] if len(lon) > 1 else gaps):
        return field
    west = lon[gaps.argmax()]
    return field.assign_coords(lon=np.where(lon < west, lon + 360, lon)).sortby("lon")


def _within(field: xr.DataArray, region: tuple[float, float, float, float]) -> xr.DataArray:
    """The cells that reach into the region."""
    (west, south, east, north), lat, lon = region, field["lat"].values, field["lon"].values
    half_lat, half_lon = (np.diff(own).min() / 2 if own.size > 1 else 0 for own in (lat, lon))
    turned = (lon - west + half_lon) % 360 + west - half_lon
    rows = np.flatnonzero((lat + half_lat > south) & (lat - half_lat < north))
    columns = np.argsort(turned)[: np.count_nonzero(turned - half_lon < east)]
    if not (rows.size and columns.size):
        covered = f"{lon[0]:g},{lat[0]:g},{(lon[-1] + 180) % 360 - 180:g},{lat[-1]:g}"
        raise UsageError(f"the maps have no cell in that region; they cover {covered}")
    field = field.isel(lat=rows, lon=columns).assign_coords(lon=turned[columns])
    # A region that overlaps both ends of the maps has a gap in the middle.
    if half_lon and (np.diff(turned[columns]) > 3 * half_lon).any():
        every = np.arange(turned[columns[0]], turned[columns[-1]] + half_lon, 2 * half_lon)
        return field.reindex(lon=every, method="nearest", tolerance=half_lon / 2)
    return field
