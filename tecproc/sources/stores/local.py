"""Folders on this machine."""

import os
from pathlib import Path

from tecproc.sources.addresses import Address
from tecproc.sources.index import local_stamp
from tecproc.sources.stores.base import Entry, StoreError


def entries(folder: Address) -> list[Entry]:
    try:
        with os.scandir(folder.path) as found:
            return [Entry(entry.name, entry.is_dir()) for entry in found]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise StoreError(error.strerror) from None


def stamp(file: Address) -> str | None:
    try:
        return local_stamp(file.path) if Path(file.path).is_file() else None
    except OSError as error:
        raise StoreError(error.strerror) from None
