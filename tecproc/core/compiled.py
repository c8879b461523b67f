"""Compiles hot loops with numba, cached on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tecproc.core.arrays import Ints

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile with every index checked: for anything that input files can steer."""
    return _compile(function, boundscheck=True)


def scanner(function: _Function) -> _Function:
    """Like `compiled`, for functions that run for every byte or sample and allocate nothing.

    They need no reference counts, which would cost more than the work in each call.
    """
    return _compile(function, boundscheck=True, _nrt=False, forceinline=True)


def vectorised(function: _Function) -> _Function:
    """Compile for SIMD, unchecked: for arithmetic on finite numbers that loops over shapes.

    Such a function may call only `inlined` ones. Any other would be optimised once more in the
    cached copy, whose sums would then round differently from a fresh one's.
    """
    return _compile(function, fastmath=True)


def inlined(function: _Function) -> _Function:
    """For a part of a `vectorised` function."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def _compile(function: _Function, **options: bool) -> _Function:
    # numba caches beside the source, else in the user's cache folder, and raises if neither
    # can be written.
    try:
        result = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:
        result = numba.njit(nogil=True, error_model="numpy", **options)(function)
    return cast(_Function, result)


@scanner
def byte(text: Ints, at: int) -> int:
    """`text[at]` without numba's test for a negative index."""
    return int(text[np.uintp(at)])


@compiled
def load_compiler() -> None:
    """Does nothing. Calling it starts numba (tenths of a second), which later forks inherit."""
