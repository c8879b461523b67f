"""The numbers behind the report's charts, thinned and packed for the page."""

import base64
import gzip
import math
from collections.abc import Mapping
from dataclasses import dataclass
from textwrap import shorten
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tecproc.core.arrays import Floats
from tecproc.core.gridded import regional_columns
from tecproc.plots.geography import Extent, Outline, outlines

_MISSING = -(2**31)
# These limits keep the page at a few MB.
_MOST_MAP_CELLS = 40_000
_MOST_MAP_VALUES = 1_000_000
_MOST_SERIES_VALUES = 300_000
_MAPS_PER_READ = 24
_OUTLINE_DETAIL = 900  # About the map's width in pixels.
_HOVER_WIDTH = 100
_FIELDS = "vtec", "vtec_sigma"
# Rows and columns.
_BIAS_DIMS = {
    "satellite": ("pair", "sv"),
    "receiver": ("pair", "station"),
    "link": ("station", "sv"),
}


@dataclass(frozen=True)
class Chart:
    """`data` goes to the page's script. `thinning` tells the reader what was left out."""

    data: dict[str, Any] | None
    thinning: str = ""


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
    data = {
        "seconds": _seconds(maps),
        "first_shown": _middle_map(maps["vtec"]),
        "lat": lat.tolist(),
        "lon": lon.tolist(),
        "extent": extent,
        "coasts": _outline("coasts", extent),
        "borders": _outline("borders", extent),
    } | {name: pack_numbers(maps[name]) | {"range": _range(maps[name].values)} for name in _FIELDS}
    left_out = [_time_thinning(interval_s, stride)] if stride > 1 else []
    if skip > 1:
        left_out.append(f"one in {skip} of the archive's rows and columns")
    return Chart(data, "; ".join(left_out))


def series_chart(series: xr.Dataset, interval_s: int) -> Chart:
    stride = _stride(series.sizes["time"], _MOST_SERIES_VALUES // max(series.sizes["station"], 1))
    series = series[list(_FIELDS)].isel(time=slice(None, None, stride)).transpose("station", "time")
    data = {"seconds": _seconds(series), "stations": _names(series["station"])}
    packed = {name: pack_numbers(series[name]) for name in _FIELDS}
    return Chart(data | packed, _time_thinning(interval_s, stride) if stride > 1 else "")


def bias_chart(dcb: xr.Dataset) -> Chart:
    """The satellite, receiver and link DCBs and their sigmas, in ns."""
    tables: dict[str, Any] = {}
    for kind, dims in _BIAS_DIMS.items():
        tables[kind] = {"rows": _names(dcb[dims[0]]), "columns": _names(dcb[dims[1]])}
        for key, name in (("value", f"{kind}_dcb"), ("sigma", f"{kind}_dcb_sigma")):
            tables[kind][key] = pack_numbers(dcb[name].transpose(*dims), 0.001)
    return Chart(tables)


def station_markers(status: xr.Dataset, faults: Mapping[str, list[str]]) -> list[dict[str, Any]]:
    causes = {visible(name): visible(shorten(own[0], _HOVER_WIDTH)) for name, own in faults.items()}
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


def _outline(kind: Outline, extent: Extent) -> dict[str, Any]:
    """One line with gaps, without the points that are far outside or less than a pixel apart."""
    low, high = np.array(extent[:2]), np.array(extent[2:])
    size_deg = (high - low).max()
    pixel_deg = size_deg / _OUTLINE_DETAIL
    lines = [line for line in outlines(kind, extent) if np.ptp(line, axis=0).max() > pixel_deg]
    gap = np.full((1, 2), np.nan)
    points = np.concatenate([gap, *(part for line in lines for part in (line, gap))])
    points[((points < low - size_deg / 4) | (points > high + size_deg / 4)).any(axis=1)] = np.nan
    pixels = np.nan_to_num(np.rint(points / pixel_deg), nan=1e12)
    points = points[np.diff(pixels, axis=0, prepend=0).any(axis=1)]
    return {"lon": pack_numbers(points[:, 0]), "lat": pack_numbers(points[:, 1])}


def pack_text(text: str) -> str:
    return _compress(text.encode())


def pack_numbers(values: ArrayLike, step: float = 0.01) -> dict[str, str | float]:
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
