"""The folder or S3 prefix of a mirror. Each file in it is replaced whole or not at all."""

import json
import mimetypes
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from tecproc.archive.location import Bucket, locate
from tecproc.core.errors import ArchiveError, TecprocError, UsageError
from tecproc.exports.destination import (
    check_outside_archives,
    check_outside_s3_archives,
    failures_of,
)

# What a mirror knows of itself. Readers need none of it.
PRIVATE = ".tecproc-mirror"
_MARK, _OWNER = f"{PRIVATE}/format", f"{PRIVATE}/owner"
_FORMAT = b"1"
_REQUESTS_AT_ONCE = 16
# Long enough for another run's last requests to arrive.
_HANDOVER_S = 3


class MirrorFiles:
    """Names are relative, with slashes. A name that is removed or copied may be a folder's."""

    url: str

    def read(self, name: str) -> bytes | None:
        raise NotImplementedError

    def names(self, folder: str) -> list[str]:
        """What a folder holds, but not what its own folders do."""
        raise NotImplementedError

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Writes them in any order."""
        raise NotImplementedError

    def remove(self, name: str) -> None:
        raise NotImplementedError

    def copy(self, source: str, target: str) -> None:
        """Makes `target` what `source` is, even if that is nothing."""
        raise NotImplementedError

    def read_json(self, name: str) -> Any:
        content = self.read(name)
        try:
            return None if content is None else json.loads(content)
        except ValueError:
            raise TecprocError(f"{self.url}/{name} is damaged; delete it and try again") from None

    def write_json(self, name: str, document: object) -> None:
        self.write({name: json.dumps(document, separators=(",", ":")).encode()})


def open_mirror(url: str) -> AbstractContextManager[MirrorFiles]:
    """For one writer at a time. Refuses a place that holds anything but a mirror."""
    return _opened(url, alone=True)


def beside_mirror(url: str) -> AbstractContextManager[MirrorFiles]:
    """For files that the mirror's writer does not touch. It neither waits for it nor stops it."""
    return _opened(url, alone=False)


@contextmanager
def _opened(url: str, alone: bool) -> Iterator[MirrorFiles]:
    try:
        location = locate(url)
    except ArchiveError:
        raise UsageError("a mirror is a folder or s3://BUCKET/PREFIX") from None
    opened = (
        _on_s3(location, alone) if isinstance(location, Bucket) else _in_folder(location.url, alone)
    )
    with failures_of(location.url), opened as files:
        yield files


def _require_mirror(files: MirrorFiles) -> None:
    if (found := files.read(_MARK)) not in (None, _FORMAT):
        raise TecprocError(f"a newer tecproc made the mirror {files.url}; upgrade tecproc")
    if found is None:
        for name in files.names(""):
            if not name.startswith((".", "lost+found")):
                raise TecprocError(
                    f"{files.url} is not a mirror and is not empty (it holds {name}); "
                    "choose a new or empty folder"
                )


@contextmanager
def _in_folder(url: str, alone: bool) -> Iterator[MirrorFiles]:
    files, root = _Folder(url, "unfinished" if alone else "unfinished-beside"), Path(url)
    if root.is_file():
        raise TecprocError(f"{root} is a file, and a mirror is a folder")
    check_outside_archives(root / PRIVATE)
    _require_mirror(files)
    (root / PRIVATE).mkdir(parents=True, exist_ok=True)
    with FileLock(root / PRIVATE / "lock") if alone else nullcontext():
        files.write({_MARK: _FORMAT})
        yield files


class _Folder(MirrorFiles):
    def __init__(self, url: str, draft: str) -> None:
        self.url, self._root, self._draft = url, Path(url), draft

    def read(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return (self._root / name).read_bytes()
        return None

    def names(self, folder: str) -> list[str]:
        path = self._root / folder
        return sorted(own.name for own in path.iterdir()) if path.is_dir() else []

    def write(self, contents: Mapping[str, bytes]) -> None:
        temporary = self._root / PRIVATE / self._draft
        for name, content in contents.items():
            (self._root / name).parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(content)
            temporary.replace(self._root / name)

    def remove(self, name: str) -> None:
        if (path := self._root / name).is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def copy(self, source: str, target: str) -> None:
        self.remove(target)
        old, new = self._root / source, self._root / target
        if old.is_dir():
            shutil.copytree(old, new, copy_function=_link)
        elif old.exists():
            new.parent.mkdir(parents=True, exist_ok=True)
            _link(old, new)


def _link(source: Path | str, target: Path | str) -> None:
    """No file is ever changed in place, so a hard link is as good as a copy."""
    try:
        os.link(source, target)
    except OSError:  # Some file systems have none.
        shutil.copyfile(source, target)


@contextmanager
def _on_s3(bucket: Bucket, alone: bool) -> Iterator[MirrorFiles]:
    """S3 has no lock that ends with its process. So a new run takes over, and an old one stops."""
    with bucket.files() as system, ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        files = _Prefix(bucket.url, system, pool)
        check_outside_s3_archives(system, bucket.url)
        _require_mirror(files)
        if alone:
            contested, files.token = files.read(_OWNER) is not None, uuid.uuid4().hex.encode()
            system.pipe_file(f"{bucket.url}/{_OWNER}", files.token)
            time.sleep(_HANDOVER_S * contested)
        files.write({_MARK: _FORMAT})
        yield files
        if alone:
            files.remove(_OWNER)


class _Prefix(MirrorFiles):
    def __init__(self, url: str, system: Any, pool: ThreadPoolExecutor) -> None:
        self.url, self._system, self._pool = url, system, pool
        # Of the run that owns the mirror.
        self.token = b""

    def read(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return bytes(self._system.cat_file(f"{self.url}/{name}"))
        return None

    def names(self, folder: str) -> list[str]:
        key = f"{self.url.removeprefix('s3://')}/{folder}".rstrip("/")
        with suppress(FileNotFoundError):
            return sorted({own.removeprefix(key).strip("/") for own in self._system.ls(key)} - {""})
        return []

    def write(self, contents: Mapping[str, bytes]) -> None:
        def put(name: str) -> None:
            kind, packing = mimetypes.guess_type(name)
            kind = kind if kind and not packing else "application/octet-stream"
            self._system.pipe_file(f"{self.url}/{name}", contents[name], ContentType=kind)

        self._each(put, list(contents))

    def remove(self, name: str) -> None:
        url = f"{self.url}/{name}"
        self._each(lambda end: self._system.rm_file(url + end), self._endings(url))

    def copy(self, source: str, target: str) -> None:
        self.remove(target)
        old, new = f"{self.url}/{source}", f"{self.url}/{target}"
        self._each(lambda end: self._system.cp_file(old + end, new + end), self._endings(old))

    def _endings(self, url: str) -> list[str]:
        """What follows `url` in the name of each file at or under it."""
        key = url.removeprefix("s3://")
        found = self._system.find(url, detail=True).items()
        return [name.removeprefix(key) for name, details in found if details["size"]]

    def _each(self, request: Callable[[str], object], names: list[str]) -> None:
        for first in range(0, len(names), 4 * _REQUESTS_AT_ONCE):
            if self.token and self.read(_OWNER) != self.token:
                raise TecprocError(f"another run has taken over {self.url}, and will finish it")
            list(self._pool.map(request, names[first : first + 4 * _REQUESTS_AT_ONCE]))
