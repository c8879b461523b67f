"""The inputs and the runs behind the speed table. Rows that need the same run share it."""

import re
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import long_archive
import long_mirror
from accuracy_runs import DATA, WORLD, WORLD_DAY
from slant_queries import layers_bytes
from watching import Watched, watch

from tecproc.archive.read.reader import open_archive
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc_flows.runtime import ALLOCATOR

CORES = 2
DENMARK, DENMARK_DAY = DATA / "denmark-2020", date(2020, 6, 25)
OUR_SYSTEMS, PEER_SYSTEMS = "GREC", "GEC"

_HERE = Path(__file__).resolve().parent
_DAY = Scenario.day
_TURNS = 3
_SHORT_MIRROR_DAYS = 32
_COARSE = {"map_interval_s": 7200, "map_step_deg": "2.5,5"}
_COARSE_MAPS = _COARSE | {"region": "5,55,10,57.5"}
_WORKER_GB = 3 * 2**30 / 1e9
_TECPROC = Path(sys.executable).with_name("tecproc")


@dataclass(frozen=True)
class Sizes:
    """Each is an option of the command. The defaults are the sizes that the targets are for."""

    rounds: int = 5
    global_stations: int = 33
    stations: int = 96
    many_stations: int = 2000
    backfill_days: int = 30
    backfill_stations: int = 16
    year_days: int = 365
    scheduled_runs: int = 50
    rate_stations: int = 1
    hours: float = 24.0
    years: float = 10.0


@dataclass(frozen=True)
class Run:
    """A command that published every day that it was given."""

    watched: Watched
    station_days: int
    archive_bytes: int
    layers_bytes: int


