"""Compiled decoding of the satellite records of Compact RINEX (Hatanaka 2008).

A record is one blank-separated field per observable, then the changes to its flag characters.
A field is empty (missing), `n&value` (an arc starts, differenced up to order n), or the arc's
next difference. Values are integers, in thousandths.
"""

import numpy as np

from tecproc.arrays import Floats, Ints
from tecproc.compiled import byte, scanner

_SPACE, _AMPERSAND, _MINUS, _ZERO, _NINE = b" &-09"
_MAX_DIGITS = 17
# An arc's state: its differences of order 0 to 9, then these.
_ORDER, _TERMS, _LOCK, _STATE_SIZE = 10, 11, 12, 13
_PRNS = 100


def new_state(fields: int) -> tuple[Ints, Ints]:
    """The `arcs` and `last_seen` of a system of which no satellite has been seen."""
    return np.zeros((_PRNS, fields, _STATE_SIZE), np.int64), np.full(_PRNS, -2, np.int64)


@scanner
def decode_compact(
    text: Ints,
    starts: Ints,
    record_line: Ints,
    record_row: Ints,
    value_column: Ints,
    lock_column: Ints,
    record_prn: Ints,
    record_tick: Ints,
    blank_clears_flags: bool,
    arcs: Ints,
    last_seen: Ints,
    values: Floats,
    locks: Ints,
) -> int:
    """Store each record's fields at `[column, row]`; a negative column or row is not wanted.

    A satellite's arcs go on only from one tick to the next. Returns the index of the first
    damaged line, or -1.
    """
    for record in range(len(record_line)):
        line, prn, tick = record_line[record], record_prn[record], record_tick[record]
        if last_seen[prn] == tick:
            continue
        state = arcs[prn]
        if last_seen[prn] != tick - 1:
            for field in range(len(value_column)):
                state[field, _TERMS] = state[field, _LOCK] = 0
        last_seen[prn] = tick
        end = starts[line + 1]
        while end > starts[line] and byte(text, end - 1) <= _SPACE:
            end -= 1
        flags_at = _read_fields(text, starts[line], end, value_column, state)
        if flags_at < 0 or not _read_locks(
            text, flags_at, end, lock_column, blank_clears_flags, state
        ):
            return int(line)
        if record_row[record] >= 0:
            _store(state, record_row[record], value_column, lock_column, values, locks)
    return -1


@scanner
def _read_fields(text: Ints, at: int, end: int, value_column: Ints, state: Ints) -> int:
    """Advance the wanted arcs. Returns where the flags start, or -1 on damage."""
    for field in range(len(value_column)):
        if at >= end or byte(text, at) == _SPACE:
            state[field, _TERMS] = 0
        elif value_column[field] < 0:
            while at < end and byte(text, at) != _SPACE:
                at += 1
        else:
            if (
                at + 1 < end
                and byte(text, at + 1) == _AMPERSAND
                and _ZERO <= byte(text, at) <= _NINE
            ):
                state[field, _ORDER], order = byte(text, at) - _ZERO, 0
                at += 2
            elif state[field, _TERMS] == 0:
                return -1
            else:
                order = min(state[field, _TERMS], state[field, _ORDER])
            total, at = _integer(text, at, end)
            if at < 0:
                return -1
            state[field, _TERMS], state[field, order] = order + 1, total
            for lower in range(order - 1, -1, -1):
                total += state[field, lower]
                state[field, lower] = total
        at += 1
    return at


@scanner
def _integer(text: Ints, at: int, end: int) -> tuple[int, int]:
    """A field's number and its end, which is -1 on damage."""
    negative = at < end and byte(text, at) == _MINUS
    first = at = at + negative
    number = 0
    while at < end:
        char = byte(text, at)
        if char == _SPACE:
            break
        if char < _ZERO or char > _NINE:
            return 0, -1
        number = number * 10 + (char - _ZERO)
        at += 1
    if at == first or at - first > _MAX_DIGITS:
        return 0, -1
    return -number if negative else number, at


@scanner
def _read_locks(
    text: Ints, at: int, end: int, lock_column: Ints, blank_clears_flags: bool, state: Ints
) -> bool:
    if end - at > 2 * len(lock_column):
        return False
    for field in range(len(lock_column)):
        if lock_column[field] >= 0:
            char = byte(text, at) if at < end else _SPACE
            if char == _AMPERSAND or (blank_clears_flags and state[field, _TERMS] == 0):
                state[field, _LOCK] = 0
            elif _ZERO <= char <= _NINE:
                state[field, _LOCK] = char - _ZERO
            elif char != _SPACE:
                return False
        at += 2
    return True


@scanner
def _store(
    state: Ints, row: int, value_column: Ints, lock_column: Ints, values: Floats, locks: Ints
) -> None:
    for field in range(len(value_column)):
        if value_column[field] >= 0 and state[field, _TERMS] and state[field, 0]:
            values[value_column[field], row] = state[field, 0] / 1000
        if lock_column[field] >= 0:
            locks[lock_column[field], row] = state[field, _LOCK]
