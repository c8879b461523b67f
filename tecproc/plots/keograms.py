"""Keograms: a map entry along a line, through time. A travelling wave shows as slanting stripes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import sparse

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.core.geometry import unit_vectors
from tecproc.plots import style
from tecproc.plots.fields import look_of, map_field, usual_limits
from tecproc.plots.geography import angle_name

_MAPS_AT_ONCE = 288


def keogram(
    maps: xr.Dataset,
    start: Sequence[float],
    end: Sequence[float],
    variable: str = "dtec",
    *,
    width_km: float = 200,
) -> xr.DataArray:
    """The mean (time, distance_km) of the cells in a strip along a great circle.

    `start` and `end` are latitude and longitude in degrees. Distances are along the ground, in
    steps of at least a cell. The strip is at least one cell wide. NaN where no cell has a value.
    """
    field = map_field(maps, variable)
    lat, lon = field["lat"].values, field["lon"].values
    along_km, across_km, length_km = _along_and_across(unit_vectors(lat[:, None], lon), start, end)
    if not 0 < width_km < np.inf:
        raise UsageError(f"a keogram's width must be above 0 km, not {width_km:g}")
    steps_km = [np.radians(np.diff(own).min(initial=180)) * EARTH_RADIUS_KM for own in (lat, lon)]
    in_strip = 2 * np.abs(across_km) <= max(width_km, *steps_km)
    # Steps shorter than the cells' spacing along the line would leave empty stripes.
    on_line = np.sort(along_km[in_strip & (along_km >= 0) & (along_km <= length_km)])
    spacing_km = min(np.diff(on_line).max(initial=0), steps_km[1])
    step_km = min(max(steps_km[0], spacing_km), length_km)
    bins, n_bins = np.round(along_km / step_km).astype(int), round(length_km / step_km) + 1
    inside = in_strip & (bins >= 0) & (bins < n_bins)
    if not inside.any():
        raise UsageError("that line lies outside the maps; give each end as latitude, longitude")
    rows, columns = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
    field, inside, bins = (
        field.isel(lat=rows, lon=columns),
        *(a[rows][:, columns] for a in (inside, bins)),
    )
    entries = np.ones(inside.sum()), (np.flatnonzero(inside), bins[inside])
    summing = sparse.csr_array(entries, shape=(inside.size, n_bins))
    means = []
    for first in range(0, field.sizes["time"], _MAPS_AT_ONCE):
        cells = field[first : first + _MAPS_AT_ONCE].values.reshape(-1, inside.size)
        count = np.isfinite(cells) @ summing
        means.append(np.nan_to_num(cells) @ summing / np.where(count > 0, count, np.nan))
    coords = {"time": field["time"].values, "distance_km": step_km * np.arange(n_bins)}
    return xr.DataArray(np.concatenate(means), coords, tuple(coords), variable, field.attrs)


def plot_keogram(
    maps: xr.Dataset,
    start: Sequence[float],
    end: Sequence[float],
    variable: str = "dtec",
    *,
    width_km: float = 200,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
) -> Figure:
    """Draws `keogram`. Where there is no value it is grey."""
    values, look = keogram(maps, start, end, variable, width_km=width_km), look_of(variable)
    if not values.count():
        raise UnusableDataError(f"there is no {variable} along that line; try a wider strip")
    times, limits = values["time"].values, limits or usual_limits(values)
    step = style.time_step(times)
    values = values.reindex(time=style.every_step(times, step))
    line = " to ".join(
        f"{angle_name(lat, 'NS')} {angle_name(lon, 'EW')}" for lat, lon in (start, end)
    )
    figure = style.new_figure(
        4.2, title or f"{look.name} from {line}", times, style.caveats_of(maps, times)
    )
    axes = figure.add_subplot(facecolor="0.75" if look.signed else "0.93")
    mesh = axes.pcolormesh(
        values["time"], values["distance_km"], values.T, cmap=look.colours, rasterized=True
    )
    if limits:
        mesh.set_clim(*limits)
    figure.colorbar(mesh, label=f"{look.name} ({look.unit})", pad=0.015)
    shown = values["time"].values[values.count("distance_km").values > 0]
    style.time_axis(axes, shown[0] - step / 2, shown[-1] + step / 2)
    axes.set_ylabel("Distance along the line (km)", fontsize=9)
    return figure


def _along_and_across(
    up: Floats, start: Sequence[float], end: Sequence[float]
) -> tuple[Floats, Floats, float]:
    """Each unit vector's distance in km along the line and from it, and the line's length."""
    if not all(len(own) == 2 and abs(own[0]) <= 90 and abs(own[1]) <= 360 for own in (start, end)):
        raise UsageError("each end of a line is a latitude and a longitude in degrees")
    first, last = (unit_vectors(*own) for own in (start, end))
    if (sine := float(np.linalg.norm(normal := np.cross(first, last)))) < 1e-6:
        raise UsageError("a line's ends must differ, and not lie opposite each other")
    along = np.arctan2(up @ np.cross(normal / sine, first), up @ first)
    across = np.arcsin(np.clip(up @ normal / sine, -1, 1))
    length = float(np.arctan2(sine, first @ last))
    return along * EARTH_RADIUS_KM, across * EARTH_RADIUS_KM, length * EARTH_RADIUS_KM
