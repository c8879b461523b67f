"""Puts an export on disk or S3, whole or not at all, and replaces only an earlier export."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import Any

import netCDF4

from tecproc.archive.location import Bucket, storage_errors
from tecproc.archive.read.variables import ADDED_TO_RAYS
from tecproc.core.atomic_write import atomic_write, flush, folder_beside
from tecproc.core.errors import TecprocError, UsageError
from tecproc.exports.tables import COLUMNS, OPTIONAL_COLUMNS

SIGNATURE = "tecproc export"
# Lists, one to a line, what the export put in its folder.
CONTENTS = ".tecproc-export"
CATALOG = "catalog.yaml"

_ARCHIVE_MARK = "refs/branch.main/ref.json"
# On S3, where a new export waits and the old one is kept, until the one has replaced the other.
_NEW, _OLD = ".tecproc-new", ".tecproc-old"
_PARQUET_TAIL_BYTES = 1 << 22
_IN_ZARR_STORE = re.compile(r"zarr\.json|\w+/(zarr\.json|c(/\d+)+)")


def _list_contents(folder: Path) -> None:
    (folder / CONTENTS).write_text("\n".join(sorted(path.name for path in folder.iterdir())))


def _files_in(folder: Path) -> Iterator[str]:
    for path in folder.rglob("*"):
        if path.is_symlink() or not path.is_dir():
            yield path.relative_to(folder).as_posix()


def _is_exported_file(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1024).decode("utf-8-sig", "replace")
    if head[1:4] == "HDF":
        return _is_exported_netcdf(path)
    if head.startswith("PAR1"):
        with path.open("rb") as file:  # The metadata end the file.
            file.seek(max(path.stat().st_size - _PARQUET_TAIL_BYTES, 0))
            return SIGNATURE.encode() in file.read()
    first_line = head.partition("\n")[0]
    if first_line.startswith("%=BIA") or first_line.endswith("IONEX VERSION / TYPE"):
        return SIGNATURE in head
    return _required(first_line.split(",")) in map(_required, COLUMNS.values())


def _required(columns: list[str]) -> list[str]:
    optional = {*OPTIONAL_COLUMNS, *(ADDED_TO_RAYS if "stec" in columns else ())}
    return [name for name in columns if name not in optional]


def _check_contents(place: Path | str, names: Iterable[str], listed: str) -> None:
    own = {CONTENTS, *listed.splitlines()}
    for name in names:
        top, _, rest = name.partition("/")
        if top not in own or (rest and not _IN_ZARR_STORE.fullmatch(rest)):
            raise TecprocError(
                f"{place} holds {name}, which is not part of an earlier export; "
                "choose a new or empty folder for --out"
            )


def check_overwrite(place: Path | str, overwrite: bool) -> None:
    if not overwrite:
        raise TecprocError(f"{place} exists; --overwrite replaces it")


def _is_exported_netcdf(path: Path) -> bool:
    try:
        with netCDF4.Dataset(path) as file:
            history = str(getattr(file, "history", ""))
    except OSError:
        return False
    # Programs that derive a file from ours add a line.
    return SIGNATURE in history and "\n" not in history


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Atomic write: yields a temporary file, which then becomes `path`."""
    _check_file(path, overwrite)
    check_outside_archives(path)
    with atomic_write(path) as temporary:
        yield temporary
        _check_file(path, overwrite)


@contextmanager
def new_folder(path: Path, overwrite: bool) -> Iterator[Path]:
    """Gives an empty folder to fill, which then becomes `path`."""
    _check_folder(path, overwrite)
    check_outside_archives(path)
    with folder_beside(path) as scratch:
        temporary, old = scratch / "new", scratch / "old"
        temporary.mkdir()
        yield temporary
        _list_contents(temporary)
        for name in _files_in(temporary):
            flush(temporary / name)
        _check_folder(path, overwrite)
        try:
            if path.exists():
                path.rename(old)
            temporary.rename(path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)


def check_outside_archives(path: Path) -> None:
    if archive := next((up for up in path.parents if (up / _ARCHIVE_MARK).exists()), None):
        raise UsageError(f"{path} is inside the archive {archive}; choose another --out")


def _check_file(path: Path, overwrite: bool) -> None:
    if path.exists():
        if not (path.is_file() and _is_exported_file(path)):
            raise TecprocError(f"{path} exists and is not an earlier export; choose another --out")
        check_overwrite(path, overwrite)


def _check_folder(path: Path, overwrite: bool) -> None:
    if not path.exists():
        return
    if not path.is_dir():
        raise TecprocError(f"{path} is a file, and this export is a folder; choose another --out")
    if path.is_mount() or path == Path.cwd():
        raise UsageError(f"an export is a folder of its own: try --out {path / 'export'}")
    if any(path.iterdir()):
        contents = path / CONTENTS
        listed = contents.read_text(errors="replace") if contents.is_file() else ""
        _check_contents(path, _files_in(path), listed)
        check_overwrite(path, overwrite)


