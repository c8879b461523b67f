"""Brings the site up to date. A file is written before the links to it, and removed after them."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby

from tecproc import __version__
from tecproc.archive.location import locate, storage_errors
from tecproc.archive.read.checks import USUAL_DAYS
from tecproc.archive.read.reader import Archive, open_repository
from tecproc.core.caveats import summarise_caveats
from tecproc.exports.mirror.files import MirrorFiles
from tecproc.exports.mirror.ledger import ArchiveDays, Ledger
from tecproc.plots.report.page import shared_assets
from tecproc.plots.report.verdict import Verdict, flags_on
from tecproc.plots.site import latest
from tecproc.plots.site.days import DayPages
from tecproc.plots.site.histories import Histories, satellite_values, station_values
from tecproc.plots.site.live import begin_live
from tecproc.plots.site.pages import MENU, STATE, as_json, own_assets, page, put
from tecproc.plots.site.years import summaries_of, summary, update_year

_FINISHED = f"{STATE}/finished.json"


class Site:
    def __init__(
        self, files: MirrorFiles, archive: Archive, days: ArchiveDays, entries: Sequence[str]
    ) -> None:
        self._files, self._archive, self._days, self._entries = files, archive, days, entries
        self._published, self._is_release = set(archive.days), _is_release(archive)
        # Every report names its version, so under another name it is outdated.
        self._edition = _digest(as_json([archive.version, self._is_release]))
        checksums = {day: own + self._edition for day, own in days.checksums.items()}
        self._ledger = Ledger(files, "site", replace(days, checksums=checksums))
        self._pages = DayPages(files, archive, self._is_release)

    def update(self, tell: Callable[[int, int], object]) -> None:
        """`tell` gets the number of days that are done, and of all that are to do."""
        outdated = self._outdated()
        finished = [self._archive.snapshot_id, self._edition, __version__, *self._entries]
        if not outdated and self._files.read_json(_FINISHED) == finished:
            return
        self._files.remove(_FINISHED)
        put(self._files, {f"assets/{n}": a for n, a in (shared_assets() | own_assets()).items()})
        self._begin_menu()
        begin_live(self._files)
        with self._ledger.renewing(outdated):
            for _, month in groupby(outdated, lambda day: (day.year, day.month)):
                self._renew(list(month), lambda day: tell(outdated.index(day), len(outdated)))
            self._write_front()
            for day in set(outdated) - self._published:
                self._files.remove(f"days/{day}")
        self._files.write_json(_FINISHED, finished)

    def _outdated(self) -> list[date]:
        """The ledger's days, and those whose flags they have changed."""
        outdated = set(self._ledger.outdated())
        near = set(self._ledger.outdated(USUAL_DAYS)) - outdated
        years = {year: summaries_of(self._files, year) for year in {day.year for day in near}}
        shown = {day: years[day.year].get(str(day), {}).get("flags") for day in near}
        return sorted(
            outdated | {day for day in near if shown[day] != flags_on(self._archive, day)}
        )

    def _begin_menu(self) -> None:
        """Every page links to the menu's pages, so they come first, without links."""
        for name in MENU.values():
            if self._files.read(name) is None:
                self._files.write(page(name, "unfinished"))

    def _renew(self, month: list[date], tell: Callable[[date], object]) -> None:
        """The days that are gone stay outdated, since their folders are removed last."""
        archive, year = self._archive, month[0].year
        present = [day for day in month if day in self._published]
        summaries, stations, satellites = {}, {}, {}
        with self._ledger.renewing(present):
            for day in present:
                tell(day)
                verdict = Verdict.of(archive, day)
                status = archive.status(day, day)[["state", "reason"]].isel(day=0).load()
                summaries[day] = summary(verdict, status, self._pages.write(day, verdict))
                stations[day] = station_values(archive, day, verdict, status)
                satellites[day] = satellite_values(archive, day, verdict)
            self._pages.link(month)
            Histories(self._files, "stations").update(year, month, stations)
            Histories(self._files, "satellites").update(year, month, satellites)
            update_year(self._files, year, month, summaries)
            self._pages.remove_replaced_files()

    def _write_front(self) -> None:
        """The first page, and how to cite."""
        found, days = latest.latest_map(self._archive), self._archive.days
        images, day = found.images() if found else {}, found.time.date() if found else days[-1]
        put(self._files, {f"latest/{name}.png": own for name, own in images.items()})
        values = {
            "archive": self._archive,
            "days": days,
            "is_release": self._is_release,
            "caveats": summarise_caveats(self._days.dated_caveats),
            "software": sorted(set(self._pages.software.values())),
            "entries": self._entries,
            "latest": found,
            "limits": latest,
            "day": day,
            "summary": summaries_of(self._files, day.year)[str(day)],
            # A changed image gets a new address, so that no cache shows the old one.
            "images": {name: f"latest/{name}.png?{_digest(own)}" for name, own in images.items()},
        }
        put(
            self._files, page("index.html", "home", **values) | page(MENU["Cite"], "cite", **values)
        )
        for name in {"vtec", "departure"} - images.keys():
            self._files.remove(f"latest/{name}.png")


def _is_release(archive: Archive) -> bool:
    with storage_errors(archive.url):
        return archive.version in open_repository(locate(archive.url)).list_tags()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]
