"""The numbers behind the report's charts, thinned and packed for the page."""

import base64
import gzip
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from itertools import compress
from textwrap import shorten
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tecproc.core.arrays import Floats
from tecproc.core.gridded import regional_columns
from tecproc.plots.geography import POLAR_DEG, Extent, Flat, Outline, Polar, Projection, outlines

_MISSING = -(2**31)
# These limits keep the page at a few MB.
_MOST_MAP_CELLS = 40_000
_MOST_MAP_VALUES = 1_000_000
_MOST_SERIES_VALUES = 300_000
_MAPS_PER_READ = 24
_OUTLINE_DETAIL = 900  # About the map's width in pixels.
_HOVER_WIDTH = 100
_MOST_HOVER_CAUSES = 300
_FIELDS = "vtec", "vtec_sigma"
_PAIR_FIELDS = "satellite_dcb", "satellite_dcb_sigma", "receiver_dcb", "receiver_dcb_sigma"
_LINK_FIELDS = "link_dcb", "link_dcb_sigma"
_VALUES_PER_PART = 15_000  # Of each field, in a part of the stations' series.
_TEC_STEP_TECU, _DCB_STEP_NS = 0.01, 0.001


@dataclass(frozen=True)
class Chart:
    """`data` goes to the page's script at once, and each of `parts` when it is needed.

    `thinning` tells the reader what was left out.
    """

    data: dict[str, Any] | None
    thinning: str = ""
    parts: dict[str, Any] = field(default_factory=dict)


