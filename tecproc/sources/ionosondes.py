"""Reads the ionosonde files that a user names."""

import os
from collections.abc import Iterable

from tecproc.core.errors import UsageError
from tecproc.formats.ionosondes import Soundings, parse_soundings
from tecproc.formats.spreadsheet import MAX_TABLE_BYTES
from tecproc.sources.files import file_name, list_files, read_start

_Path = str | os.PathLike[str]


def read_soundings(paths: _Path | Iterable[_Path]) -> Soundings | None:
    """The readings in files, folders or globs; None if none is given."""
    places = [os.fspath(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not places:
        return None
    if not (locations := list_files(places)):
        raise UsageError(f"there is no ionosonde file in {', '.join(places)}")
    return parse_soundings(
        [(file_name(at), read_start(at, MAX_TABLE_BYTES + 1)) for at in locations]
    )
