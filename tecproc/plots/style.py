"""What the figures share: titles, time axes, satellites' colours, and lines that keep gaps."""

from collections.abc import Iterable
from textwrap import wrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateFormatter, DayLocator
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tecproc.archive.read.variables import VARIABLES
from tecproc.core.arrays import Times
from tecproc.core.caveats import CLIMATOLOGY, summarise_caveats
from tecproc.core.satellites import sv_slot

DAY = np.timedelta64(1, "D")
WIDTH_IN = 9.0
_TITLE_PT = 11
# Steps of the golden ratio keep neighbouring hues far apart.
_GOLDEN_TURN = 0.6180339887
_LEGEND_COLUMNS = 14


def new_figure(height_in: float, title: str, times: Times, caveats: Iterable[str]) -> Figure:
    """An empty figure whose title ends with the days that are shown, above their caveats."""
    lines = wrapped(caveats, WIDTH_IN, _TITLE_PT)
    figure = Figure(figsize=(WIDTH_IN, height_in + len(lines) * _TITLE_PT / 60), dpi=150)
    days = dict.fromkeys(np.datetime_as_string(np.array([times.min(), times.max()]), "D"))
    figure.set_layout_engine("constrained", w_pad=0.08, h_pad=0.05)
    heading = "\n".join([f"{title}, {' to '.join(days)}", *lines])
    figure.suptitle(heading, fontsize=_TITLE_PT, parse_math=False)
    return figure


def caveats_of(data: xr.Dataset | xr.DataArray, times: Times) -> list[str]:
    """What the data's `comment` says of the days that are shown; and what `profiles` rests on."""
    days = set(np.datetime_as_string(np.unique(times.astype("datetime64[D]"))).tolist())
    said = summarise_caveats(str(data.attrs.get("comment", "")).splitlines(), days)
    names = data.data_vars if isinstance(data, xr.Dataset) else [data.name]
    return said + [CLIMATOLOGY] * any(name in VARIABLES["profiles"] for name in names)


def wrapped(sentences: Iterable[str], width_in: float, font_pt: float) -> list[str]:
    # A character is a little over half as wide as the font is high.
    n_characters = int(width_in * 72 / (0.58 * font_pt))
    return [line for text in sentences for line in wrap(text, n_characters, break_on_hyphens=False)]


def label_panel(axes: Axes, title: str, ylabel: str) -> None:
    axes.set_title(title, loc="left", fontsize=9, parse_math=False)
    axes.set_ylabel(ylabel, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(color="0.9", linewidth=0.5)
    axes.set_axisbelow(True)


def time_axis(axes: Axes, start: np.datetime64, end: np.datetime64, daily: bool = False) -> None:
    """Labels the x axis in GPS time, whatever zone the user's matplotlib settings name."""
    n_days = float((end - start) / DAY)
    axes.set(xlim=(start, end))
    axes.set_xlabel("Day (GPS time)" if daily else "GPS time", fontsize=9)
    if daily and n_days < 60:
        axes.xaxis.set_major_locator(DayLocator(interval=int(n_days // 7) + 1, tz="UTC"))  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(DateFormatter("%b %d", tz="UTC"))  # type: ignore[no-untyped-call]
        return
    locator = AutoDateLocator("UTC", minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        DateFormatter("%H:%M", tz="UTC")  # type: ignore[no-untyped-call]
        if n_days <= 1
        else ConciseDateFormatter(locator, "UTC", show_offset=False)  # type: ignore[no-untyped-call]
    )


def time_step(times: Times, default: np.timedelta64 = DAY) -> np.timedelta64:
    steps = np.diff(np.unique(times))
    return np.timedelta64(steps.min()) if steps.size else default


def every_step(times: Times, step: np.timedelta64) -> Times:
    """Evenly spaced times from the first to the last. Reindexing to them shows the gaps."""
    return np.arange(times.min(), times.max() + step, step)


def satellite_colour(sv: str) -> str:
    """A satellite's colour, the same in every figure."""
    slot = sv_slot(sv)
    saturation, value = ((0.9, 0.85), (0.95, 0.55), (0.5, 0.8))[slot % 3]
    red, green, blue = hsv_to_rgb((slot * _GOLDEN_TURN % 1, saturation, value))
    return to_hex((red, green, blue))


def satellite_legend(figure: Figure, svs: Iterable[str]) -> None:
    """Adds a legend below the panels. The figure grows to hold it."""
    lines = [Line2D([], [], color=satellite_colour(sv), linewidth=3, label=sv) for sv in svs]
    figure.set_figheight(figure.get_figheight() + 0.15 * np.ceil(len(lines) / _LEGEND_COLUMNS))
    look = {"fontsize": 7, "frameon": False, "handlelength": 1.2, "columnspacing": 1.4}
    figure.legend(handles=lines, loc="outside lower center", ncols=_LEGEND_COLUMNS, **look)
