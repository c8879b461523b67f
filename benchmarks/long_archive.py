"""An archive of many tiny days, and what it costs to add to it and to read from it."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import intake

from tecproc.archive.read.reader import open_archive
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.grid import Grid
from tests.archive.days import publish

_FIRST_DAY = date(2010, 1, 1)
_STATION = "TINY"
_GRID = Grid.covering((0, 48, 1, 49), (1.0, 1.0))
_ROUNDS = 7


def fill(archive: Path, days: int) -> None:
    """Adds the days that an earlier call left out."""
    if not archive.exists():
        _publish(archive, 0)
    present = {(day - _FIRST_DAY).days for day in open_archive(archive).days}
    with ProcessPoolExecutor(mp_context=get_context("spawn"), max_workers=2) as pool:
        list(pool.map(partial(_publish, archive), sorted(set(range(days)) - present)))


def add_day(archive: Path) -> None:
    _publish(archive, _length(archive))


def commit_costs_s(*archives: Path) -> list[float]:
    """The median time to write and commit one more day. The archives take turns."""
    lengths = {archive: _length(archive) for archive in archives}
    laps = [
        [_wall_s(partial(_publish, archive, days + n)) for archive, days in lengths.items()]
        for n in range(_ROUNDS)
    ]
    return [median(column) for column in zip(*laps, strict=True)]


def read_costs_s(archive: Path) -> dict[str, float]:
    """From opening the catalog to having the values, with the day chosen in each of two ways."""
    day = str(_FIRST_DAY + timedelta(_length(archive) // 2))

    def read(entry: str, variable: str, place: dict[str, str], **span: str) -> None:
        source = intake.open_catalog(str(archive / "catalog.yaml"))[entry](**span)
        if not source.to_dask()[variable].sel(place).compute().count():
            raise ValueError(f"{entry} is empty on {day}")

    reads = {
        "map": partial(read, "vtec", "vtec", {"time": f"{day}T12:00:00"}),
        "station-day": partial(read, "stec", "stec", {"time": day, "station": _STATION}),
    }
    costs_s = {}
    for name, job in reads.items():
        costs_s[f"{name} out of all days"] = _wall_s(job)
        costs_s[f"{name} by `start` and `end`"] = _wall_s(partial(job, start=day, end=day))
    return costs_s


def _length(archive: Path) -> int:
    return len(open_archive(archive).days)


def _publish(archive: Path, number: int) -> None:
    day = _FIRST_DAY + timedelta(number)
    publish(
        str(archive),
        [_STATION],
        day,
        number,
        grid=_GRID,
        svs=["G07"],
        science=ProcessingSettings(),
    )


def _wall_s(job: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    job()
    return time.perf_counter() - began_s
