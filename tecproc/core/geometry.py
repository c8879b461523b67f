"""Rays from a receiver to satellites, and the thin shell that they pierce."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM

MappingFunction = Literal["mslm", "slm"]

# CODE's modified single-layer model (MSLM).
_MSLM_HEIGHT_KM = 506.7
_MSLM_ZENITH_FACTOR = 0.9782
# From below the Dead Sea to above Everest, with room for a rough header position.
_GROUND_HEIGHT_M = (-2_000.0, 10_000.0)


@dataclass(frozen=True)
class Site:
    """A place on the WGS 84 ellipsoid."""

    lat_deg: float
    lon_deg: float
    height_m: float

    @classmethod
    def from_ecef(cls, position_m: tuple[float, float, float]) -> "Site":
        lat, lon, height = pymap3d.ecef2geodetic(*position_m)
        return cls(float(lat), float(lon), float(height))

    @property
    def ecef_m(self) -> Floats:
        return np.array(_ecef_m(self.lat_deg, self.lon_deg, self.height_m))

    @property
    def on_the_ground(self) -> bool:
        return _GROUND_HEIGHT_M[0] <= self.height_m <= _GROUND_HEIGHT_M[1]

    def distance_m(self, other: "Site") -> float:
        return float(np.linalg.norm(self.ecef_m - other.ecef_m))

    def look_at(self, target_ecef_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Elevation and azimuth in degrees, and range in metres, of (n, 3) Earth-fixed positions.

        Elevation is above the ellipsoid's tangent plane, and azimuth is clockwise from north.
        """
        x, y, z = (target - own for target, own in zip(target_ecef_m.T, self.ecef_m, strict=True))
        east, north, up = pymap3d.ecef2enuv(x, y, z, self.lat_deg, self.lon_deg)
        level_squared = east * east + north * north
        elevation = np.degrees(np.arctan2(up, np.sqrt(level_squared)))
        azimuth = np.degrees(np.arctan2(-east, -north)) + 180.0
        return elevation, azimuth, np.sqrt(level_squared + up * up)


@lru_cache(maxsize=4096)
def _ecef_m(lat_deg: float, lon_deg: float, height_m: float) -> tuple[float, ...]:
    """Kept, since a live station asks at every epoch."""
    return tuple(pymap3d.geodetic2ecef(lat_deg, lon_deg, height_m))


@dataclass(frozen=True)
class Shell:
    """The thin shell. `height_km` places pierce points; MSLM's mapping has its own height."""

    height_km: float = 450.0
    mapping_function: MappingFunction = "mslm"
    earth_radius_km: float = EARTH_RADIUS_KM

    def mapping(self, elevation_deg: ArrayLike) -> Floats:
        """The mapping function STEC / VTEC, without unit, at an elevation in degrees.

            M = 1 / cos χ,   sin χ = R / (R + h) · sin(α·z),   z = 90° − elevation

        The single-layer model (`slm`) has α = 1 and h = `height_km`: Schaer (1999), PhD thesis,
        University of Bern. CODE's modified form (`mslm`) has α = 0.9782 and h = 506.7 km.
        """
        zenith = np.radians(90.0 - np.asarray(elevation_deg))
        height_km = self.height_km
        if self.mapping_function == "mslm":
            zenith, height_km = _MSLM_ZENITH_FACTOR * zenith, _MSLM_HEIGHT_KM
        sine = self.earth_radius_km / (self.earth_radius_km + height_km) * np.sin(zenith)
        return np.asarray(1.0 / np.sqrt(1.0 - sine * sine))

    def pierce_point(
        self, lat_deg: ArrayLike, lon_deg: ArrayLike, elevation_deg: Floats, azimuth_deg: Floats
    ) -> tuple[Floats, Floats]:
        """Latitude and longitude in degrees of the ionospheric pierce points of rays from a site.

            ψ = 90° − elevation − arcsin(R / (R + h) · cos(elevation))

        The point lies at the Earth-central angle ψ from the site, along the ray's azimuth. The
        Earth is taken as a sphere.
        """
        lat, elevation, azimuth = map(np.radians, (lat_deg, elevation_deg, azimuth_deg))
        ratio = self.earth_radius_km / (self.earth_radius_km + self.height_km)
        angle = np.pi / 2 - elevation - np.arcsin(ratio * np.cos(elevation))
        north = np.sin(angle) * np.cos(azimuth)
        east = np.sin(angle) * np.sin(azimuth)
        polar = np.sin(lat) * np.cos(angle) + np.cos(lat) * north
        outward = np.cos(lat) * np.cos(angle) - np.sin(lat) * north
        pierce_lat = np.degrees(np.arctan2(polar, np.hypot(outward, east)))
        return pierce_lat, wrap_longitude(np.degrees(np.arctan2(east, outward)) + lon_deg)


def wrap_longitude(lon_deg: ArrayLike) -> Floats:
    """The same longitudes in [-180, 180)."""
    return np.asarray((np.asarray(lon_deg) + 180.0) % 360.0 - 180.0)


def unit_vectors(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """Earth-fixed unit vectors, shape (..., 3), of latitudes and longitudes on a sphere."""
    lat = np.radians(np.asarray(lat_deg, dtype=float))
    lon = np.radians(np.asarray(lon_deg, dtype=float))
    parts = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


# By year: the coefficients g11, h11 and g10 of IGRF-14, in nT.
_DIPOLE_NT = {
    1980: (-1956, 5604, -29992),
    1990: (-1848, 5406, -29775),
    2000: (-1728.2, 5186.1, -29619.4),
    2010: (-1586.4, 4944.3, -29496.6),
    2020: (-1451.4, 4653.4, -29403.4),
    2030: (-1360.3, 4438.0, -29287.0),
}


def geomagnetic_lat_deg(lat_deg: ArrayLike, lon_deg: ArrayLike, day: date) -> Floats:
    """Latitude in degrees about the axis of that year's centred dipole, −(g11, h11, g10)."""
    year = day.year + day.month / 12
    axis = -np.array(
        [np.interp(year, list(_DIPOLE_NT), own) for own in zip(*_DIPOLE_NT.values(), strict=True)]
    )
    sine = unit_vectors(lat_deg, lon_deg) @ (axis / np.linalg.norm(axis))
    return np.asarray(np.degrees(np.arcsin(np.clip(sine, -1, 1))))
