"""Finds and checksums a day's files, and decides whether the day needs work.

This comes before Prefect starts, so downloads have retries of their own (`sources/remote`).
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from logging import getLogger
from pathlib import Path
from typing import Any

from tecproc.archive.location import locate
from tecproc.archive.records import UNREACHABLE, InputFile, Provenance, StationStatus
from tecproc.archive.write.writer import DayWriter
from tecproc.core.errors import UsageError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.settings import Settings
from tecproc.sources.day_inputs import DayInputs
from tecproc.sources.files import PinnedFile, UnavailableError, storable
from tecproc.sources.inventory import Inventory
from tecproc.sources.positions import station_positions
from tecproc.sources.product_files import PublishedProducts, load_published
from tecproc.sources.remote.downloads import Downloaders
from tecproc.sources.remote.presets import PREFIX, find_preset
from tecproc.sources.remote.search import summarise
from tecproc.sources.remote.transfers import Limits
from tecproc_tasks.results import DayResult

_log = getLogger("tecproc.stages")


@dataclass(frozen=True)
class DayPlan:
    inputs: DayInputs
    processing: ProcessingSettings
    writer: DayWriter
    min_station_share: float
    # A checksum of the sources' stamps (ETags, or sizes and times),
    # by which the next run can skip the day without a download.
    stamps: str = ""

    @property
    def day(self) -> date:
        return self.inputs.day

    @cached_property
    def published(self) -> PublishedProducts:
        """Parsed on first use, so a day that is up to date costs nothing."""
        biases, background = map(self._readable, (self.inputs.biases, self.inputs.background))
        return load_published(biases, background, self.day, self.processing.shell)

    def _readable(self, files: Sequence[PinnedFile]) -> Sequence[PinnedFile]:
        if not self.inputs.on_workers:
            return files
        from tecproc_tasks.downloads import brought_here  # Dask is slow to import.

        return brought_here(files, self.inputs.on_workers)

    @cached_property
    def up_to_date(self) -> DayResult | None:
        """The earlier result, if the archive has this day from the same inputs and settings."""
        previous = self.writer.previous
        if previous is None or self.inputs.outages:
            return None
        if previous.fingerprint != self.inputs.fingerprint(self.processing):
            return None
        _log.info("%s is up to date", self.day)
        return self.result(previous.details["skipped"], published=False, notes=self.inputs.notes)

    def result(
        self, skipped: Mapping[str, str], published: bool, notes: Sequence[str] = ()
    ) -> DayResult:
        used = tuple(name for name in self.inputs.stations if name not in skipped)
        result = DayResult(self.day, published, used, skipped, self.inputs.missing, tuple(notes))
        return replace(result, unreachable=self.inputs.unreachable)

    def missing_statuses(self) -> list[StationStatus]:
        reasons = dict.fromkeys(self.inputs.missing, "no observation file for the day")
        reasons |= {name: f"{UNREACHABLE}: {why}" for name, why in self.inputs.unreachable.items()}
        return [StationStatus(name, "missing", reason) for name, reason in reasons.items()]

    def provenance(self, details: Mapping[str, Any], settled: bool) -> Provenance:
        """A day that is not `settled`, or met an outage, gets no fingerprint, so it is redone."""
        files = [_record(file, role, station) for role, station, file in self.inputs.files]
        fingerprint = self.inputs.fingerprint(self.processing) if settled else ""
        details = {**details, **self.inputs.choices}
        if self.inputs.outages:
            details["provisional_fingerprint"], fingerprint = fingerprint, ""
        elif self.stamps:
            details["stamps"] = self.stamps
        return Provenance(files, fingerprint, self.processing, details=details)


Planner = Callable[[date], DayPlan]


def planner_for(settings: Settings, downloaders: Downloaders | None = None) -> Planner:
    """`plan_day` for any number of days, with one look at the local inputs."""
    inventory = take_inventory(settings)
    return partial(plan_day, settings=settings, inventory=inventory, downloaders=downloaders)


def take_inventory(settings: Settings) -> Inventory:
    """Lists the local inputs. It asks no server."""
    places = _places(settings)
    if lacking := [
        key for key, value in (places | {"archive": settings.archive}).items() if not value
    ]:
        flags = " and ".join(f"--{key}" for key in lacking)
        hint = (
            f"; {', '.join(settings.source)} has none"
            if settings.source and not all(places.values())
            else ""
        )
        raise UsageError(f"give {flags}, here or in tecproc.toml (which --config replaces){hint}")
    limits = Limits(
        Path(settings.cache).expanduser().absolute() if settings.cache else Limits().cache,
        settings.cache_gb,
        settings.parallel_requests,
        settings.request_retries,
        settings.request_timeout_s,
    )
    products = settings.biases, settings.background
    return Inventory(places["obs"], places["orbits"], *products, settings.presets, limits)


def plan_day(
    day: date, settings: Settings, inventory: Inventory, downloaders: Downloaders | None = None
) -> DayPlan:
    """The day's files, downloaded and checksummed, and its writer.

    Without `downloaders`, this process downloads.
    Raises if inputs are lacking or the archive would refuse the day. Changes only the cache.
    NoInputsError means that they are not there, and UnavailableError that they were out of reach.
    """
    writer = DayWriter(settings.archive or "", settings.version, settings.processing, day)
    previous, fetch = writer.previous, inventory.look(day, settings.stations)
    stamps = _digest(inventory.stamps(day, settings.stations, fetch), day, settings)
    if stamps and previous:
        # The index knows of files that were stamped anew with the same content.
        same = inventory.index.recall(stamps, "") == previous.fingerprint
        if same or previous.details.get("stamps") == stamps:
            inputs = _with_choices(_as_recorded(day, previous, settings.stations), settings)
            if (
                plan := DayPlan(
                    inputs, settings.processing, writer, settings.min_station_share, stamps
                )
            ).up_to_date:
                return plan
    try:
        inputs = _with_choices(inventory.pin(day, settings.stations, fetch, downloaders), settings)
    except UnavailableError as error:
        raise (_kept(day, str(error)) if previous else error) from None
    if inputs.outages and previous:
        _require_gain(inputs, settings.processing, previous)
    # Failed downloads may have led to other files.
    stamps = (
        stamps
        if stamps == _digest(inventory.stamps(day, settings.stations, fetch), day, settings)
        else ""
    )
    if stamps:
        inventory.index.remember(stamps, "", inputs.fingerprint(settings.processing))
        inventory.index.save()
    plan = DayPlan(inputs, settings.processing, writer, settings.min_station_share, stamps)
    if not plan.up_to_date:
        locate(writer.url).require_writable()
    return plan


def _places(settings: Settings) -> dict[str, Sequence[str]]:
    """`source` stands in for `obs` and `orbits` where they are not given."""
    presets = {name: find_preset(name, settings.presets) for name in settings.source}
    for name, preset in presets.items():
        if not (preset.obs or preset.orbits):
            how = f"--biases {PREFIX}{name} or --background {PREFIX}{name}"
            raise UsageError(f"{name} has only published products; ask for them with {how}")
    places = {}
    for role in ("obs", "orbits"):
        chain = "|".join(PREFIX + name for name, preset in presets.items() if getattr(preset, role))
        places[role] = getattr(settings, role) or ([chain] if chain else [])
    return places


def _with_choices(inputs: DayInputs, settings: Settings) -> DayInputs:
    positions, unmatched = station_positions(settings.positions, inputs.stations, inputs.missing)
    notes = *inputs.notes, *unmatched
    inputs = replace(inputs, fix_ambiguities=settings.fix_ambiguities)
    return replace(inputs, positions=positions, reader=settings.reader, notes=notes)


def _digest(stamps: Sequence[str] | None, day: date, settings: Settings) -> str:
    facts = json.dumps([str(day), settings.stations, stamps])
    return hashlib.sha256(facts.encode()).hexdigest() if stamps else ""


def _as_recorded(day: date, previous: Provenance, stations: Sequence[str]) -> DayInputs:
    """The inputs of a published day, good for their fingerprint but not for reading."""
    files: dict[tuple[str, str], tuple[PinnedFile, ...]] = {}
    for file in sorted(previous.inputs, key=lambda file: file.sha256):
        key = file.role, file.station or ""
        files[key] = (
            *files.get(key, ()),
            PinnedFile(file.sha256, file.name, file.source, file.size),
        )
    by_station = {name: some for (_, name), some in sorted(files.items()) if name}
    orbits, biases, maps = (
        files.get((role, ""), ()) for role in ("orbits", "biases", "background")
    )
    missing = tuple(sorted(set(stations) - set(by_station)))
    return DayInputs(day, by_station, missing, orbits, biases=biases, background=maps)


def _require_gain(inputs: DayInputs, processing: ProcessingSettings, previous: Provenance) -> None:
    """In an outage, a published day is replaced only by one that loses nothing and is new."""
    now = [_record(file, role, station) for role, station, file in inputs.files]
    still = {file.sha256 for file in now} | {file.source for file in now}
    lost = {
        file.station or file.role
        for file in previous.inputs
        if not still & {file.sha256, file.source}
        and inputs.outage_of("obs" if file.station else file.role, file.station)
    }
    cause = f"could not be reached: {summarise(inputs.outages)}"
    if lost:
        names = " ".join(sorted(lost)[:10]) + (" ..." if len(lost) > 10 else "")
        raise _kept(inputs.day, f"a rerun would lose the files of {names}; {cause}")
    earlier = previous.fingerprint, previous.details.get("provisional_fingerprint")
    if inputs.fingerprint(processing) in earlier:
        raise _kept(inputs.day, f"nothing new was found; {cause}")


def _kept(day: date, why: str) -> UnavailableError:
    return UnavailableError(f"{day} is kept as published: {why}")


def _record(file: PinnedFile, role: str, station: str | None = None) -> InputFile:
    source = storable(file.source or file.location)
    return InputFile(file.name, role, station, file.size, file.sha256, source, file.stamp)
