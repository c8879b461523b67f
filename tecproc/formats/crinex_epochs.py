"""A compiled shortcut through the ordinary epoch lines of Compact RINEX.

It stops at anything else, damage included, and leaves that to `EpochWalker`.
"""

import numpy as np

from tecproc.arrays import Ints
from tecproc.compiled import byte, scanner
from tecproc.formats.obs_lines import Lines

_SPACE, _AMPERSAND, _POINT, _ZERO, _NINE, _UPPER_E, _CR, _LF = b" &.09E\r\n"
_MOST_EPOCHS, _MOST_ID_BYTES, _LONGEST_LINE = 1024, 1 << 17, 1024


def ordinary_epochs(
    lines: Lines, index: int, previous: bytes, seconds_at: int, ids_at: int
) -> tuple[Ints, bytes, bytes, int]:
    """The epochs from line `index` on that change only the time of day and the satellites.

    Gives rows of an `Epoch`'s numbers, with times counted from the `previous` epoch line; their
    satellites' ids; the last epoch line in full; and the index of the line to go on from.
    """
    line = np.frombuffer(bytearray(previous.ljust(_LONGEST_LINE)), np.uint8)
    rows, ids = np.empty((_MOST_EPOCHS, 7), np.int64), np.empty(_MOST_ID_BYTES, np.uint8)
    state = index, line, line.copy(), len(previous)
    found, id_bytes, length, index = _follow(
        lines.bytes, lines.starts, *state, seconds_at, ids_at, rows, ids
    )
    return rows[:found], ids[:id_bytes].tobytes(), line[:length].tobytes(), index


@scanner
def _follow(
    text: Ints,
    starts: Ints,
    index: int,
    line: Ints,
    draft: Ints,
    length: int,
    seconds_at: int,
    ids_at: int,
    rows: Ints,
    ids: Ints,
) -> tuple[int, int, int, int]:
    """Each epoch is patched into `draft`, and into `line` only once it has proved ordinary."""
    origin_ns, hour_at = _time_of_day_ns(line, seconds_at), seconds_at - 6
    found = id_bytes = 0
    while origin_ns >= 0 and found < len(rows) and index + 1 < len(starts):
        width = _patch(text, starts[index], starts[index + 1], hour_at, draft)
        time_ns, size = _time_of_day_ns(draft, seconds_at), _size(draft, seconds_at + 11)
        listed = ids_at + 3 * size <= max(length, width) and id_bytes + 3 * size <= len(ids)
        # The file's last epoch may be cut.
        if min(width, time_ns, size) < 0 or not listed or index + size + 3 >= len(starts):
            break
        for column in range(width):
            line[column] = draft[column]
        for column in range(3 * size):
            ids[id_bytes + column] = line[ids_at + column]
        for column, number in enumerate((time_ns - origin_ns, index, index + 2, size, 1, 0, 0)):
            rows[found, column] = number
        found, id_bytes, length = found + 1, id_bytes + 3 * size, max(length, width)
        index += size + 2
    return found, id_bytes, length, index


@scanner
def _patch(text: Ints, start: int, end: int, hour_at: int, line: Ints) -> int:
    """Apply a line of changes. Returns its width, or -1 if it may be something else."""
    while end > start and byte(text, end - 1) in (_SPACE, _CR, _LF):
        end -= 1
    # The label that starts a header ends in E.
    if not 0 < end - start <= _LONGEST_LINE or byte(text, end - 1) == _UPPER_E:
        return -1
    for column in range(end - start):
        char = byte(text, start + column)
        if char != _SPACE:
            if column < hour_at or char < _SPACE:
                return -1
            line[column] = _SPACE if char == _AMPERSAND else char
    return end - start


@scanner
def _time_of_day_ns(line: Ints, at: int) -> int:
    """-1 unless it is written as ` hh mm ss.sssssss`, with the seconds' field at `at`."""
    hour, minute = _number(line, at - 6, _SPACE, 2), _number(line, at - 3, _SPACE, 2)
    second, fraction = _number(line, at, _SPACE, 2), _number(line, at + 3, _POINT, 7)
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60):
        return -1
    if fraction < 0 or line[at + 4] == _SPACE:
        return -1
    return ((hour * 60 + minute) * 60 + second) * 1_000_000_000 + fraction * 100


@scanner
def _size(line: Ints, flag_at: int) -> int:
    """The number of satellites, or -1 unless the epoch's flag is 0."""
    if line[flag_at] != _SPACE or line[flag_at + 1] != _SPACE:
        return -1
    return _number(line, flag_at + 2, _ZERO, 3)


@scanner
def _number(line: Ints, at: int, mark: int, width: int) -> int:
    """The right-aligned digits that follow `mark`, or -1."""
    number = -1
    for column in range(at + 1, at + 1 + width):
        char = byte(line, column)
        if _ZERO <= char <= _NINE:
            number = max(number, 0) * 10 + char - _ZERO
        elif char != _SPACE or number >= 0:
            return -1
    return number if line[at] == mark else -1
