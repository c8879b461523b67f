"""The archives behind the accuracy table, each made once by the real flow."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from datetime import date
from functools import cached_property
from math import cos, radians
from pathlib import Path
from typing import Any

import tecproc
from tecproc.archive.read.reader import Archive, open_archive
from tecproc.core.geometry import Site
from tecproc.settings import Settings
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.sources.inventory import Inventory
from tecproc.sources.station_day import read_station_day
from tecproc.validation.day import LeftOut
from tecproc.validation.references import MapFiles
from tecproc.validation.report import Report, validate
from tecproc_flows.runtime import runtime
from tecproc_tasks.plan import plan_day, take_inventory

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
WORLD, WORLD_DAY = DATA / "global-2020", date(2020, 1, 1)
CODE_MAP = str(WORLD / "reference" / "codg0010.20i.Z")
EUROPE = ("BOGI", "BOR1", "BRST", "BRUX", "CEBR")
# For rows that read no map.
COARSE_MAPS = {"map_interval_s": 7200, "map_step_deg": (2.5, 5), "region": (0, 45, 10, 55)}

_PACKAGE = Path(tecproc.__file__).parent
# Rays above 20° pierce the shell within this angle of their station.
_VISIBLE_DEG = 10.0


class Runs:
    """Archives are filed under a checksum of the code, so that none outlives a change to it."""

    def __init__(self, work: Path, stack: ExitStack, workers: int | None) -> None:
        self.work, self._stack, self._workers = work, stack, workers
        code = (p for p in _PACKAGE.rglob("*.py") if p.parent.name not in {"validation", "plots"})
        self._archives = work / f"archives-{_checksum(code)}"

    @cached_property
    def _client(self) -> Any:
        return self._stack.enter_context(runtime(self._workers, n_stations=96))

    def archive(self, folder: Path, days: Sequence[date], **choices: Any) -> Archive:
        key = hashlib.sha256(repr(sorted(choices.items())).encode()).hexdigest()[:8]
        url = str(self._archives / f"{folder.name}-{key}")
        obs, orbits = (str(folder / "obs"),), (str(folder / "orbits"),)
        settings = Settings(obs=obs, orbits=orbits, archive=url, **choices)
        inventory = take_inventory(settings)
        for day in days:
            if not (plan := plan_day(day, settings, inventory)).up_to_date:
                client = self._client  # Prefect must be imported after its runtime has started.
                from tecproc_flows.daily import daily_flow
                from tecproc_tasks.job import DayJob

                daily_flow(day, settings.version, DayJob(plan, client, lambda *progress: None))
        return open_archive(url)

    def without(
        self, folder: Path, day: date, network: Sequence[str], station: str, **choices: Any
    ) -> Archive:
        """A solution without `station`, with maps of the sky that it sees."""
        inventory = Inventory([str(folder / "obs")], [str(folder / "orbits")])
        common = {
            "stations": tuple(name for name in network if name != station),
            "region": _visible_region(inventory, day, station),
            "map_step_deg": (0.5, 0.5),
        }
        return self.archive(folder, [day], **common, **choices)

    def left_out(
        self,
        folder: Path,
        day: date,
        network: Sequence[str],
        station: str,
        rival: str | None = None,
        **choices: Any,
    ) -> Report:
        """Scores a solution without `station` on its rays. `rival` is IONEX, or `classic`."""
        inventory = Inventory([str(folder / "obs")], [str(folder / "orbits")])
        other: Archive | MapFiles | None = None
        if rival == "classic":
            other = self.without(folder, day, network, station, method="classic")
        elif rival:
            other = MapFiles([rival])
        archive = self.without(folder, day, network, station, **choices)
        return validate(archive, day, left_out=LeftOut(inventory, [station], rival=other))

    def simulation(self, scenario: Scenario) -> Path:
        """The folder of a scenario's files."""
        code = _checksum((_PACKAGE / "simulation").glob("*.py"))
        folder = self.work / f"simulated-{scenario.stations}-{scenario.seed}-{code}"
        if not (done := folder / "done").exists():
            simulate_network(scenario, folder, self._workers or 2)
            done.touch()
        return folder

    def simulated(self, scenario: Scenario, **choices: Any) -> Report:
        folder = self.simulation(scenario)
        # The truth's own times and nodes.
        maps = {"map_interval_s": 900, "map_step_deg": (1, 1), "region": scenario.region}
        archive = self.archive(folder, [scenario.day], **(maps | choices))
        return validate(archive, scenario.day, truth=folder)


def _visible_region(inventory: Inventory, day: date, station: str) -> tuple[int, int, int, int]:
    files = inventory.inputs(day, [station]).stations[station]
    position = read_station_day(files, day, 30, lambda *_: False).header.position_ecef_m
    site = Site.from_ecef(position or (0, 0, 0))
    lat, lon, across = site.lat_deg, site.lon_deg, _VISIBLE_DEG / cos(radians(site.lat_deg))
    return (
        round(lon - across),
        round(lat - _VISIBLE_DEG),
        round(lon + across),
        round(lat + _VISIBLE_DEG),
    )


def _checksum(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:8]
