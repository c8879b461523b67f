"""Coastlines and country borders from Natural Earth, shipped with the package."""

from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np

from tecproc.arrays import Floats

Outline = Literal["coasts", "borders"]
# West, south, east, north.
Extent = tuple[float, float, float, float]


def outlines(kind: Outline, extent_deg: Extent) -> list[Floats]:
    """Lines (point, lon and lat) that reach into the extent.

    It may run past ±180°, and the lines' longitudes then do too.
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
    return (
        np.split(points, starts[1:]),
        np.minimum.reduceat(points, starts),
        np.maximum.reduceat(points, starts),
    )
