"""Opens a version of an archive for reading."""

import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from numbers import Real
from typing import Any

import icechunk
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tecproc.archive.location import Location, locate, storage_errors
from tecproc.archive.read import queries
from tecproc.archive.read.caveats import DayCaveats, day_caveats
from tecproc.archive.read.density import NO_PRIORS, Priors
from tecproc.archive.read.index_maps import Gridding
from tecproc.archive.read.interpolation import Moments, maps_at, points
from tecproc.archive.read.period import Period, When, describe_days, to_date
from tecproc.archive.read.ray_table import added_columns, ray_table
from tecproc.archive.read.views import Views
from tecproc.archive.records import Provenance
from tecproc.archive.schema import day_number
from tecproc.archive.snapshot import SNAPSHOT_ID, Snapshot, version_tips
from tecproc.core.errors import ArchiveError, UsageError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.density.climate import F107_RANGE
from tecproc.slant.indices import Windows
from tecproc.sources.ionosondes import read_soundings

_NO_READING = "No ionosonde reading falls on this day, so none is used."
_Path = str | os.PathLike[str]


class Archive:
    """A version as it was when opened; later commits do not change what it shows.

    The views are lazy datasets of the published days from `start` to `end`, both included and in
    GPS time. An `end` without a time of day includes that whole day.
    """

    def __init__(self, snapshot: Snapshot, version: str, priors: Priors = NO_PRIORS) -> None:
        self.url, self.version, self.snapshot_id = snapshot.url, version, snapshot.id
        self.science: ProcessingSettings = snapshot.processing
        self._snapshot, self._priors = snapshot, priors
        self._days, self._subgrids = snapshot.published()

    def __repr__(self) -> str:
        return f"<Archive {self.url}, version {self.version}: {self._coverage()}>"

    @property
    def days(self) -> list[date]:
        """The published days, in order."""
        return [to_date(number) for number in self._days.tolist()]

    @property
    def step_deg(self) -> tuple[float, float]:
        """The maps' spacing in latitude and longitude."""
        return self._snapshot.step_deg

    def provenance(self, day: When) -> Provenance:
        """The inputs, settings and software that made a day."""
        period = Period.between(day, day)
        if period.last_s - period.first_s >= timedelta(days=1).total_seconds():
            raise UsageError(f"provenance is of one day, like 2020-01-31, not {day}")
        provenance = self._snapshot.provenance(int(self._views(day, day).days[0]))
        if provenance is None:
            raise ArchiveError(f"{self.url} is damaged: {day} has no provenance")
        return provenance

    def caveats(self, start: When = None, end: When = None) -> list[str]:
        """Sentences, each after its date, on the days that are partial or simulated.

        If the archive was opened with ionosondes, also on the days that have no reading.
        """
        views, soundings = self._views(start, end), self._priors.soundings
        if soundings is None:
            return views.caveats()
        read = set(soundings.time.astype("datetime64[D]").tolist())
        unread = (day for day in map(to_date, views.days.tolist()) if day not in read)
        return sorted([*views.caveats(), *(f"{day}: {_NO_READING}" for day in unread)])

    def vtec(self, start: When = None, end: When = None) -> xr.Dataset:
        """Maps of vertical TEC (time, lat, lon)."""
        return self._views(start, end).vtec()

    def stec(self, start: When = None, end: When = None) -> xr.Dataset:
        """Calibrated slant TEC with its geometry (time, station, sv)."""
        return self._views(start, end).stec()

    def dcb(self, start: When = None, end: When = None) -> xr.Dataset:
        """Differential code biases (day, sv or station, pair)."""
        return self._views(start, end).dcb()

    def station_vtec(self, start: When = None, end: When = None) -> xr.Dataset:
        """Vertical TEC above each station (time, station)."""
        return self._views(start, end).station_vtec()

    def status(self, start: When = None, end: When = None) -> xr.Dataset:
        """Whether each station was used, why not, and its quality figures (day, station)."""
        return self._views(start, end).status()

    def indices(
        self,
        start: When = None,
        end: When = None,
        *,
        roti_window_s: int = Windows.roti_window_s,
        rot_step_s: int = Windows.rot_step_s,
        dtec_window_s: int = Windows.dtec_window_s,
        dtec_method: str = Windows.dtec_method,
        dtec_shortest_s: int = Windows.dtec_shortest_s,
    ) -> xr.Dataset:
        """`roti` in TECU/min and detrended vertical TEC, `dtec`, in TECU (time, station, sv).

        Windows are centred, and never reach across an arc's end. Joined arcs run through midnight.
        `dtec_method` is `mean`, `savgol` or `bandpass`, which keeps periods from `dtec_shortest_s`.
        """
        windows = Windows(roti_window_s, rot_step_s, dtec_window_s, dtec_method, dtec_shortest_s)
        return self._views(start, end).indices(windows)

    def index_maps(
        self,
        start: When = None,
        end: When = None,
        *,
        min_elevation_deg: float = Gridding.min_elevation_deg,
        roti_window_s: int = Windows.roti_window_s,
        rot_step_s: int = Windows.rot_step_s,
        dtec_window_s: int = Windows.dtec_window_s,
        dtec_method: str = Windows.dtec_method,
        dtec_shortest_s: int = Windows.dtec_shortest_s,
    ) -> xr.Dataset:
        """The mean `indices` of the rays that pierce each cell of the maps (time, lat, lon).

        A map takes the rays of five minutes around its time, at most. Other cells are NaN.
        """
        windows = Windows(roti_window_s, rot_step_s, dtec_window_s, dtec_method, dtec_shortest_s)
        return self._views(start, end).index_maps(Gridding(windows, min_elevation_deg))

    def rays(
        self,
        start: When = None,
        end: When = None,
        *,
        stations: str | Iterable[str] | None = None,
        add: str | Iterable[str] = (),
        roti_window_s: int = Windows.roti_window_s,
        rot_step_s: int = Windows.rot_step_s,
        dtec_window_s: int = Windows.dtec_window_s,
        dtec_method: str = Windows.dtec_method,
        dtec_shortest_s: int = Windows.dtec_shortest_s,
    ) -> pd.DataFrame:
        """A row for each ray: `time`, `station`, `sv` and the variables of `stec`, in memory.

        Rows are ordered by station, day, satellite and time. Rejected samples have NaN for TEC.
        `add` names more columns: `roti`, `dtec`, `local_time` or `magnetic_lat`. The first two take
        the other arguments, as in `indices`.
        """
        windows = Windows(roti_window_s, rot_step_s, dtec_window_s, dtec_method, dtec_shortest_s)
        return ray_table(self._views(start, end), stations, added_columns(add), windows)

    def vtec_at(self, lat: ArrayLike, lon: ArrayLike, time: Moments) -> xr.Dataset:
        """The maps' `vtec` and its sigmas at places in degrees, which broadcast with the times.

        A time without a zone is GPS time; one with a zone is converted. Values are interpolated
        linearly, and are NaN unless all of the cells and maps around them are there.
        """
        return self._marked(maps_at(self._snapshot, points(lat, lon, time)))

    def layers(self, start: When = None, end: When = None) -> xr.Dataset:
        """The fitted ionosphere (day, hour, lat, lon), from which `stec_at` follows.

        docs/data.md gives the formula. It is NaN on days that have no layers.
        """
        return self._views(start, end).layers()

    def stec_at(
        self,
        lat: ArrayLike,
        lon: ArrayLike,
        time: Moments,
        elevation: ArrayLike,
        azimuth: ArrayLike,
        *,
        height_km: ArrayLike = 0,
        to_height_km: ArrayLike | None = None,
    ) -> xr.Dataset:
        """`stec` and its sigmas in TECU, from any observer in any direction.

        The ray rises from `height_km` to `to_height_km`, by default to the GNSS orbits. One that
        begins above 100 km, or ends below those, takes its share of the TEC from `density_at`.

        Angles are in degrees. All arguments broadcast, and times are as for `vtec_at`. Far from the
        stations the values are extrapolated, and the sigma grows. On a day without layers they come
        from the map, and `from_layers` is false. They are NaN at times without data.
        """
        rays = _rays(lat, lon, time, elevation, azimuth, height_km, to_height_km)
        return self._marked(queries.stec_at(self._snapshot, self._priors, rays))

    def density_at(
        self, lat: ArrayLike, lon: ArrayLike, height_km: ArrayLike, time: Moments
    ) -> xr.Dataset:
        """Electron `density` and `density_sigma` in m⁻³, up to 20,200 km.

        Arguments are as for `vtec_at`. The content is measured, but how it is spread over height is
        mostly climatology. It is NaN on days without layers. A day's first call takes some seconds.
        """
        places = points(lat, lon, time, height_km=height_km)
        return self._marked(queries.density_at(self._snapshot, self._priors, places))

    def rotation_measure(
        self,
        lat: ArrayLike,
        lon: ArrayLike,
        time: Moments,
        elevation: ArrayLike,
        azimuth: ArrayLike,
        *,
        height_km: ArrayLike = 0,
        to_height_km: ArrayLike | None = None,
    ) -> xr.Dataset:
        """Faraday `rotation_measure` and its `_sigma` in rad/m², along the rays of `stec_at`.

        It is positive where the geomagnetic field points towards the observer. The plane of
        polarisation turns by it times the wavelength squared.
        """
        rays = _rays(lat, lon, time, elevation, azimuth, height_km, to_height_km)
        return self._marked(queries.rotation_at(self._snapshot, self._priors, rays))

    def profiles(self, start: When = None, end: When = None) -> xr.Dataset:
        """`foF2`, `hmF2` and `slab_thickness` of `density_at`, with sigmas (time, lat, lon)."""
        return self._views(start, end).profiles(self._priors)

    def _marked(self, found: xr.Dataset) -> xr.Dataset:
        return found.assign_attrs(version=self.version, snapshot=self.snapshot_id)

    def _views(self, start: When, end: When) -> Views:
        period = Period.between(start, end)
        wanted = period.touches(self._days)
        if not wanted.any():
            asked = "".join(f" {word} {t}" for word, t in (("from", start), ("to", end)) if t)
            raise ArchiveError(
                f"version {self.version} of {self.url} has no data{asked}; "
                f"it has {self._coverage()}"
            )
        days, subgrids = self._days[wanted], self._subgrids[wanted]
        return Views(self._snapshot, self.version, days, subgrids, period)

    def _coverage(self) -> str:
        return describe_days(self._days) or "no published day"


