"""Satellite positions from any mix of broadcast and precise orbit files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from tecproc.core.arrays import Floats, Ints, Times
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.errors import FormatError, memory_for
from tecproc.core.satellites import SV_NAMES
from tecproc.core.timescales import gps_seconds
from tecproc.formats.containers import Content
from tecproc.formats.detect import FileKind, file_kind
from tecproc.formats.orbit_epochs import is_sp3
from tecproc.formats.products.sp3 import Sp3File, parse_sp3
from tecproc.formats.rinex.navigation import (
    GLONASS,
    KEPLER,
    NavigationFile,
    Records,
    parse_navigation,
)
from tecproc.formats.rtcm.navigation import parse_stream_navigation
from tecproc.orbits.broadcast import BroadcastOrbit, broadcast_orbits
from tecproc.orbits.precise import WINDOW_EPOCHS, PreciseOrbit, precise_orbits

# Chosen: a channel is the commonest among this many records, so a corrupt one does no harm.
_CHANNEL_RECORDS = 5

# A day at 10 s, which takes 0.2 MB for each satellite.
_MOST_SHARED_EPOCHS = 8640


@dataclass(frozen=True, eq=False)
class Orbits:
    """Where the satellites are. SP3 is used where it covers, and broadcast orbits elsewhere."""

    # Each satellite's orbits, best first.
    _sources: dict[str, list[PreciseOrbit | BroadcastOrbit]] = field(repr=False)
    # Each GLONASS satellite's rows of GPS seconds and channel.
    _channels: dict[str, Floats] = field(repr=False)
    notes: tuple[str, ...]
    # Those of the notes that tell of faults in the files, and not of satellites' health.
    file_notes: tuple[str, ...] = ()

    @property
    def satellites(self) -> tuple[str, ...]:
        """The satellites that have a position at some time."""
        return tuple(sorted(self._sources))

    def positions_ecef_m(self, sv: str, time: Times) -> Floats:
        """Earth-fixed positions (n, 3) in metres at GPS times; NaN where no orbit is valid."""
        return self.positions_m(sv, gps_seconds(time).reshape(-1))

    def positions_m(self, sv: str, time_s: Floats) -> Floats:
        """The same at GPS seconds."""
        if sv not in self._sources:
            return np.full((time_s.size, 3), np.nan)
        best, *others = self._sources[sv]
        positions = best.positions_m(time_s)
        for source in others:
            missing = np.isnan(positions[:, 0])
            if missing.any():
                positions[missing] = source.positions_m(time_s[missing])
        return positions

    def glonass_channels(self, time: np.datetime64) -> dict[str, int]:
        """Frequency channels by the navigation records nearest to a time, within a day of it."""
        channels, time_s = {}, gps_seconds(time)
        for sv, rows in self._channels.items():
            apart_s = np.abs(rows[:, 0] - time_s)
            nearest = np.argsort(apart_s, kind="stable")[:_CHANNEL_RECORDS]
            votes = Counter(rows[nearest[apart_s[nearest] <= SECONDS_PER_DAY], 1].tolist())
            if votes:
                channels[sv] = int(votes.most_common(1)[0][0])
        return channels

    def covers(self, start: np.datetime64, end: np.datetime64) -> bool:
        """Whether any satellite has positions between two times. Touching an end is not enough."""
        start_s, end_s = gps_seconds(start), gps_seconds(end)
        spans = (source.spans_s() for sources in self._sources.values() for source in sources)
        return any(((first < end_s) & (last > start_s)).any() for first, last in spans)


def parse_orbits(
    contents: Sequence[Content], *, skip_damaged: bool = False, optional: Sequence[Content] = ()
) -> Orbits:
    """Join navigation files, RTCM 3 streams and SP3 files, in any order.

    A damaged file raises FormatError, or becomes a note with `skip_damaged` or if `optional`.
    """
    files, notes = [], []
    for index, content in enumerate([*contents, *optional]):
        try:
            with memory_for(content.name):
                files.append(_parse_file(content))
        except FormatError as error:
            if not skip_damaged and index < len(contents):
                raise
            notes.append(str(error))
        notes += [f"{content.name}: {note}" for note in content.notes]
    notes += [note for file in files for note in file.notes]
    return _assemble(files, notes)


def _parse_file(content: Content) -> NavigationFile | Sp3File:
    if file_kind(content.data) is FileKind.RTCM:
        return parse_stream_navigation(content)
    if not is_sp3(content.data):
        return parse_navigation(content)
    file = parse_sp3(content)
    if file.notes and file.epochs.size < WINDOW_EPOCHS:
        problem = f"cut short or damaged before the {WINDOW_EPOCHS} epochs that interpolation needs"
        raise FormatError(content.name, problem, content.data.rstrip().count(b"\n") + 1)
    return file


def _assemble(files: Sequence[NavigationFile | Sp3File], notes: list[str]) -> Orbits:
    tables = [file for file in files if isinstance(file, Sp3File)]
    precise, problems = precise_orbits(tables)
    notes += problems
    file_notes = tuple(sorted(set(notes)))
    sources: dict[str, list[PreciseOrbit | BroadcastOrbit]] = {
        sv: [orbit] for sv, orbit in precise.items()
    }
    if sparse := sorted({sv for file in tables for sv in file.sv.tolist()} - set(sources)):
        notes.append(f"fewer than {WINDOW_EPOCHS} SP3 epochs in a row for {', '.join(sparse)}")
    navigation = [file for file in files if isinstance(file, NavigationFile)]
    kepler = np.concatenate([np.empty(0, KEPLER), *(file.kepler for file in navigation)])
    glonass = np.concatenate([np.empty(0, GLONASS), *(file.glonass for file in navigation)])
    for records in (kepler, glonass):
        orbits, problems = broadcast_orbits(records)
        notes += problems
        for sv, own in orbits.items():
            sources.setdefault(sv, []).extend(own)
        flagged = {sv for sv, own in orbits.items() if not own[-1].records["healthy"][0]}
        if used := ", ".join(sorted(flagged - set(precise))):
            notes.append(f"flagged unhealthy, but used where their ephemerides agree: {used}")
        if lost := ", ".join(sorted(set(records["sv"].tolist()) - set(sources))):
            notes.append(f"no healthy broadcast ephemeris, or none that others confirm, for {lost}")
    return Orbits(sources, _channel_rows(glonass), tuple(sorted(set(notes))), file_notes)


def _channel_rows(records: Records) -> dict[str, Floats]:
    """Unhealthy records count too: SP3 may give such a satellite its position."""
    records = records[np.isfinite(records["channel"])]
    records = records[np.lexsort([records["channel"], records["time_s"]])]
    rows = np.stack([records["time_s"], records["channel"]], axis=1)
    return {sv: rows[records["sv"] == sv] for sv in np.unique(records["sv"]).tolist()}


class _PositionCache:
    """Positions at fixed times, filled in as they are asked for."""

    def __init__(self, orbits: Orbits, time: Times) -> None:
        self.time, self._time_s = time.copy(), gps_seconds(time)
        # Block 0 is for all satellites without an orbit.
        has_orbit = np.isin(SV_NAMES, orbits.satellites)
        self._first_cell = has_orbit * has_orbit.cumsum() * time.size
        self._positions_m = np.empty(((has_orbit.sum() + 1) * time.size, 3))
        self._known = np.zeros(len(self._positions_m), bool)

    def positions_m(self, orbits: Orbits, sv: Ints, epoch: Ints) -> Floats:
        cells = self._first_cell.take(sv) + epoch
        if (new := ~self._known[cells]).any():
            found_m = _positions_m(orbits, sv[new], self._time_s[epoch[new]])
            _put_rows(self._positions_m, cells[new], found_m)
            # Last, so that no other thread reads a cell before it is filled.
            self._known[cells[new]] = True
        return np.asarray(self._positions_m.take(cells, axis=0))


def _put_rows(table: Floats, rows: Ints, values: Floats) -> None:
    """`table[rows] = values`, several times as fast."""
    whole_row = np.dtype((np.void, table.strides[0]))
    table.view(whole_row).put(rows, values.view(whole_row))


# Kept outside `Orbits`, so that it is never pickled.
_CACHES: WeakKeyDictionary[Orbits, _PositionCache] = WeakKeyDictionary()


def shared_positions_m(orbits: Orbits, sv: Ints, epoch: Ints, time: Times) -> Floats:
    """Earth-fixed position in metres of each row's satellite at `time[epoch]`, shape (n, 3).

    Rows must be sorted by satellite, and times must rise. Positions are cached, since a network's
    stations ask for the same times. Each depends on its own time alone, so results do not vary.
    """
    if time.size > _MOST_SHARED_EPOCHS:
        return _positions_m(orbits, sv, gps_seconds(time).take(epoch))
    cache = _cache_with(orbits, time)
    return cache.positions_m(orbits, sv, cache.time.searchsorted(time).take(epoch))


def _positions_m(orbits: Orbits, sv: Ints, time_s: Floats) -> Floats:
    positions_m = np.empty((sv.size, 3))
    for first, stop in pairwise(np.flatnonzero(np.diff(sv, prepend=-1, append=-1)).tolist()):
        positions_m[first:stop] = orbits.positions_m(str(SV_NAMES[sv[first]]), time_s[first:stop])
    return positions_m


def _cache_with(orbits: Orbits, time: Times) -> _PositionCache:
    """The last cache if it has all these times, or else a new one in its place."""
    cache = _CACHES.get(orbits)
    if cache is None or (cache.time.take(cache.time.searchsorted(time), mode="clip") != time).any():
        cache = _CACHES[orbits] = _PositionCache(orbits, time)
    return cache
