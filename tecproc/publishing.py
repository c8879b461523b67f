"""Keeps a public copy of an archive: plain Zarr stores, their catalog, and a static site."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from tecproc.archive.catalog import ENTRIES, USUAL_ENTRIES
from tecproc.archive.read.reader import Archive
from tecproc.core.errors import ArchiveError, UsageError
from tecproc.exports.cf import zarr_catalog_text
from tecproc.exports.destination import CATALOG
from tecproc.exports.export import Report
from tecproc.exports.mirror.files import open_mirror
from tecproc.exports.mirror.ledger import archive_days
from tecproc.exports.mirror.store import Store


@dataclass(frozen=True)
class Published:
    url: str
    # The entries whose axes had to move, so that readers must open them again.
    rebuilt: list[str]


def publish(
    archive: Archive,
    url: str,
    entries: Sequence[str] = (),
    site: bool = True,
    report: Report = lambda *progress: None,
) -> Published:
    """Brings the mirror at `url` up to date. By default it has the usual entries and the site."""
    _require_known(entries)
    if not archive.days:
        raise ArchiveError(f"version {archive.version} of {archive.url} has no published day")
    with open_mirror(url) as files:
        days, present = archive_days(archive, files), files.names("")
        # What is there is kept current, since stale values would look just as right.
        chosen = [n for n in ENTRIES if n in (entries or USUAL_ENTRIES) or f"{n}.zarr" in present]
        rebuilt = [
            name
            for name in chosen
            if Store(files, archive, name, days).update(partial(report, f"Mirroring {name}"))
        ]
        if files.read(CATALOG) != (catalog := zarr_catalog_text(chosen).encode()):
            files.write({CATALOG: catalog})
        if site or "index.html" in present:
            from tecproc.plots.site.update import Site  # Matplotlib is slow to load.

            Site(files, archive, days, chosen).update(partial(report, "Writing the site"))
    return Published(files.url, rebuilt)


def require_possible(url: str, entries: Sequence[str]) -> None:
    """Raises now what `publish` would refuse only after hours of other work."""
    _require_known(entries)
    with open_mirror(url):
        pass


def _require_known(entries: Sequence[str]) -> None:
    if unknown := [name for name in entries if name not in ENTRIES]:
        raise UsageError(f"a mirror's entries are {', '.join(ENTRIES)}, not {unknown[0]!r}")
