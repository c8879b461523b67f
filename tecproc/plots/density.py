"""Electron density by height: profiles, and sections through latitude or time."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from tecproc.archive.read.interpolation import Moments, points
from tecproc.archive.read.period import When
from tecproc.archive.read.reader import Archive, peaks_at
from tecproc.core.arrays import Times
from tecproc.core.caveats import CLIMATOLOGY, summarise_caveats
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.density.profile import TOP_KM
from tecproc.plots import style
from tecproc.plots.geography import angle_name

MOST_PROFILES, MOST_DAYS = 8, 31
_BOTTOM_KM, _LOWEST_TOP_KM = 80.0, 200.0
# Up to here heights are drawn linearly. Beyond, the ionosphere would be a line at the bottom.
_LINEAR_KM = 2000.0
_N_HEIGHTS, _N_LATITUDES, _MOST_TIMES = 185, 161, 900
_UNIT_M3, _UNIT = 1e11, "10¹¹ m⁻³"


def plot_profile(
    archive: Archive,
    lat: float,
    lon: float,
    times: Moments,
    *,
    top_km: float = 1000,
    title: str | None = None,
) -> Figure:
    """Density against height above a place, at one or several GPS times. Bands are ±1σ."""
    when = _gps_times(times)
    if not 0 < when.size <= MOST_PROFILES:
        raise UsageError(f"a figure takes 1 to {MOST_PROFILES} profiles, not {when.size}")
    found = _density(archive, lat, lon, xr.DataArray(when, dims="time"), top_km)
    figure = _figure(5.5, title or f"Electron density above {_place(lat, lon)}", archive, when)
    axes, one_day = figure.add_subplot(), np.ptp(when.astype("datetime64[D]")) < style.DAY
    for step, time in enumerate(pd.DatetimeIndex(when)):
        value, sigma = (found[n].isel(time=step) / _UNIT_M3 for n in ("density", "density_sigma"))
        label = f"{time:%H:%M}" if one_day else f"{time:%Y-%m-%d %H:%M}"
        colour, height_km = f"C{step}", found["height_km"]
        axes.plot(value, height_km, color=colour, label=label + ": no data" * (not value.count()))
        low, high = np.maximum(value - sigma, 0), value + sigma
        axes.fill_betweenx(height_km, low, high, color=colour, alpha=0.2, linewidth=0)
    style.label_panel(axes, "", "")
    _height_axis(axes, top_km)
    if top_km > _LINEAR_KM:
        axes.set_xscale("log")
        axes.set_xlim(left=float(found["density"].isel(height_km=-1).min()) / _UNIT_M3 / 3)
    else:
        axes.set_xlim(left=0)
    axes.set_xlabel(f"Electron density ({_UNIT})", fontsize=9)
    axes.legend(title="GPS time; bands are ±1σ", fontsize=9, title_fontsize=9)
    return figure


def plot_latitude_height(
    archive: Archive,
    lon: float,
    time: Moments,
    *,
    latitudes: Sequence[float] | None = None,
    sigma: bool = False,
    top_km: float = 1000,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
) -> Figure:
    """Density, or its `sigma`, along a meridian at a GPS time, with the height of the F2 peak.

    `latitudes` are the south and north ends, by default those of the day's maps. `limits` are the
    colour scale's, in m⁻³.
    """
    if (when := _gps_times(time)).size != 1:
        raise UsageError(f"a section through latitude is of one time, not {when.size}")
    if latitudes is None:
        day = _days(when)[0]
        latitudes = archive.vtec(day, day)["lat"].values[[0, -1]].tolist()
    if not (len(latitudes) == 2 and -90 <= latitudes[0] < latitudes[1] <= 90):
        raise UsageError("the latitudes are a south and a north end, within ±90 degrees")
    lat = xr.DataArray(np.linspace(latitudes[0], latitudes[1], _N_LATITUDES), dims="lat")
    found = _density(archive, lat, lon, when[0], top_km)
    name = f"Electron density along {angle_name(lon, 'EW')} at {pd.Timestamp(when[0]):%H:%M} GPS"
    figure = _figure(4.2, title or f"{name} time", archive, when)
    axes = _section(figure, found, peaks_at(archive, lat, lon, when[0]), "lat", sigma, limits)
    axes.set_xlabel("Latitude (degrees north)", fontsize=9)
    return figure


def plot_time_height(
    archive: Archive,
    lat: float,
    lon: float,
    start: When = None,
    end: When = None,
    *,
    sigma: bool = False,
    top_km: float = 1000,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
) -> Figure:
    """The same above a place, at the maps' times from `start` to `end`; thinned if many."""
    times = archive.vtec(start, end)["time"].values
    if np.ptp(times) >= MOST_DAYS * style.DAY or times.size < 2:
        raise UsageError(f"a section through time takes from two maps' times to {MOST_DAYS} days")
    times = style.every_step(times, style.time_step(times))
    time = xr.DataArray(times[:: -(-times.size // _MOST_TIMES)], dims="time")
    found = _density(archive, lat, lon, time, top_km)
    figure = _figure(4.2, title or f"Electron density above {_place(lat, lon)}", archive, times)
    axes = _section(figure, found, peaks_at(archive, lat, lon, time), "time", sigma, limits)
    style.time_axis(axes, time.values[0], time.values[-1])
    return figure


def _density(
    archive: Archive, lat: float | xr.DataArray, lon: float, time: Moments, top_km: float
) -> xr.Dataset:
    if not _LOWEST_TOP_KM <= top_km <= TOP_KM:
        raise UsageError(f"the top is from {_LOWEST_TOP_KM:g} to {TOP_KM:g} km, not {top_km:g}")
    if np.isnan(lat).any() or np.isnan(lon):
        raise UsageError("the latitude and the longitude must be numbers")
    spaced = np.geomspace if top_km > _LINEAR_KM else np.linspace
    height_km = xr.DataArray(spaced(_BOTTOM_KM, top_km, _N_HEIGHTS), dims="height_km")
    found = archive.density_at(lat, lon, height_km, time)
    if not found["density"].count():
        days = _days(found["time"].values)
        archive.status(days[0], days[-1])  # Its error says which days there are.
        cause = found.attrs.get("comment", "The archive has no data then.")
        raise UnusableDataError(f"there is no density to draw. {cause}")
    return found


def _figure(height_in: float, title: str, archive: Archive, times: Times) -> Figure:
    days = _days(times)
    caveats = summarise_caveats(archive.caveats(days[0], days[-1]), set(map(str, days)))
    return style.new_figure(height_in, title, times, [*caveats, CLIMATOLOGY])


def _section(
    figure: Figure,
    found: xr.Dataset,
    peaks: xr.Dataset,
    along: str,
    sigma: bool,
    limits: tuple[float, float] | None,
) -> Axes:
    values = found["density_sigma" if sigma else "density"].transpose("height_km", along)
    axes, x, height_km = figure.add_subplot(facecolor="0.93"), found[along], found["height_km"]
    colours = "plasma" if sigma else "viridis"
    mesh = axes.pcolormesh(x, height_km, values / _UNIT_M3, cmap=colours, vmin=0, rasterized=True)
    if limits:
        mesh.set_clim(limits[0] / _UNIT_M3, limits[1] / _UNIT_M3)
    label = f"Electron density{', 1σ' * sigma} ({_UNIT})"
    figure.colorbar(mesh, label=label, pad=0.015, extend="both" if limits else "neither")
    peak_km, sigma_km = peaks["hmF2"].values, peaks["hmF2_sigma"].values
    outline = withStroke(linewidth=1.8, foreground="0.2")
    line: dict[str, Any] = {"color": "white", "path_effects": [outline]}
    axes.plot(x, peak_km, linewidth=1, label="hmF2", **line)
    for side, name in ((-1, "±1σ"), (1, None)):
        axes.plot(x, peak_km + side * sigma_km, ":", linewidth=0.8, label=name, **line)
    axes.legend(fontsize=8, facecolor="0.3", labelcolor="white", loc="upper right")
    _height_axis(axes, float(height_km[-1]))
    return axes


def _height_axis(axes: Axes, top_km: float) -> None:
    axes.set(yscale="log" if top_km > _LINEAR_KM else "linear", ylim=(_BOTTOM_KM, top_km))
    axes.set_ylabel("Height (km)", fontsize=9)


def _gps_times(times: Moments) -> Times:
    found: Times = points(0, 0, times)["time"].values.ravel()
    if np.isnat(found).any():
        raise UsageError("a time is missing")
    return found


def _days(times: Times) -> list[date]:
    return list(np.unique(times.astype("datetime64[D]")).tolist())


def _place(lat: float, lon: float) -> str:
    return f"{angle_name(lat, 'NS')} {angle_name(lon, 'EW')}"