def _rays(*place: Any) -> xr.Dataset:
    """`points` for latitude, longitude, time, elevation, azimuth and the heights of both ends."""
    lat, lon, time, elevation, azimuth, height_km, to_height_km = place
    far = {} if to_height_km is None else {"to_height_km": to_height_km}
    rays = points(lat, lon, time, elevation=elevation, azimuth=azimuth, height_km=height_km, **far)
    if far and (rays["to_height_km"] < rays["height_km"]).any():
        raise UsageError("to_height_km must not be below height_km, since rays rise")
    return rays


def peaks_at(archive: Archive, lat: ArrayLike, lon: ArrayLike, time: Moments) -> xr.Dataset:
    """The variables of `profiles` at any places and times."""
    return queries.peaks_at(archive._snapshot, archive._priors, points(lat, lon, time))


def priors_of(archive: Archive) -> Priors:
    return archive._priors


def snapshot_of(archive: Archive) -> Snapshot:
    """For tecproc's own readers; it is no part of the public `Archive`."""
    return archive._snapshot


def caveats_on(archive: Archive, day: date) -> DayCaveats:
    return day_caveats(snapshot_of(archive), day_number(day))


def provisional_days(archive: Archive, first: date, last: date) -> list[date]:
    return archive._views(first, last).provisional()


