"""The files that make up a day, and the fingerprint that says if it needs doing again."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from datetime import date

from tecproc.errors import NoInputsError
from tecproc.geometry import Site
from tecproc.science import Science
from tecproc.sources.files import PinnedFile, list_files
from tecproc.sources.observation_files import ObservationFiles
from tecproc.sources.orbit_files import OrbitFiles
from tecproc.sources.product_files import ProductFiles
from tecproc.sources.readers import Reader

# Raise this when the same inputs and settings come to give other numbers: days are then redone.
PROCESSING_REVISION = 1


@dataclass(frozen=True)
class DayInputs:
    """Files are in checksum order, so their names and the order given do not matter."""

    day: date
    stations: Mapping[str, tuple[PinnedFile, ...]]
    # Stations that were asked for and have no file.
    missing: tuple[str, ...]
    orbits: tuple[PinnedFile, ...]
    notes: tuple[str, ...] = ()
    # Given by the user, for stations of this day only: another's must not outdate it.
    positions: Mapping[str, Site] = field(default_factory=dict)
    reader: Reader = "tecproc"
    biases: tuple[PinnedFile, ...] = ()
    background: tuple[PinnedFile, ...] = ()

    @property
    def products(self) -> dict[str, tuple[PinnedFile, ...]]:
        """The files that all stations share, by role."""
        roles = {"orbits": self.orbits, "biases": self.biases, "background": self.background}
        return {role: files for role, files in roles.items() if files}

    @property
    def choices(self) -> dict[str, object]:
        """How the files are read, as JSON, where that is not the default."""
        positions = {name: asdict(site) for name, site in sorted(self.positions.items())}
        reader = {} if self.reader == "tecproc" else {"reader": self.reader}
        return {**reader, "positions": positions} if positions else {**reader}

    def fingerprint(self, science: Science) -> str:
        facts = {
            "revision": PROCESSING_REVISION,
            # Without defaults, so that a new setting does not outdate every day.
            "science": science.model_dump(mode="json", exclude_defaults=True),
            "stations": {name: [f.sha256 for f in some] for name, some in self.stations.items()},
            "missing": self.missing,
            **{role: [f.sha256 for f in some] for role, some in self.products.items()},
            **self.choices,
        }
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


class Inventory:
    """All the input files on offer, surveyed once for any number of days."""

    def __init__(
        self,
        obs: Iterable[str],
        orbits: Iterable[str],
        biases: Sequence[str] = (),
        background: Sequence[str] = (),
    ) -> None:
        obs_locations, orbit_locations = list_files(obs), list_files(orbits)
        self._observations = ObservationFiles(obs_locations)
        self._orbits = OrbitFiles(orbit_locations)
        self._biases = ProductFiles(biases, "biases")
        self._background = ProductFiles(background, "background")

    def inputs(self, day: date, stations: Sequence[str] = ()) -> DayInputs:
        """Raises, saying what there is instead, if the day lacks one of its inputs."""
        if not (by_station := self._observations.on(day, stations)):
            which = f" of {', '.join(stations)}" if stations else ""
            found = self._observations.describe()
            raise NoInputsError(f"no observations{which} for {day}: {found}")
        if not (orbits := self._orbits.on(day)):
            raise NoInputsError(f"no orbits for {day}: {self._orbits.describe()}")
        biases, background = (_pinned(kind.on(day)) for kind in (self._biases, self._background))
        with ThreadPoolExecutor(4) as pool:
            files = dict(zip(by_station, pool.map(_pinned, by_station.values()), strict=True))
        missing = tuple(sorted(set(stations) - set(files)))
        notes = tuple(self._orbits.problems)
        return DayInputs(
            day, files, missing, _pinned(orbits), notes, biases=biases, background=background
        )


def _pinned(locations: Iterable[str]) -> tuple[PinnedFile, ...]:
    """Copies of one file count once."""
    files = sorted(map(PinnedFile.at, locations), reverse=True)
    return tuple(sorted({file.sha256 or file.location: file for file in files}.values()))
