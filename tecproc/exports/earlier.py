"""Tells an earlier export, which alone may be replaced, from anything else."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import netCDF4

from tecproc.errors import TecprocError
from tecproc.exports.tables import COLUMNS

SIGNATURE = "tecproc export"
# Lists, one to a line, what the export put in its folder.
CONTENTS = ".tecproc-export"
CATALOG = "catalog.yaml"

ARCHIVE_MARK = "refs/branch.main/ref.json"
_IN_ZARR_STORE = re.compile(r"zarr\.json|\w+/(zarr\.json|c(/\d+)+)")


def list_contents(folder: Path) -> None:
    (folder / CONTENTS).write_text("\n".join(sorted(path.name for path in folder.iterdir())))


def files_in(folder: Path) -> Iterator[str]:
    for path in folder.rglob("*"):
        if path.is_symlink() or not path.is_dir():
            yield path.relative_to(folder).as_posix()


def is_exported_file(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1024).decode("utf-8-sig", "replace")
    if head[1:4] == "HDF":
        return _is_exported_netcdf(path)
    first_line = head.partition("\n")[0]
    if first_line.startswith("%=BIA") or first_line.endswith("IONEX VERSION / TYPE"):
        return SIGNATURE in head
    return first_line.split(",") in COLUMNS.values()


def check_contents(place: Path | str, names: Iterable[str], listed: str) -> None:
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
