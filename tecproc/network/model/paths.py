"""Rays as straight lines over a spherical Earth, and where they reach a given height."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tecproc.core.arrays import Floats
from tecproc.core.compiled import inlined, vectorised
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.geometry import unit_vectors

# The geomagnetic (centred dipole) pole near 2020. It drifts by about a degree in 25 years.
DIPOLE_AXIS = unit_vectors(80.7, -72.7)
# Edges of the layers that are summed, from the top of the ionosphere to the GPS orbits.
_PLASMASPHERE_HEIGHTS_KM = np.geomspace(1000, 20_200, 13)
# In Earth radii; a typical value for quiet days.
_PLASMAPAUSE_L = 5.0
# Makes the vertical content at the magnetic equator of order one.
_PLASMASPHERE_UNIT_KM = 2500.0


def local_axes(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """Unit vectors up, north and east, as (3, ..., 3)."""
    lat, lon = np.asarray(lat_deg, dtype=float), np.asarray(lon_deg, dtype=float)
    angles = (lat, lon), (lat + 90, lon), (np.zeros_like(lat), lon + 90)
    return np.array([unit_vectors(*own) for own in angles])


def lat_lon_deg(up: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of unit vectors (ray, 3)."""
    x, y, z = up.T
    return np.degrees(np.arcsin(np.clip(z, -1, 1))), np.degrees(np.arctan2(y, x))


@dataclass(frozen=True)
class Paths:
    """Unit vectors (ray, 3) to each ray's station (`foot`) and along it, and its time of day."""

    foot: Floats
    direction: Floats
    elevation_deg: Floats
    seconds: Floats

    @classmethod
    def from_axes(
        cls, axes: Floats, elevation_deg: ArrayLike, azimuth_deg: ArrayLike, seconds: ArrayLike
    ) -> "Paths":
        """Rays from their angles and the `local_axes` of one station, or of each ray's station."""
        elevation, azimuth, time = (
            np.asarray(values, dtype=float) for values in (elevation_deg, azimuth_deg, seconds)
        )
        (foot, north, east), rise, turn = axes, np.radians(elevation), np.radians(azimuth)
        level = north * np.cos(turn)[:, None] + east * np.sin(turn)[:, None]
        direction = foot * np.sin(rise)[:, None] + level * np.cos(rise)[:, None]
        return cls(np.broadcast_to(foot, direction.shape), direction, elevation, time)

    @classmethod
    def vertical(cls, up: Floats, seconds: Floats) -> "Paths":
        """Rays to the zenith from places given as unit vectors (ray, 3)."""
        return cls(up, up, np.full(len(up), 90.0), seconds)

    @cached_property
    def sin_elevation(self) -> Floats:
        return np.sin(np.radians(self.elevation_deg))

    def length_km(self, height_km: float) -> Floats:
        """The distance in km along each ray to a height h.

        s = √(R²·sin²(elevation) + h·(h + 2R)) − R·sin(elevation)
        """
        rise_km = EARTH_RADIUS_KM * self.sin_elevation
        chord_km = np.sqrt(rise_km**2 + height_km * (height_km + 2 * EARTH_RADIUS_KM))
        return np.asarray(chord_km - rise_km)

    def crossing(self, height_km: float) -> Floats:
        """Unit vectors from the Earth's centre to the rays' pierce points at a height."""
        point_km = EARTH_RADIUS_KM * self.foot + self.length_km(height_km)[:, None] * self.direction
        return np.asarray(point_km / (EARTH_RADIUS_KM + height_km))

    def plasmasphere(self, falloff: float) -> Floats:
        """Each ray's content of a model plasmasphere, without unit.

            ∫ L^−falloff / (1 + (L / 5)¹²) ds / 2500 km,   L = r / (R·cos²(magnetic latitude))

        L is the dipole shell, and the divisor is a smooth plasmapause.
        """
        foot_km, slope = EARTH_RADIUS_KM * self.foot @ DIPOLE_AXIS, self.direction @ DIPOLE_AXIS
        rise_km, heights_km = EARTH_RADIUS_KM * self.sin_elevation, _PLASMASPHERE_HEIGHTS_KM
        shell, weight = _dipole_shells(foot_km, slope, rise_km, heights_km)
        # Unlike numba's, NumPy's logarithm and exponential are vectorised.
        content_km = (weight * np.exp(np.float32(-falloff) * np.log(shell))).sum(axis=0)
        return np.asarray(content_km / _PLASMASPHERE_UNIT_KM, float)


@vectorised
def _dipole_shells(
    foot_km: Floats, slope: Floats, rise_km: Floats, edges_km: Floats
) -> tuple[Floats, Floats]:
    """For each (layer, ray): L in the layer's middle, and its path in km within the plasmapause.

    `foot_km` and `slope` give a ray's course along the dipole axis.
    """
    shell = np.empty((edges_km.size - 1, slope.size), np.float32)
    path_km = np.empty_like(shell)
    for k in range(len(shell)):
        low, high = edges_km[k], edges_km[k + 1]
        middle = np.sqrt(low * high)
        radius_km = EARTH_RADIUS_KM + middle
        for i in range(slope.size):
            along_km = foot_km[i] + _length_km(rise_km[i], middle) * slope[i]
            own = radius_km / EARTH_RADIUS_KM / max(1 - (along_km / radius_km) ** 2, 1e-3)
            thickness_km = _length_km(rise_km[i], high) - _length_km(rise_km[i], low)
            shell[k, i], path_km[k, i] = own, thickness_km / (1 + (own / _PLASMAPAUSE_L) ** 12)
    return shell, path_km


@inlined
def _length_km(rise_km: float, height_km: float) -> float:
    """As `Paths.length_km`, for one ray."""
    return math.sqrt(rise_km**2 + height_km * (height_km + 2 * EARTH_RADIUS_KM)) - rise_km
