"""Rays as a tidy table, read station by station."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from tecproc.archive.read.lazy import Block
from tecproc.archive.read.midnight.rays import ray_counts, stored_rays
from tecproc.archive.read.period import ORIGIN, to_date
from tecproc.archive.read.variables import ADDED_TO_RAYS, VARIABLES
from tecproc.archive.read.views import Views
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.errors import ArchiveError, UsageError
from tecproc.core.geometry import geomagnetic_lat_deg
from tecproc.core.satellites import SV_NAMES
from tecproc.slant.indices import Windows

# 44 bytes each, and some more while the table is put together.
_MOST_RAYS = 200_000_000
_STATIONS_SHOWN = 20
_TYPES = {"time": "datetime64[ns]", "station": "int16", "sv": "int16"} | {
    name: dtype for name, (dtype, _) in VARIABLES["stec"].items()
}


def added_columns(asked: str | Iterable[str]) -> list[str]:
    """The names, which may come with commas between them, in the order of the table."""
    names = set(re.findall(r"[^,;\s]+", asked if isinstance(asked, str) else ",".join(asked)))
    if unknown := sorted(names - ADDED_TO_RAYS.keys()):
        raise UsageError(f"rays can have {', '.join(ADDED_TO_RAYS)} added, not {unknown[0]!r}")
    return [name for name in ADDED_TO_RAYS if name in names]


def ray_table(
    views: Views, stations: str | Iterable[str] | None, added: Sequence[str], windows: Windows
) -> pd.DataFrame:
    names = _chosen(views.stations("used_stations").tolist(), stations)
    types = _TYPES | {name: ADDED_TO_RAYS[name][0] for name in added}
    parts: dict[str, list[Block]] = {name: [np.empty(0, dtype)] for name, dtype in types.items()}
    for code, day in _station_days(views, names):
        for name, values in _columns(views, day, names[code], code, added, windows).items():
            parts[name].append(values.astype(types[name], copy=False))
    table = pd.DataFrame({name: np.concatenate(parts.pop(name)) for name in types}, copy=False)
    for name, labels in (("station", names), ("sv", SV_NAMES.tolist())):
        column = pd.Categorical.from_codes(table[name].to_numpy(), pd.Index(labels))
        table[name] = column.remove_unused_categories()
    return table


def _chosen(known: list[str], stations: str | Iterable[str] | None) -> list[str]:
    if stations is None:
        return known
    asked = {stations} if isinstance(stations, str) else set(map(str, stations))
    spelling = {name.upper(): name for name in known} | {name: name for name in known}
    if unknown := sorted(name for name in asked if not {name, name.upper()} & spelling.keys()):
        more = len(known) - _STATIONS_SHOWN
        raise ArchiveError(
            f"no rays of {', '.join(unknown)} on these days (status() says why, if it was skipped)"
            f"; there are rays of {', '.join(known[:_STATIONS_SHOWN]) or 'no station'}"
            + (f" and {more} more" if more > 0 else "")
        )
    return sorted({spelling.get(name) or spelling[name.upper()] for name in asked})


def _station_days(views: Views, names: list[str]) -> list[tuple[int, int]]:
    """The station-days that have rays, as (index in `names`, day). Refuses too many rays."""
    found, total = [], 0.0
    for day in views.days.tolist():
        counts = ray_counts(views.snapshot, day)
        found += [(code, day) for code, name in enumerate(names) if counts.get(name)]
        seconds = views.period.within(np.array([day]), 1)
        share = (seconds.stop - seconds.start) / SECONDS_PER_DAY
        total += share * sum(counts.get(name, 0) for name in names)
        if total > _MOST_RAYS:
            raise UsageError(
                f"a table holds at most {_MOST_RAYS:,} rays: ask for fewer days or stations"
            )
    return sorted(found)


def _columns(
    views: Views, day: int, station: str, code: int, added: Sequence[str], windows: Windows
) -> dict[str, Block]:
    rays = stored_rays(views.snapshot, day, station)
    seconds = day * SECONDS_PER_DAY + rays.epoch * views.snapshot.processing.interval_s
    which = np.flatnonzero((views.period.first_s <= seconds) & (seconds <= views.period.last_s))
    columns = {
        "time": ORIGIN + seconds[which].astype("timedelta64[s]"),
        "station": np.full(which.size, code),
        "sv": rays.sv[which],
    } | {name: rays.values(name, which) for name in VARIABLES["stec"]}
    lat, lon = columns["ipp_lat"], columns["ipp_lon"]
    for name in added:
        if name == "local_time":
            columns[name] = (seconds[which] / 3600 + lon / 15) % 24
        elif name == "magnetic_lat":
            columns[name] = geomagnetic_lat_deg(lat, lon, to_date(day))
        else:
            columns[name] = rays.values(name, which, windows)
    return columns
