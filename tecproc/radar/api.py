"""The Python entry point of the radar correction."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tecproc.core.arrays import Floats, Times
from tecproc.core.errors import UsageError
from tecproc.core.geometry import Shell, Site
from tecproc.formats.spreadsheet import MAX_TABLE_BYTES
from tecproc.radar.content import LegTec, through_density, through_shell
from tecproc.radar.corrections import correction_table, require_our_convention
from tecproc.radar.legs import TargetGeometry, target_geometry
from tecproc.radar.track import Passes, Track, find_passes, parse_track
from tecproc.radar.vtec import map_vtec, site_vtec
from tecproc.sources.files import file_name, read_start
from tecproc.sources.positions import ground_site

if TYPE_CHECKING:
    from tecproc.archive.read.reader import Archive

_Path = str | os.PathLike[str]
_Paths = _Path | Iterable[_Path]

# The height that Herscovici-Schiller et al. (2022) use.
_RECEIVER_SHELL_KM = 350.0
# Near the centroid of the electrons below low orbit. The maps' own shell suits rays to GNSS.
_MAP_SHELL_KM = 400.0
# Below this there is nothing to correct, and a height was probably given in km for metres.
_LOWEST_TARGET_KM = 80.0


class _Default(float):
    """Tells a default from the same number given."""


USUAL_SHARE = _Default(0.9)


def radar_correction(
    track: _Path | pd.DataFrame,
    *,
    frequency_mhz: float,
    transmitter: Sequence[float],
    receiver: Sequence[float] | None = None,
    transmitter_obs: _Paths = (),
    receiver_obs: _Paths = (),
    orbits: _Paths = (),
    archive: "_Path | Archive | None" = None,
    version: str = "main",
    angles_from: str | None = None,
    share_below: float = USUAL_SHARE,
    shell_height_km: float | None = None,
    window_s: float = 3600.0,
    max_gap_s: float = 30.0,
) -> pd.DataFrame:
    """Ionospheric corrections for each row of a track: corrected = measured + correction.

    track: a CSV file, or a table with the same headings.
    transmitter, receiver: latitude and longitude in degrees and height in metres, or ECEF metres.
        Without `receiver`, the radar has one site.
    transmitter_obs, receiver_obs, orbits: RINEX from each site; or else `archive`, whose electron
        density is integrated up to the target, with sigmas. An archive that is already open keeps
        its own version and ionosondes.
    angles_from: "transmitter" or "receiver", the site that measured azimuth and elevation.
    share_below: the share of TEC that lies below the target; 0.9 is for low orbit. With this or
        `shell_height_km` given, an archive's maps are used in place of its density.
    shell_height_km: where the legs cross the ionosphere; by default 350, or 400 with maps.

    Range is half the path over both legs, and range rate is the carrier's. `status` is "ok" or
    the cause of a row's NaN, and `attrs["notes"]` says which data were used.
    Method: Herscovici-Schiller et al. (2022), arXiv:2205.15644.
    """
    _require_within("the frequency in MHz", frequency_mhz, 30, 300_000)
    _require_within("the share below the target", share_below, 0, 1)
    asks_for_shell = share_below is not USUAL_SHARE or shell_height_km is not None
    if shell_height_km is None:
        shell_height_km = _MAP_SHELL_KM if archive else _RECEIVER_SHELL_KM
    _require_within("the shell's height in km", shell_height_km, 100, 2000)
    _require_within("the window in seconds", window_s, 1800, 21_600)
    _require_within("the longest gap in seconds", max_gap_s, 0.001, 600)
    places = {"transmitter": transmitter, "receiver": transmitter if receiver is None else receiver}
    sites = {role: _site(role, place) for role, place in places.items()}
    if angles_from not in (None, *sites):
        raise UsageError(f"angles are from the transmitter or the receiver, not {angles_from!r}")
    obs = {"transmitter": _places(transmitter_obs), "receiver": _places(receiver_obs)}
    orbit_places = _places(orbits)
    if bool(archive) == any(obs.values()):
        raise UsageError("give either --archive, or --transmitter-obs with --orbits")
    samples = _read_track(track)
    geometry = target_geometry(samples, sites, angles_from)
    passes = find_passes(samples, geometry.ecef_m, max_gap_s)
    shell, frequency_hz = Shell(shell_height_km, "slm"), frequency_mhz * 1e6
    require_our_convention(samples, geometry, passes, frequency_hz)
    if archive:
        opened = _opened(archive, version)
        tec, notes = _from_density(opened, samples, geometry, passes, asks_for_shell)
        vtec = {} if tec else map_vtec(opened, geometry.legs, shell, samples.time_gps)
    else:
        tec = {}
        vtec, notes = _from_receivers(sites, obs, orbit_places, samples.time_gps, window_s)
    lowest_km = _LOWEST_TARGET_KM if tec else shell.height_km
    tec = tec or through_shell(vtec, geometry.legs, shell, share_below)
    table = correction_table(
        samples, geometry, passes, tec, lowest_km=lowest_km, frequency_hz=frequency_hz
    )
    table.attrs["notes"] = notes
    return table.set_axis(track.index) if isinstance(track, pd.DataFrame) else table


def _opened(source: "_Path | Archive", version: str) -> "Archive":
    from tecproc.archive.read.reader import Archive, open_archive  # Slow to import.

    archive = source if isinstance(source, Archive) else open_archive(source, version)
    if version not in ("main", archive.version):
        raise UsageError(f"the archive is open at version {archive.version}, not {version}")
    return archive


def _from_density(
    archive: "Archive", track: Track, geometry: TargetGeometry, passes: Passes, asks_for_shell: bool
) -> tuple[dict[str, LegTec], list[str]]:
    """The legs' TEC, or none if the maps must serve; and notes on the archive."""
    days = sorted(set(track.time_gps.astype("datetime64[D]").tolist()) & set(archive.days))
    caveats = [line for day in days for line in archive.caveats(day, day)]
    source = f"version {archive.version}, snapshot {archive.snapshot_id}"
    if asks_for_shell:
        return {}, [f"maps of {source}", *caveats]
    if np.isnan(geometry.height_m).all():
        cause = "the track tells no height"
    elif any(archive.layers(day, day)["far_sigma"].isnull().any() for day in days):
        cause = "a day has no layers"
    else:
        return through_density(archive, track, geometry, passes), [f"density of {source}", *caveats]
    return {}, [f"maps of {source}, and a share of {USUAL_SHARE}, since {cause}", *caveats]


