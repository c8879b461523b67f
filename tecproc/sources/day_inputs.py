"""The files that make up a day, and the fingerprint that says if it needs doing again."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.sources.files import PinnedFile
from tecproc.sources.readers import Reader
from tecproc.sources.remote.cache import Lease
from tecproc.sources.remote.search import Outage

# Raise this when the same inputs and settings come to give other numbers: days are then redone.
PROCESSING_REVISION = 5


@dataclass(frozen=True)
class DayInputs:
    """A day's input files, in checksum order so that names and given order do not matter."""

    day: date
    stations: Mapping[str, tuple[PinnedFile, ...]]
    # Stations that were asked for or listed, and have no file.
    missing: tuple[str, ...]
    orbits: tuple[PinnedFile, ...]
    notes: tuple[str, ...] = ()
    # Given by the user. Only this day's stations, so that others' do not change its fingerprint.
    positions: Mapping[str, Site] = field(default_factory=dict)
    reader: Reader = "tecproc"
    fix_ambiguities: bool = True
    biases: tuple[PinnedFile, ...] = ()
    background: tuple[PinnedFile, ...] = ()
    # What could not be reached, so that the day may be poorer than it could be.
    outages: tuple[Outage, ...] = ()
    # Keeps the downloaded files readable.
    lease: Lease | None = field(default=None, compare=False, repr=False)
    # By location, the `Download.handle` of each file that is on a worker and not on this disk.
    on_workers: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def files(self) -> list[tuple[str, str | None, PinnedFile]]:
        """Each file, with its role and station."""
        shared = [(role, None, file) for role, some in self.products.items() for file in some]
        own = [("observations", name, f) for name, some in self.stations.items() for f in some]
        return [*shared, *own]

    @property
    def unreachable(self) -> dict[str, str]:
        """The reason for each `missing` station whose source could not be reached."""
        reasons = {name: self.outage_of("obs", name) for name in self.missing}
        return {name: reason for name, reason in reasons.items() if reason}

    def outage_of(self, role: str, station: str | None) -> str:
        """Why the source of this role and station could not be reached; or empty."""
        causes = (o for o in self.outages if o.role == role and o.station in ("", station))
        return next((outage.reason for outage in causes), "")

    @property
    def products(self) -> dict[str, tuple[PinnedFile, ...]]:
        """The files that all stations share, by role."""
        roles = {"orbits": self.orbits, "biases": self.biases, "background": self.background}
        return {role: files for role, files in roles.items() if files}

    @property
    def choices(self) -> dict[str, object]:
        """The reader, positions and `fix_ambiguities`, as JSON, where they are not the default."""
        positions = {name: asdict(site) for name, site in sorted(self.positions.items())}
        reader = {} if self.reader == "tecproc" else {"reader": self.reader}
        fixing = {} if self.fix_ambiguities else {"fix_ambiguities": False}
        return {**reader, **fixing, **({"positions": positions} if positions else {})}

    def fingerprint(self, processing: ProcessingSettings) -> str:
        """A hash of all that decides the day's numbers. Archives store it: keep the keys."""
        facts = {
            "revision": PROCESSING_REVISION,
            # Without defaults, so that a new setting does not outdate every day.
            "science": processing.model_dump(mode="json", exclude_defaults=True),
            "stations": {name: [f.sha256 for f in some] for name, some in self.stations.items()},
            "missing": self.missing,
            **{role: [f.sha256 for f in some] for role, some in self.products.items()},
            **self.choices,
        }
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
