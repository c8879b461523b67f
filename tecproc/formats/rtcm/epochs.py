"""Groups observation messages into epochs, on one time scale, and chooses among duplicates."""

from dataclasses import dataclass, field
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
# with two frequencies, and 0 for those that are read only for their time and multiple-message bit.
KINDS = {
    **{number: ("G", int(number == 1004)) for number in range(1001, 1005)},
    **{number: ("R", int(number == 1012)) for number in range(1009, 1013)},
    **{
        1070 + 10 * index + msm: (system, msm if msm >= 4 and system not in "SI" else 0)
        for index, system in enumerate("GRESJCI")
        for msm in range(1, 8)
    },
}
# Chosen: a message this much behind the newest is late or repeated. Beyond it, time has jumped.
LATE_MS = 60_000
# Chosen: how long a system's best kind of message may be absent before a lesser one stands in.
_PATIENCE_MS = 65_000
# Chosen: far more than any receiver sends for one epoch.
_MOST_MESSAGES = 100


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
    time_ms = bits >> 1 & mask
    return (
        Message(number, system, rank, time_ms, bits & 1 == 1, frame)
        if time_ms < period_ms
        else None
    )


@dataclass
class Group:
    """The messages of one epoch."""

    # GPS time. It is right to a whole week, or for GLONASS alone to a whole day.
    time_ms: int
    period_ms: int
    messages: list[Message] = field(default_factory=list)


class Grouper:
    """Takes messages in the order of the stream, and gives each epoch when it is complete.

    If `eager`, the multiple-message bit completes an epoch, and messages that come after their
    epoch are dropped. Else only a message of another time does, and a time may be given twice.
    """

    def __init__(self, near_ms: int, eager: bool) -> None:
        # Follows the stream from epoch to epoch.
        self.near_ms = near_ms
        # True for an encoder that writes BeiDou's epochs in GPS time; None until that is known.
        self.beidou_in_gps_time: bool | None = None
        self._eager = eager
        self._open: Group | None = None
        self._closed: Group | None = None
        self._previous: Message | None = None
        # Message numbers whose multiple-message bit has proved not to end the epoch.
        self._false_ends: set[int] = set()
        # By system: the best rank of late, and when it was last seen.
        self._best: dict[str, tuple[int, int]] = {}

    def add(self, message: Message) -> list[Group]:
        """The epochs that this message completes."""
        if self.beidou_in_gps_time is None:
            self._learn_beidou_scale(message)
        time_ms, period_ms = self._gps_time(message)
        if self._eager and self._is_late(message, time_ms):
            return []
        done = self.flush() if self._open and (time_ms - self._open.time_ms) % DAY_MS else []
        group = self._open = self._open or Group(time_ms, period_ms)
        if period_ms > group.period_ms:
            group.time_ms, group.period_ms = time_ms, period_ms
        if len(group.messages) < _MOST_MESSAGES:
            group.messages.append(message)
        if self._eager and not message.more and message.number not in self._false_ends:
            done += self.flush()
        return done

    def flush(self) -> list[Group]:
        """The open epoch, if there is one, with each system's best messages."""
        if (group := self._open) is None:
            return []
        self.near_ms = group.time_ms = nearest(group.time_ms, group.period_ms, self.near_ms)
        self._open, self._closed = None, group
        return [Group(group.time_ms, group.period_ms, self._best_messages(group))]

    def _gps_time(self, message: Message) -> tuple[int, int]:
        if message.system == "R":
            time_ms, period_ms = message.time_ms - glonass_minus_gps_ms(self.near_ms), DAY_MS
        else:
            in_beidou_time = message.system == "C" and not self.beidou_in_gps_time
            time_ms, period_ms = message.time_ms + GPS_MINUS_BEIDOU_MS * in_beidou_time, WEEK_MS
        return nearest(time_ms, period_ms, self.near_ms), period_ms

    def _learn_beidou_scale(self, message: Message) -> None:
        """Compares a BeiDou message's time with that of its neighbour from another system."""
        if message.system == "R":
            return
        previous, self._previous = self._previous, message
        if previous is None or (previous.system == "C") == (message.system == "C"):
            return
        beidou, other = (message, previous) if message.system == "C" else (previous, message)
        behind_ms = (other.time_ms - beidou.time_ms) % WEEK_MS
        if behind_ms in (0, GPS_MINUS_BEIDOU_MS):
            self.beidou_in_gps_time = behind_ms == 0
        if self.beidou_in_gps_time and beidou is previous:
            self._closed = None
            if self._open and self._open.messages[-1] is beidou:
                self._open.time_ms -= GPS_MINUS_BEIDOU_MS

    def _is_late(self, message: Message, time_ms: int) -> bool:
        if self._open:
            return 0 < (self._open.time_ms - time_ms) % DAY_MS <= LATE_MS
        if not self._closed:
            return False
        behind_ms, sent = (self._closed.time_ms - time_ms) % DAY_MS, self._closed.messages
        if behind_ms == 0 and all(message.frame != other.frame for other in sent):
            self._false_ends.add(sent[-1].number)
        return behind_ms <= LATE_MS

    def _best_messages(self, group: Group) -> list[Message]:
        """One kind for each system, and the same from epoch to epoch: their phases may differ."""
        for message in group.messages:
            rank, seen_ms = self._best.get(message.system, (0, 0))
            if message.rank >= rank or abs(group.time_ms - seen_ms) > _PATIENCE_MS:
                self._best[message.system] = message.rank, group.time_ms
        return [m for m in group.messages if m.rank and m.rank == self._best[m.system][0]]
