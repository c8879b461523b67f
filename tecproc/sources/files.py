"""Lists and reads input files on this machine. A bundle is listed as if it were a folder."""

import glob
import hashlib
import io
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from tecproc.core.errors import FormatError, TecprocError, UsageError, memory_for
from tecproc.formats.bundles import Member, may_be_bundle, unpack
from tecproc.formats.containers import (
    MAX_EXPANDED_BYTES,
    Content,
    expand,
    expand_head,
    read_content,
)
from tecproc.formats.detect import FileKind, file_kind
from tecproc.sources.index import Index, stored_path


class UnavailableError(TecprocError):
    """A file could not be read or fetched this time; a later try may succeed."""


@dataclass(frozen=True, order=True)
class PinnedFile:
    """A file and its checksum when it was chosen. Reading it fails if it has changed since."""

    sha256: str
    name: str
    location: str
    size: int = 0
    # Why it has no checksum.
    problem: str = ""
    # Where a download came from, without credentials, and that source's stamp for it.
    source: str = ""
    stamp: str = ""
    # A download's marker name, since its header may be on another machine.
    marker: str | None = field(default=None, compare=False)
    _carried: bytes | UnavailableError | None = field(default=None, compare=False, repr=False)

    @classmethod
    def at(cls, location: str, index: Index | None = None) -> "PinnedFile":
        try:
            checksum, size = (index or Index()).about(location, "sum", lambda: _checksum(location))
            return cls(checksum, file_name(location), location, size)
        except OSError as error:
            return cls("", file_name(location), location, problem=error.strerror or str(error))
        except FormatError as error:
            return cls("", file_name(location), location, problem=error.problem)

    def read(self) -> Content:
        return expand(self.raw(), self.name)

    def carrying(self) -> "PinnedFile":
        """A copy that holds its bytes, for a worker that shares no disk with us."""
        try:
            return replace(self, _carried=self.raw())
        except FormatError as error:  # For the reader to report, as it would on this machine.
            return replace(self, problem=self.problem or error.problem)

    def among(self, contents: Mapping[str, bytes], why_not: str = "") -> "PinnedFile":
        """A copy that holds those of the `contents`, by checksum, that are its own."""
        absent = UnavailableError(f"{self.name}: {why_not or 'changed during the run'}")
        return replace(self, _carried=contents.get(self.sha256, absent))

    def raw(self) -> bytes:
        """The bytes as stored."""
        if self.problem:
            raise FormatError(self.name, f"cannot be read: {self.problem}")
        if isinstance(self._carried, UnavailableError):
            raise self._carried
        if self._carried is not None:
            return self._carried
        raw = _read_bytes(self.location)
        if hashlib.sha256(raw).hexdigest() != self.sha256:
            raise UnavailableError(f"{self.name}: changed during the run")
        return raw


def list_files(places: Iterable[str], index: Index | None = None) -> list[str]:
    """The files of paths, folders at any depth, globs and bundles: each once, sorted."""
    found = {
        os.path.realpath(path): path
        for place in sorted(places)
        for path in ([Path(place)] if index and index.vouches_for(place) else _files(place))
    }
    paths = (str(path.absolute()) for path in found.values())
    return sorted({file for path in paths for file in _members(path, index) or [path]})


def read_contents(path: Path, kinds: Collection[FileKind]) -> list[Content]:
    """A file's content, whatever its kind; or that of a bundle's members of these kinds."""
    if not (members := _members(str(path))):
        return [read_content(path)]
    return [read_whole(member) for member in members if file_kind(read_head(member).data) in kinds]


def _members(location: str, index: Index | None = None) -> list[str]:
    """The locations of a bundle's data files. Any other file has none."""
    try:
        names = (index or Index()).about(location, "members", lambda: _member_names(location))
    except OSError:
        return []  # It shows again when the file is read.
    return [f"{location}/{name}" for name in names]


def _member_names(location: str) -> list[str]:
    return list(_names_in(location, _version(Path(location))))


