"""An index of a text's lines that compiled code can share."""

import numpy as np

from tecproc.core.arrays import Ints
from tecproc.core.errors import FormatError

_STEP_BYTES = 1 << 20
# With the end-of-file mark and the padding that old transfer programs add.
_BLANK = b" \t\r\n\x1a\0"
# Several times a 1 s multi-GNSS day in RINEX 2; it bounds the size of the index.
MAX_LINES = 100_000_000
# A flood of empty lines compresses to nothing, yet each one costs time and memory.
ANY_LENGTH_LINES, MIN_BYTES_PER_LINE = 1_000_000, 4


class Lines:
    """Line `i` is `data[starts[i]:starts[i + 1]]`, less its trailing blanks."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name, self.data = name, data
        self.bytes = np.frombuffer(data, np.uint8)
        offsets = range(0, len(data), _STEP_BYTES)
        sizes = [np.count_nonzero(self.bytes[at : at + _STEP_BYTES] == 10) for at in offsets]
        limit = min(MAX_LINES, max(ANY_LENGTH_LINES, len(data) // MIN_BYTES_PER_LINE))
        if sum(sizes) > limit:
            raise FormatError(name, f"has more than the limit of {limit:,} lines for its size")
        # A last line without a newline may have been cut.
        self.open_ended = bool(data[data.rfind(b"\n") + 1 :].strip(_BLANK))
        self.count = int(sum(sizes)) + self.open_ended
        self.starts = np.full(self.count + 1, len(data), np.int64)
        self.starts[0], done = 0, 1
        for at, size in zip(offsets, sizes, strict=True):
            ends = _newlines(self.bytes[at : at + _STEP_BYTES])
            self.starts[done : done + size] = ends + (at + 1)
            done += int(size)
        self._starts = self.starts.data  # Far quicker than an array for single items.

    def __getitem__(self, index: int) -> bytes:
        return self.data[self._starts[index] : self._starts[index + 1]].rstrip(_BLANK)

    def drop_blank(self, first: int) -> None:
        """From line `first` on, fold each blank line into the one before it."""
        suspects = np.flatnonzero(self.bytes[self.starts[first:-1]] <= ord(" ")) + first
        if blank := [index for index in suspects.tolist() if not self[index]]:
            self.starts = np.delete(self.starts, blank)
            self._starts = self.starts.data
            self.count -= len(blank)

    def with_byte(self, column: int, character: bytes) -> list[int]:
        """The lines that have this character in this column."""
        found = np.flatnonzero(
            self.bytes[column:].take(self.starts[:-1], mode="clip") == character[0]
        )
        return list(found[self.starts[found + 1] - self.starts[found] > column].tolist())

    def number(self, index: int) -> int:
        """The line as an editor would number it."""
        return self.data.count(b"\n", 0, self._starts[min(index, self.count)]) + 1

    def error(self, index: int, problem: str) -> FormatError:
        return FormatError(self.name, problem, self.number(index))


def _newlines(text: Ints) -> Ints:
    """Where they are. numpy finds rare items slowly, so the bytes are first sifted in eights."""
    packed = np.packbits(text == 10)
    eights = np.flatnonzero(packed != 0)
    bits = np.flatnonzero(np.unpackbits(packed.take(eights)).view(np.bool_))
    return np.asarray(8 * eights.take(bits >> 3) + (bits & 7))
