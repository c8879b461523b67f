"""Each day's folder: its report and downloads, with links to the days before and after."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import date
from typing import Any

from tecproc.archive.read.reader import Archive
from tecproc.exports.mirror.files import MirrorFiles
from tecproc.plots.report.page import site_report
from tecproc.plots.report.verdict import Verdict
from tecproc.plots.site.downloads import downloads
from tecproc.plots.site.pages import STATE, as_json, put, render

_WRITTEN = f"{STATE}/written.json"
_STEPS = re.compile(rb'<span id="steps">.*?</span>', re.S)


class DayPages:
    """A page links only to days that are written, so a new day mends its neighbours' links."""

    def __init__(self, files: MirrorFiles, archive: Archive, is_release: bool) -> None:
        self._files, self._archive, self._is_release = files, archive, is_release
        published, written = set(map(str, archive.days)), files.read_json(_WRITTEN) or {}
        # The software that processed each day whose page is there.
        self.software: dict[str, str] = {d: own for d, own in written.items() if d in published}
        self._wanted: dict[date, set[str]] = {}

    def write(self, day: date, verdict: Verdict) -> list[dict[str, Any]]:
        """Returns the format, name and notes of each download."""
        simulated, final = bool(verdict.caveats.simulated), not verdict.provisional
        made = list(
            downloads(self._archive, day, simulated=simulated, final=final and self._is_release)
        )
        nav = render("day_nav", root="../../", steps=self._steps(str(day)), downloads=made)
        contents = site_report(self._archive, day, nav) | {
            d.name: d.content for d in made if d.name
        }
        self._wanted[day] = set(contents)
        index = contents.pop("index.html")
        self._files.write({f"days/{day}/{name}": own for name, own in contents.items()})
        self._files.write({f"days/{day}/index.html": index})
        self.software[str(day)] = self._archive.provenance(day).software_version
        return [{"format": d.format, "name": d.name, "notes": d.notes} for d in made]

    def link(self, days: Iterable[date]) -> None:
        """Mends the links of these days, which are written or gone, and of their neighbours."""
        near = {own for day in map(str, days) for own in (day, *self._neighbours(day))}
        for day in sorted(near & self.software.keys()):
            name = f"days/{day}/index.html"
            if old := self._files.read(name):
                put(self._files, {name: _STEPS.sub(self._steps(day).encode(), old, count=1)})
        put(self._files, {_WRITTEN: as_json(self.software)})

    def remove_replaced_files(self) -> None:
        """Such as a download whose name has changed, once no page links to it."""
        while self._wanted:
            day, wanted = self._wanted.popitem()
            for name in set(self._files.names(f"days/{day}")) - {n.split("/")[0] for n in wanted}:
                self._files.remove(f"days/{day}/{name}")

    def _steps(self, day: str) -> str:
        before, after = self._neighbours(day)
        return render("steps", before=before, after=after)

    def _neighbours(self, day: str) -> tuple[str, str]:
        days = sorted(self.software)
        before, after = days[: bisect_left(days, day)], days[bisect_right(days, day) :]
        return before[-1] if before else "", after[0] if after else ""
