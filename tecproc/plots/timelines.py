"""A row for each station or satellite, coloured through time: ROTI and coverage."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from tecproc.archive.read.reader import Archive
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.plots.fields import ROTI_SCALE_TECU_PER_MIN
from tecproc.plots.style import DAY, caveats_of, every_step, new_figure, time_axis, time_step

# Lower rays carry multipath, which looks like irregularities.
ROTI_MASK_DEG = 30
_MOST_NAMED_ROWS = 120


def high_roti(
    archive: Archive, days: Sequence[date], station: str | None, systems: str
) -> xr.DataArray:
    """ROTI above the mask, by time and by a station's satellites; or each station's highest.

    Over several days, it is the highest of each span that a figure can show.
    """
    n_days, parts = (days[-1] - days[0]).days + 1, []
    per_day = archive.science.epochs_per_day
    span = next(n for n in range(min(n_days, per_day), per_day + 1) if per_day % n == 0)
    for day in days:
        index, elevation = archive.indices(day, day)["roti"], archive.stec(day, day)["elevation"]
        wanted, rows = index["sv"].str[0].isin(list(systems)), []
        for name in (own for own in index["station"].values if own == (station or own)):
            high = index.sel(station=name).where(
                wanted & (elevation.sel(station=name) >= ROTI_MASK_DEG)
            )
            rows.append(high.dropna("sv", how="all") if station else high.max("sv"))
        if rows:
            whole = rows[0] if station else xr.concat(rows, "station")
            parts.append(whole.coarsen(time=span, coord_func="min").max())
    return xr.concat(parts, "time", join="outer")


def plot_roti(
    roti: xr.DataArray, *, title: str = "ROTI", limits: tuple[float, float] | None = None
) -> Figure:
    """ROTI in TECU per minute, by `time` and either `sv` or `station`."""
    if roti.ndim != 2:
        raise UsageError("give ROTI by time and either sv or station: select or reduce the other")
    if not roti.count():
        raise UnusableDataError(f"{title}: there is no value to draw")
    scale = Normalize(*(limits or ROTI_SCALE_TECU_PER_MIN))
    return _timelines(roti, title, "ROTI (TECU/min)", "plasma", scale)


def plot_coverage(view: xr.Dataset) -> Figure:
    """Satellites in use through time from `station_vtec`, or each day's share from `status`."""
    if "n_satellites" in view:
        counts = view["n_satellites"].where(view["n_satellites"] > 0)
        counts = counts.assign_attrs(view.attrs)
        scale = Normalize(0, float(counts.fillna(1).max()))
        return _timelines(counts, "Coverage", "Satellites in use", "viridis", scale)
    share = (100 * view["coverage"]).rename(day="time").assign_attrs(view.attrs)
    label = "Epochs with TEC (%)"
    return _timelines(share, "Coverage", label, "viridis", Normalize(0, 100), daily=True)


def _timelines(
    field: xr.DataArray, title: str, label: str, colours: str, scale: Normalize, daily: bool = False
) -> Figure:
    """A coloured row through time for each label. Missing values are grey."""
    times = field["time"].values
    step = DAY if daily else time_step(times)
    field = field.reindex(time=every_step(times, step)).transpose(..., "time")
    names = field[field.dims[0]]
    height_in = 1.9 + 0.12 * min(len(names), _MOST_NAMED_ROWS)
    figure = new_figure(height_in, title, times, caveats_of(field, times))
    axes = figure.add_subplot(facecolor="0.93")
    start = times.min() - np.timedelta64(12 if daily else 0, "h")
    end = start + step * field.sizes["time"]
    left, right = date2num([start, end])  # type: ignore[no-untyped-call]
    extent = left, right, len(names) - 0.5, -0.5
    image = axes.imshow(
        field.values, colours, scale, aspect="auto", interpolation="nearest", extent=extent
    )
    _colour_bar(figure, image, field, label)
    time_axis(axes, start, end, daily)
    axes.tick_params(labelsize=8)
    _name_rows(axes, names, left, right)
    return figure


def _colour_bar(figure: Figure, image: AxesImage, field: xr.DataArray, label: str) -> None:
    over = bool((field > image.get_clim()[1]).any())
    bar = figure.colorbar(
        image, pad=0.015, aspect=8 + 3 * figure.get_figheight(), extend="max" if over else "neither"
    )
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)


def _name_rows(axes: Axes, names: xr.DataArray, left: float, right: float) -> None:
    rows = np.arange(0, len(names), -(-len(names) // _MOST_NAMED_ROWS))
    axes.set_yticks(rows, names.values[rows], fontsize=7, parse_math=False)
    axes.set_ylabel("Satellite" if names.name == "sv" else "Station", fontsize=9)
    if len(rows) == len(names):
        axes.hlines(rows[1:] - 0.5, left, right, "white", linewidth=0.5)
