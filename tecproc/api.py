"""The Python entry points for one station's files."""

import glob
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr
from pydantic import ValidationError

from tecproc.core.constants import SYSTEMS
from tecproc.core.errors import TecprocError, UnusableDataError, UsageError, memory_for
from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.formats.containers import Content
from tecproc.formats.dataset import from_dataset, to_dataset
from tecproc.formats.detect import FileKind, file_kind
from tecproc.formats.joining import join_observations
from tecproc.formats.observations import Observations, Wanted
from tecproc.formats.rtcm.reader import ChannelsAt
from tecproc.orbits.orbits import Orbits, parse_orbits
from tecproc.slant.dataset import slant_dataset
from tecproc.slant.station_day import load_rays, needed_observables, with_common_names
from tecproc.sources.files import list_files, read_contents, read_head, read_whole
from tecproc.sources.observation_files import holds_observations
from tecproc.sources.orbit_files import ORBIT_KINDS
from tecproc.sources.positions import ground_site
from tecproc.sources.readers import observations_in
from tecproc.sources.station_day import require_one_station

_Path = str | os.PathLike[str]
_MOST_NOTES_IN_ERROR = 10


def read_observations(path: _Path) -> xr.Dataset:
    """A RINEX, CRINEX or RTCM 3 file, compressed or not, as a dataset in georinex's layout.

    There is one (time, sv) variable per observable, and `time` is GPS time. A zip or tar archive
    may hold several files of one station. A stream is dated by its messages or its name.
    """
    return to_dataset(_observations(path))


def read_orbits(paths: _Path | Iterable[_Path] | Orbits) -> Orbits:
    """Orbits from navigation files, RTCM 3 streams and SP3, in files, folders and globs.

    A file given by name must be readable. Other files in a folder or glob are passed over,
    the damaged ones with an entry in the result's `notes`.
    """
    if isinstance(paths, Orbits):
        return paths
    given = [
        Path(p).expanduser() for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)
    ]
    named = [c for path in given if path.is_file() for c in read_contents(path, ORBIT_KINDS)]
    notes: list[str] = []
    found = [
        content
        for path in given
        if not path.is_file()
        for content in _orbit_files(_matches(path), notes)
    ]
    orbits = parse_orbits(named, optional=found)
    orbits = replace(orbits, notes=(*notes, *orbits.notes))
    if not orbits.satellites:
        causes = orbits.notes[:_MOST_NOTES_IN_ERROR] or ["no navigation or SP3 file"]
        places = ", ".join(map(str, given)) or "an empty list"
        raise UnusableDataError(f"no orbits in {places}: {'; '.join(causes)}")
    return orbits


def slant_tec(
    obs: _Path | xr.Dataset,
    orbits: _Path | Iterable[_Path] | Orbits,
    *,
    position_ecef_m: Sequence[float] | None = None,
    systems: str = SYSTEMS,
    elevation_mask_deg: float = 10.0,
) -> xr.Dataset:
    """One station's slant TEC by (time, sv) at the data's own rate, biases not yet removed.

    obs: a file, or a dataset from `read_observations` or `georinex.load`. georinex keeps loss
        of lock only with `useindicators=True`, and not on every band; where the data lack it,
        slips are found from the measurements alone.
    orbits: the result of `read_orbits`, or anything that it takes.
    position_ecef_m: the receiver's x, y and z, in place of the header's.
    systems: letters out of GRECJ.

    The result has `tec_code`, `tec_phase`, `tec_levelled`, `arc`, `elevation`, `azimuth`,
    `flags`, and each satellite's code `pair`. TEC is in TECU and angles are in degrees. The
    attribute `notes` says what was repaired or left out.
    """
    processing = _checked(systems=systems, elevation_mask_deg=elevation_mask_deg)
    site = None if position_ecef_m is None else _site(position_ecef_m)
    _keep_freed_memory()
    # Read once, and only when needed, so that a fault of the observations is reported first.
    given = cache(partial(read_orbits, orbits))
    if isinstance(obs, xr.Dataset):
        observations = from_dataset(obs)
    else:
        wanted = needed_observables(processing.systems)
        observations = _observations(obs, wanted, lambda time: given().glonass_channels(time))
    orbits = given()
    try:
        with memory_for(observations.name):
            station = load_rays(observations, orbits, processing, site=site)
    except UnusableDataError as error:
        raise UnusableDataError(f"{observations.name}: {error}") from error
    return slant_dataset(station).assign_attrs(
        filename=observations.name,
        marker_name=observations.header.marker_name,
        elevation_mask_deg=elevation_mask_deg,
        notes="\n".join((*orbits.file_notes, *station.notes)),
    )


def _keep_freed_memory() -> None:
    """Spares a loop over stations the page faults of getting the same memory again and again.

    glibc keeps twice the largest block, under 32 MiB, that it has seen freed: see mallopt(3),
    M_MMAP_THRESHOLD. This block is never touched, so it takes no memory.
    """
    np.empty(31 << 20, np.uint8)


def _observations(
    path: _Path, wanted: Wanted | None = None, channels_at: ChannelsAt | None = None
) -> Observations:
    """A file's observations, or those of a bundle's files, joined."""
    contents = read_contents(Path(path).expanduser(), [FileKind.OBSERVATIONS, FileKind.RTCM])
    if len(contents) > 1:  # A bundle may also hold streams of ephemerides alone.
        contents = list(filter(holds_observations, contents))
    if not (parts := [observations_in(c, wanted, channels_at=channels_at) for c in contents]):
        raise UnusableDataError(f"{Path(path).name}: holds no observation file")
    require_one_station(parts)
    return join_observations(with_common_names(parts))


def _matches(path: Path) -> list[Path]:
    """The files in a folder and its subfolders, or those that a pattern matches."""
    pattern = glob.escape(str(path)) if path.is_dir() else str(path)
    matches = [Path(name) for name in glob.glob(pattern, recursive=True)]  # noqa: PTH207
    if not matches:
        raise UsageError(f"{path}: no such file or folder")
    inside = [file for match in matches if match.is_dir() for file in match.rglob("*")]
    return sorted({file for file in matches + inside if file.is_file()})


def _orbit_files(files: Sequence[Path], notes: list[str]) -> list[Content]:
    """The contents of the files that may hold orbits. Unreadable files are added to `notes`."""
    contents = []
    for location in list_files(map(str, files)):
        try:
            if file_kind(read_head(location).data) in ORBIT_KINDS:
                contents.append(read_whole(location))
        except TecprocError as error:
            notes.append(str(error))
    return contents


def _checked(**settings: object) -> ProcessingSettings:
    try:
        return ProcessingSettings.model_validate(settings)
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].removeprefix("Value error, ")
        raise UsageError(f"{first['loc'][0]}={first['input']!r}: {problem}") from None


def _site(position_ecef_m: Sequence[float]) -> Site:
    if site := ground_site(position_ecef_m, geodetic=False):
        return site
    raise UsageError("position_ecef_m must be the x, y and z, in metres, of a place on the ground")
