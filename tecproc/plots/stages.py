"""One station's TEC at each stage of the processing, with one colour for each satellite."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tecproc.core.arrays import Floats
from tecproc.core.caveats import WHOLE_DAY, data_spans, describe_spans
from tecproc.core.constants import SYSTEMS
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.core.geometry import Shell
from tecproc.core.satellites import SV_NAMES
from tecproc.plots import style
from tecproc.slant.flags import Flag

if TYPE_CHECKING:
    from tecproc.slant.rays import StationRays

_PANELS = {
    "tec_code": "(a) Code TEC",
    "tec_phase": "(b) Phase TEC, as measured",
    "before_repair": "(c) Phase from each arc's start, before slip correction",
    "after_repair": "(d) Phase from each arc's start, after slip correction",
    "tec_levelled": "(e) Levelled to code, before biases are removed",
    "stec": "(f) Calibrated, after biases are removed",
}
_SLIPS = ((Flag.SLIP_REPAIRED, "o", "slips repaired"), (Flag.SLIP_SPLIT, "x", "arcs split"))
_SLANT = "Slant TEC (TECU)"
_MEAN_MINUTES = 15
_SECOND = np.timedelta64(1, "s")


def plot_stages(
    rays: "StationRays",
    offset_tecu: Floats,
    vtec: xr.Dataset,
    *,
    shell: Shell | None = None,
    systems: str = SYSTEMS,
    title: str = "Station",
) -> Figure:
    """From code and phase to VTEC, in seven panels. Needs no archive.

    offset_tecu: for each row of `rays.arcs`, what calibration adds to `tec_levelled`, or NaN.
    vtec: `vtec`, and optionally `vtec_sigma`, above the station (time).
    shell: maps slant to vertical TEC.
    """
    table = _of_systems(_stage_table(rays, offset_tecu, shell or Shell()), systems)
    figure = style.new_figure(9.6, title, rays.time, _caveats(vtec))
    layout = np.reshape([*_PANELS, "vtec", "vtec"], (4, 2)).tolist()
    panels = figure.subplot_mosaic(layout, height_ratios=[1, 1, 1, 1.35])
    for column, name in _PANELS.items():
        style.label_panel(panels[column], name, _SLANT)
        if column in ("before_repair", "after_repair"):
            _draw_slipped(panels[column], table, column)
        else:
            _draw_tracks(panels[column], table, column, dots=column == "tec_code")
    _limit_scale(panels["tec_code"], table["tec_code"], table["tec_levelled"])
    _limit_scale(panels["before_repair"], table["before_repair"], table["after_repair"])
    _mark_slips(panels["before_repair"], table)
    panels["after_repair"].set_ylim(panels["before_repair"].get_ylim())
    _draw_vertical(panels["vtec"], table, vtec, "(g)")
    _finish(figure, table)
    for column in list(_PANELS)[:4]:
        panels[column].set_xlabel("")
    return figure


def plot_station(
    stec: xr.Dataset, vtec: xr.Dataset, *, systems: str = SYSTEMS, title: str = "Station"
) -> Figure:
    """Calibrated slant and vertical TEC, from one station of the archive's views.

    stec: `stec`, `vtec` and `arc` (time, sv). vtec: as for `plot_stages`.
    """
    table = stec[["stec", "vtec", "arc"]].to_dataframe(["sv", "time"]).reset_index()
    table = _of_systems(table.dropna(subset="stec"), systems)
    figure = style.new_figure(5.6, title, stec["time"].values, _caveats(vtec))
    slant, vertical = figure.subplots(2)
    style.label_panel(slant, "(a) Calibrated slant TEC", _SLANT)
    _draw_tracks(slant, table, "stec")
    _draw_vertical(vertical, table, vtec, "(b)")
    _finish(figure, table)
    slant.set_xlabel("")
    return figure


def plot_station_vtec(vtec: xr.Dataset, *, title: str = "Station") -> Figure:
    """Weeks to years of one station of `station_vtec`: a column for each day, through its hours."""
    times = vtec["time"].values
    figure = style.new_figure(4.2, f"Vertical TEC above {title}", times, _caveats(vtec))
    means = vtec["vtec"].to_series().resample(f"{_MEAN_MINUTES}min").mean()
    when = pd.DatetimeIndex(means.index)
    table = means.groupby([when.hour + when.minute / 60, when.normalize()]).first().unstack()
    axes = figure.add_subplot(facecolor="0.93", ylim=(0, 24), yticks=range(0, 25, 3))
    hours = table.index + _MEAN_MINUTES / 120
    mesh = axes.pcolormesh(table.columns, hours, table.to_numpy(), rasterized=True)
    figure.colorbar(mesh, label="Vertical TEC (TECU)", pad=0.015)
    days, margin = table.columns.to_numpy(), np.timedelta64(12, "h")
    style.time_axis(axes, days[0] - margin, days[-1] + margin, daily=True)
    axes.set_ylabel("Hour (GPS time)", fontsize=9)
    return figure


def _caveats(vtec: xr.Dataset) -> list[str]:
    """Those of the day, with this station's own span in place of the list of partial stations."""
    times = vtec["time"].values
    found = [text for text in style.caveats_of(vtec, times) if "Partial stations" not in text]
    times = times[vtec["vtec"].notnull().values]
    midnights = np.unique(times.astype("datetime64[D]"))
    if midnights.size != 1:
        return found
    step_s = int(np.ceil(style.time_step(times, _SECOND) / _SECOND))
    spans = data_spans((times - midnights[0]) // _SECOND, step_s)
    if spans == WHOLE_DAY or any(describe_spans(spans) in text for text in found):
        return found
    return [*found, f"Part of the day: this station's TEC is for {describe_spans(spans)}."]


def _stage_table(rays: "StationRays", offset_tecu: Floats, shell: Shell) -> pd.DataFrame:
    """The rays with each stage's TEC in TECU.

    stec = tec_levelled + the arc's offset, and vtec = stec / M(elevation).
    """
    if np.shape(offset_tecu) != (len(rays.arcs),):
        raise UsageError(f"offset_tecu must have one value for each of the {len(rays.arcs)} arcs")
    table = rays.rays
    phases = table.loc[table["arc"] >= 0, ["tec_phase", "tec_levelled"]]
    from_start = phases - phases.groupby(table["arc"]).transform("first")
    # Arc -1 takes the NaN.
    stec = table["tec_levelled"] + np.append(offset_tecu, np.nan)[table["arc"]]
    return table.assign(
        sv=SV_NAMES[table["sv"]],
        time=rays.time[table["epoch"]],
        before_repair=from_start["tec_phase"],
        after_repair=from_start["tec_levelled"],
        stec=stec,
        vtec=stec / shell.mapping(table["elevation"]),
    )


def _of_systems(table: pd.DataFrame, systems: str) -> pd.DataFrame:
    table = table[table["sv"].str[0].isin(list(systems))]
    if table.empty:
        raise UnusableDataError(f"the station has no TEC of systems {systems}")
    return table


def _draw_slipped(axes: Axes, table: pd.DataFrame, column: str) -> None:
    """Draws the arcs that had a cycle slip in full colour, and the rest pale."""
    slips = table["flags"] & int(Flag.SLIP_REPAIRED | Flag.SLIP_SPLIT) > 0
    slipped = table["arc"].isin(table.loc[slips & (table["arc"] >= 0), "arc"])
    _draw_tracks(axes, table[~slipped], column, alpha=0.25 if slipped.any() else 1)
    _draw_tracks(axes, table[slipped], column)


def _draw_tracks(
    axes: Axes, table: pd.DataFrame, column: str, dots: bool = False, alpha: float = 1
) -> None:
    """A line for each satellite, broken at the ends of arcs and at missing samples."""
    step = style.time_step(table["time"].to_numpy(), _SECOND)
    for sv, track in table.groupby("sv"):
        time, values = track["time"].to_numpy(), track[column].to_numpy(float)
        ends = np.flatnonzero((np.diff(time) > 1.5 * step) | (np.diff(track["arc"]) != 0)) + 1
        time, values = np.insert(time, ends, time[ends]), np.insert(values, ends, np.nan)
        (line,) = axes.plot(time, values, "." if dots else "-", lw=0.7, ms=1.2, mew=0, alpha=alpha)
        line.set(color=style.satellite_colour(str(sv)), gid=f"{column}-{sv}", rasterized=dots)


def _limit_scale(axes: Axes, values: "pd.Series[float]", clean: "pd.Series[float]") -> None:
    """Sets the y limits so that outliers do not flatten the rest, and counts those left out."""
    low, high = clean.min(), clean.max()
    if not high > low:
        return
    span = high - low
    near = values[values.between(low - span, high + span)].quantile([0.0005, 0.9995])
    low, high = min(low, near.min()) - 0.05 * span, max(high, near.max()) + 0.05 * span
    axes.set_ylim(low, high)
    if hidden := int(((values < low) | (values > high)).sum()):
        note = f"{hidden} off scale"
        box = {"color": "white", "alpha": 0.8, "pad": 0.5}
        axes.text(0.99, 0.03, note, transform=axes.transAxes, ha="right", fontsize=7, bbox=box)


def _mark_slips(axes: Axes, table: pd.DataFrame) -> None:
    for flag, marker, name in _SLIPS:
        slips = table[table["flags"] & int(flag) > 0]
        tecu = slips["before_repair"].fillna(0).clip(*axes.get_ylim()).to_numpy()
        (marks,) = axes.plot(slips["time"].to_numpy(), tecu, f"k{marker}", ms=3, mew=0.5)
        marks.set(fillstyle="none", label=f"{name}: {len(slips)}")
    _legend_above_data(axes)


def _legend_above_data(axes: Axes) -> None:
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.1 * (high - low))
    axes.legend(fontsize=7.5, ncols=2, loc="upper left", frameon=False, borderpad=0)