def open_archive(
    url: _Path,
    version: str = "main",
    *,
    ionosondes: _Path | Iterable[_Path] = (),
    f107: float | None = None,
) -> Archive:
    """Opens a folder or an `s3://` URL at a version, a release or a snapshot id.

    The other two bear on the electron density alone. `ionosondes` are files, folders or globs of
    readings to assimilate. `f107` is the climatology's solar flux, in place of each day's fit.
    """
    low, high = F107_RANGE
    if f107 is not None and not (isinstance(f107, Real) and low <= f107 <= high):
        raise UsageError(f"f107 must be from {low:g} to {high:g} solar flux units, not {f107!r}")
    priors = Priors(f107, read_soundings(ionosondes))
    return Archive(read_version(url, version), version, priors)


def read_version(url: str | os.PathLike[str], version: str) -> Snapshot:
    location = locate(url)
    with storage_errors(location.url):
        return open_snapshot(location, open_repository(location), version)


def open_repository(location: Location) -> icechunk.Repository:
    repository = location.open()
    if repository is None:
        raise ArchiveError(f"there is no tecproc archive at {location.url}")
    return repository


def open_snapshot(location: Location, repository: icechunk.Repository, version: str) -> Snapshot:
    snapshot_id = _resolve(repository, version)
    if snapshot := snapshot_id and Snapshot.open(location.url, repository, snapshot_id):
        return snapshot
    versions = sorted(version_tips(location.url, repository))
    raise ArchiveError(
        f"{location.url} has no version {version!r}. Versions: {', '.join(versions) or 'none'}"
        f". Releases: {', '.join(sorted(repository.list_tags())) or 'none'}"
    )


def _resolve(repository: icechunk.Repository, version: str) -> str | None:
    if version in repository.list_tags():
        return repository.lookup_tag(version)
    if version in repository.list_branches():
        return repository.lookup_branch(version)
    if SNAPSHOT_ID.fullmatch(version):
        with suppress(icechunk.IcechunkError):
            return repository.lookup_snapshot(version).id
    return None
