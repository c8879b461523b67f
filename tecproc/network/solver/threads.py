"""Spreads the solve's compiled loops over threads, with results in a fixed order."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar, cast

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# Sums are always cut into this many pieces, so that the number of threads cannot change a bit.
PIECES = 4


def thread_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> list[_Result]:
    return list(map(function, items) if threads == 1 else _pool(threads).map(function, items))


def run_both(
    first: Callable[[], _Item], second: Callable[[], _Result], threads: int
) -> tuple[_Item, _Result]:
    """Runs two functions at once, for their results. Both may call `thread_map`."""
    if threads == 1:
        return first(), second()
    with ThreadPoolExecutor(1) as aside:
        other = aside.submit(second)
        return first(), other.result()


def one_blas_thread() -> AbstractContextManager[object]:
    """With more, BLAS sums in another order, and the numbers would depend on the machine."""
    return cast(AbstractContextManager[object], _libraries().limit(limits=1))


@cache
def _libraries() -> ThreadpoolController:
    """Kept, because finding them takes longer than many a step."""
    import scipy.linalg  # noqa: F401  It has a BLAS of its own.

    return ThreadpoolController()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """Kept, because an iteration is too short to start threads for."""
    return ThreadPoolExecutor(threads)
