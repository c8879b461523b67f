"""What every protocol offers. "Not there" is None or an empty listing, and never an error."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from tecproc.sources.addresses import Address

CHUNK_BYTES = 1 << 16


class StoreError(Exception):
    """A request failed. The message is ours, since libraries quote URLs and keys in theirs."""


class PassingError(StoreError):
    """It is worth trying again."""


@dataclass(frozen=True)
class Entry:
    name: str
    # None if the listing does not tell.
    is_folder: bool | None
    stamp: str | None = None


class Store(Protocol):
    def entries(self, folder: Address) -> list[Entry]:
        """The folder's path ends in a slash."""

    def stamp(self, file: Address) -> str | None:
        """A token that changes with the file: empty if there is none, and None if no file."""

    def chunks(self, file: Address) -> Iterator[bytes]:
        """Raises unless the whole file came."""
