"""Maps of any gridded variable, over coastlines and borders: at one time, or at several."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from tecproc.core.arrays import Floats
from tecproc.core.dates import with_iso_date
from tecproc.core.errors import UsageError
from tecproc.plots import style
from tecproc.plots.fields import checked_region, crop_to_values, look_of, map_field, usual_limits
from tecproc.plots.geography import (
    POLAR_DEG,
    Flat,
    Polar,
    Projection,
    draw_geography,
    draw_stations,
)

_Time = np.datetime64 | datetime | str

MOST_PANELS = 35
_PROJECTIONS = "auto", "flat", "polar"
# A map that reaches a pole is polar too, if it stops short of this latitude.
_POLAR_EDGE_DEG = 30
_MAX_SIZE_IN, _PANEL_IN = (6.4, 4.8), 2.4
_CAVEAT_PT = 9


@dataclass(frozen=True)
class MapOptions:
    """See `plot_map`."""

    stations: xr.Dataset | None = None
    title: str | None = None
    limits: tuple[float, float] | None = None
    region: Sequence[float] | None = None
    projection: str = "auto"


def plot_map(
    maps: xr.Dataset,
    time: _Time,
    variable: str = "vtec",
    *,
    stations: xr.Dataset | None = None,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
    region: Sequence[float] | None = None,
    projection: str = "auto",
) -> Figure:
    """Draw the map nearest to a GPS time. Cells without a value stay grey.

    `maps` has the variable (time, lat, lon); `stations` has `lat` and `lon` (station).
    The map's time is always shown, under the title. `limits` are the colour scale's. `region` is
    west, south, east, north. `projection` is `flat`, `polar`, or by default polar near a pole.
    """
    field = crop_to_values(_nearest_maps(map_field(maps, variable, region), [time]).compute())
    figure = map_figure(field, MapOptions(stations, title, limits, region, projection))
    if not field.count():
        axes, box = figure.axes[0], {"color": "white"}
        axes.text(0.5, 0.9, "No data at this time", transform=axes.transAxes, ha="center", bbox=box)
    add_caveats(figure, style.caveats_of(maps, field["time"].values))
    return figure


def plot_maps(
    maps: xr.Dataset,
    times: Sequence[_Time],
    variable: str = "vtec",
    *,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
    region: Sequence[float] | None = None,
    projection: str = "auto",
) -> Figure:
    """A small map for each time, as by `plot_map`, all on one colour scale."""
    if not 0 < len(times) <= MOST_PANELS:
        raise UsageError(f"a figure takes 1 to {MOST_PANELS} maps, not {len(times)}")
    field = crop_to_values(_nearest_maps(map_field(maps, variable, region), times).compute())
    view, n_columns = (
        _projection(field, region, projection),
        min(int(np.ceil(len(times) ** 0.5)), 7),
    )
    n_rows, size_in = -(-len(times) // n_columns), _size_in(view) * _PANEL_IN / _MAX_SIZE_IN[1]
    size_in = (size_in + np.array([0.1, 0.3])) * (n_columns, n_rows) + (1.1, 0.5)
    figure = Figure(figsize=(size_in[0], size_in[1]), dpi=150, layout="compressed")
    limits = limits or usual_limits(field)
    shared = limits or (value_range(field) if field.count() else None)
    for number, one in enumerate(field, 1):
        axes = figure.add_subplot(n_rows, n_columns, number)
        mesh = _draw(axes, one, view, shared)
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
        axes.set_title(_when(one), fontsize=8)
    _colour_bar(figure, mesh, field, limits, ax=figure.axes, aspect=30)
    figure.suptitle(f"{title or look_of(variable).name}, GPS time", fontsize=11, parse_math=False)
    add_caveats(figure, style.caveats_of(maps, field["time"].values))
    return figure


def value_range(field: xr.DataArray) -> tuple[float, float]:
    return float(field.min()), float(field.max())


def add_caveats(figure: Figure, caveats: list[str]) -> None:
    """Writes them below the map. The figure grows to hold them."""
    if lines := style.wrapped(caveats, figure.get_figwidth(), _CAVEAT_PT):
        figure.set_figheight(figure.get_figheight() + (len(lines) + 0.5) * _CAVEAT_PT / 60)
        figure.supxlabel("\n".join(lines), fontsize=_CAVEAT_PT, parse_math=False)


def map_figure(field: xr.DataArray, options: MapOptions) -> Figure:
    """The first of the maps (time, lat, lon), in a view that suits them all."""
    view = _projection(field, options.region, options.projection)
    width_in, height_in = _size_in(view)
    figure = Figure(figsize=(width_in + 1.7, height_in + 1.1), dpi=150, layout="compressed")
    axes, limits = figure.add_subplot(), options.limits or usual_limits(field)
    mesh = _draw(axes, field[0], view, limits)
    _colour_bar(figure, mesh, field, limits, cax=axes.inset_axes((1.025, 0, 0.03, 1)))
    if options.stations is not None:
        draw_stations(axes, options.stations, view)
    axes.set_title(map_title(field[0], options.title), fontsize=11, parse_math=False)
    return figure


def map_title(one: xr.DataArray, title: str | None) -> str:
    return f"{title or look_of(str(one.name)).name}\n{_when(one)} GPS time"


def _when(one: xr.DataArray) -> str:
    return f"{one['time'].values.astype('datetime64[s]').item():%Y-%m-%d %H:%M}"


def _draw(
    axes: Axes, one: xr.DataArray, view: Projection, limits: tuple[float, float] | None
) -> QuadMesh:
    look = look_of(str(one.name))
    # Zero is nearly white on a signed scale, and must not look like no value.
    axes.set_facecolor("0.75" if look.signed else "0.93")
    x, y = view.xy(*np.meshgrid(*_edges(one)))
    mesh = axes.pcolormesh(x, y, one.values, cmap=look.colours, rasterized=True)
    if limits:
        mesh.set_clim(*limits)
    draw_geography(axes, view)
    return mesh


def _colour_bar(
    figure: Figure,
    mesh: QuadMesh,
    field: xr.DataArray,
    limits: tuple[float, float] | None,
    **place: Any,
) -> None:
    look = look_of(str(field.name))
    # Pointed ends say that a given scale may not hold every value.
    ends = "neither" if not limits else "max" if limits[0] == 0 else "both"
    ticks: list[float] | None = None if limits or field.count() else []
    figure.colorbar(mesh, label=f"{look.name} ({look.unit})", extend=ends, ticks=ticks, **place)


def _projection(field: xr.DataArray, region: Sequence[float] | None, name: str) -> Projection:
    if name not in _PROJECTIONS:
        raise UsageError(f"the projection is one of {', '.join(_PROJECTIONS)}, not {name!r}")
    lon, lat = _edges(field)
    extent = (lon[0], lat[0], lon[-1], lat[-1]) if region is None else checked_region(region)
    west, south, east, north = extent
    near, far = sorted((abs(south), abs(north))) if south * north > 0 else (0, 0)
    polar = near + far > 2 * POLAR_DEG or (far > 89 and near > _POLAR_EDGE_DEG)
    if name == "flat" or not (polar or name == "polar"):
        return Flat(extent)
    # Near a pole, a small network's maps take in all longitudes.
    rows, columns = np.nonzero(field.count("time").values)
    if region is None and rows.size:
        corners = np.add.outer([0, 1, 0, 1], columns), np.add.outer([0, 0, 1, 1], rows)
        return Polar.around(lon[corners[0]].ravel(), lat[corners[1]].ravel())
    lon, lat = np.meshgrid(np.linspace(west, east, 73), [south, north])
    return Polar.around(lon.ravel(), lat.ravel())


def _nearest_maps(field: xr.DataArray, wanted: Sequence[_Time]) -> xr.DataArray:
    times, found = field["time"].values, []
    step = np.diff(np.sort(times)).min() if len(times) > 1 else np.timedelta64(0, "s")
    for time in (with_iso_date(own) if isinstance(own, str) else own for own in wanted):
        try:
            distance = np.abs(times - np.array(time, "datetime64[s]"))
        except ValueError as error:
            raise UsageError(f"{time!r} is not a time such as 2024-03-20T12:00") from error
        if not distance.min() <= step:
            first, last = np.datetime_as_string(np.sort(times)[[0, -1]], "m")
            raise UsageError(
                f"there is no map near {time}; the first is at {first}, the last at {last}"
            )
        found.append(int(distance.argmin()))
    return field.isel(time=found)


def _edges(field: xr.DataArray) -> tuple[Floats, Floats]:
    """Of the cells, in longitude and in latitude."""
    edges = []
    for centres in (field["lon"].values, field["lat"].values):
        middles = (centres[:-1] + centres[1:]) / 2
        ends = (
            2 * centres[[0, -1]] - middles[[0, -1]]
            if middles.size
            else centres + np.array([-0.5, 0.5])
        )
        edges.append(np.concatenate([ends[:1], middles, ends[1:]]))
    return edges[0], edges[1].clip(-90, 90)


def _size_in(view: Projection) -> Floats:
    """The width and height of the largest map that fits."""
    left, bottom, right, top = view.limits
    shape = np.array([right - left, (top - bottom) * view.aspect])
    return np.asarray(np.maximum(shape * (_MAX_SIZE_IN / shape).min(), 2))
