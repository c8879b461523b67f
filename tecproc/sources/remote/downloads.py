"""One file's way into the cache, in whichever process, and what that process learns of it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, Protocol

from tecproc.sources.files import PinnedFile, UnavailableError, list_files
from tecproc.sources.index import Facts, Survey
from tecproc.sources.observation_files import surveyed_marker
from tecproc.sources.remote.addresses import Address
from tecproc.sources.remote.cache import Lease
from tecproc.sources.remote.damage import download_damage
from tecproc.sources.remote.search import Offer
from tecproc.sources.remote.transfers import Transfers
from tecproc.sources.sorted_files import survey


@dataclass(frozen=True)
class Download:
    """All about a file but its bytes. `path` is on the machine that fetched it."""

    path: str
    facts: Facts = field(default_factory=dict)
    # Why another try, or another source, may give a better one. It is then not in the cache.
    damage: str = ""
    # The downloader's own reference to the bytes, if they are not on this disk.
    handle: Any = None

    @property
    def files(self) -> list[PinnedFile]:
        """The file or, of a bundle, the members."""
        index = Survey(self.facts)
        return [
            replace(PinnedFile.at(location, index), marker=surveyed_marker(self.facts[location]))
            for location in (list_files([self.path], index) if self.facts else ())
        ]


class Downloader(Protocol):
    """Has other processes download. Many threads use it at once."""

    def fetch(self, offer: Offer, day: date, transfers: Transfers) -> Download:
        """Keeps to the limits and retries of `transfers`, and raises as they do."""

    def trim(self, transfers: Transfers) -> None:
        """Brings those processes' caches within their limit."""


# Called only if there is something to download, since it may start a cluster.
Downloaders = Callable[[], Downloader]


def cache_key(offer: Offer) -> str:
    address = offer.address
    return hashlib.sha256(f"{address}?{address.query} {offer.stamp}".encode()).hexdigest()


def take(
    offer: Offer, day: date, lease: Lease, download: Callable[[Address, Path], None]
) -> Download:
    """The file from this machine's cache, or else by `download`."""
    damage = ""

    def is_sound(target: Path) -> bool:
        nonlocal damage
        download(offer.address, target)
        return not (damage := download_damage(target.read_bytes(), offer.address.name))

    try:
        path = lease.hold(cache_key(offer), offer.address.name, is_sound, bool(offer.stamp))
    except OSError as error:
        problem = f"cannot write to the cache {lease.cache}: {error.strerror}"
        raise UnavailableError(problem) from None
    return Download(path, survey(path, offer.role, day), damage)
