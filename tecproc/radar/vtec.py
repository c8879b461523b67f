"""VTEC for a radar's legs: from the RINEX files of a receiver at the site, or from maps."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from tecproc.core.arrays import Floats, Times
from tecproc.core.caveats import SIMULATED
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.core.geometry import Shell, Site, wrap_longitude
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.radar.legs import Leg
from tecproc.radar.zenith import cubic_stencil, zenith_vtec
from tecproc.slant.rays import StationRays
from tecproc.slant.station_day import StationFiles, load_rays
from tecproc.sources.inventory import Inventory
from tecproc.sources.orbit_files import load_orbits

if TYPE_CHECKING:
    from tecproc.archive.read.reader import Archive

# The mask is that of Herscovici-Schiller et al. (2022).
_PROCESSING = ProcessingSettings(interval_s=30, elevation_mask_deg=10.0)
# A guard against the wrong receiver's files, not a limit of accuracy.
_FARTHEST_KM = 300.0
_SAMPLES_AT_ONCE = 20_000


def site_vtec(
    site: Site, obs: Sequence[str], orbits: Sequence[str], time: Times, window_s: float
) -> tuple[Floats, list[str]]:
    """VTEC in TECU above the site at each time, and notes. A day without data gives NaN."""
    inventory, days, notes = Inventory(obs, orbits), [], []
    reach = np.timedelta64(round(window_s) + 180, "s")
    own_days = np.unique(time.astype("datetime64[D]")).tolist()
    near = np.concatenate([time - reach, time, time + reach])
    for day in np.unique(near.astype("datetime64[D]")).tolist():
        try:
            rays, remarks = _read_day(inventory, day, site)
        except UnusableDataError as error:
            notes += [str(error)] if day in own_days else []
        else:
            days.append(rays)
            notes += remarks
    return zenith_vtec(days, time, window_s), list(dict.fromkeys(notes))


def _read_day(inventory: Inventory, day: date, site: Site) -> tuple[StationRays, list[str]]:
    inputs = inventory.inputs(day)
    if len(inputs.stations) > 1:
        names = ", ".join(list(inputs.stations)[:10])
        raise UsageError(f"give one receiver's files for each site, not those of {names}")
    ((name, files),) = inputs.stations.items()
    orbits = load_orbits(inputs.orbits)
    try:
        rays = load_rays(StationFiles(files, day), orbits, _PROCESSING, default_site=site)
    except UnusableDataError as error:
        raise UnusableDataError(f"{name} on {day}: {error}") from error
    away_km = rays.site.distance_m(site) / 1000
    if away_km > _FARTHEST_KM:
        raise UsageError(
            f"{name} is {away_km:.0f} km from its radar site, and the limit is "
            f"{_FARTHEST_KM:.0f} km; check the site, and whose files these are"
        )
    remarks = (*[SIMULATED] * rays.simulated, *inputs.notes, *orbits.notes, *rays.notes)
    return rays, [f"{name} is {away_km:.1f} km away", *(f"{name} on {day}: {r}" for r in remarks)]


def map_vtec(
    archive: "Archive", legs: Mapping[str, Leg], shell: Shell, time: Times
) -> dict[str, Floats]:
    """VTEC in TECU at each leg's pierce points, from an archive's maps."""
    vtec = {role: np.full(time.size, np.nan) for role in legs}
    for role, leg in legs.items():
        lat, lon = shell.pierce_point(
            leg.site.lat_deg, leg.site.lon_deg, leg.elevation_deg, leg.azimuth_deg
        )
        rows = np.flatnonzero(np.isfinite(lat + lon))
        for start in range(0, rows.size, _SAMPLES_AT_ONCE):
            some = rows[start : start + _SAMPLES_AT_ONCE]
            vtec[role][some] = _bicubic(archive, archive.step_deg, lat[some], lon[some], time[some])
    return vtec


def _bicubic(
    archive: "Archive", step_deg: Sequence[float], lat_deg: Floats, lon_deg: Floats, time: Times
) -> Floats:
    """VTEC from the 4 × 4 nearest nodes. Bilinear would put a step in the rate at a cell's edge."""
    rows, row_weights = cubic_stencil((lat_deg + 90) / step_deg[0])
    columns, column_weights = cubic_stencil((lon_deg + 180) / step_deg[1])
    lat, lon = rows * step_deg[0] - 90, wrap_longitude(columns * step_deg[1] - 180)
    lat = np.where(np.abs(lat) <= 90, lat, np.nan)
    nodes = archive.vtec_at(lat[:, :, None], lon[:, None], time[:, None, None])
    return np.asarray(np.einsum("nij,ni,nj->n", nodes["vtec"], row_weights, column_weights))