@lru_cache(100_000)  # A watched folder is listed every few seconds.
def _names_in(path: str, version: object) -> tuple[str, ...]:
    with Path(path).open("rb") as stream:
        return tuple(_unpacked(path, version)) if may_be_bundle(stream) else ()


@lru_cache(2)  # Observations and orbits may each come in one.
def _unpacked(path: str, version: object) -> dict[str, Member]:
    try:
        return unpack(_read_bytes(path), file_name(path))
    except FormatError as error:
        return {"(all files)": str(error)}


def _version(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _open(location: str) -> io.BufferedReader | io.BytesIO:
    if (path := stored_path(location)) == Path(location):
        return path.open("rb")
    members = _unpacked(str(path), _version(path))
    member = members.get(Path(location).relative_to(path).as_posix(), f"it is not in {path.name}")
    if isinstance(member, str):
        raise FormatError(file_name(location), member)
    return io.BytesIO(member)


def file_name(location: str) -> str:
    return storable(Path(location).name)


def storable(path: str) -> str:
    """The path as valid Unicode, whatever its encoding on disk."""
    return os.fsencode(path).decode(errors="replace")


def read_head(location: str) -> Content:
    """The start of a file's expanded content."""
    name = file_name(location)
    try:
        with _open(location) as stream:
            return Content(name, expand_head(stream, name))
    except OSError as error:
        raise _unavailable(location, error) from error


def read_whole(location: str) -> Content:
    return expand(_read_bytes(location), file_name(location))


def read_start(location: str, size: int) -> bytes:
    """Up to `size` bytes, as they are on disk."""
    try:
        with Path(os.path.expanduser(location)).open("rb") as stream:  # noqa: PTH111
            return stream.read(size)
    except OSError as error:
        raise _unavailable(location, error) from error


def _checksum(location: str) -> tuple[str, int]:
    with _open(location) as stream:
        digest = hashlib.file_digest(stream, "sha256")
        return digest.hexdigest(), stream.seek(0, os.SEEK_END)


def _read_bytes(location: str) -> bytes:
    try:
        if stored_path(location).stat().st_size > MAX_EXPANDED_BYTES:
            limit = f"is over the limit of {MAX_EXPANDED_BYTES >> 20} MiB"
            raise FormatError(file_name(location), limit)
        with memory_for(file_name(location)), _open(location) as stream:
            return stream.read()
    except OSError as error:
        raise _unavailable(location, error) from error


def _unavailable(location: str, error: OSError) -> UnavailableError:
    return UnavailableError(f"{file_name(location)}: cannot be read: {error.strerror or error}")


def _files(place: str) -> Iterator[Path]:
    if "://" in place:
        raise UsageError("inputs must be local files, folders or globs, not URLs")
    text = os.path.expanduser(place)  # noqa: PTH111 (Path's own raises on an unknown user)
    if os.path.exists(text):  # noqa: PTH110 (Path's own raises on an overlong name)
        matches = [text]
    elif not (matches := sorted(glob.glob(text, recursive=True))):  # noqa: PTH207
        problem = "matches no file" if glob.has_magic(text) else "does not exist"
        raise TecprocError(f"{place} {problem}")
    for path in map(Path, matches):
        if path.is_dir():
            yield from _walk(path)
        elif path.is_file():
            yield path


def _walk(top: Path) -> Iterator[Path]:
    """A folder's files at any depth, but no hidden ones, which are often unfinished downloads."""
    seen = {top.resolve()}  # Links are followed, but into no folder twice.
    for folder, folders, names in os.walk(top, onerror=_refuse, followlinks=True):
        visible = sorted(name for name in folders if not name.startswith("."))
        real = {Path(folder, name).resolve(): name for name in visible}
        folders[:] = [name for path, name in real.items() if path not in seen]
        seen.update(real)
        paths = (Path(folder, name) for name in sorted(names) if not name.startswith("."))
        yield from (path for path in paths if path.is_file())


def _refuse(error: OSError) -> None:
    if Path(error.filename).name != "lost+found":
        raise UnavailableError(f"{error.filename} cannot be listed: {error.strerror}")
