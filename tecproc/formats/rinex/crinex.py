"""Compiled decoding of Compact RINEX: Hatanaka (2008), Bulletin of the GSI 55, 21.

A record is one blank-separated field per observable, then the changes to its flag characters.
A field is empty (missing), `n&value` (an arc starts, differenced up to order n), or the arc's
next difference. Values are integers, in thousandths.

`ordinary_epochs` is a fast path for epoch lines. It stops at events and at damage, and leaves
those to `EpochWalker`.
"""

import numpy as np
from numpy.typing import NDArray

from tecproc.core.arrays import Floats, Ints
from tecproc.core.compiled import byte, scanner
from tecproc.formats.rinex.fields import field_end, integer
from tecproc.formats.rinex.lines import Lines

_SPACE, _AMPERSAND, _ZERO, _NINE = b" &09"
# One observable of one satellite. `terms` counts the differences that are known so far.
_ARC = np.dtype([("order", int), ("terms", int), ("lock", int), ("differences", int, 10)])
_Arcs = NDArray[np.void]
_PRNS = 100
# In place of an arc's count of terms: its differences are of no use until it restarts.
_LOST = -1
# What is wrong with a record.
UNREADABLE, ORPHANED = 1, 2

_POINT, _UPPER_E, _CR, _LF = b".E\r\n"
_MOST_EPOCHS, _MOST_ID_BYTES, _LONGEST_LINE = 1024, 1 << 17, 1024


def new_state(fields: int) -> tuple[_Arcs, Ints]:
    """The `arcs` and `last_seen` of a system of which no satellite has been seen."""
    return np.zeros((_PRNS, fields), _ARC), np.full(_PRNS, -2, np.int64)


@scanner
def decode_compact(
    words: Ints,
    text: Ints,
    starts: Ints,
    record_line: Ints,
    record_row: Ints,
    value_column: Ints,
    lock_column: Ints,
    record_prn: Ints,
    record_tick: Ints,
    blank_clears_flags: bool,
    arcs: _Arcs,
    last_seen: Ints,
    values: Floats,
    locks: Ints,
    damage: Ints,
) -> None:
    """Store each record's fields at `[column, row]`; a negative column or row is not wanted.

    A satellite's arcs continue only while `record_tick` rises by one.
    A damaged record is marked in `damage`, and may be stored in part. Its arcs are missing until
    they restart.
    """
    for record in range(len(record_line)):
        line, prn, tick = record_line[record], record_prn[record], record_tick[record]
        if last_seen[prn] == tick:
            continue
        state = arcs[prn]
        if last_seen[prn] != tick - 1:
            _end_arcs(state, 0)
        last_seen[prn] = tick
        end = starts[line + 1]
        while end > starts[line] and byte(text, end - 1) <= _SPACE:
            end -= 1
        row = record_row[record]
        at = _read_fields(text, words, starts[line], end, state, value_column, row, values)
        if at < 0:
            damage[record] = -at
        elif not _read_locks(text, at, end, blank_clears_flags, state, lock_column, row, locks):
            damage[record] = UNREADABLE
        if damage[record]:
            _end_arcs(state, _LOST)


@scanner
def _end_arcs(state: _Arcs, terms: int) -> None:
    for field in range(len(state)):
        state[field]["terms"], state[field]["lock"] = terms, 0


@scanner
def _read_fields(
    text: Ints, words: Ints, at: int, end: int, state: _Arcs, columns: Ints, row: int, out: Floats
) -> int:
    """Advance and store the wanted arcs. Returns where the flags start, or minus the damage."""
    for field in range(len(state)):
        arc, column = state[field], columns[field]
        if at >= end or byte(text, at) == _SPACE:
            arc["terms"] = 0
        elif arc["terms"] == 0 and not _starts_arc(text, at, end):
            return -ORPHANED
        elif column < 0 or (arc["terms"] == _LOST and not _starts_arc(text, at, end)):
            arc["terms"], at = _LOST, field_end(text, words, at, end)
        else:
            if _starts_arc(text, at, end) and _ZERO <= byte(text, at) <= _NINE:
                arc["order"], arc["terms"] = byte(text, at) - _ZERO, 0
                at += 2
            difference, at = integer(text, words, at, end)
            if at < 0:
                return -UNREADABLE
            value = _advance(arc, difference)
            if value != 0 and row >= 0:
                out[np.uintp(column), np.uintp(row)] = value / 1000
        at += 1
    return at


@scanner
def _starts_arc(text: Ints, at: int, end: int) -> bool:
    return at + 1 < end and byte(text, at + 1) == _AMPERSAND


@scanner
def _advance(arc: np.void, difference: int) -> int:
    """Add the arc's next difference to those of lower order. Returns its new value."""
    order, differences = min(arc["terms"], arc["order"]), arc["differences"]
    arc["terms"], differences[np.uintp(order)] = order + 1, difference
    while order > 0:
        order -= 1
        difference += differences[np.uintp(order)]
        differences[np.uintp(order)] = difference
    return difference


@scanner
def _read_locks(
    text: Ints,
    at: int,
    end: int,
    blank_clears: bool,
    state: _Arcs,
    columns: Ints,
    row: int,
    out: Ints,
) -> bool:
    if end - at > 2 * len(state):
        return False
    for field in range(len(state)):
        if columns[field] >= 0:
            arc, char = state[field], byte(text, at) if at < end else _SPACE
            if char == _AMPERSAND or (blank_clears and arc["terms"] == 0):
                arc["lock"] = 0
            elif _ZERO <= char <= _NINE:
                arc["lock"] = char - _ZERO
            elif char != _SPACE:
                return False
            if row >= 0:
                out[np.uintp(columns[field]), np.uintp(row)] = arc["lock"]
        at += 2
    return True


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
    candidate: Ints,
    length: int,
    seconds_at: int,
    ids_at: int,
    rows: Ints,
    ids: Ints,
) -> tuple[int, int, int, int]:
    """Each epoch is patched into `candidate`, and into `line` only once it has proved ordinary."""
    origin_ns, hour_at = _time_of_day_ns(line, seconds_at), seconds_at - 6
    found = id_bytes = 0
    while origin_ns >= 0 and found < len(rows) and index + 1 < len(starts):
        width = _patch(text, starts[index], starts[index + 1], hour_at, candidate)
        time_ns, size = _time_of_day_ns(candidate, seconds_at), _size(candidate, seconds_at + 11)
        listed = ids_at + 3 * size <= max(length, width) and id_bytes + 3 * size <= len(ids)
        # The file's last epoch may be cut.
        if min(width, time_ns, size) < 0 or not listed or index + size + 3 >= len(starts):
            break
        for column in range(width):
            line[column] = candidate[column]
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
