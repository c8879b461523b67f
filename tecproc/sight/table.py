"""Slant TEC, group delay and rotation measure along a site's lines of sight."""

import numpy as np
import pandas as pd

from tecproc.archive.read.reader import Archive
from tecproc.core.arrays import Times
from tecproc.core.caveats import summarise_caveats
from tecproc.core.constants import IONOSPHERE_M_HZ2_PER_TECU
from tecproc.core.errors import UsageError
from tecproc.core.geometry import Site
from tecproc.core.timescales import gps_to_utc
from tecproc.sight.directions import Directions

# Nearer to the plasma frequency, rays bend and the first-order delay fails.
_FREQUENCIES_MHZ = 30.0, 1e6


def sight_table(
    archive: Archive, site: Site, directions: Directions, frequency_mhz: float
) -> pd.DataFrame:
    """A row for each direction, through all of the ionosphere and plasmasphere; see docs/cli.md.

        group delay = 40.308·10¹⁶ · STEC / f² metres

    Its attribute `notes` has the caveats of the days that were used.
    """
    if not _FREQUENCIES_MHZ[0] <= frequency_mhz <= _FREQUENCIES_MHZ[1]:
        span = "from {:.0f} to {:,.0f}".format(*_FREQUENCIES_MHZ)
        raise UsageError(f"--frequency-mhz must be {span}, not {frequency_mhz:g}")
    time, below = directions.time_gps, directions.elevation_deg < 0
    elevation = np.where(below, np.nan, directions.elevation_deg)
    rays = site.lat_deg, site.lon_deg, time, elevation, directions.azimuth_deg
    tec = archive.stec_at(*rays, height_km=site.height_m / 1000)
    rotation = archive.rotation_measure(*rays, height_km=site.height_m / 1000)
    stec, sigma = (tec[name].to_numpy().astype(float) for name in ("stec", "stec_sigma"))
    m_per_tecu = IONOSPHERE_M_HZ2_PER_TECU / (frequency_mhz * 1e6) ** 2
    table = pd.DataFrame(
        {
            "time_utc": gps_to_utc(time),
            "time_gps": time,
            "azimuth_deg": directions.azimuth_deg,
            "elevation_deg": directions.elevation_deg,
            "status": np.select([below, np.isnan(stec)], ["below_horizon", "no_data"], "ok"),
            "stec_tecu": stec,
            "stec_sigma_tecu": sigma,
            "frequency_mhz": frequency_mhz,
            "group_delay_m": m_per_tecu * stec,
            "group_delay_sigma_m": m_per_tecu * sigma,
            "rotation_measure_rad_m2": rotation["rotation_measure"].to_numpy(),
            "rotation_measure_sigma_rad_m2": rotation["rotation_measure_sigma"].to_numpy(),
        }
    )
    if directions.target is not None:
        table["target"] = directions.target
    comments = [found.attrs["comment"] for found in (tec, rotation) if "comment" in found.attrs]
    table.attrs["notes"] = [*directions.notes, *comments[-1:], *_caveats(archive, time[~below])]
    return table


def _caveats(archive: Archive, time_gps: Times) -> list[str]:
    asked = set(np.unique(time_gps.astype("datetime64[D]")).tolist())
    if days := sorted(asked.intersection(archive.days)):
        return summarise_caveats(archive.caveats(days[0], days[-1]), set(map(str, days)))
    return [f"None of these days is in {archive!r}."] if asked else []
