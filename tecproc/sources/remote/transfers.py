"""Requests to any store, with retries and a limit on how many run at once."""

import os
import random
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import platformdirs

from tecproc.core.credentials import s3_endpoint
from tecproc.formats.containers import MAX_EXPANDED_BYTES
from tecproc.formats.detect import FileKind, file_kind
from tecproc.sources.remote.addresses import Address
from tecproc.sources.remote.store import (
    Entry,
    Store,
    StoreError,
    TooManyConnectionsError,
    TransientError,
    local_entries,
    local_file_stamp,
)

_T = TypeVar("_T")

FIRST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 30.0
# A server that asks us to wait longer counts as down until then.
_LONGEST_WAIT_S = 120.0
# A circuit breaker: after this many failures in a row, a server is not asked for a while.
# Otherwise each of a thousand stations would wait out its own time-outs.
_FAILURES_IN_A_ROW, _PAUSED_S = 5, 60.0


@dataclass(frozen=True)
class Limits:
    cache: Path = field(default_factory=lambda: platformdirs.user_cache_path("tecproc"))
    cache_gb: float = 20.0
    parallel: int = 4
    retries: int = 3
    timeout_s: float = 30.0
    # Travels to the workers, as an archive's does.
    s3_endpoint: str | None = field(default_factory=s3_endpoint, repr=False)

    @property
    def cache_bytes(self) -> int:
        return int(self.cache_gb * 1e9)


@dataclass
class _Server:
    store: Store
    most_at_once: int
    running: int = 0
    failures: int = 0
    # Requests wait for the first of these times, and fail before the second.
    busy_until: float = 0.0
    paused_until: float = 0.0
    problem: str = ""
    changed: threading.Condition = field(default_factory=threading.Condition)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Waits until the server may be asked."""
        with self.changed:
            while (wait_s := self.busy_until - time.monotonic()) > 0 or self._is_full():
                self.changed.wait(wait_s if wait_s > 0 else None)
            if time.monotonic() < self.paused_until:
                raise StoreError(self.problem)
            self.running += 1
        try:
            yield
        finally:
            with self.changed:
                self.running -= 1
                self.changed.notify_all()

    def heed(self, error: TransientError) -> None:
        """Slows all requests down as the server asks."""
        with self.changed:
            self.problem, now = str(error), time.monotonic()
            if error.wait_s > _LONGEST_WAIT_S:
                self.paused_until = now + error.wait_s
            else:
                self.busy_until = max(self.busy_until, now + error.wait_s)
            if isinstance(error, TooManyConnectionsError):
                self.most_at_once = max(min(self.most_at_once, self.running) - 1, 1)

    def _is_full(self) -> bool:
        return self.running >= self.most_at_once


class Transfers:
    """Shared by all days and threads. Each method may raise StoreError."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._servers: dict[object, _Server] = {}
        self._lock = threading.Lock()

    def entries(self, folder: Address) -> list[Entry]:
        if not folder.scheme:
            return local_entries(folder)
        return self._request(folder, lambda store: store.entries(folder))

    def stamp(self, file: Address) -> str | None:
        if not file.scheme:
            return local_file_stamp(file)
        return self._request(file, lambda store: store.stamp(file))

    def download(self, file: Address, target: Path) -> None:
        self._request(file, lambda store: download_once(store, file, target))

    def delegate(self, file: Address, attempt: Callable[[], _T]) -> _T:
        """A request that another process makes, with the turns and retries of our own."""

        def ask(store: Store) -> _T:
            store.hang_up()  # Idle connections count against a server's limit too.
            return attempt()

        return self._request(file, ask)

    def _request(self, address: Address, ask: Callable[[Store], _T]) -> _T:
        server = self._server(address)
        for attempt in range(self.limits.retries + 1):
            if attempt:
                pause_s = min(FIRST_PAUSE_S * 2 ** (attempt - 1), _LONGEST_PAUSE_S)
                time.sleep(pause_s * random.uniform(0.5, 1))
            with server.turn():
                try:
                    answer = ask(server.store)
                except TransientError as error:
                    problem = str(error)
                    server.heed(error)
                else:
                    server.failures = 0
                    return answer
        server.failures += 1
        if server.failures >= _FAILURES_IN_A_ROW:
            server.paused_until = max(server.paused_until, time.monotonic() + _PAUSED_S)
        raise StoreError(problem)

    def _server(self, address: Address) -> _Server:
        key = address.scheme, address.host, address.login
        with self._lock:
            if key not in self._servers:
                store = open_store(address.scheme, self.limits)
                self._servers[key] = _Server(store, self.limits.parallel)
            return self._servers[key]


def open_store(scheme: str, limits: Limits) -> Store:
    """Imported late: a run on local files needs none of them."""
    if scheme == "s3":
        from tecproc.sources.remote.s3 import S3Store

        return S3Store(limits.timeout_s, limits.s3_endpoint)
    from tecproc.sources.remote.ftp import FtpStore
    from tecproc.sources.remote.http import BucketStore, WebStore

    if scheme == "ftp":
        return FtpStore(limits.timeout_s)
    return (BucketStore if scheme.startswith("s3+") else WebStore)(limits.timeout_s)


def _is_message(start: bytes, name: str) -> bool:
    """Whether a download is a server's message: markup, JSON, or text in place of a .gz or .Z."""
    if start.removeprefix(b"\xef\xbb\xbf").lstrip().startswith((b"<", b"{")):
        return True
    is_text = bool(re.fullmatch(rb"[\s -~]+", start))
    return is_text and name.endswith((".gz", ".Z")) and file_kind(start) is FileKind.UNKNOWN


def download_once(store: Store, file: Address, target: Path) -> None:
    with target.open("w+b") as stream:
        for chunk in store.chunks(file):
            stream.write(chunk)
            if stream.tell() > MAX_EXPANDED_BYTES:
                raise StoreError(f"it is over the limit of {MAX_EXPANDED_BYTES >> 20} MiB")
        stream.seek(0)
        if _is_message(stream.read(4096), file.name):
            raise StoreError("a web page came in its place, perhaps to ask for a login")
        os.fsync(stream.fileno())
