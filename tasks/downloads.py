"""Downloads as Dask tasks, whose results are the bytes. They stay on the workers.

The flow gives each try its turn, so one process keeps a server's limits, pauses and retries.
If a worker is lost, Dask runs its downloads again; checksums tell if a file has changed since.
"""

import asyncio
import hashlib
import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker, Semaphore, get_worker, secede

from tecproc.sources.files import PinnedFile, UnavailableError
from tecproc.sources.remote.addresses import Address
from tecproc.sources.remote.cache import Lease, trim_cache
from tecproc.sources.remote.downloads import Download, cache_key, take
from tecproc.sources.remote.search import Offer
from tecproc.sources.remote.store import StoreError
from tecproc.sources.remote.transfers import Limits, Transfers, download_once, open_store
from tecproc_tasks.builds import call_on, is_foreign

# Above all stages: while a download waits, it holds one of the server's few turns.
_PRIORITY = 10
# An S3 client is slow to make.
_kept_store = cache(open_store)


@dataclass(frozen=True)
class _Order:
    offer: Offer
    day: date
    limits: Limits
    # Whether the worker is someone else's, and so has a cache of its own.
    foreign: bool


@dataclass(frozen=True)
class _Fetched:
    download: Download = field(repr=False)
    # By checksum: the file, or a bundle's members.
    contents: Mapping[str, bytes] = field(repr=False)

    def __sizeof__(self) -> int:
        """Dask goes by this to keep tasks beside their data, and to spill to disk."""
        return sum(map(len, self.contents.values()))


@dataclass(frozen=True)
class _Failed:
    """Returned and not raised, since Dask would log each try."""

    order: _Order
    error: StoreError | UnavailableError


class WorkerDownloader:
    """The `Downloader` of one day."""

    def __init__(self, client: Client) -> None:
        self._client, self._workers = client, list(client.nthreads())

    def fetch(self, offer: Offer, day: date, transfers: Transfers) -> Download:
        order = _Order(offer, day, transfers.limits, is_foreign(self._client))
        try:
            future = transfers.delegate(offer.address, partial(self._try, order))
            found: Download | _Failed = self._submit(_without_bytes, future).result()
        except KilledWorker:
            raise StoreError("each worker that tried it died, perhaps for lack of memory") from None
        if isinstance(found, _Failed):
            raise found.error
        return replace(found, handle=future)

    def trim(self, transfers: Transfers) -> None:
        limits = transfers.limits
        if is_foreign(self._client):
            self._client.run(_trim_own_cache, limits.cache_bytes, on_error="ignore")
        else:
            trim_cache(limits.cache, limits.cache_bytes)

    def _try(self, order: _Order) -> "Future[Any]":
        # A file prefers the same worker in each run, as that one has it in its cache.
        key = cache_key(order.offer)
        ranked = sorted(
            self._workers, key=lambda worker: hashlib.sha256(f"{worker}{key}".encode()).digest()
        )
        where = {"workers": ranked[:1], "allow_other_workers": True} if ranked else {}
        future = self._submit(download, order, **where)
        if error := future.exception():
            raise error
        # The type is known without a transfer of the result.
        if future.type is not _Fetched and isinstance(outcome := future.result(), _Failed):
            raise outcome.error
        return future

    def _submit(self, function: Callable[..., Any], *args: Any, **options: Any) -> "Future[Any]":
        key, call = f"{function.__name__}-{uuid.uuid4().hex}", call_on(self._client, function)
        future: Future[Any] = self._client.submit(
            *call, *args, key=key, priority=_PRIORITY, **options
        )
        return future


def download(order: _Order) -> _Fetched | _Failed:
    """One try. While it waits for the server, the worker goes on with other tasks."""
    try:
        return _fetch(order, secede)
    except (StoreError, UnavailableError) as error:
        return _Failed(order, error)


def on_downloads(
    function: Callable[..., Any],
    files: Sequence[PinnedFile],
    downloads: Mapping[str, _Fetched | _Failed],
    *args: Any,
) -> Any:
    """`function(files, *args)`, with the bytes of those files that are `downloads`, by location."""
    filled = [_filled(f, downloads[f.location]) if f.location in downloads else f for f in files]
    return function(filled, *args)


def brought_here(files: Sequence[PinnedFile], handles: Mapping[str, Any]) -> list[PinnedFile]:
    """The files in a form that this process can read."""
    here = []
    for file in files:
        if future := handles.get(file.location):
            file = future.client.submit(_filled, file, future, priority=_PRIORITY).result()
        here.append(file)
    return here


def _filled(file: PinnedFile, outcome: _Fetched | _Failed) -> PinnedFile:
    """A failure is that of Dask's one try, after a worker was lost. So it gets its retries here."""
    if isinstance(outcome, _Failed):
        order = outcome.order
        try:
            outcome = Transfers(order.limits).delegate(order.offer.address, partial(_fetch, order))
        except (StoreError, UnavailableError) as error:
            return file.among({}, f"was lost with a worker, and cannot be fetched again: {error}")
    return file.among(outcome.contents)


def _without_bytes(outcome: _Fetched | _Failed) -> Download | _Failed:
    return outcome.download if isinstance(outcome, _Fetched) else outcome


def _fetch(order: _Order, before_request: Callable[[], object] = lambda: None) -> _Fetched:
    limits = order.limits

    def request(address: Address, target: Path) -> None:
        # For the downloads that Dask repeats, which have no turn from the flow.
        with _turns(get_worker().id, address.host, limits.parallel):
            before_request()
            store = (_kept_store if address.scheme == "s3" else open_store)(address.scheme, limits)
            try:
                download_once(store, address, target)
            finally:
                store.hang_up()

    lease = Lease(_own_cache() if order.foreign else limits.cache)
    found, contents = take(order.offer, order.day, lease, request), {}
    for file in found.files:
        if not file.problem:
            contents[file.sha256] = file.raw()
    return _Fetched(found, contents)


@cache
def _turns(worker_id: str, host: str, parallel: int) -> Semaphore:
    """One for each worker and server, since Dask keeps each alive by a timer of its own."""
    return Semaphore(parallel, f"tecproc {host} {parallel}")


def _own_cache() -> Path:
    return Path(os.environ.get("TECPROC_CACHE") or Limits().cache).expanduser().absolute()


async def _trim_own_cache(limit_bytes: int) -> None:
    await asyncio.to_thread(trim_cache, _own_cache(), limit_bytes)