def _from_receivers(
    sites: Mapping[str, Site],
    obs: Mapping[str, list[str]],
    orbits: list[str],
    time: Times,
    window_s: float,
) -> tuple[dict[str, Floats], list[str]]:
    """VTEC in TECU above each site, by role, and notes on the data that were used."""
    given = [role for role in sites if obs[role]]
    if len(given) != len(set(sites.values())):
        raise UsageError("give --transmitter-obs for one site, and --receiver-obs too for two")
    if not orbits:
        raise UsageError("RINEX observations need --orbits")
    vtec, notes = {}, []
    for role in given:
        vtec[role], remarks = site_vtec(sites[role], obs[role], orbits, time, window_s)
        notes += [f"{role}: {note}" for note in remarks]
    return {role: vtec.get(role, vtec[given[0]]) for role in sites}, notes


def _read_track(track: _Path | pd.DataFrame) -> Track:
    if not isinstance(track, pd.DataFrame):
        location = os.fspath(track)
        return parse_track(read_start(location, MAX_TABLE_BYTES + 1), file_name(location))
    text = track.to_csv(index=False, na_rep="nan", date_format="%Y-%m-%dT%H:%M:%S.%f%z")
    return parse_track(text.encode(), "the track")


def _places(paths: _Paths) -> list[str]:
    return [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def _require_within(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise UsageError(f"{name} must be from {low:g} to {high:g}, not {value:g}")


def _site(role: str, place: Sequence[float]) -> Site:
    if site := ground_site(place):
        return site
    forms = "LAT,LON,HEIGHT or X,Y,Z, in metres"
    raise UsageError(f"the {role} must be a place on the ground: {forms}")
