"""Atomic writes: a file is written under a temporary name, then renamed into place."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tecproc.core.errors import TecprocError


def write_atomically(path: Path, content: bytes) -> None:
    """Writes the file whole or not at all. An existing file is replaced."""
    try:
        with atomic_write(path) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise TecprocError(f"cannot write {path}: {error.strerror}") from error


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yields a temporary path, which is renamed to `path` unless the block fails."""
    with folder_beside(path) as folder:
        temporary = folder / path.name
        yield temporary
        flush(temporary)
        temporary.replace(path)


@contextmanager
def folder_beside(path: Path) -> Iterator[Path]:
    """A hidden temporary folder next to `path`: a rename is atomic only within a file system."""
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=".tecproc-draft-", dir=path.parent))
    except OSError as error:  # Its own text would name the temporary folder.
        raise TecprocError(f"cannot write {path}: {error.strerror}") from error
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def locked_folder(out: Path, command: str) -> Iterator[None]:
    """Creates the folder, and locks it against a second run of the command."""
    from filelock import FileLock, Timeout  # Slow to import.

    out.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(out / f".tecproc-{command}.lock").acquire(timeout=0)
    except Timeout:
        raise TecprocError(f"another tecproc {command} is writing to {out}") from None
    with lock:
        yield


def flush(path: Path) -> None:
    """Forces a file to disk, so that a power cut after a rename cannot leave it empty."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
