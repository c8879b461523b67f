"""Runs the steps of a solution: here and now, or as tasks on a cluster."""

from collections.abc import Callable
from typing import Any

from tecproc.network.solver.threads import one_blas_thread

# What `submit` returns. It stands for its result as an argument of another step, also within a list
# or a dict. Here it is the result itself.
Future = Any


class Executor:
    """Calls each step at once. A step that runs alone may use `threads`."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def submit(self, function: Callable[..., Any], *args: Any) -> Future:
        """A step must not change its arguments: a cluster may run it twice."""
        with one_blas_thread():
            return function(*args)

    def gather(self, futures: Future) -> Any:
        """The result of a future, or those of a list or dict of them."""
        return futures


IN_PROCESS = Executor()
