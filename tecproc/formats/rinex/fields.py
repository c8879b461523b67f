"""Compiled reading of blank-separated integers, eight characters at a time where they fit.

A word is eight characters as one integer, the first in its lowest byte. For the arithmetic on all
its bytes at once: Warren (2013), Hacker's Delight, section 6-1, and Lemire (2021), Software:
Practice and Experience 51, 1700.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tecproc.core.arrays import Ints
from tecproc.core.compiled import byte, scanner

_SPACE, _MINUS, _ZERO, _NINE = b" -09"
_MAX_DIGITS = 17
# Times a byte, it gives the word of eight such bytes.
_EACH = 0x0101010101010101
_TOP_BITS = ~(0x7F * _EACH)


def words_of(text: Ints) -> Ints:
    """The word that starts at each character, as a view."""
    return np.ndarray(max(text.size - 7, 0), "<i8", text.data, strides=(1,))


@scanner
def field_end(text: Ints, words: Ints, at: int, end: int) -> int:
    """The first blank from `at` on, or `end`. No visible character may stand at `end`."""
    at += _visible_length(_word(words, at))
    while at < end and byte(text, at) != _SPACE:
        at += 1
    return at


@scanner
def integer(text: Ints, words: Ints, at: int, end: int) -> tuple[int, int]:
    """A field's number and its `field_end`, which is -1 on damage."""
    word = _word(words, at)
    length, negative = _visible_length(word), word & 0xFF == _MINUS
    if length > negative and (at + length == end or byte(text, at + length) == _SPACE):
        # The sign becomes a leading zero, and what follows the field is shifted out.
        digits = (word ^ negative * (_MINUS ^ _ZERO) ^ _ZERO * _EACH) << 8 * (8 - length)
        if not ((digits + (127 - 9) * _EACH) | digits) & _TOP_BITS:  # No byte is above 9.
            return (1 - 2 * negative) * _decimal(digits), at + length
    return _long_integer(text, at, end)


@scanner
def _word(words: Ints, at: int) -> int:
    return byte(words, at) if np.uintp(at) < np.uintp(len(words)) else 0


@scanner
def _visible_length(word: int) -> int:
    """The number of characters before the first blank or control character."""
    return int(trailing_zeros((word - (_SPACE + 1) * _EACH) & ~word & _TOP_BITS)) >> 3


@scanner
def _decimal(digits: int) -> int:
    """The number that a word's eight digits make, joined into pairs, then fours, then one."""
    pairs = (digits * 10 + (digits >> 8)) & 0x00FF00FF00FF00FF
    fours = (pairs * 100 + (pairs >> 16)) & 0x0000FFFF0000FFFF
    return (fours * 10_000 + (fours >> 32)) & 0xFFFFFFFF


@scanner
def _long_integer(text: Ints, at: int, end: int) -> tuple[int, int]:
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
