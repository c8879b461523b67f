"""Groups observation messages into epochs, and chooses among kinds that repeat each other."""

from dataclasses import dataclass, field

from tecproc.formats.rtcm.messages import Message, Scales
from tecproc.formats.rtcm.times import DAY_MS, nearest

# Chosen: a message this much behind the newest is late or repeated. Beyond it, time has jumped.
LATE_MS = 60_000
# Chosen: how long a system's best kind of message may be absent before a lesser one stands in.
_PATIENCE_MS = 65_000
# Chosen: far more than any receiver sends for one epoch.
_MOST_MESSAGES = 100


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

    def __init__(self, near_ms: int, scales: Scales, eager: bool) -> None:
        # Follows the stream from epoch to epoch.
        self.near_ms = near_ms
        self._scales, self._eager = scales, eager
        self._open: Group | None = None
        self._closed: Group | None = None
        # Message numbers whose multiple-message bit has proved not to end the epoch.
        self._false_ends: set[int] = set()
        # By system: the best rank of late, and when it was last seen.
        self._best: dict[str, tuple[int, int]] = {}

    def add(self, message: Message) -> list[Group]:
        """The epochs that this message completes."""
        time_ms, period_ms = self._scales.gps_time(message, self.near_ms)
        if self._eager and self._scales.in_doubt(message.system):
            return [] if message.more else self.flush()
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
        """One kind for each system, and the same from epoch to epoch: their phases may differ.

        A 1012 that is passed over stays with rank 0, for its channels.
        """
        messages = [message for message in group.messages if message.rank]
        for message in messages:
            rank, seen_ms = self._best.get(message.system, (0, 0))
            if message.rank >= rank or abs(group.time_ms - seen_ms) > _PATIENCE_MS:
                self._best[message.system] = message.rank, group.time_ms
        return [
            message if best else message._replace(rank=0)
            for message in messages
            if (best := message.rank == self._best[message.system][0]) or message.number == 1012
        ]
