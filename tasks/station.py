"""The Dask tasks of a day. They import nothing of Prefect, which would slow a worker's start."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from dask.sizeof import sizeof

from tecproc.archive.records import StationStatus
from tecproc.archive.write.changes import Changes, DayTarget, merged, write_maps, write_station
from tecproc.core.credentials import without_secrets
from tecproc.core.errors import (
    FormatError,
    OutOfRangeError,
    TecprocError,
    UnusableDataError,
    memory_for,
)
from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import Maps, StationProducts
from tecproc.core.timescales import day_span
from tecproc.network.executor import IN_PROCESS
from tecproc.network.maps.draw import join_maps
from tecproc.network.maps.field import Field
from tecproc.network.methods import METHODS
from tecproc.network.model.layers import Layers
from tecproc.network.observations import Network
from tecproc.network.plausibility import (
    require_possible,
    require_possible_maps,
)
from tecproc.network.solution import Column, Ionosphere, StationSolution
from tecproc.network.thinning import ThinnedObservations, thin_rays
from tecproc.orbits.orbits import Orbits
from tecproc.slant.carriers import Carriers
from tecproc.slant.rays import StationRays
from tecproc.slant.station_day import StationFiles, load_rays
from tecproc.sources import orbit_files
from tecproc.sources.files import PinnedFile, UnavailableError
from tecproc.sources.readers import Reader, observations_in

Calibrated = tuple[StationProducts, StationStatus]
Stored = tuple[Changes, StationStatus]


@dataclass(frozen=True)
class Skip:
    """Why a station is left out.

    `settled` is true if its files are the cause, so that a rerun on the same files would fail too.
    """

    reason: str
    settled: bool = True
    # Where the station is, if known, so that a map can mark it.
    site: Site | None = None

    @classmethod
    def after(cls, error: BaseException) -> "Skip":
        """The skip that an error in a station's task leads to."""
        if isinstance(error, FormatError | UnusableDataError | UnavailableError):
            return cls(str(error), settled=not isinstance(error, UnavailableError))
        if isinstance(error, MemoryError):
            return cls(str(error) or "out of memory", settled=False)
        reason = without_secrets(f"unexpected {type(error).__name__}: {error}")
        return cls(reason[:500], settled=False)


@dataclass(frozen=True)
class Summary:
    """The position and notes of a station that was read, for the flow."""

    site: Site
    notes: tuple[str, ...]


@dataclass(frozen=True)
class StationDay:
    """A station's full-rate rays, which stay on the workers, and their thinned part."""

    rays: StationRays
    thinned: ThinnedObservations

    def __sizeof__(self) -> int:
        """Dask goes by this to keep tasks beside their data, and to spill to disk."""
        return int(self.rays.rays.memory_usage().sum())


# Dask would take any other class for a few bytes, and never spill it.
for _kind in (
    ThinnedObservations,
    Carriers,
    StationSolution,
    Column,
    Field,
    Network,
    Ionosphere,
    Layers,
    Maps,
):
    sizeof.register(_kind, lambda own: sum(map(sizeof, vars(own).values())))


def load_orbits(files: Sequence[PinnedFile], day: date) -> Orbits:
    """The day's orbits. Raises if they do not cover it."""
    orbits, (start, end) = orbit_files.load_orbits(files), day_span(day)
    if not orbits.covers(start, end - np.timedelta64(1, "s")):
        causes = "; ".join(orbits.notes[:5]) or "no file has a valid record for it"
        raise UnusableDataError(f"no orbits for {day}: {causes}")
    return orbits


def orbit_notes(orbits: Orbits) -> tuple[str, ...]:
    return orbits.notes


def process_station(
    files: Sequence[PinnedFile],
    orbits: Orbits,
    day: date,
    processing: ProcessingSettings,
    site: Site | None = None,
    reader: Reader = "tecproc",
    fix_ambiguities: bool = True,
) -> StationDay | Skip:
    """Reads, levels and thins one station-day. Any failure skips the station, never the day."""
    source, leveller = StationFiles(files, day, reader), METHODS[processing.method].leveller
    fixing = fix_ambiguities and processing.method == "joint"
    try:
        with memory_for(*(file.name for file in files)):
            rays = load_rays(
                source, orbits, processing, site=site, leveller=leveller, with_carriers=fixing
            )
        return StationDay(rays, thin_rays(rays, day, processing))
    except Exception as error:
        return replace(Skip.after(error), site=site or _header_site(source))


def _header_site(source: StationFiles) -> Site | None:
    for file in source.files:
        with suppress(Exception):  # The station is skipped already, for its first error.
            header = observations_in(file.read(), lambda system, code: False).header
            if (ecef_m := header.position_ecef_m) and Site.from_ecef(ecef_m).on_the_ground:
                return Site.from_ecef(ecef_m)
    return None


def thinned_part(station: StationDay | Skip) -> ThinnedObservations | Skip:
    return station if isinstance(station, Skip) else station.thinned


def summarise(station: StationDay | Skip) -> Summary | Skip:
    return station if isinstance(station, Skip) else Summary(station.rays.site, station.rays.notes)


def network_step(function: Callable[..., Any], *args: Any) -> Any:
    """One step of the solve or of the maps."""
    for given in args:
        some = given.values() if isinstance(given, dict) else given
        for own in some if isinstance(given, dict | list) else [given]:
            if isinstance(own, Skip):
                raise TecprocError(
                    f"a station was lost with a worker, and then failed: {own.reason}"
                )
    return IN_PROCESS.submit(function, *args)


def calibrate(
    station: StationDay | Skip,
    name: str,
    solution: object,
    day: date,
    processing: ProcessingSettings,
) -> Calibrated | Skip:
    """One station's calibrated TEC and status row, given its part of the network solution."""
    if isinstance(station, Skip):  # It was lost with a worker, and failed when done again.
        return Skip(station.reason, settled=False)
    try:
        products = METHODS[processing.method].calibrate(station.rays, solution, day, processing)
        require_possible(products)
    except Exception as error:
        return Skip.after(error)
    facts = products.site, products.quality, products.pairs, station.rays.notes
    return products, StationStatus(
        name, "ok", "", *facts, station.rays.simulated, products.other_pairs
    )


def store_calibrated(calibrated: Calibrated | Skip, target: DayTarget) -> Stored | Skip:
    """Writes one station. Values out of range skip it; a failure of storage is raised."""
    if isinstance(calibrated, Skip):
        return calibrated
    products, status = calibrated
    try:
        return write_station(target, status.station, products), status
    except OutOfRangeError as error:
        return Skip(str(error))


def store_station(
    station: StationDay | Skip, name: str, solution: object, day: date, target: DayTarget
) -> Stored | Skip:
    return store_calibrated(calibrate(station, name, solution, day, target.processing), target)


def merge_stored(some: Sequence[Stored | Skip]) -> list[Stored | Skip]:
    """The same results, with the stations' chunks in one session."""
    changes = iter(merged([own[0] for own in some if not isinstance(own, Skip)]))
    return [own if isinstance(own, Skip) else (next(changes), own[1]) for own in some]


def store_maps(parts: Sequence[Maps], target: DayTarget) -> Changes:
    require_possible_maps(maps := join_maps(parts))
    return write_maps(target, maps)