class Bench:
    def __init__(self, work: Path, peer_python: Path, sizes: Sizes) -> None:
        self.work, self.sizes, self._peer_python = work, sizes, peer_python
        self._scratch = work / "scratch"
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._scratch.mkdir(parents=True)

    @cached_property
    def denmark(self) -> tuple[Any, Any]:
        """Ours, and the peer's, in the turn whose ratio is the median."""
        peer = "levelled", self.sizes.rounds, PEER_SYSTEMS, *_one_station(DENMARK)
        turns = [(self._levelled(DENMARK), self._peer(*peer).result) for _ in range(_TURNS)]
        return sorted(turns, key=lambda turn: turn[0]["cpu_s"] / turn[1]["cpu_s"])[_TURNS // 2]

    @cached_property
    def denmark_run(self) -> Run:
        return self._tecproc(DENMARK, [DENMARK_DAY], **_COARSE_MAPS)

    @cached_property
    def denmark_gps_run(self) -> Run:
        return self._tecproc(DENMARK, [DENMARK_DAY], systems="G", **_COARSE_MAPS)

    @cached_property
    def slant_queries(self) -> Any:
        self._tecproc(DENMARK, [DENMARK_DAY])
        command = [sys.executable, _HERE / "slant_queries.py", self._scratch / "archive"]
        return watch([*command, self.sizes.rounds], self._scratch).result

    def density_queries(self, kind: str) -> Any:
        self._tecproc(DENMARK, [DENMARK_DAY])
        command = [sys.executable, _HERE / "density_queries.py", self._scratch / "archive"]
        return watch([*command, self.sizes.rounds, kind], self._scratch).result

    @cached_property
    def world(self) -> tuple[Run, Watched]:
        """The peer reads no SP3, and the only navigation file is for GPS."""
        files = sorted(f for f in (WORLD / "obs").iterdir() if "_2020002" not in f.name)
        files = files[: self.sizes.global_stations]
        ours = self._timed(WORLD, [WORLD_DAY], "--stations", ",".join(f.name[:4] for f in files))
        return ours, self._calibrated("G", WORLD / "orbits" / "brdc0010.20n.gz", files)

    @cached_property
    def belarus(self) -> Run:
        return self._timed(self._simulated(self.sizes.stations), [_DAY])

    @cached_property
    def belarus_and_peer(self) -> list[tuple[Run, Watched]]:
        """They take turns, as a shared machine's speed drifts by more than the target's margin."""
        folder = self._simulated(self.sizes.stations)
        [navigation], files = (folder / "orbits").iterdir(), sorted((folder / "obs").iterdir())
        return [
            (self._timed(folder, [_DAY]), self._calibrated(PEER_SYSTEMS, navigation, files))
            for _ in range(_TURNS)
        ]

    @cached_property
    def small_runs(self) -> list[Run]:
        return [self._timed(self._simulated(1), [_DAY], workers=None) for _ in range(_TURNS)]

    @cached_property
    def many(self) -> Run:
        return self._on_continents(self.sizes.many_stations, worker_memory_gb=_WORKER_GB)

    @cached_property
    def tenth_of_many(self) -> Run:
        return self._on_continents(self.sizes.many_stations // 10, worker_memory_gb=_WORKER_GB)

    @cached_property
    def many_by_one_worker(self) -> Run:
        """It has the memory of both, so that the ratio owes nothing to spilling."""
        gb = CORES * _WORKER_GB
        return self._on_continents(self.sizes.many_stations, workers=1, worker_memory_gb=gb)

    @cached_property
    def year(self) -> Run:
        return self._timed(*self._short_days(self.sizes.year_days), **_COARSE)

    @cached_property
    def scheduled_runs(self) -> Run:
        folder, days = self._short_days(self.sizes.scheduled_runs)
        _ = self.denmark_run  # Else the first run would compile, and have the highest peak.
        driver = [sys.executable, _HERE / "scheduled_runs.py", days[0], len(days)]
        serve = [_TECPROC, "serve", "--cron", "0 0 1 1 *", "--look-back-days", 0, "--workers", 1]
        variables = _variables(_COARSE) | {"XDG_STATE_HOME": str(self._scratch / "state")}
        return self._publishing([*driver, *serve], folder, variables)

    @cached_property
    def backfill_and_science(self) -> tuple[Run, float]:
        """The science alone does half of the days before and half after, to cancel drift."""
        folder, days = self._month
        middle = len(days) // (2 * CORES) * CORES
        before_s, run = self._science_s(folder, days[:middle]), self._timed(folder, days)
        return run, before_s + self._science_s(folder, days[middle:])

    @property
    def backfill(self) -> Run:
        return self.backfill_and_science[0]

    @cached_property
    def backfill_by_one_worker(self) -> Run:
        return self._timed(*self._month, workers=1)

    @cached_property
    def rate_runs(self) -> list[Run]:
        """At 1 s and at 30 s."""
        stations = self.sizes.rate_stations
        return [
            self._timed(self._simulated(stations, step), [_DAY], interval_s=step, workers=None)
            for step in (1, 30)
        ]

    @cached_property
    def rate_stations(self) -> list[Any]:
        """At 1 s and at 30 s."""
        return [self._levelled(self._simulated(self.sizes.rate_stations, step)) for step in (1, 30)]

    @cached_property
    def archives(self) -> tuple[Path, Path]:
        """One of many years, which is kept, and a new one of a single day."""
        days = round(365.25 * self.sizes.years)
        old, new = self.work / f"archive-{days}-days", self._scratch / "first-day"
        long_archive.fill(old, days)
        long_archive.fill(new, 1)
        return old, new

    @cached_property
    def mirror_reads_s(self) -> dict[str, float]:
        self._tecproc(DENMARK, [DENMARK_DAY])
        mirror, days = self._scratch / "maps", round(365.25 * self.sizes.years)
        long_mirror.repeat_maps(self._scratch / "archive", mirror, days)
        return long_mirror.read_costs_s(mirror)

    @cached_property
    def mirror_updates_s(self) -> list[float]:
        """The median time to bring one more day into a long mirror, and into a short one."""
        lengths = self.sizes.year_days, _SHORT_MIRROR_DAYS
        places = [
            (self.work / f"mirrored-{n}-days", self.work / f"mirror-{n}-days") for n in lengths
        ]
        for (archive, mirror), days in zip(places, lengths, strict=True):
            long_archive.fill(archive, days)
            long_mirror.update_s(archive, mirror)
        laps_s: list[list[float]] = [[], []]
        for _, (own, (archive, mirror)) in product(
            range(8), list(zip(laps_s, places, strict=True))
        ):
            long_archive.add_day(archive)
            own.append(long_mirror.update_s(archive, mirror))
        return [median(own) for own in laps_s]

    @cached_property
    def _month(self) -> tuple[Path, list[date]]:
        days = _first_days(self.sizes.backfill_days)
        return self._simulated(self.sizes.backfill_stations, days=days), days

    def _short_days(self, count: int) -> tuple[Path, list[date]]:
        days = _first_days(count)
        return self._simulated(1, days=days, name="gps", systems="G", hours=2), days

    def _on_continents(self, stations: int, **settings: Any) -> Run:
        folder = self._simulated(stations, name="continents", layout="continents")
        return self._timed(folder, [_DAY], **settings)

    def _simulated(
        self,
        stations: int,
        interval_s: int = 30,
        days: Sequence[date] = (_DAY,),
        name: str = "simulated",
        **others: Any,
    ) -> Path:
        how = {"systems": OUR_SYSTEMS, "interval_s": interval_s, "hours": self.sizes.hours} | others
        folder = self.work / f"{name}-{stations}x{len(days)}-{how['hours']:g}h-{interval_s}s"
        for day in days:
            if not (done := folder / f"{day}.done").exists():
                workers = CORES if stations >= 8 else 1
                shutil.rmtree(
                    simulate_network(Scenario(day, stations, **how), folder, workers).truth
                )
                done.touch()
        return folder

    def _timed(self, folder: Path, days: Sequence[date], *flags: str, **settings: Any) -> Run:
        _ = self.denmark_run  # Fills the caches of compiled code and of Prefect's database.
        return self._tecproc(folder, days, *flags, **{"workers": CORES} | settings)

    def _tecproc(self, folder: Path, days: Sequence[date], *flags: str, **settings: Any) -> Run:
        verb = ["run", *days] if len(days) == 1 else ["backfill", days[0], days[-1]]
        return self._publishing([_TECPROC, *verb, *flags], folder, _variables(settings))

    def _publishing(self, command: list[object], folder: Path, variables: dict[str, str]) -> Run:
        archive = self._scratch / "archive"
        shutil.rmtree(archive, ignore_errors=True)
        places = ["--obs", folder / "obs", "--orbits", folder / "orbits", "--archive", archive]
        watched = watch([*command, *places], self._scratch, **variables)
        status = open_archive(archive).status()
        reasons = map(str, status.reason.values.flat)
        if lost := sum(bool(re.search("memory|allocate|unexpected", why)) for why in reasons):
            raise ValueError(f"{lost} stations were skipped for a fault or for lack of memory")
        used = int((status.state == "ok").sum())
        size = sum(file.stat().st_size for file in archive.rglob("*") if file.is_file())
        return Run(watched, used, size, layers_bytes(archive))

    def _science_s(self, folder: Path, days: Sequence[date]) -> float:
        return float(self._alone("days", CORES, folder, *days, **ALLOCATOR)["wall_s"])

    def _levelled(self, folder: Path) -> Any:
        return self._alone("levelled", self.sizes.rounds, OUR_SYSTEMS, *_one_station(folder))

    def _alone(self, *words: object, **variables: str) -> Any:
        command = [sys.executable, _HERE / "science_alone.py", *words]
        return watch(command, self._scratch, **variables).result

    def _calibrated(self, systems: str, navigation: Path, files: Sequence[Path]) -> Watched:
        self._peer("calibrated", 1, systems, navigation, files[0])  # Fills its caches.
        return self._peer("calibrated", CORES, systems, navigation, *files)

    def _peer(self, *words: object) -> Watched:
        if not self._peer_python.exists():
            raise ValueError(f"there is no {self._peer_python}: run `make benchmark`")
        return watch([self._peer_python, _HERE / "peer.py", *words], self._scratch)


def _first_days(count: int) -> list[date]:
    return [_DAY + timedelta(n) for n in range(count)]


def _variables(settings: dict[str, Any]) -> dict[str, str]:
    return {f"TECPROC_{k.upper()}": str(v) for k, v in settings.items() if v is not None}


def _one_station(folder: Path) -> tuple[Path, Path]:
    """A navigation file and an observation file."""
    return min((folder / "orbits").iterdir()), min((folder / "obs").iterdir())
