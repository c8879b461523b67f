"""The two projections of a map, and the coasts, borders and stations on it."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from tecproc.core.arrays import Floats

Outline = Literal["coasts", "borders"]
# West, south, east, north.
Extent = tuple[float, float, float, float]

# A map whose middle is nearer to a pole is seen from above that pole.
POLAR_DEG = 67
_LINE_WIDTHS: dict[Outline, float] = {"borders": 0.7, "coasts": 1}
_MAX_NAMED_STATIONS = 12
_WORLDWIDE_DEG = 270
_MARGIN = 0.04


@dataclass(frozen=True)
class Flat:
    """Longitude and latitude as they are, with the true shape at the middle of the `extent`."""

    extent: Extent

    @property
    def limits(self) -> Extent:
        """Of x and y, as left, bottom, right, top."""
        return self.extent

    @property
    def worldwide(self) -> bool:
        return self.extent[2] - self.extent[0] > _WORLDWIDE_DEG

    @property
    def aspect(self) -> float:
        """Length of a unit of y over one of x: here 1/cos(latitude)."""
        middle_deg = 0 if self.worldwide else (self.extent[1] + self.extent[3]) / 2
        return float(1 / max(np.cos(np.radians(middle_deg)), 0.2))

    def xy(self, lon_deg: Floats, lat_deg: Floats) -> tuple[Floats, Floats]:
        return lon_deg, lat_deg

    def label(self, axes: Axes) -> None:
        axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
        steps = [1, 3, 6, 10] if self.worldwide else [1, 2, 5, 10]
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(7, steps=steps))
        axes.xaxis.set_major_formatter(
            lambda lon, _: f"{lon - 360 if lon > 180 else lon:g}".replace("-", "−")
        )


@dataclass(frozen=True)
class Polar:
    """Azimuthal equidistant, in degrees from a pole: 1 for the north, -1 for the south.

    North is up along `meridian_deg`.
    """

    pole: int
    meridian_deg: float
    limits: Extent = (0, 0, 0, 0)
    worldwide, aspect = False, 1.0

    @classmethod
    def around(cls, lon_deg: Floats, lat_deg: Floats) -> "Polar":
        """The view that holds these points."""
        mean = np.exp(1j * np.radians(lon_deg)).mean()
        # Points all around the pole have no middle.
        meridian_deg = np.degrees(np.angle(mean)) if abs(mean) > 0.03 else 0
        pole = 1 if lat_deg.mean() > 0 else -1
        points = np.array(cls(pole, float(meridian_deg)).xy(lon_deg, lat_deg))
        margin = max(_MARGIN * np.ptp(points, axis=1).max(), 0.5)
        (left, bottom), (right, top) = points.min(axis=1) - margin, points.max(axis=1) + margin
        return cls(pole, float(meridian_deg), (left, bottom, right, top))

    @property
    def extent(self) -> Extent:
        """All that can be in view."""
        edge_deg = 90 - float(np.hypot(*np.abs(np.reshape(self.limits, (2, 2))).max(axis=0)))
        return (-180, edge_deg, 180, 90) if self.pole > 0 else (-180, -90, 180, -edge_deg)

    def xy(self, lon_deg: Floats, lat_deg: Floats) -> tuple[Floats, Floats]:
        radius, turn = 90 - self.pole * lat_deg, np.radians(lon_deg - self.meridian_deg)
        return radius * np.sin(turn), -self.pole * radius * np.cos(turn)

    def label(self, axes: Axes) -> None:
        """Parallels and meridians, each named where it is in view."""
        axes.set(xticks=[], yticks=[])
        left, bottom, right, top = self.limits
        step_deg = 5 if top - bottom < 25 else 10
        around, along = (
            np.arange(-180.0, 181),
            self.pole * np.arange(0.0, 90 - step_deg + 0.1, 0.25),
        )
        aside = self.meridian_deg + np.r_[np.arange(8.0, 181), np.arange(-179.0, 9)]
        lines = [
            (aside, np.full(aside.size, lat), angle_name(lat, "NS"))
            for lat in along[:: 4 * step_deg]
        ]
        lines += [
            (np.full(along.size, lon), along, angle_name(lon, "EW")) for lon in around[30::30]
        ]
        for lon, lat, name in lines:
            x, y = self.xy(lon, lat)
            axes.plot(x, y, color="0.45", linewidth=0.4, linestyle=":", scalex=False, scaley=False)
            inset = _MARGIN * max(right - left, top - bottom)
            seen = (abs(x - np.clip(x, left + inset, right - inset)) == 0) & (
                abs(y - np.clip(y, bottom + inset, top - inset)) == 0
            )
            if seen.any():
                place = x[seen][0], y[seen][0]
                axes.text(
                    *place, name, fontsize=6.5, ha="center", va="center", path_effects=_halo(1.5)
                )


Projection = Flat | Polar


def angle_name(angle_deg: float, sides: str) -> str:
    """Such as 8°S, for the sides `NS`."""
    return f"{abs(angle_deg):g}°{sides[int(angle_deg < 0)] * int(abs(angle_deg) % 180 > 0)}"


def _halo(width_pt: float, alpha: float = 1) -> list[withStroke]:
    """A pale edge keeps dark lines and letters visible at the dark end of a colour scale."""
    return [withStroke(linewidth=width_pt, foreground="white", alpha=alpha)]


def draw_geography(axes: Axes, view: Projection) -> None:
    width_pt = 0.3 if view.worldwide else 0.65
    for kind, share in _LINE_WIDTHS.items():
        drawn = [np.column_stack(view.xy(*line.T)) for line in outlines(kind, view.extent)]
        lines = LineCollection(drawn, colors="black", path_effects=_halo(2.4 * width_pt, 0.75))
        lines.set_linewidth(share * width_pt)
        axes.add_collection(lines)
    axes.set(xlim=view.limits[::2], ylim=view.limits[1::2], aspect=view.aspect)
    view.label(axes)


def draw_stations(axes: Axes, stations: xr.Dataset, view: Projection) -> None:
    west = view.extent[0]
    x, y = view.xy((stations["lon"].values - west) % 360 + west, stations["lat"].values)
    size_pt2 = float(np.clip(2000 / max(len(x), 1), 4, 30))
    axes.scatter(x, y, size_pt2, "white", marker="^", edgecolors="k", linewidths=0.6, zorder=3)
    if len(x) > _MAX_NAMED_STATIONS or "station" not in stations.coords:
        return
    # A name is left out where it would cover another.
    places = np.column_stack([x, y * view.aspect]) / (view.limits[2] - view.limits[0])
    named: list[Floats] = []
    for name, *at, place in zip(stations["station"].values, x, y, places, strict=True):
        if any((np.abs(place - other) < (0.06, 0.025)).all() for other in named):
            continue
        named.append(place)
        label = axes.annotate(
            str(name), (at[0], at[1]), (0, 4.5), textcoords="offset points", ha="center"
        )
        label.set(fontsize=6.5, parse_math=False, path_effects=_halo(1.5))


def outlines(kind: Outline, extent_deg: Extent) -> list[Floats]:
    """Natural Earth's lines (point, lon and lat), in degrees, that reach into the extent.

    The extent may run past ±180°, and the lines' longitudes then do too.
    """
    lines, low, high = _load(kind)
    found: list[Floats] = []
    for turn_deg in (-360, 0, 360):
        shift = np.array([turn_deg, 0])
        inside = ((high + shift >= extent_deg[:2]) & (low + shift <= extent_deg[2:])).all(axis=1)
        found.extend(lines[i] + shift for i in np.flatnonzero(inside))
    return found


@cache
def _load(kind: Outline) -> tuple[list[Floats], Floats, Floats]:
    """The lines, and the lower and upper corners of the box around each."""
    source = files("tecproc.plots") / "data" / "natural_earth_50m.npz"
    with source.open("rb") as file, np.load(file) as data:
        points, lengths = data[kind] / 100, data[f"{kind}_lengths"]
    starts = np.cumsum(lengths) - lengths
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    return np.split(points, starts[1:]), low, high
