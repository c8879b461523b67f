"""Cholesky factors and their inverses, by LAPACK.

SciPy's Python wrappers hold the GIL, which would keep the solve to one core. So these call the
routines that it exports for Cython.
"""

import ctypes
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address

from tecproc.core.arrays import Floats
from tecproc.core.errors import UnusableDataError


def _routine(library: str, name: str, n_arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)


# For each precision: the factorisation, the triangular solve, and the number one.
_ROUTINES = {
    np.dtype(kind): (
        _routine("lapack", f"{letter}potrf", 5),
        _routine("blas", f"{letter}trsm", 11),
        ctypes.byref(kind(1)),
    )
    for letter, kind in (("s", ctypes.c_float), ("d", ctypes.c_double))
}


class Cholesky:
    """The factor L of a matrix L Lᵀ, from its upper triangle, which is overwritten.

    It works in the precision of the matrix.
    """

    def __init__(self, upper: Floats) -> None:
        # Fortran reads a C array transposed, so to LAPACK this is the lower triangle.
        self._factor = np.ascontiguousarray(upper)
        factorise, self._solve, self._one = _ROUTINES[upper.dtype]
        self.size, failure = len(upper), ctypes.c_int64()
        size = _integer(self.size)
        factorise(b"L", size, self._factor.ctypes.data, size, ctypes.byref(failure))
        if failure.value:
            raise UnusableDataError("the rays' covariance is singular")

    def whitened(self, rows: Floats) -> Floats:
        """L⁻¹ times a vector, or times each row of a matrix."""
        return self._divide(np.array(rows, self._factor.dtype, order="C"), b"N")

    def transposed_solve(self, rows: Floats) -> Floats:
        """L⁻ᵀ times a vector, or times each row of a matrix."""
        return self._divide(np.array(rows, self._factor.dtype, order="C"), b"T")

    def solve(self, vector: Floats) -> Floats:
        """(L Lᵀ)⁻¹ times a vector, or times each row of a matrix."""
        return self._divide(self.whitened(vector), b"T")

    def inverse_rows(self, first: int, stop: int) -> Floats:
        """L⁻¹[first:stop, :stop]: it gives those variables' standardised conditional residuals."""
        return self._divide(np.eye(stop - first, stop, first, self._factor.dtype), b"T")

    def _divide(self, rows: Floats, transpose: bytes) -> Floats:
        """A triangular solve in place, with as much of the factor as the rows are long."""
        assert 0 < rows.shape[-1] <= self.size
        length, count = _integer(rows.shape[-1]), _integer(rows.size // rows.shape[-1])
        factor = self._factor.ctypes.data, _integer(self.size)
        self._solve(
            b"L", b"L", transpose, b"N", length, count, self._one, *factor, rows.ctypes.data, length
        )
        return rows


def _integer(value: int) -> object:
    """On a little-endian machine, this suits a LAPACK with integers of 32 bits or of 64."""
    return ctypes.byref(ctypes.c_int64(value))
