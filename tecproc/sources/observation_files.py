"""Sorts observation files by station and day, mostly from their first lines."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from tecproc.errors import TecprocError
from tecproc.formats.detect import FileKind, file_kind
from tecproc.formats.obs_header import peek_observations
from tecproc.formats.obs_reader import parse_observations
from tecproc.sources.days import DAY, EPOCH_TOLERANCE, day_span, describe_days
from tecproc.sources.files import file_name, read_head, read_whole
from tecproc.sources.names import day_in_name, length_in_name, named_as_observations, station_id

_LONGEST_FILE = 31 * DAY
# Daily files may begin a little late, and may close with the next day's first epoch.
_EDGE = np.timedelta64(60, "s")


@dataclass(frozen=True)
class _Entry:
    location: str
    station: str
    # The first epoch. A damaged file has the day in its name, if any.
    start: np.datetime64 | None


class ObservationFiles:
    """One survey serves any number of days."""

    def __init__(self, locations: Iterable[str]) -> None:
        self._by_station: dict[str, list[_Entry]] = defaultdict(list)
        self._others: list[str] = []
        for location in locations:
            if entry := _identify(location):
                self._by_station[entry.station].append(entry)
            else:
                self._others.append(file_name(location))

    def on(self, day: date, stations: Sequence[str] = ()) -> dict[str, list[str]]:
        """The locations of each station's files. Damaged ones are included, to be reported."""
        names = sorted(stations or self._by_station)
        chosen = {name: _on_day(self._by_station.get(name, []), day) for name in names}
        return {name: [entry.location for entry in some] for name, some in chosen.items() if some}

    def describe(self) -> str:
        """What there is, for a user who expected something else."""
        entries = [entry for some in self._by_station.values() for entry in some]
        parts = []
        if starts := [entry.start for entry in entries if entry.start is not None]:
            stations = _first_few(sorted(self._by_station))
            parts.append(f"there are files of {stations} that begin on {describe_days(starts)}")
        elif self._others:
            parts.append(f"not RINEX observations: {_first_few(self._others)}")
        return "; ".join(parts) or "there are no files"


def _first_few(names: Sequence[str], count: int = 5) -> str:
    rest = f" and {len(names) - count} more" if len(names) > count else ""
    return ", ".join(names[:count]) + rest


def _identify(location: str) -> _Entry | None:
    name, kind, marker, start = file_name(location), FileKind.UNKNOWN, "", None
    try:
        head = read_head(location).data
        if (kind := file_kind(head)) is FileKind.OBSERVATIONS:
            header, start = peek_observations(head, name)
            marker = header.marker_name
    except Exception:
        # Whatever is wrong shows again, as this station's reason, when the file is read in full.
        start = None
    if kind is not FileKind.OBSERVATIONS and not (
        kind is FileKind.UNKNOWN and named_as_observations(name)
    ):
        return None
    if start is None and (named := day_in_name(name)):
        start = day_span(named)[0]
    return _Entry(location, station_id(marker, name), start)


def _on_day(entries: Sequence[_Entry], day: date) -> list[_Entry]:
    start, end = day_span(day)
    dated = [(entry.start + EPOCH_TOLERANCE, entry) for entry in entries if entry.start is not None]
    chosen = [entry for entry in entries if entry.start is None]
    chosen += [entry for time, entry in dated if start <= time < end]
    if any(start <= time <= start + _EDGE for time, _ in dated):
        return chosen
    # Only reading a file tells where it ends, so that is done only if the day's start is open.
    earlier = [(time, entry) for time, entry in dated if start - _LONGEST_FILE <= time < start]
    latest = max((time for time, _ in earlier), default=start)
    recent = [(time, entry) for time, entry in earlier if time > latest - DAY]
    return chosen + [e for time, e in recent if _may_reach(e.location, time, start + _EDGE)]


def _may_reach(location: str, first: np.datetime64, time: np.datetime64) -> bool:
    """A damaged file may, unless its name says that it is too short: it will then be reported."""
    try:
        epochs = parse_observations(read_whole(location), lambda system, code: False).time
    except TecprocError:
        length = length_in_name(file_name(location))
        return length is None or bool(first + np.timedelta64(length) >= time)
    return bool(epochs[-1] >= time)
