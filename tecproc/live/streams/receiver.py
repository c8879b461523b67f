"""One stream's thread: connects and reconnects, decodes, and saves what arrives."""

import logging
import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

import numpy as np

from tecproc.formats.rtcm.frames import find_frames, message_number
from tecproc.formats.rtcm.stream import StreamDecoder
from tecproc.live.network import Received
from tecproc.live.orbits import LiveOrbits
from tecproc.live.streams.address import Address
from tecproc.live.streams.connection import StreamError, receive
from tecproc.live.streams.dating import Dating
from tecproc.live.streams.ordering import Ordering, whole_second
from tecproc.live.streams.recording import record

_log = logging.getLogger(__name__)

_FIRST_WAIT_S, _LONGEST_WAIT_S = 1.0, 60.0
# A connection that delivered for this long was sound, and the next wait is short again.
_SOUND_S = 30.0
# Without a valid frame in this many bytes, a stream is not RTCM 3, or has lost its way.
_MOST_GARBAGE_BYTES = 1 << 15
# Frames wait for an epoch to date them. A stream of ephemerides never has one.
_MOST_UNSAVED_BYTES = 1 << 13
# MSM1 to MSM3, and the legacy messages without whole ranges on two bands.
_UNREAD_OBSERVATIONS = {1001, 1002, 1003, 1009, 1010, 1011}
_UNREAD_OBSERVATIONS |= {first + n for first in range(1071, 1131, 10) for n in range(3)}
_PATIENT_BLOCKS = 3


@dataclass(frozen=True)
class Destinations:
    """What the streams share."""

    ordering: Ordering
    ephemerides: "SimpleQueue[bytes]"
    folder: Path
    dating: Dating
    # Only read. A stream of MSM4 or MSM6 needs GLONASS's channels from them, and so do its files.
    orbits: LiveOrbits
    say: Callable[[str], None]
    stopping: threading.Event


class Receiver(threading.Thread):
    def __init__(self, address: Address, to: Destinations) -> None:
        super().__init__(name=address.station, daemon=True)
        self._address, self._to = address, to
        self._decoder = StreamDecoder()
        self._unsaved: list[bytes] = []
        self._problem, self._saving_problem = "not yet connected", ""
        self._channels: object = None
        # Blocks of observations that are not read; −1 once that no longer matters.
        self._unread = 0

    def run(self) -> None:
        wait_s = _FIRST_WAIT_S
        while not self._to.stopping.is_set():
            began = time.monotonic()
            try:
                self._listen()
            except StreamError as error:
                self._report(str(error))
            except Exception as error:  # One stream's fault must not end it for good.
                _log.error("The fault lies here:", exc_info=error)
                self._report(f"unexpected {type(error).__name__}")
                self._decoder = StreamDecoder()
            wait_s = _FIRST_WAIT_S if time.monotonic() - began > _SOUND_S else wait_s
            # So that a caster's clients do not all return at once.
            self._to.stopping.wait(wait_s * random.uniform(0.75, 1))
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)

    def _listen(self) -> None:
        garbage_bytes = 0
        for data in receive(self._address):
            if self._to.stopping.is_set():
                return
            garbage_bytes = 0 if self._take(data) else garbage_bytes + len(data)
            if garbage_bytes > _MOST_GARBAGE_BYTES:
                raise StreamError("what it sends is not RTCM 3")

    def _take(self, data: bytes) -> bool:
        """Whether the bytes completed a frame."""
        decoder, station = self._decoder, self._address.station
        decoder.near = self._to.dating.near()
        if (channels := self._to.orbits.channels) is not self._channels:
            decoder.assume_channels(channels)
            self._channels = channels
        epochs = decoder.feed(data)
        if epochs and self._to.dating.is_misdated(epochs[0].time):
            self._decoder, self._channels, epochs = StreamDecoder(), None, []
        if decoder.last_frames:
            self._report("")
            self._check_messages(decoder.last_frames, bool(epochs))
        for frame in decoder.take_ephemerides():
            self._to.ephemerides.put(frame)
        self._unsaved += [decoder.last_frames] if decoder.last_frames else []
        if epochs:
            self._save(epochs[0].time)
        while sum(map(len, self._unsaved[1:])) > _MOST_UNSAVED_BYTES:
            del self._unsaved[0]
        for epoch in epochs:
            if gps_s := whole_second(epoch.time):
                self._to.ordering.put(Received(station, gps_s, epoch, decoder.header))
        return bool(decoder.last_frames)

    def _check_messages(self, frames: bytes, has_epochs: bool) -> None:
        """Says once if the stream has observations only of kinds that are not read."""
        if has_epochs:
            self._unread = -1
        if self._unread < 0:
            return
        unread = sorted(set(map(message_number, find_frames(frames))) & _UNREAD_OBSERVATIONS)
        self._unread += bool(unread)
        if self._unread == _PATIENT_BLOCKS:
            self._unread, numbers = -1, ", ".join(map(str, unread))
            needed = "MSM4 to MSM7, 1004 or 1012 is needed"
            self._to.say(
                f"{self._address.station} gives no TEC: it sends message {numbers}; {needed}"
            )

    def _save(self, moment: np.datetime64) -> None:
        try:
            frames, head = b"".join(self._unsaved), self._to.orbits.glonass_frames
            record(self._to.folder, self._address.station, moment, frames, head)
            self._unsaved, self._saving_problem = [], ""
        except OSError as error:
            if self._saving_problem != (problem := str(error)):
                self._to.say(f"{self._address.station} is not being saved: {problem}")
            self._saving_problem = problem

    def _report(self, problem: str) -> None:
        """Tells of a change only, so that a long outage is one line."""
        if problem != self._problem:
            state = f"{problem}; trying again" if problem else "receiving"
            self._to.say(f"{self._address.station} ({self._address}): {state}")
        self._problem = problem
