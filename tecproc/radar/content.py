"""The TEC on each leg: a share of the column through a thin shell, or the density's integral."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.geometry import Shell, unit_vectors
from tecproc.radar.legs import Leg, TargetGeometry
from tecproc.radar.track import Passes, Track

if TYPE_CHECKING:
    from tecproc.archive.read.reader import Archive

# Where a leg meets most of the electrons.
_F_REGION = Shell(350.0, "slm")
# Empirical: the RMS gradient that the network does not resolve, as a share of the TEC per km.
_UNRESOLVED_PER_KM = 8e-5


@dataclass(frozen=True)
class LegTec:
    """The whole column, and the leg's TEC, in TECU. Sigmas, if known, are in TECU and TECU/s."""

    vtec: Floats
    stec: Floats
    sigma: Floats | None = None
    rate_sigma: Floats | None = None


def through_shell(
    vtec: Mapping[str, Floats], legs: Mapping[str, Leg], shell: Shell, share_below: float
) -> dict[str, LegTec]:
    """STEC = share_below · VTEC · mapping(elevation)"""
    return {
        role: LegTec(vtec[role], share_below * vtec[role] * shell.mapping(leg.elevation_deg))
        for role, leg in legs.items()
    }


def through_density(
    archive: "Archive", track: Track, geometry: TargetGeometry, passes: Passes
) -> dict[str, LegTec]:
    """`stec_at` up to the target. The rate's sigma has the change of the sigma, and fine structure.

    rate sigma = hypot(dσ/dt, 8·10⁻⁵ / km · STEC · speed of the pierce point)
    """
    found, time = {}, track.time_gps
    for role, leg in geometry.legs.items():
        place = leg.site.lat_deg, leg.site.lon_deg
        elevation = np.where(leg.elevation_deg >= 0, leg.elevation_deg, np.nan)
        from_km, to_km = leg.site.height_m / 1000, geometry.height_m / 1000
        ray = archive.stec_at(
            *place, time, elevation, leg.azimuth_deg, height_km=from_km, to_height_km=to_km
        )
        stec, sigma = (ray[name].to_numpy().astype(float) for name in ("stec", "stec_sigma"))
        lat, lon = _F_REGION.pierce_point(*place, elevation, leg.azimuth_deg)
        vtec = archive.stec_at(lat, lon, time, 90, 0)["stec"].to_numpy().astype(float)
        # A site that the network cannot see would get pure extrapolation.
        vtec[archive.vtec_at(*place, time)["vtec"].isnull().to_numpy()] = np.nan
        pierce_km = unit_vectors(lat, lon).T * (EARTH_RADIUS_KM + _F_REGION.height_km)
        speed_km_s = np.linalg.norm([passes.rate(own) for own in pierce_km], axis=0)
        rate_sigma = np.hypot(passes.rate(sigma), _UNRESOLVED_PER_KM * stec * speed_km_s)
        found[role] = LegTec(vtec, stec, sigma, rate_sigma)
    return found
