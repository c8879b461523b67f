"""The calendar and the list of downloads, which have a page for each year."""

from calendar import Calendar
from collections.abc import Collection, Mapping
from datetime import date
from typing import Any

import xarray as xr

from tecproc.exports.mirror.files import MirrorFiles
from tecproc.plots.report.verdict import Verdict
from tecproc.plots.site.pages import STATE, as_json, page, put

Summary = dict[str, Any]

_SECTIONS = "calendar", "downloads"
_YEARS = f"{STATE}/years.json"


def summary(verdict: Verdict, status: xr.Dataset, downloads: list[dict[str, Any]]) -> Summary:
    """What the pages of a year say of one day."""
    return {
        "grade": verdict.grade,
        "headline": verdict.headline,
        "flags": verdict.flags,
        "sentences": verdict.sentences,
        "marks": marks(bool(verdict.caveats.simulated), verdict.caveats.partial, verdict),
        "used": int((status["state"] == "ok").sum()),
        "listed": status.sizes["station"],
        "downloads": downloads,
    }


def marks(simulated: bool, partial: bool, verdict: Verdict) -> list[str]:
    found = {"simulated": simulated, "partial": partial, "provisional": verdict.provisional}
    return [word for word, applies in found.items() if applies]


def summaries_of(files: MirrorFiles, year: int) -> dict[str, Summary]:
    return files.read_json(f"{STATE}/{year}.json") or {}


def update_year(
    files: MirrorFiles,
    year: int,
    renewed: Collection[date],
    new: Mapping[date, Summary],
) -> None:
    """Replaces the `renewed` days with the `new`."""
    old, names = summaries_of(files, year), set(map(str, renewed))
    days = {day: own for day, own in old.items() if day not in names}
    days |= {str(day): own for day, own in new.items()}
    if days:
        put(files, _pages(f"{year}/index.html", year, days, []))
    put(files, {f"{STATE}/{year}.json": as_json(days)})
    # Only the sections' first pages list the years, so that a new year changes no other.
    years = sorted({*(files.read_json(_YEARS) or ())} - {year} | ({year} if days else set()))
    latest = max(years, default=year)
    put(files, _pages("index.html", latest, summaries_of(files, latest), years))
    put(files, {_YEARS: as_json(years)})
    if not days:
        for section in _SECTIONS:
            files.remove(f"{section}/{year}")


def _pages(name: str, year: int, days: Mapping[str, Summary], years: list[int]) -> dict[str, bytes]:
    months = [date(year, n, 1) for n in sorted({int(day[5:7]) for day in days})]
    weeks = {first: Calendar().monthdatescalendar(year, first.month) for first in months}
    values = {"year": year, "years": years, "days": dict(sorted(days.items())), "months": weeks}
    calendar, downloads = (page(f"{own}/{name}", own, **values) for own in _SECTIONS)
    return calendar | downloads
