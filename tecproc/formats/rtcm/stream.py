"""Decodes one station's RTCM 3 stream as its bytes arrive."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tecproc.core.arrays import Floats, Ints, Strings
from tecproc.core.satellites import sv_slot
from tecproc.formats.observations import ObservationHeader
from tecproc.formats.rtcm.dating import (
    SYSTEM_PARAMETERS,
    Witness,
    at_time_of,
    elected,
    ephemeris_witness,
    station_witness,
)
from tecproc.formats.rtcm.ephemerides import EPHEMERIS_MESSAGES, parse_ephemeris
from tecproc.formats.rtcm.epochs import Group, Grouper
from tecproc.formats.rtcm.frames import find_frames, message_number
from tecproc.formats.rtcm.measurements import Tracker
from tecproc.formats.rtcm.messages import KINDS, Message, Scales, parse_message
from tecproc.formats.rtcm.signals import (
    SIGNAL_NAMES,
    SLOTS_PER_SYSTEM,
    assume_channels,
    cycles_per_metre,
    named_channels,
)
from tecproc.formats.rtcm.station import EMPTY_HEADER, STATION_MESSAGES, described
from tecproc.formats.rtcm.times import DAY_MS, WEEK_MS, from_ms, nearest, to_ms

# Chosen: more than all satellites have at one time, for a caller that never takes them.
_MOST_EPHEMERIDES = 2000


@dataclass(frozen=True)
class Epoch:
    """The measurements at one GPS time: a row per satellite and signal. Missing is NaN."""

    time: np.datetime64
    # Slots, as in `core.satellites`.
    sv: Ints
    # RINEX 3's band and attribute, such as `1C`.
    signal: Strings
    code_m: Floats
    # A GLONASS phase is missing until the satellite's channel is known.
    phase_cycles: Floats
    # RINEX's bits: 1 if lock may have been lost since the last phase, 2 for a half-cycle ambiguity.
    loss_of_lock: Ints
    # The least time for which the phase has been tracked without a break.
    lock_s: Floats


class StreamDecoder:
    """Turns bytes, cut anywhere, into epochs. Garbage is counted and skipped.

    `near` is a GPS time within three days of the stream's, or half a day for GLONASS alone. Dates
    within the stream overrule it. Without either, epochs are dropped. Times rise, unless the
    stream's own jump back by more than a minute.
    """

    def __init__(self, near: np.datetime64 | None = None) -> None:
        # How many bytes were in no valid frame.
        self.bad_bytes = 0
        # The whole, valid frames that the last `feed` consumed.
        self.last_frames = b""
        self._unfinished = b""
        self._station = EMPTY_HEADER
        self._grouper, self._tracker = Grouper(0, Scales(), eager=True), Tracker()
        self._near: np.datetime64 | None = None
        self._self_dated = False
        self._witnesses: dict[str, Witness] = {}
        self._new_witness = False
        # By message number and satellite.
        self._last_ephemeris: dict[tuple[int, str], bytes] = {}
        self._new_ephemerides: list[bytes] = []
        self.near = near

    @property
    def near(self) -> np.datetime64 | None:
        return self._near

    @near.setter
    def near(self, time: np.datetime64 | None) -> None:
        before, self._near = self._near, time
        if time is None:
            return
        if before is not None and abs(to_ms(time) - to_ms(before)) > DAY_MS // 2:
            # After so long a silence, what the stream said of its date no longer holds.
            self._self_dated, self._witnesses = False, {}
        if not self._self_dated:
            self._grouper.near_ms = to_ms(time)

    @property
    def header(self) -> ObservationHeader:
        """What is known so far of the position, the equipment and the GLONASS channels."""
        return replace(self._station, glonass_channels=named_channels(self._tracker.channels))

    def assume_channels(self, channels: Mapping[str, int]) -> None:
        """Takes GLONASS channels from elsewhere, for satellites whose channel is not yet known."""
        assume_channels(self._tracker.channels, channels)

    def take_ephemerides(self) -> list[bytes]:
        """The ephemeris frames since the last call, without repeats of a satellite's last one."""
        frames, self._new_ephemerides = self._new_ephemerides, []
        return frames

    def feed(self, data: bytes) -> list[Epoch]:
        """The epochs that these bytes complete."""
        found = find_frames(self._unfinished + data)
        frames = list(found)
        self._unfinished, self.last_frames = found.data[found.unfinished :], b"".join(frames)
        self.bad_bytes += found.bad_bytes
        return [epoch for frame in frames for epoch in self._epochs(self._take(frame))]

    def flush(self) -> list[Epoch]:
        """The epoch that still waits for its last message, at the end of a stream."""
        return self._epochs(self._grouper.flush())

    def _take(self, frame: bytes) -> list[Group]:
        number = message_number(frame)
        if number in KINDS and (message := parse_message(number, frame)):
            self._check_date(message)
            return self._grouper.add(message) if self._grouper.near_ms else []
        if number in STATION_MESSAGES:
            self._station = described(self._station, frame)
        elif number in EPHEMERIS_MESSAGES:
            self._take_ephemeris(number, frame)
        elif number == SYSTEM_PARAMETERS:
            self._hear(station_witness(frame))
        return []

    def _take_ephemeris(self, number: int, frame: bytes) -> None:
        ephemeris = parse_ephemeris(frame)
        if ephemeris is None or self._last_ephemeris.get((number, ephemeris.sv)) == frame:
            return
        self._last_ephemeris[number, ephemeris.sv] = frame
        self._new_ephemerides.append(frame)
        del self._new_ephemerides[:-_MOST_EPHEMERIDES]
        if number == 1020 and np.isfinite(ephemeris.channel):
            self._tracker.channels[sv_slot(ephemeris.sv)] = ephemeris.channel
        self._hear(ephemeris_witness(ephemeris))

    def _hear(self, witness: Witness | None) -> None:
        if witness:
            self._witnesses[witness.source], self._new_witness = witness, True

    def _check_date(self, message: Message) -> None:
        """Lets the fresh witnesses date a message that has a time of the week."""
        if not self._new_witness or message.system == "R":
            return
        self._new_witness = False
        sent = (at_time_of(w, message.time_ms, WEEK_MS) for w in self._witnesses.values())
        fresh = [witness for witness in sent if witness]
        self._witnesses = {w.source: self._witnesses[w.source] for w in fresh}
        near_ms = self._grouper.near_ms
        hint_ms = nearest(message.time_ms, WEEK_MS, near_ms) if near_ms else None
        if date := elected(fresh, hint_ms):
            self._grouper.near_ms, self._self_dated = date.time_ms, True

    def _epochs(self, groups: list[Group]) -> list[Epoch]:
        epochs = [self._epoch(group) for group in groups]
        return [epoch for epoch in epochs if epoch.sv.size]

    def _epoch(self, group: Group) -> Epoch:
        cells = self._tracker.cells([group])
        sv, signal = cells["sv"].copy(), cells["signal"]
        return Epoch(
            from_ms(group.time_ms),
            sv,
            SIGNAL_NAMES[sv // SLOTS_PER_SYSTEM, signal],
            cells["code_m"].copy(),
            cells["phase_m"] * cycles_per_metre(sv, signal, self._tracker.channels),
            cells["loss_of_lock"].copy(),
            cells["lock_ms"] / 1000,
        )
