"""The interface of every protocol, and the same operations for local folders."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from tecproc.sources.index import local_stamp
from tecproc.sources.remote.addresses import Address

CHUNK_BYTES = 1 << 16


class StoreError(Exception):
    """A request failed. The message is ours, since libraries quote URLs and keys in theirs."""


class TransientError(StoreError):
    """A failed request that is worth retrying, after `wait_s` if the server asked for that."""

    def __init__(self, problem: str, wait_s: float = 0.0) -> None:
        super().__init__(problem)
        self.wait_s = wait_s


class TooManyConnectionsError(TransientError):
    """The server takes fewer connections than we opened."""


@dataclass(frozen=True)
class Entry:
    """One name in a folder's listing."""

    name: str
    # None if the listing does not tell.
    is_folder: bool | None
    stamp: str | None = None


class Store(Protocol):
    def entries(self, folder: Address) -> list[Entry]:
        """The listing of a folder, whose path ends in a slash."""

    def stamp(self, file: Address) -> str | None:
        """A token that changes with the file: empty if there is none, and None if no file."""

    def chunks(self, file: Address) -> Iterator[bytes]:
        """The file's bytes. Raises unless all of them came."""

    def hang_up(self) -> None:
        """Closes the idle connections, if servers of this kind admit only a few."""
        return


def local_entries(folder: Address) -> list[Entry]:
    try:
        with os.scandir(folder.path) as found:
            return [Entry(entry.name, entry.is_dir()) for entry in found]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise StoreError(error.strerror) from None


def local_file_stamp(file: Address) -> str | None:
    try:
        return local_stamp(file.path) if Path(file.path).is_file() else None
    except OSError as error:
        raise StoreError(error.strerror) from None
