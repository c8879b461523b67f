"""Compiles the loops that visit every byte of a file."""

import numpy as np

from tecproc.arrays import Ints
from tecproc.compiled import _compile, _Function


def scanner(function: _Function) -> _Function:
    """Like `compiled`, with every index checked, for functions that allocate nothing.

    They need no reference counts, which would cost more than the parsing in each call.
    """
    return _compile(function, boundscheck=True, _nrt=False, forceinline=True)


@scanner
def byte(text: Ints, at: int) -> int:
    """`text[at]`, less the test for an index that counts from the end."""
    return int(text[np.uintp(at)])
