"""All that can be known about a day without a cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

from tecproc.archive.records import InputFile, Provenance, StationStatus
from tecproc.archive.writer import DayWriter
from tecproc.errors import UsageError
from tecproc.science import Science
from tecproc.settings import Settings
from tecproc.sources.files import PinnedFile, storable
from tecproc.sources.inputs import DayInputs, Inventory
from tecproc.sources.product_files import Published, load_published
from tecproc_tasks.outcome import DayOutcome


@dataclass(frozen=True)
class DayPlan:
    inputs: DayInputs
    science: Science
    writer: DayWriter

    @property
    def day(self) -> date:
        return self.inputs.day

    @cached_property
    def published(self) -> Published:
        """Parsed on first use, so a day that is up to date costs nothing."""
        inputs = self.inputs
        return load_published(inputs.biases, inputs.background, self.day, self.science.shell)

    @property
    def up_to_date(self) -> DayOutcome | None:
        """The earlier outcome, if the archive has this day from the same inputs and settings."""
        previous = self.writer.previous
        if previous is None or previous.fingerprint != self.inputs.fingerprint(self.science):
            return None
        return self.outcome(previous.details["skipped"], published=False)

    def outcome(
        self, skipped: Mapping[str, str], published: bool, notes: Sequence[str] = ()
    ) -> DayOutcome:
        used = tuple(name for name in self.inputs.stations if name not in skipped)
        return DayOutcome(self.day, published, used, skipped, self.inputs.missing, tuple(notes))

    def missing_statuses(self) -> list[StationStatus]:
        reason = "no observation file for the day"
        return [StationStatus(name, "missing", reason) for name in self.inputs.missing]

    def provenance(self, details: Mapping[str, Any], settled: bool) -> Provenance:
        """A day that is not `settled` gets no fingerprint, so that the next run redoes it."""
        files = [_record(f, role) for role, some in self.inputs.products.items() for f in some]
        for station, some in self.inputs.stations.items():
            files += [_record(file, "observations", station) for file in some]
        fingerprint = self.inputs.fingerprint(self.science) if settled else ""
        return Provenance(
            files, fingerprint, self.science, details={**details, **self.inputs.choices}
        )


def survey(settings: Settings) -> Inventory:
    """Looks at the inputs once, for any number of days."""
    if lacking := [key for key in ("obs", "orbits", "archive") if not getattr(settings, key)]:
        flags = " and ".join(f"--{key}" for key in lacking)
        raise UsageError(f"give {flags}, here or in tecproc.toml")
    return Inventory(settings.obs, settings.orbits, settings.biases, settings.background)


def plan_day(day: date, settings: Settings, inventory: Inventory) -> DayPlan:
    """Raises if inputs are lacking or the archive would refuse the day. Changes nothing."""
    inputs = inventory.inputs(day, settings.stations)
    positions = {name: site for name, site in settings.positions.items() if name in inputs.stations}
    inputs = replace(inputs, positions=positions, reader=settings.reader)
    writer = DayWriter(settings.archive or "", settings.version, settings.science, day)
    return DayPlan(inputs, settings.science, writer)


def _record(file: PinnedFile, role: str, station: str | None = None) -> InputFile:
    return InputFile(file.name, role, station, file.size, file.sha256, storable(file.location))
