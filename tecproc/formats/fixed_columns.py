"""Reads Fortran numbers from fixed columns of many lines at once."""

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.compiled import byte, compiled, scanner

_SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _LOWER_D, _LOWER_E = b" +-.09de"
_LOWER_CASE_BIT = 32
_POWERS_OF_TEN = 10.0 ** np.arange(300)


class Lines:
    """The lines of a text from a byte offset on, less the empty ones. A row indexes them."""

    def __init__(self, data: bytes, offset: int = 0) -> None:
        self._bytes = np.frombuffer(data, np.uint8)
        breaks = offset + np.flatnonzero(self._bytes[offset:] == ord("\n"))
        starts, stops = np.append(offset, breaks + 1), np.append(breaks, len(data))
        filled = np.flatnonzero(stops > starts)
        stops[filled] -= self._bytes[stops[filled] - 1] == ord("\r")
        filled = np.flatnonzero(stops > starts)
        self._starts, self._stops = starts[filled], stops[filled]
        self.line_numbers: Ints = filled + data.count(b"\n", 0, offset) + 1

    def __len__(self) -> int:
        return len(self._starts)

    def text(self, row: int) -> bytes:
        return self._bytes[self._starts[row] : self._stops[row]].tobytes()

    def characters(self, column: int) -> Ints:
        """Each line's byte in a column; a space where the line is shorter."""
        at = self._starts + column
        return np.where(at < self._stops, self._bytes.take(at, mode="clip"), _SPACE)

    def numbers(self, rows: Ints, columns: Ints | int, width: int) -> Floats:
        """The fields at rows and columns, which broadcast. NaN if blank, cut or no number."""
        first = self._starts[rows] + columns
        last = np.where(first + width <= self._stops[rows], first + width, first)
        return _parse_fields(self._bytes, first.ravel(), last.ravel()).reshape(first.shape)


@compiled
def _parse_fields(text: Ints, starts: Ints, stops: Ints) -> Floats:
    values = np.empty(starts.size)
    for field in range(starts.size):
        start, stop = starts[field], stops[field]
        while start < stop and byte(text, start) == _SPACE:
            start += 1
        while start < stop and byte(text, stop - 1) == _SPACE:
            stop -= 1
        digits, decimals, at = _decimal(text, start, stop)
        exponent = 0.0
        if at < stop:
            # Fortran drops the letter before an exponent of three digits: 0.499-269.
            letter = byte(text, at) | _LOWER_CASE_BIT
            if letter == _LOWER_D or letter == _LOWER_E:  # noqa: SIM109 (slower to compile)
                at += 1
            exponent, _, at = _decimal(text, at, stop)
        exponent -= decimals
        if at < stop or not exponent < _POWERS_OF_TEN.size:
            values[field] = np.nan
        elif exponent < 0:
            values[field] = digits / _POWERS_OF_TEN[int(min(-exponent, _POWERS_OF_TEN.size - 1))]
        else:
            values[field] = digits * _POWERS_OF_TEN[int(exponent)]
    return values


@scanner
def _decimal(text: Ints, at: int, stop: int) -> tuple[float, int, int]:
    """The signed digits as a whole number, how many follow the point, and where they end."""
    sign = 1.0
    if at < stop and (byte(text, at) == _MINUS or byte(text, at) == _PLUS):
        sign = -1.0 if byte(text, at) == _MINUS else 1.0
        at += 1
    digits, count, point = 0.0, 0, -1
    while at < stop:
        character = byte(text, at)
        if _ZERO <= character <= _NINE:
            digits = digits * 10 + (character - _ZERO)
            count += 1
        elif character == _POINT and point < 0:
            point = count
        else:
            break
        at += 1
    return (sign * digits if count else np.nan), (count - point if point >= 0 else 0), at
