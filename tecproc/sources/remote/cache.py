"""Downloads, kept within a size limit, which any number of processes may share.

`files/` has one entry for each URL and stamp, and may be trimmed at any time. A running day reads
hard links in a folder of its own under `held/`, so trimming never takes a file from it.
"""

import fcntl
import os
import shutil
import tempfile
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

# A folder this young may be one that its owner is about to lock.
ABANDONED_AFTER_S = 60.0


class Lease:
    """Protects downloads from trimming while it lives. It touches no disk until it is used.

    With `limit_bytes`, it trims the cache as it ends.
    """

    def __init__(self, cache: Path, limit_bytes: int | None = None) -> None:
        self.cache, self._limit_bytes = cache, limit_bytes
        self._folder: Path | None = None
        self._lock = threading.Lock()

    def hold(self, key: str, name: str, download: Callable[[Path], object], reuse: bool) -> str:
        """A path to the cached file. A download is cached only if `download` returns true."""
        held = Path(tempfile.mkdtemp(dir=self._own_folder())) / name
        cached = self.cache / "files" / key
        if reuse:
            with suppress(FileNotFoundError):
                os.utime(cached)
                _link(cached, held)
                return str(held)
        if download(held) and reuse:
            _link(held, spare := held.with_name(f".{key}"))
            spare.replace(cached)
        return str(held)

    def trim(self) -> None:
        if self._folder and self._limit_bytes is not None:
            trim_cache(self.cache, self._limit_bytes)

    def _own_folder(self) -> Path:
        with self._lock:
            if self._folder is None:
                for part in ("files", "held"):
                    (self.cache / part).mkdir(parents=True, exist_ok=True)
                folder = Path(tempfile.mkdtemp(dir=self.cache / "held"))
                # The system drops the lock when the process dies, however it dies.
                fcntl.flock(handle := os.open(folder, os.O_RDONLY), fcntl.LOCK_SH)
                weakref.finalize(self, _release, folder, handle, self.cache, self._limit_bytes)
                self._folder = folder
            return self._folder


def _link(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:  # Some file systems have no hard links.
        shutil.copyfile(source, target)


def _release(folder: Path, handle: int, cache: Path, limit_bytes: int | None) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    os.close(handle)
    if limit_bytes is not None:
        trim_cache(cache, limit_bytes)


def trim_cache(cache: Path, limit_bytes: int) -> None:
    """Removes what dead processes held, then the files that have gone unused for longest."""
    for folder in cache.glob("held/*"):
        with suppress(OSError):
            _remove_if_abandoned(folder)
    files = []
    for path in cache.glob("files/*"):
        with suppress(OSError):
            files.append((path.stat(), path))
    excess = sum(stat.st_size for stat, _ in files) - limit_bytes
    for stat, path in sorted(files, key=lambda file: file[0].st_mtime_ns):
        if excess > 0 and stat.st_nlink == 1:
            with suppress(OSError):
                path.unlink()
            excess -= stat.st_size


def _remove_if_abandoned(folder: Path) -> None:
    if time.time() - folder.stat().st_mtime < ABANDONED_AFTER_S:
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        shutil.rmtree(folder)
    finally:
        os.close(handle)
