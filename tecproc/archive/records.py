"""What the archive records about a day besides its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, Literal

from tecproc.credentials import without_credentials
from tecproc.geometry import Site
from tecproc.products import StationQuality
from tecproc.science import Science

State = Literal["ok", "skipped", "missing"]


@dataclass(frozen=True)
class StationStatus:
    """What became of a station on a day. `pairs` is like `{"G": "G:C1W-C2W"}`."""

    station: str
    state: State
    reason: str = ""
    site: Site | None = None
    quality: StationQuality | None = None
    pairs: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class InputFile:
    """A file that a day was made from.

    role: such as `observations` or `orbits`. source: its path or URL.
    stamp: any cheap token that changes when the file does, such as size and time, or an ETag.
    """

    name: str
    role: str
    station: str | None = None
    size: int = 0
    sha256: str = ""
    source: str = ""
    stamp: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", without_credentials(self.source))


@dataclass(frozen=True)
class Provenance:
    """How a day was made. Runs with equal `fingerprint` give equal numbers; `details` is JSON."""

    inputs: Sequence[InputFile]
    fingerprint: str
    science: Science
    software_version: str = field(default_factory=lambda: version("tecproc"))
    details: Mapping[str, Any] = field(default_factory=dict)
    time: datetime = field(default_factory=lambda: datetime.now(UTC))

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", tuple(self.inputs))
