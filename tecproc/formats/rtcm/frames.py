"""The transport layer: finds the frames whose checksum is right, and reads their bits.

A frame is 0xD3, six zero bits, a 10-bit length, the message and a 24-bit CRC.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tecproc.core.arrays import Ints
from tecproc.core.compiled import byte, compiled, scanner

HEADER_BYTES, CRC_BYTES = 3, 3
_PREAMBLE, _CRC24Q = 0xD3, 0x1864CFB


def _crc_of_byte(value: int) -> int:
    crc = value << 16
    for _ in range(8):
        crc = (crc << 1) ^ (_CRC24Q if crc & 0x800000 else 0)
    return crc


_CRC_TABLE = np.array([_crc_of_byte(value) for value in range(256)])


@dataclass(frozen=True)
class Frames:
    """Where the valid frames lie in some bytes."""

    data: bytes
    start: Ints
    stop: Ints
    # Where a frame may begin that more bytes would complete; else the end.
    unfinished: int

    def __iter__(self) -> Iterator[bytes]:
        spans = zip(self.start.tolist(), self.stop.tolist(), strict=True)
        return (self.data[start:stop] for start, stop in spans)

    def __getitem__(self, index: int) -> bytes:
        return self.data[self.start[index] : self.stop[index]]

    @property
    def numbers(self) -> Ints:
        """Each frame's message number; 0 if it is too short to have one."""
        data, at = np.frombuffer(self.data, np.uint8), self.start + HEADER_BYTES
        numbers = data[at].astype(np.int64) << 4 | data[at + 1] >> 4
        return np.where(self.stop - at >= 2 + CRC_BYTES, numbers, 0)

    @property
    def bad_bytes(self) -> int:
        """How many bytes before `unfinished` are in no frame."""
        return self.unfinished - int((self.stop - self.start).sum())


def find_frames(data: bytes) -> Frames:
    """All whole frames with a right checksum, whatever lies between them."""
    start, stop, unfinished = _scan(np.frombuffer(data, np.uint8))
    return Frames(data, start, stop, unfinished)


def message_number(frame: bytes) -> int:
    """The frame's message number; 0 if it is too short to have one."""
    return frame[3] << 4 | frame[4] >> 4 if len(frame) >= HEADER_BYTES + 2 + CRC_BYTES else 0


@compiled
def _scan(data: Ints) -> tuple[Ints, Ints, int]:
    starts, stops = [0][:0], [0][:0]
    at, unfinished = 0, data.size
    while at < data.size:
        stop = _frame_end(data, at)
        if stop > data.size:
            # The search goes on, or a false preamble would hold up the frames behind it.
            unfinished = min(unfinished, at)
        elif stop and _crc(data, at, stop) == 0:
            starts.append(at)
            stops.append(stop)
            at, unfinished = stop, data.size
            continue
        at += 1
    return np.array(starts), np.array(stops), unfinished


@scanner
def _frame_end(data: Ints, at: int) -> int:
    """Where a frame that began here would end; 0 if none can."""
    if byte(data, at) != _PREAMBLE:
        return 0
    if at + HEADER_BYTES > data.size:
        return data.size + 1
    length = byte(data, at + 1) << 8 | byte(data, at + 2)
    return at + HEADER_BYTES + length + CRC_BYTES if length < 1024 else 0


@scanner
def _crc(data: Ints, start: int, stop: int) -> int:
    crc = 0
    for at in range(start, stop):
        crc = (crc << 8 & 0xFFFFFF) ^ _CRC_TABLE[crc >> 16 ^ np.int64(byte(data, at))]
    return crc


class Fields:
    """Reads a message's fields in turn, after its number. EOFError if it ends too soon."""

    def __init__(self, frame: bytes) -> None:
        message = frame[HEADER_BYTES:-CRC_BYTES]
        self._bits, self._left = int.from_bytes(message), 8 * len(message) - 12

    def unsigned(self, width: int) -> int:
        self._left -= width
        if self._left < 0:
            raise EOFError
        return self._bits >> self._left & (1 << width) - 1

    def signed(self, width: int) -> int:
        """In two's complement."""
        value = self.unsigned(width)
        return value - (value >> width - 1 << width)

    def sign_magnitude(self, width: int) -> int:
        return (1 - 2 * self.unsigned(1)) * self.unsigned(width - 1)

    def text(self) -> str:
        """A count of characters, and those."""
        count = self.unsigned(8)
        text = self.unsigned(8 * count).to_bytes(count).decode("latin-1")
        return "".join(filter(str.isprintable, text)).strip()
