"""Checks that the workers of someone else's cluster run the same code as the flow."""

from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any

from distributed import Client
from threadpoolctl import threadpool_limits

import tecproc_tasks.station  # noqa: F401 (loads each BLAS before it is limited)
from tecproc.core.credentials import scrubbed_errors
from tecproc.core.errors import TecprocError
from tecproc.sources.day_inputs import PROCESSING_REVISION


@cache
def build() -> str:
    """What decides the numbers, and the form of the sessions that travel between processes."""
    return (
        f"tecproc {version('tecproc')} (revision {PROCESSING_REVISION}, "
        f"icechunk {version('icechunk')})"
    )


def require_build(who: str, theirs: str, flows: str) -> None:
    if theirs != flows:
        raise TecprocError(f"{who} has {theirs}, and the flow has {flows}; install the same on all")


def is_foreign(client: Client) -> bool:
    """Whether the cluster is someone else's, whose workers may not see this disk."""
    return client.cluster is None


def call_on(client: Client, function: Callable[..., Any]) -> tuple[Any, ...]:
    """What to submit, before the function's own arguments."""
    return (on_same_build, build(), function) if is_foreign(client) else (function,)


@scrubbed_errors()
def on_same_build(flows: str, function: Callable[..., Any], *args: Any) -> Any:
    """Around each task, since a worker may join at any time."""
    require_build("a Dask worker", build(), flows)
    _limit_blas()
    return function(*args)


@cache
def _limit_blas() -> None:
    """BLAS sums in another order with more threads."""
    threadpool_limits(1)
