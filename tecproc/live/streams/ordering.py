"""Puts the streams' epochs in order of time, without letting any stream hold up the others."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from tecproc.core.timescales import gps_seconds
from tecproc.live.network import Received

# Receivers' clocks are steered to within a few milliseconds.
_OFF_SECOND_S = 0.02
# How long an epoch waits for the other streams' epochs of its time.
_WAIT_S = 0.4
# A stream with this many epochs waiting is not read on, so that memory is bounded.
_MOST_WAITING = 120
# An epoch this far ahead of the others is believed only if most streams agree, twice running.
_JUMP_S = 120
_SILENT_S = 45.0


def whole_second(moment: np.datetime64) -> int | None:
    """The epoch in GPS seconds; None if it lies between two seconds."""
    gps_s = float(gps_seconds(moment))
    return round(gps_s) if abs(gps_s - round(gps_s)) <= _OFF_SECOND_S else None


class Ordering:
    """The streams' threads `put` epochs, and one thread takes them."""

    def __init__(
        self, stations: Iterable[str], warn: Callable[[str], None], gps_s: int = 0
    ) -> None:
        # Each epoch with the monotonic time of its arrival.
        self._waiting: dict[str, deque[tuple[Received, float]]] = {n: deque() for n in stations}
        self._heard = dict.fromkeys(self._waiting, -np.inf)
        self._changed = threading.Condition()
        # The newest epoch that was sound. The taker sets it.
        self.gps_s, self._warn = gps_s, warn
        self._ahead: set[str] = set()

    def put(self, received: Received) -> None:
        own = self._waiting[received.station]
        with self._changed:
            while own and own[-1][0].gps_s > received.gps_s + _JUMP_S:
                self._drop_ahead(own.pop()[0])
            while len(own) >= _MOST_WAITING:
                if self._is_doubted(own[0][0].gps_s):
                    self._drop_ahead(own.popleft()[0])
                else:
                    self._changed.wait(1)
            self._heard[received.station] = time.monotonic()
            own.append((received, time.monotonic()))
            self._changed.notify_all()

    def take(self, timeout_s: float) -> list[Received]:
        """The earliest epochs, all of one time; or none if none is ready in time."""
        deadline = time.monotonic() + timeout_s
        with self._changed:
            while not (batch := self._ready()) and (left_s := deadline - time.monotonic()) > 0:
                self._changed.wait(min(left_s, _WAIT_S / 8))
            self._changed.notify_all()
            return batch

    def _drop_ahead(self, received: Received) -> None:
        if received.station not in self._ahead:
            self._ahead.add(received.station)
            self._warn(f"{received.station}: epochs far ahead of the others' are left out")

    def _ready(self) -> list[Received]:
        if not (queues := [own for own in self._waiting.values() if own]):
            return []
        gps_s = min(own[0][0].gps_s for own in queues)
        first = [own for own in queues if own[0][0].gps_s == gps_s]
        waited = time.monotonic() - min(own[0][1] for own in first) >= _WAIT_S
        complete = len(queues) == len(self._waiting) or gps_s <= self.gps_s
        if not (complete or waited) or self._is_doubted(gps_s):
            return []
        return [own.popleft()[0] for own in first]

    def _is_doubted(self, gps_s: int) -> bool:
        """One receiver with a wrong clock must not make all the others late."""
        if not self.gps_s or gps_s <= self.gps_s + _JUMP_S:
            return False
        since = time.monotonic() - _SILENT_S
        heard = [own for name, own in self._waiting.items() if own or self._heard[name] > since]
        ahead = [own for own in heard if own and own[0][0].gps_s > self.gps_s + _JUMP_S]
        return 2 * len(ahead) <= len(heard) or sum(map(len, ahead)) < 2
