"""Compiled decoding of the fixed-width satellite records of plain RINEX."""

import math

from tecproc.arrays import Floats, Ints
from tecproc.compiled import byte, scanner

_SPACE, _STAR, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b" *+-.09"
_VALUE_WIDTH, _FIELD_WIDTH = 14, 16


@scanner
def decode_plain(
    text: Ints,
    starts: Ints,
    record_line: Ints,
    record_row: Ints,
    value_column: Ints,
    lock_column: Ints,
    indent: int,
    fields_per_line: int,
    values: Floats,
    locks: Ints,
) -> int:
    """Store each record's fields at `[column, row]`; a negative column or row is not wanted.

    Returns the index of the first damaged line, or -1.
    """
    for record in range(len(record_line)):
        row = record_row[record]
        if row < 0:
            continue
        line, left, at, end = record_line[record] - 1, 0, 0, 0
        for field in range(len(value_column)):
            if left == 0:
                line, left = line + 1, fields_per_line
                at, end = starts[line] + indent, starts[line + 1]
                while end > at and byte(text, end - 1) <= _SPACE:
                    end -= 1
            if value_column[field] >= 0 and at < end:
                value, digit = _value(text, at, end), _digit(text, at + _VALUE_WIDTH, end)
                if value == math.inf or digit < 0:
                    return int(line)
                if value != 0:
                    values[value_column[field], row] = value
                if lock_column[field] >= 0:
                    locks[lock_column[field], row] = digit
            at, left = at + _FIELD_WIDTH, left - 1
    return -1


@scanner
def _value(text: Ints, at: int, end: int) -> float:
    """The number in a field: 0 if it is missing, infinite if it is damaged."""
    stop = at + _VALUE_WIDTH
    if stop > end:
        return math.inf
    while at < stop and byte(text, at) == _SPACE:
        at += 1
    if (
        at == stop or byte(text, at) == byte(text, stop - 1) == _STAR
    ):  # Fortran's mark of an overflow.
        return 0.0
    divisor = -1.0 if byte(text, at) == _MINUS else 1.0
    if byte(text, at) == _MINUS or byte(text, at) == _PLUS:
        at += 1
    digits, step = 0, 1.0
    for index in range(at, stop):
        char = byte(text, index)
        if _ZERO <= char <= _NINE:
            digits = digits * 10 + (char - _ZERO)
            divisor *= step
        elif char == _POINT and step == 1:
            step = 10.0
        else:
            return math.inf
    return digits / divisor if step == 10 or digits == 0 else math.inf


@scanner
def _digit(text: Ints, at: int, end: int) -> int:
    if at >= end or byte(text, at) == _SPACE:
        return 0
    return byte(text, at) - _ZERO if _ZERO <= byte(text, at) <= _NINE else -1
