"""The start of an observation message: its system, kind and time, and how that is GPS time."""

from typing import NamedTuple

from tecproc.formats.rtcm.frames import CRC_BYTES, HEADER_BYTES
from tecproc.formats.rtcm.times import (
    DAY_MS,
    GPS_MINUS_BEIDOU_MS,
    WEEK_MS,
    glonass_minus_gps_ms,
    nearest,
)

# By message number: its system, and its rank. That is an MSM's type, 1 for the legacy messages
# with two frequencies, and 0 for those whose measurements are not read.
KINDS = {
    **{number: ("G", int(number == 1004)) for number in range(1001, 1005)},
    **{number: ("R", int(number == 1012)) for number in range(1009, 1013)},
    **{
        1070 + 10 * index + msm: (system, msm if msm >= 4 and system not in "SI" else 0)
        for index, system in enumerate("GRESJCI")
        for msm in range(1, 8)
    },
}
# Chosen: more than all leap seconds, and more epochs in a row than lost packets explain.
_MOST_ERROR_MS, _EPOCHS_TO_AGREE = 30_000, 4


class Message(NamedTuple):
    number: int
    system: str
    rank: int
    # In its system's scale: of the day for GLONASS, else of the week.
    time_ms: int
    # The multiple-message bit: more messages of this epoch follow.
    more: bool
    frame: bytes


def parse_message(number: int, frame: bytes) -> Message | None:
    """The start of one of the messages in `KINDS`; None if it is short or its time impossible."""
    system, rank = KINDS[number]
    if len(frame) < HEADER_BYTES + 7 + CRC_BYTES:
        return None
    bits = int.from_bytes(frame[6:10]) >> (4 if 1009 <= number <= 1012 else 1)
    # GLONASS's day of the week is often not filled in.
    mask, period_ms = (2**27 - 1, DAY_MS + 1000) if system == "R" else (2**30 - 1, WEEK_MS)
    if (time_ms := bits >> 1 & mask) >= period_ms:
        return None
    if rank > 1 and not int.from_bytes(frame[12:21]) >> 7 & 2**64 - 1:  # It lists no satellite.
        rank = 0
    return Message(number, system, rank, time_ms, bits & 1 == 1, frame)


class Scales:
    """Turns messages' times into GPS time, and learns a faulty encoder's scales from the stream.

    Some write BeiDou's epochs in GPS time, or GLONASS's with other leap seconds. That shows where
    the multiple-message bit joins such a message to one of a system that keeps GPS time.
    """

    def __init__(self) -> None:
        # By system: how far its epochs are ahead of what the standard says.
        self.errors_ms = {"R": 0, "C": 0}
        # By system: the last error that was seen, and how many times in a row.
        self._seen = {"R": (0, 0), "C": (0, 0)}
        self._unproved = {"R", "C"}
        # By system, the times since the last message that ended an epoch. G stands for GPS time.
        self._in_epoch: dict[str, int] = {}

    def gps_time(self, message: Message, near_ms: int) -> tuple[int, int]:
        """The message's time nearest to `near_ms`, and the period to which that is ambiguous."""
        system, time_ms, period_ms = message.system, message.time_ms, WEEK_MS
        if system == "R":
            time_ms, period_ms = time_ms - glonass_minus_gps_ms(near_ms), DAY_MS
        elif system == "C":
            time_ms += GPS_MINUS_BEIDOU_MS
        self._in_epoch[system if system in self.errors_ms else "G"] = time_ms
        if not message.more:
            self._learn()
        return nearest(time_ms - self.errors_ms.get(system, 0), period_ms, near_ms), period_ms

    def in_doubt(self, system: str) -> bool:
        """Whether the system's times have been ahead of the others' ever since the stream began.

        Taken as they are, they would make the others' next epochs seem late.
        """
        return system in self._unproved and 0 < self._seen[system][0] <= _MOST_ERROR_MS

    def _learn(self) -> None:
        times_ms, self._in_epoch = self._in_epoch, {}
        if (gps_ms := times_ms.pop("G", None)) is None:
            return
        for system, time_ms in times_ms.items():
            error_ms = nearest(time_ms - gps_ms, DAY_MS, 0)
            before_ms, count = self._seen[system]
            count = count + 1 if error_ms == before_ms else 1
            self._seen[system] = error_ms, count
            if count >= _EPOCHS_TO_AGREE and abs(error_ms) <= _MOST_ERROR_MS:
                self.errors_ms[system] = error_ms
            if error_ms == self.errors_ms[system]:
                self._unproved.discard(system)
