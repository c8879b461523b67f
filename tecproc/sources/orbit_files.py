"""Chooses a day's navigation files, SP3 files and streams with ephemerides."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from tecproc.core.arrays import Times
from tecproc.core.errors import FormatError, TecprocError
from tecproc.core.timescales import DAY, HOUR, Span, day_span, describe_days
from tecproc.formats.containers import Content
from tecproc.formats.detect import FileKind, file_kind
from tecproc.formats.orbit_epochs import orbit_epochs
from tecproc.formats.rtcm.navigation import ephemeris_times
from tecproc.formats.rtcm.recording import Recording, UndatedError
from tecproc.formats.rtcm.times import from_ms
from tecproc.orbits.orbits import Orbits, parse_orbits
from tecproc.sources.files import PinnedFile, file_name, read_head, read_whole
from tecproc.sources.index import Index
from tecproc.sources.rollover import rollover_hint

ORBIT_KINDS = FileKind.NAVIGATION, FileKind.SP3, FileKind.RTCM
# Files whose first lines are further than this from a day are not read for it.
_SEARCH = 8 * DAY
# A file is a day's own if the day has this share of its hours, or this many of them. Its first
# and last epoch do not tell: navigation files hold stray records from other days.
_OWN_SHARE, _OWN_HOURS = 0.3, 12
# How far beyond its first and last epoch a file gives orbits without help.
_VALID_BEYOND = {FileKind.SP3: 0 * HOUR, FileKind.NAVIGATION: 2 * HOUR}
# An adjacent day's file is added if it comes this close to midnight.
_NEIGHBOURHOOD = 3 * HOUR


@dataclass(frozen=True, eq=False)
class _Entry:
    location: str
    kind: FileKind
    # The first and last epoch, and each hour that has one.
    span: Span
    hours: Times
    # A stream's `span` is when it was recorded, and these are its satellites and reference times.
    ephemerides: frozenset[str] = frozenset()


# The kind, the first and last epoch, each hour that has one, and a stream's ephemerides.
_Facts = tuple[str, list[str], list[int], list[str]]


class OrbitFiles:
    """Navigation and SP3 files, indexed once by time, for any number of days and threads."""

    def __init__(self, locations: Iterable[str], index: Index | None = None) -> None:
        self._index = index or Index()
        looks = [self._look(location) for location in locations]
        self._heads = [look for look in looks if isinstance(look, _Entry)]
        self._problems = [look for look in looks if isinstance(look, str)]
        self._whole: dict[str, _Entry | str | None] = {}

    def on(self, day: date) -> list[str]:
        """The day's own files, and adjacent days' where those do not reach midnight."""
        entries = [look for look in self._near(day) if isinstance(look, _Entry)]
        by_kind = ([e for e in entries if e.kind is kind] for kind in _VALID_BEYOND)
        chosen = [entry for some in by_kind for entry in _chosen(some, day_span(day))]
        chosen += _chosen_streams([e for e in entries if e.kind is FileKind.RTCM], day_span(day))
        return sorted({entry.location for entry in chosen})

    def around(self, day: date) -> list[str]:
        """Every file that comes near the day, though it has only the day's first hours or none."""
        near = (look for look in self._near(day) if isinstance(look, _Entry))
        return sorted(e.location for e in near if _overlap(e.span, day_span(day)) > -_NEIGHBOURHOOD)

    def latest(self) -> np.datetime64 | None:
        """A time within the newest file."""
        return max((entry.hours[entry.hours.size // 2] for entry in self._heads), default=None)

    def problems(self, day: date) -> list[str]:
        """What is wrong with each unusable file that might have been the day's."""
        return self._problems + [look for look in self._near(day) if isinstance(look, str)]

    def describe(self, day: date) -> str:
        """What there is, for a user who expected something else."""
        problems = self.problems(day)[:5]
        heads = [entry for entry in self._heads if self._whole.get(entry.location, entry)]
        problems += ["there are RTCM 3 streams without ephemerides"] * (heads != self._heads)
        middles = [entry.hours[entry.hours.size // 2] for entry in heads]
        found = f"the orbit files are for {describe_days(middles)}" if middles else None
        hint = rollover_hint(np.array(middles, "datetime64[h]"), day_span(day)[0])
        causes = [found or "there is no navigation or SP3 file", *hint, *problems]
        return "; ".join(causes)

    def _near(self, day: date) -> list[_Entry | str | None]:
        span = day_span(day)
        near = [e.location for e in self._heads if _overlap(e.span, span) > -_SEARCH]
        for location in near:
            if location not in self._whole:
                self._whole[location] = self._look(location, whole=True)
        return [self._whole[location] for location in near]

    def _look(self, location: str, whole: bool = False) -> _Entry | str | None:
        """The file's entry, or its problem, or None if it is of another kind."""
        topic = "orbits" if whole else "first orbits"
        try:
            facts: _Facts = self._index.about(location, topic, lambda: _read(location, whole))
        except TecprocError as error:
            return str(error)
        kind, ends, hours, ephemerides = facts
        if FileKind(kind) not in ORBIT_KINDS:
            return None
        if hours:
            first, last = np.array(ends, "datetime64[ns]")
            times = (first, last), np.array(hours, "datetime64[h]")
            return _Entry(location, FileKind(kind), *times, frozenset(ephemerides))
        if not whole:
            return self._look(location, whole=True)
        return f"{file_name(location)}: holds no usable orbits"


def load_orbits(files: Iterable[PinnedFile]) -> Orbits:
    """The orbits of all the files. A damaged file becomes one of the result's `notes`."""
    contents, notes = [], []
    for file in files:
        try:
            contents.append(file.read())
        except FormatError as error:
            notes.append(str(error))
    orbits = parse_orbits(contents, skip_damaged=True)
    return replace(orbits, notes=(*notes, *orbits.notes))


def _read(location: str, whole: bool) -> _Facts:
    content = read_whole(location) if whole else read_head(location)
    kind = file_kind(content.data)
    if kind is FileKind.RTCM:
        return _stream_facts(content, whole)
    if kind not in _VALID_BEYOND or not (epochs := orbit_epochs(content)).size:
        return kind, [], [], []
    hours = np.unique(epochs.astype("datetime64[h]")).astype(np.int64)
    return kind, [str(epochs.min()), str(epochs.max())], hours.tolist(), []


def _stream_facts(content: Content, whole: bool) -> _Facts:
    recording = Recording(content)
    if whole and not recording.ephemerides:
        return FileKind.UNKNOWN, [], [], []
    try:
        first, last = map(from_ms, recording.span_ms())
    except UndatedError:
        if whole:
            raise
        return FileKind.RTCM, [], [], []
    ends = np.array([first, max(first, last - np.timedelta64(1, "ms"))], "datetime64[h]")
    hours = [*range(ends[0].astype(int), ends[1].astype(int) + 1)]
    ephemerides = [f"{sv} {time_ms}" for sv, time_ms in ephemeris_times(recording)]
    return FileKind.RTCM, [str(first), str(last)], hours, ephemerides


def _overlap(one: Span, other: Span) -> np.timedelta64:
    """Negative for a gap."""
    return min(one[1], other[1]) - max(one[0], other[0])


def _is_own(hours: Times, day: Span) -> bool:
    within = np.count_nonzero((hours >= day[0]) & (hours < day[1]))
    return bool(within >= min(_OWN_SHARE * hours.size, _OWN_HOURS))


def _chosen_streams(entries: Sequence[_Entry], day: Span) -> list[_Entry]:
    """The streams from about the day that add an ephemeris: most only repeat the others'."""
    if not any(_overlap(entry.span, day) > np.timedelta64(0) for entry in entries):
        return []
    near = [entry for entry in entries if _overlap(entry.span, day) >= -_NEIGHBOURHOOD]
    chosen: list[_Entry] = []
    known: set[str] = set()
    for entry in sorted(near, key=lambda e: (-len(e.ephemerides), file_name(e.location))):
        if entry.ephemerides - known:
            chosen.append(entry)
            known |= entry.ephemerides
    return chosen


def _chosen(entries: Sequence[_Entry], day: Span) -> list[_Entry]:
    own = [entry for entry in entries if _is_own(entry.hours, day)]
    if not own:
        return []
    slack = _VALID_BEYOND[own[0].kind]
    open_edges = [
        edge for edge in day if not all(_overlap(e.span, (edge, edge)) >= -slack for e in own)
    ]
    return own + [
        entry
        for entry in entries
        if any(_overlap(entry.span, (edge, edge)) >= -_NEIGHBOURHOOD for edge in open_edges)
    ]
