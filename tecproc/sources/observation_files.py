"""Sorts observation files by station and day, mostly from their first lines."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from tecproc.core.errors import FormatError, TecprocError
from tecproc.core.geometry import Site
from tecproc.core.timescales import DAY, EPOCH_TOLERANCE, Span, day_span, describe_days
from tecproc.formats.containers import DECIMAL_COMMA_NOTE, Content
from tecproc.formats.detect import FileKind, file_kind
from tecproc.formats.observations import Observations
from tecproc.formats.rtcm.recording import Recording
from tecproc.sources.files import UnavailableError, file_name, read_head, read_whole
from tecproc.sources.index import Index
from tecproc.sources.names import (
    day_in_name,
    length_in_name,
    long_station_name,
    named_as_observations,
    station_id,
)
from tecproc.sources.namesakes import Identity, spare_id, tell_apart
from tecproc.sources.readers import observations_in, peek
from tecproc.sources.rollover import ROLLOVER, rollover_hint, rollovers_behind_name

_UNDATED = np.datetime64("1900-01-01", "ns")
_LONGEST_FILE = 31 * DAY
# Daily files may begin a little late, and may close with the next day's first epoch.
_EDGE = np.timedelta64(60, "s")
# Epochs off the sampling grid may begin a day this much before midnight.
_LEAD = np.timedelta64(15, "s")


@dataclass(frozen=True)
class SurveyedFile:
    """An observation file that was read to its end, as it was when `stamp` was taken.

    `first` and `last` are its epochs, as ISO text.
    """

    location: str
    stamp: str
    station: str
    first: str
    last: str
    cut_short: bool

    @property
    def days(self) -> list[date]:
        """The days that it covers, except a last one of which it has only the first epoch."""
        first, last = np.datetime64(self.first), np.datetime64(self.last)
        ends = np.array([first + _LEAD, last - EPOCH_TOLERANCE]).astype("datetime64[D]")
        return list(np.arange(ends[0], ends.max() + 1).tolist())

    def touches(self, span: Span) -> bool:
        return bool(np.datetime64(self.first) < span[1] and np.datetime64(self.last) >= span[0])


@dataclass(frozen=True)
class _Entry:
    location: str
    station: str
    # The first epoch. A damaged file has the day in its name, if any.
    start: np.datetime64 | None
    identity: Identity
    is_stream: bool = False


class ObservationFiles:
    """Observation files, indexed once by station and first epoch."""

    def __init__(self, locations: Iterable[str], index: Index | None = None) -> None:
        self._index = index or Index()
        self._by_station: dict[str, list[_Entry]] = defaultdict(list)
        self._others: list[str] = []
        for location in locations:
            if entry := _identify(location, self._index):
                self._by_station[entry.station].append(entry)
            else:
                self._others.append(file_name(location))
        # For each station that was given a spare id: the id that it shares, and a note.
        self._renamed: dict[str, tuple[str, str]] = {}
        for station in sorted(self._by_station):
            self._separate_namesakes(station)
        for entries in self._by_station.values():
            entries.sort(key=_order)

    def _separate_namesakes(self, shared_id: str) -> None:
        """All days' files decide, so that a station keeps its id when its namesake has none."""
        entries = self._by_station[shared_id]
        owner = tell_apart([(entry.identity, entry.start) for entry in entries])
        first, *others = dict.fromkeys(owner.values())
        self._by_station[shared_id] = [e for e in entries if owner[e.identity] == first]
        for other in others:
            name = spare_id(shared_id, other, self._by_station)
            own = (entry for entry in entries if owner[entry.identity] == other)
            self._by_station[name] = [replace(entry, station=name) for entry in own]
            note = f"two stations share an id: {first} keeps {shared_id}, and {other} is {name}"
            self._renamed[name] = shared_id, note

    def notes(self, stations: Iterable[str]) -> list[str]:
        """Which of these stations share their four characters with another."""
        used = set(stations)
        return [note for name, (shared, note) in self._renamed.items() if used & {name, shared}]

    def on(self, day: date, stations: Sequence[str] = ()) -> dict[str, list[str]]:
        """The locations of each station's files. Damaged ones are included, to be reported."""
        namesakes = [name for name, (shared, _) in self._renamed.items() if shared in stations]
        names = sorted({*stations, *namesakes} or self._by_station)
        chosen = {name: _on_day(self._near(name, day), day, self._index) for name in names}
        return {name: [entry.location for entry in some] for name, some in chosen.items() if some}

    def _near(self, station: str, day: date) -> list[_Entry]:
        """The undated files, and those that begin near enough to matter."""
        entries, (start, end) = self._by_station.get(station, []), day_span(day)
        edges = (_UNDATED + DAY, start - _LONGEST_FILE - DAY, end)
        undated, first, last = (bisect_left(entries, edge, key=_order) for edge in edges)
        return entries[:undated] + entries[max(first, undated) : last]

    def describe(self, day: date) -> str:
        """What there is, for a user who expected something else."""
        entries = [entry for some in self._by_station.values() for entry in some]
        parts = []
        if starts := [entry.start for entry in entries if entry.start is not None]:
            stations = _first_few(sorted(self._by_station))
            days = np.unique(np.array(starts, "datetime64[D]"))
            has_gaps = len(days) <= (days[-1] - days[0]).astype(int)
            some = f"{len(days)} of the days from " if has_gaps else ""
            parts.append(
                f"there are files of {stations} that begin on {some}{describe_days(starts)}"
            )
            parts += rollover_hint(days, day_span(day)[0])
        elif self._others:
            parts.append(f"not RINEX observations: {_first_few(self._others)}")
        return "; ".join(parts) or "there are no files"


