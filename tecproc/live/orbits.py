"""Satellite positions from the streams' ephemerides, and from files that may be renewed."""

import logging
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from tecproc.core.arrays import Floats
from tecproc.core.errors import TecprocError
from tecproc.core.satellites import SV_NAMES, sv_slot
from tecproc.core.timescales import from_gps_seconds
from tecproc.formats.containers import Content
from tecproc.formats.rtcm.ephemerides import parse_ephemeris
from tecproc.formats.rtcm.frames import message_number
from tecproc.live.streams.recording import EPHEMERIDES, file_name
from tecproc.orbits.orbits import Orbits, parse_orbits
from tecproc.sources.files import list_files, read_whole
from tecproc.sources.index import local_stamp
from tecproc.sources.orbit_files import OrbitFiles

_log = logging.getLogger(__name__)

# Between positions this far apart, a straight line is off by 0.001°.
_NODE_S = 60
_FILES_LOOKED_AT_S = 600
# New ephemerides wait for no longer than this. No ephemeris is valid for as long as it is kept.
_PARSED_EVERY_S, _KEPT_S = 10, 6 * 3600
# Frames wait for an epoch to date them.
MOST_WAITING_FRAMES = 2000


class LiveOrbits:
    """The files are used where they cover, and the streams elsewhere."""

    def __init__(self, places: Sequence[str]) -> None:
        self._places = places
        # When each ephemeris frame was received, in GPS seconds.
        self.frames: dict[bytes, int] = {}
        self._new_frames: list[bytes] = []
        self._from_files = self._from_streams = parse_orbits([])
        self._files: object = None
        self._looked_s = self._parsed_s = 0
        self._nodes: dict[int, Floats] = {}
        self.channels: dict[str, int] = {}
        # Each GLONASS satellite's newest ephemeris, which tells its channel.
        self.glonass_frames = b""

    def add(self, frames: Iterable[bytes]) -> list[bytes]:
        """Takes ephemeris frames, and returns those that it did not have."""
        new = [
            f for f in dict.fromkeys(frames) if f not in self.frames and f not in self._new_frames
        ]
        self._new_frames = [*self._new_frames, *new][-MOST_WAITING_FRAMES:]
        return new

    def positions_m(self, gps_s: int) -> Floats:
        """Earth-fixed positions (slot, 3) in metres; NaN without an orbit."""
        self._renew(gps_s)
        node, past_s = divmod(gps_s, _NODE_S)
        before = self._at_node(node)
        if not past_s:
            return before
        return np.asarray(before + (self._at_node(node + 1) - before) * (past_s / _NODE_S))

    def _renew(self, gps_s: int) -> None:
        before = self._from_files, self._from_streams
        period = gps_s // _FILES_LOOKED_AT_S
        if self._places and period != self._looked_s // _FILES_LOOKED_AT_S:
            self._looked_s = gps_s
            self._read_files(from_gps_seconds(gps_s).astype("datetime64[D]").item())
        waited = abs(gps_s - self._parsed_s) >= _PARSED_EVERY_S
        if self._new_frames and (waited or len(self._new_frames) > len(self.frames)):
            self._parse_frames(gps_s)
        if before != (self._from_files, self._from_streams):
            time = from_gps_seconds(gps_s)
            self._nodes = {}
            self.channels = self._from_files.glonass_channels(time)
            self.channels |= self._from_streams.glonass_channels(time)

    def _read_files(self, day: date) -> None:
        try:
            locations = list_files(self._places)
            if (files := (day, [(own, local_stamp(own)) for own in locations])) != self._files:
                chosen = OrbitFiles(locations).around(day)
                self._from_files = parse_orbits(list(map(read_whole, chosen)), skip_damaged=True)
                self._files = files
        except (TecprocError, OSError) as error:  # A file may be in the middle of its download.
            _log.warning("The orbit files are kept as they were: %s", error)

    def _parse_frames(self, gps_s: int) -> None:
        frames = self.frames | dict.fromkeys(self._new_frames, gps_s)
        self.frames = {frame: s for frame, s in frames.items() if s > gps_s - _KEPT_S}
        self._new_frames, self._parsed_s = [], gps_s
        glonass = ((parse_ephemeris(f), f) for f in self.frames if message_number(f) == 1020)
        self.glonass_frames = b"".join({own.sv: frame for own, frame in glonass if own}.values())
        content = Content(file_name(EPHEMERIDES, from_gps_seconds(gps_s)), b"".join(self.frames))
        self._from_streams = parse_orbits([content], skip_damaged=True)

    def _at_node(self, node: int) -> Floats:
        if node not in self._nodes:
            nodes = np.arange(node - 5, node + 7)
            positions_m = np.full((nodes.size, SV_NAMES.size, 3), np.nan)
            for orbits in (self._from_streams, self._from_files):
                _fill(positions_m, orbits, nodes * float(_NODE_S))
            self._nodes = dict(zip(nodes.tolist(), positions_m, strict=True))
        return self._nodes[node]


def _fill(positions_m: Floats, orbits: Orbits, gps_s: Floats) -> None:
    for sv in orbits.satellites:
        found = orbits.positions_m(sv, gps_s)
        np.copyto(positions_m[:, sv_slot(sv)], found, where=np.isfinite(found))
