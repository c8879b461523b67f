"""Puts an export on disk whole or not at all, and replaces nothing but an earlier export."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tecproc.drafts import drafted, flush, folder_beside
from tecproc.errors import TecprocError, UsageError
from tecproc.exports.earlier import (
    ARCHIVE_MARK,
    CONTENTS,
    check_contents,
    check_overwrite,
    files_in,
    is_exported_file,
    list_contents,
)


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Gives a draft to write, which then becomes `path`."""
    _check_file(path, overwrite)
    check_outside_archives(path)
    with drafted(path) as draft:
        yield draft
        _check_file(path, overwrite)


@contextmanager
def new_folder(path: Path, overwrite: bool) -> Iterator[Path]:
    """Gives an empty folder to fill, which then becomes `path`."""
    _check_folder(path, overwrite)
    check_outside_archives(path)
    with folder_beside(path) as workshop:
        draft, old = workshop / "new", workshop / "old"
        draft.mkdir()
        yield draft
        list_contents(draft)
        for name in files_in(draft):
            flush(draft / name)
        _check_folder(path, overwrite)
        try:
            if path.exists():
                path.rename(old)
            draft.rename(path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)


def check_outside_archives(path: Path) -> None:
    if archive := next((up for up in path.parents if (up / ARCHIVE_MARK).exists()), None):
        raise UsageError(f"{path} is inside the archive {archive}; choose another --out")


def _check_file(path: Path, overwrite: bool) -> None:
    if not path.exists():
        return
    if not (path.is_file() and is_exported_file(path)):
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
        check_contents(path, files_in(path), listed)
        check_overwrite(path, overwrite)