def survey_file(location: str, stamp: str) -> SurveyedFile | None:
    """A file's station and time span. None for another kind of file; raises if it is damaged."""
    name = file_name(location)
    if not holds_observations(read_head(location)):
        if named_as_observations(name):
            raise FormatError(name, "holds no RINEX observations")
        return None
    content = read_whole(location)
    obs = _epochs_only(content)
    if not obs.time.size:
        raise FormatError(name, "has no epoch")
    # A stream may end anywhere, and its frames' checksums keep out what is cut.
    ended = obs.header.from_stream or content.data.endswith(b"\n")
    cut_short = bool(set(content.notes) - {DECIMAL_COMMA_NOTE}) or not ended
    station = station_id(obs.header.marker_name, name)
    return SurveyedFile(location, stamp, station, str(obs.time[0]), str(obs.time[-1]), cut_short)


def holds_observations(head: Content) -> bool:
    """Whether a file that begins so is RINEX observations, or a stream that has some."""
    kind = file_kind(head.data)
    return (
        Recording(head).has_observations if kind is FileKind.RTCM else kind is FileKind.OBSERVATIONS
    )


def surveyed_marker(facts: Mapping[str, Any]) -> str:
    """The marker name among a file's facts; empty if it has none."""
    peeked = facts.get("observations")
    return peeked[1] if isinstance(peeked, tuple) else ""


def _first_few(names: Sequence[str], count: int = 5) -> str:
    rest = f" and {len(names) - count} more" if len(names) > count else ""
    return ", ".join(names[:count]) + rest


def _order(entry: _Entry) -> np.datetime64:
    return _UNDATED if entry.start is None else entry.start


def _peek(location: str) -> tuple[str, str, str, list[float]]:
    """The kind, the marker name, the first epoch and the position on the ground, if readable."""
    kind = FileKind.UNKNOWN
    try:
        head = read_head(location)
        kind = file_kind(head.data)
        found = peek(head)
        if kind is FileKind.RTCM and found and (found[1] is None or not found[0].position_ecef_m):
            found = peek(read_whole(location))  # Its date or its position may come later.
        if found:
            header, start = found
            position = header.position_ecef_m
            place = list(position) if position and Site.from_ecef(position).on_the_ground else []
            return kind, header.marker_name, "" if start is None else str(start), place
    except (UnavailableError, MemoryError):
        raise
    except Exception:
        # Whatever is wrong shows again, as this station's reason, when the file is read in full.
        return kind, "", "", []
    return kind, "", "", []


def _identify(location: str, index: Index) -> _Entry | None:
    try:
        label, marker, first, place = index.about(location, "observations", lambda: _peek(location))
    except UnavailableError:
        label, marker, first, place = FileKind.UNKNOWN, "", "", []
    name, kind = file_name(location), FileKind(label)
    start = np.datetime64(first, "ns") if first else None
    # Only a stream with observations is given a marker name.
    is_stream = kind is FileKind.RTCM and bool(marker)
    by_name = kind in (FileKind.UNKNOWN, FileKind.RTCM) and named_as_observations(name)
    if not (kind is FileKind.OBSERVATIONS or is_stream or by_name):
        return None
    if start is not None:
        start += rollovers_behind_name(start, name) * ROLLOVER
    elif named := day_in_name(name):
        start = day_span(named)[0]
    identity = Identity(long_station_name(marker, name), tuple(place))
    return _Entry(location, station_id(marker, name), start, identity, is_stream)


def _on_day(entries: Sequence[_Entry], day: date, index: Index) -> list[_Entry]:
    """The files that begin on the day, are undated, or begin earlier and run into it."""
    start, end = day_span(day)
    dated = [(entry.start + _LEAD, entry) for entry in entries if entry.start is not None]
    chosen = [entry for entry in entries if entry.start is None]
    chosen += [entry for time, entry in dated if start <= time < end]
    earlier = [(time, entry) for time, entry in dated if start - _LONGEST_FILE <= time < start]
    latest = max((time for time, _ in earlier), default=start)
    # A recorder changes files by its own clock, so the day's first epochs may be in the last one.
    last_streams = [entry for time, entry in earlier if time == latest and entry.is_stream]
    chosen += [e for e in last_streams if _may_reach(e.location, latest, start, index)]
    if any(start <= time <= start + _LEAD + _EDGE for time, _ in dated):
        return chosen
    # Only reading a file tells where it ends, so that is done only if the day's start is open.
    recent = [
        (time, entry) for time, entry in earlier if time > latest - DAY and entry not in chosen
    ]
    return chosen + [e for time, e in recent if _may_reach(e.location, time, start + _EDGE, index)]


def _may_reach(location: str, first: np.datetime64, time: np.datetime64, index: Index) -> bool:
    """Whether a file may last until `time`. If it is damaged, its name decides."""
    try:
        last = index.about(location, "last epoch", lambda: _last_epoch(location))
    except TecprocError:
        length = length_in_name(file_name(location))
        return length is None or bool(first + np.timedelta64(length) >= time)
    return bool(np.datetime64(last) >= time)


def _last_epoch(location: str) -> str:
    return str(_epochs_only(read_whole(location)).time[-1])


def _epochs_only(content: Content) -> Observations:
    return observations_in(content, lambda system, code: False)