def map_chart(maps: xr.Dataset, interval_s: int) -> Chart:
    """The day's VTEC and sigma maps, in TECU. It has no data if no map has a value."""
    covered = _covered(maps["vtec"])
    if not covered.any():
        return Chart(None)
    lat, lon = maps["lat"].values, maps["lon"].values
    rows, columns, skip = _kept_cells(covered, lon)
    stride = _stride(maps.sizes["time"], _MOST_MAP_VALUES // (len(rows) * len(columns)))
    maps = maps[list(_FIELDS)].isel(time=slice(None, None, stride))
    maps = xr.concat(
        [maps.isel(time=part).load().isel(lat=rows, lon=columns) for part in _parts(maps)], "time"
    ).transpose("time", "lat", "lon")
    steps = [float(axis[1] - axis[0]) if len(axis) > 1 else 1.0 for axis in (lon, lat)]
    lat, lon = lat[rows], np.unwrap(lon[columns], period=360)
    half_lon, half_lat = (step * skip / 2 for step in steps)
    extent = lon[0] - half_lon, lat[0] - half_lat, lon[-1] + half_lon, lat[-1] + half_lat
    view = _view(extent, lon, lat, covered[np.ix_(rows, columns)])
    first_shown = _middle_map(maps["vtec"])
    data = {
        "seconds": _seconds(maps),
        "first_shown": first_shown,
        "opening": pack_numbers(maps["vtec"][first_shown]),
        "ranges": {name: _range(maps[name].values) for name in _FIELDS},
        "lat": lat.tolist(),
        "lon": lon.tolist(),
        "extent": extent,
        "limits": view.limits,
        "polar": asdict(view) if isinstance(view, Polar) else None,
        "coasts": _outline("coasts", view),
        "borders": _outline("borders", view),
    }
    left_out = [_time_thinning(interval_s, stride)] if stride > 1 else []
    if skip > 1:
        left_out.append(f"one in {skip} of the archive's rows and columns")
    frames = {name: pack_numbers(maps[name]) for name in _FIELDS}
    return Chart(data, "; ".join(left_out), {"maps-0": frames})


def series_chart(series: xr.Dataset, dcb: xr.Dataset, interval_s: int) -> Chart:
    """Each station's VTEC in TECU and link DCBs in ns, with sigmas, a few stations to a part."""
    stride = _stride(series.sizes["time"], _MOST_SERIES_VALUES // max(series.sizes["station"], 1))
    series = series[list(_FIELDS)].isel(time=slice(None, None, stride)).reset_coords(drop=True)
    links = dcb[list(_LINK_FIELDS)].reset_coords(drop=True)
    both = xr.merge([series.load(), links.load()], join="outer").transpose("station", ...)
    both = both.sortby("station")
    both = both.isel(station=(both["vtec"].count("time") + both["link_dcb"].count("sv")).values > 0)
    names = _names(both["station"])
    per_part = max(_VALUES_PER_PART // (both.sizes["time"] + both.sizes["sv"]), 1)
    steps = dict.fromkeys(_FIELDS, _TEC_STEP_TECU) | dict.fromkeys(_LINK_FIELDS, _DCB_STEP_NS)
    parts = {
        f"series-{first // per_part}": {
            name: pack_numbers(both[name].values[first : first + per_part], step)
            for name, step in steps.items()
        }
        for first in range(0, len(names), per_part)
    }
    data = {
        "seconds": _seconds(both),
        "names": names,
        "first": next(compress(names, both["vtec"].count("time").values), None),
        "svs": _names(both["sv"]),
        "per_part": per_part,
    }
    return Chart(data, _time_thinning(interval_s, stride) if stride > 1 else "", parts)


def bias_chart(dcb: xr.Dataset) -> Chart:
    """The satellite and receiver DCBs and their sigmas, in ns, a part for each pair with any."""
    counts = dcb["satellite_dcb"].count("sv") + dcb["receiver_dcb"].count("station")
    dcb = dcb[list(_PAIR_FIELDS)].isel(pair=counts.values > 0).sortby("pair").load()
    parts = {
        f"biases-{i}": {
            name: pack_numbers(dcb[name].isel(pair=i), _DCB_STEP_NS) for name in _PAIR_FIELDS
        }
        for i in range(dcb.sizes["pair"])
    }
    return Chart({f"{dim}s": _names(dcb[dim]) for dim in ("pair", "sv", "station")}, parts=parts)


def station_markers(status: xr.Dataset, faults: Mapping[str, list[str]]) -> list[dict[str, Any]]:
    causes = {visible(name): visible(shorten(own[0], _HOVER_WIDTH)) for name, own in faults.items()}
    if len(causes) > _MOST_HOVER_CAUSES:
        causes = dict.fromkeys(causes, "at fault: see the table")
    columns = _names(status["station"]), *(status[name].values for name in ("state", "lat", "lon"))
    return [
        {"name": name, "used": state == "ok", "lat": round(lat, 3), "lon": round(lon, 3)}
        | {"fault": causes.get(name)}
        for name, state, lat, lon in zip(*columns, strict=True)
        if math.isfinite(lat + lon)
    ]


def _parts(maps: xr.Dataset | xr.DataArray) -> list[slice]:
    return [slice(i, i + _MAPS_PER_READ) for i in range(0, maps.sizes["time"], _MAPS_PER_READ)]


def _covered(vtec: xr.DataArray) -> np.ndarray:
    """The cells (lat, lon) that have a value at some time."""
    found = [vtec.isel(time=part).notnull().any("time").values for part in _parts(vtec)]
    return np.asarray(np.any(found, axis=0))


def _middle_map(vtec: xr.DataArray) -> int:
    """The middle one of the maps that have a value."""
    filled = np.flatnonzero(vtec.notnull().any(("lat", "lon")))
    return int(filled[filled.size // 2]) if filled.size else 0


def _kept_cells(covered: np.ndarray, lon: Floats) -> tuple[np.ndarray, np.ndarray, int]:
    """The rows and columns around the values, and the step that thins both."""
    first, last = np.flatnonzero(covered.any(axis=1))[[0, -1]]
    used = np.flatnonzero(covered.any(axis=0))
    if (columns := regional_columns(lon, used)) is None:
        columns = np.arange(used[0], used[-1] + 1)
    skip = math.ceil(math.sqrt((last + 1 - first) * len(columns) / _MOST_MAP_CELLS))
    return np.arange(first, last + 1, skip), columns[::skip], skip


def _stride(n_epochs: int, most: int) -> int:
    """The smallest stride that divides the day evenly and leaves at most `most` epochs."""
    least = math.ceil(n_epochs / max(most, 1))
    return next(stride for stride in range(least, n_epochs + 1) if n_epochs % stride == 0)


def _time_thinning(interval_s: int, stride: int) -> str:
    return f"steps of {duration(interval_s * stride)}, where the archive has {duration(interval_s)}"


def _seconds(data: xr.Dataset) -> list[int]:
    times = data["time"].values
    return list((times - times.astype("datetime64[D]")).astype("m8[s]").astype(int).tolist())


def _names(labels: xr.DataArray) -> list[str]:
    return [visible(label) for label in labels.values]


def _range(values: Floats) -> tuple[int, int]:
    """Whole TECU around all of the day's values, so that no colour is clipped."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0, 1
    low = math.floor(finite.min())
    return low, max(math.ceil(finite.max()), low + 1)


def _view(extent: Extent, lon: Floats, lat: Floats, covered: np.ndarray) -> Projection:
    if abs(extent[1] + extent[3]) / 2 <= POLAR_DEG or not covered.any():
        return Flat(extent)
    rows, columns = np.nonzero(covered)
    return Polar.around(lon[columns], lat[rows])


def _outline(kind: Outline, view: Projection) -> dict[str, Any]:
    """One line with gaps, without the points that are far outside or less than a pixel apart."""
    low, high = np.array(view.limits[:2]), np.array(view.limits[2:])
    size_deg = (high - low).max()
    pixel_deg = size_deg / _OUTLINE_DETAIL
    lines = [np.column_stack(view.xy(*line.T)) for line in outlines(kind, view.extent)]
    lines = [line for line in lines if np.ptp(line, axis=0).max() > pixel_deg]
    gap = np.full((1, 2), np.nan)
    points = np.concatenate([gap, *(part for line in lines for part in (line, gap))])
    points[((points < low - size_deg / 4) | (points > high + size_deg / 4)).any(axis=1)] = np.nan
    pixels = np.nan_to_num(np.rint(points / pixel_deg), nan=1e12)
    points = points[np.diff(pixels, axis=0, prepend=0).any(axis=1)]
    return {"x": pack_numbers(points[:, 0]), "y": pack_numbers(points[:, 1])}


def pack_numbers(values: ArrayLike, step: float = _TEC_STEP_TECU) -> dict[str, str | float]:
    """The values rounded to `step`, in C order, delta- and zigzag-coded, and gzipped."""
    steps = np.rint(np.asarray(values, dtype=float).ravel() / step)
    whole = np.where(np.abs(steps) < 2**31, steps, _MISSING).astype("<i4")
    changes = np.diff(whole, prepend=np.int32(0))
    # With the sign in the lowest bit, the high bytes are zero.
    zigzag = ((changes << 1) ^ (changes >> 31)).astype("<i4")
    return {"step": step, "bytes": _compress(zigzag.view(np.uint8).reshape(-1, 4).T.tobytes())}


def _compress(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=6, mtime=0)).decode()


def visible(text: object) -> str:
    """Spells out the characters that would hide or reorder text."""
    return "".join(
        c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode()
        for c in str(text)
    )


def number(value: float, decimals: int = 0) -> str:
    return f"{value:,.{decimals}f}" if math.isfinite(value) else ""


def duration(seconds: int) -> str:
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"