@contextmanager
def new_prefix(bucket: Bucket, overwrite: bool) -> Iterator[Path]:
    """Gives an empty folder to fill with Zarr stores and a catalog, which is then uploaded."""
    with _s3(bucket) as files:
        _check_prefix(files, bucket.url, overwrite)
    with tempfile.TemporaryDirectory(prefix="tecproc-export-") as temporary:
        yield Path(temporary)
        with _s3(bucket) as files:
            put = _replace if _check_prefix(files, bucket.url, overwrite) else _upload
            put(files, Path(temporary), bucket.url)


@contextmanager
def _s3(bucket: Bucket) -> Iterator[Any]:
    with failures_of(bucket.url), bucket.files() as files:
        yield files


@contextmanager
def failures_of(url: str) -> Iterator[None]:
    """As `storage_errors`, for a place that is no archive."""
    try:
        with storage_errors(url):
            yield
    except TecprocError as error:
        error.args = (re.sub(f"^archive (?={re.escape(url)}:)", "", str(error)),)
        raise


def check_outside_s3_archives(files: Any, url: str) -> None:
    key = PurePosixPath(url.removeprefix("s3://"))
    for up in (key, *key.parents[:-1]):
        if files.exists(f"{up}/{_ARCHIVE_MARK}"):
            raise UsageError(f"{url} is inside the archive s3://{up}; choose another --out")


def _check_prefix(files: Any, url: str, overwrite: bool) -> bool:
    """Whether there is an earlier export. Raises unless it may be replaced."""
    check_outside_s3_archives(files, url)
    if not _names(files, url):
        return False
    names = _exported_names(files, url)
    listed = files.cat_file(f"{url}/{CONTENTS}") if CONTENTS in names else b""
    _check_contents(url, names, listed.decode(errors="replace"))
    check_overwrite(url, overwrite)
    return True


def _names(files: Any, url: str) -> list[str]:
    key = url.removeprefix("s3://")
    # Some servers keep an empty object for each folder, even after its files are gone.
    return [
        name.removeprefix(f"{key}/")
        for name, details in files.find(url, detail=True).items()
        if details["size"] or not (name.endswith("/") or name == key)
    ]


def _exported_names(files: Any, url: str) -> list[str]:
    return [name for name in _names(files, url) if not name.startswith((f"{_NEW}/", f"{_OLD}/"))]


def _replace(files: Any, temporary: Path, url: str) -> None:
    """Uploads beside the old export, and then swaps the two by copies within the server."""
    new, old = f"{url}/{_NEW}", f"{url}/{_OLD}"
    _remove(files, new)
    _upload(files, temporary, new)
    try:
        # After an interrupted swap, the copy is the only whole export.
        if CATALOG in _names(files, url) or CATALOG not in _names(files, old):
            _copy_over(files, url, old)
        _swap_in(files, new, url, old)
    finally:
        with suppress(Exception):  # The next export clears what is left.
            _remove(files, new)
            if CATALOG in _names(files, url):
                _remove(files, old)


def _swap_in(files: Any, new: str, url: str, old: str) -> None:
    try:
        _copy_over(files, new, url)
    except BaseException as error:
        try:
            _copy_over(files, old, url)
        except Exception:
            raise OSError(f"the earlier export is kept in {old}, after this: {error}") from None
        raise


def _copy_over(files: Any, source: str, target: str) -> None:
    _remove(files, target)
    for stage in _in_stages(_exported_names(files, source)):
        sources, targets = ([f"{url}/{name}" for name in stage] for url in (source, target))
        files.copy(sources, targets, batch_size=16)


def _in_stages(names: Iterable[str]) -> list[list[str]]:
    """The files in upload order. S3 cannot rename, so metadata goes last: nothing opens early."""

    def stage(name: str) -> int:
        if name.endswith("/zarr.json"):
            return 2 if name.count("/") > 1 else 3
        return {CONTENTS: 0, CATALOG: 4}.get(name, 1)

    return [list(group) for _, group in groupby(sorted(names, key=stage), stage)]


def _upload(files: Any, temporary: Path, url: str) -> None:
    _list_contents(temporary)
    names = list(_files_in(temporary))
    try:
        for stage in _in_stages(names):
            sources = [str(temporary / name) for name in stage]
            files.put(sources, [f"{url}/{name}" for name in stage], batch_size=16)
    except BaseException:
        with suppress(Exception):
            _remove(files, url, names)
        raise


def _remove(files: Any, url: str, names: Iterable[str] = ()) -> None:
    """Removes these files, or else the whole export."""
    for stage in reversed(_in_stages(names or _exported_names(files, url))):
        for name in stage:
            files.rm_file(f"{url}/{name}")