def _draw_vertical(axes: Axes, table: pd.DataFrame, vtec: xr.Dataset, letter: str) -> None:
    title = f"{letter} Vertical TEC at each pierce point, and above the station"
    style.label_panel(axes, title, "Vertical TEC (TECU)")
    _draw_tracks(axes, table, "vtec", alpha=0.65)
    # A station that samples more slowly than the series has no gap between its own epochs.
    vtec = vtec.dropna("time", subset=["vtec"])
    times = vtec["time"].values
    if times.size > 1:
        step = style.time_step(times)
        every = style.every_step(times, step)
        vtec = vtec.reindex(time=every, method="nearest", tolerance=step / 2)  # type: ignore[arg-type]
    time, mean = vtec["time"].values, vtec["vtec"].values
    axes.plot(time, mean, "k", linewidth=1.6, label="above the station", zorder=4)
    if "vtec_sigma" in vtec:
        low, high = (mean + sign * vtec["vtec_sigma"].values for sign in (-1, 1))
        axes.fill_between(time, low, high, color="k", alpha=0.2, lw=0, label="±1σ", zorder=3)
    _legend_above_data(axes)


def _finish(figure: Figure, table: pd.DataFrame) -> None:
    times = table["time"].to_numpy()
    for axes in figure.axes:
        style.time_axis(axes, times.min(), times.max() + style.time_step(times, _SECOND))
    style.satellite_legend(figure, sorted(table["sv"].unique()))
    figure.align_ylabels()
