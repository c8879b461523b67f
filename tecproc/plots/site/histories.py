"""A page for each station and satellite, which draws a small file for each year.

A year's file has values by series and then by `MM-DD`. `vtec` has the day's least, mean and most
in TECU; a pair of signals has its DCB and sigma in ns; and `notes` has a few words.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import date
from textwrap import shorten
from typing import Any

import numpy as np
import xarray as xr

from tecproc.archive.read.reader import Archive
from tecproc.core.caveats import WHOLE_DAY
from tecproc.exports.mirror.files import MirrorFiles
from tecproc.plots.report.charts import visible
from tecproc.plots.report.verdict import Verdict
from tecproc.plots.site.pages import STATE, as_json, page, put, read_all
from tecproc.plots.site.years import marks

# One day's values, by station or satellite and then by series.
Values = dict[str, dict[str, Any]]

_FILES_AT_ONCE = 256
_LONGEST_NOTE = 100


def station_values(archive: Archive, day: date, verdict: Verdict, status: xr.Dataset) -> Values:
    values = _dcbs(archive, day, "receiver", "station")
    vtec = archive.station_vtec(day, day)["vtec"].load().dropna("station", how="all")
    for name, tecu in zip(vtec["station"].values.tolist(), vtec.values.T, strict=True):
        spread = np.nanmin(tecu), np.nanmean(tecu), np.nanmax(tecu)
        values[name]["vtec"] = [round(float(own), 1) for own in spread]
    simulated, spans = set(verdict.caveats.simulated), verdict.caveats.station_spans
    for name, reason in zip(
        *(status[n].values.tolist() for n in ("station", "reason")), strict=True
    ):
        if name not in spans:
            values[name]["notes"] = shorten(visible(f"not used: {reason}"), _LONGEST_NOTE)
        elif words := marks(name in simulated, spans[name] != WHOLE_DAY, verdict):
            values[name]["notes"] = ", ".join(words)
    return values


def satellite_values(archive: Archive, day: date, verdict: Verdict) -> Values:
    words = marks(bool(verdict.caveats.simulated), verdict.caveats.partial, verdict)
    notes = {"notes": ", ".join(words)} if words else {}
    return {sv: own | notes for sv, own in _dcbs(archive, day, "satellite", "sv").items()}


def _dcbs(archive: Archive, day: date, kind: str, owner: str) -> Values:
    dcb, values = archive.dcb(day, day).isel(day=0), defaultdict[str, dict[str, Any]](dict)
    ns, sigma_ns = (dcb[f"{kind}_dcb{n}"].transpose(owner, "pair").values for n in ("", "_sigma"))
    names, pairs = dcb[owner].values.tolist(), dcb["pair"].values.tolist()
    for row, column in np.argwhere(np.isfinite(ns)):
        both = float(ns[row, column]), float(sigma_ns[row, column])
        values[names[row]][pairs[column]] = [round(own, 3) for own in both if np.isfinite(own)]
    return values


def folder_of(name: str) -> str:
    """Only a plain name is its own folder. Capitals alone, as some file systems ignore case."""
    if re.fullmatch(r"[A-Z0-9]{1,16}", name):
        return name
    return "x-" + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]


class Histories:
    """Those of the `stations` or of the `satellites`."""

    def __init__(self, files: MirrorFiles, section: str) -> None:
        self._files, self._section, self._state = files, section, f"{STATE}/{section}.json"
        # By name and year: whether that file has values. A file is entered before it is written.
        self._years: dict[str, dict[str, bool]] = files.read_json(self._state) or {}

    def update(self, year: int, renewed: Collection[date], new: Mapping[date, Values]) -> None:
        """Replaces the `renewed` days of a year with the `new`."""
        for name in {name for values in new.values() for name in values}:
            self._years.setdefault(name, {}).setdefault(str(year), False)
        put(self._files, {self._state: as_json(self._years)})
        names = [name for name, years in self._years.items() if str(year) in years]
        for first in range(0, len(names), _FILES_AT_ONCE):
            some = names[first : first + _FILES_AT_ONCE]
            self._update_files(some, year, {f"{day:%m-%d}" for day in renewed}, new)
        put(self._files, {self._state: as_json(self._years)} | self._list())
        for name in names:
            if not self._years[name][str(year)]:
                rest = f"/{year}.json" if self._years_of(name) else ""
                self._files.remove(self._folder(name) + rest)

    def _update_files(
        self, names: list[str], year: int, renewed: set[str], new: Mapping[date, Values]
    ) -> None:
        paths, changed = [f"{self._folder(name)}/{year}.json" for name in names], {}
        pages: dict[str, bytes] = {}
        for name, path, old in zip(names, paths, read_all(self._files, paths), strict=True):
            series = _merged(old, renewed, {day: own.get(name, {}) for day, own in new.items()})
            self._years[name][str(year)] = bool(series)
            if series != old:
                changed[path] = as_json(series)
            if years := self._years_of(name):
                values = {"name": name, "years": years, "section": self._section}
                pages |= page(f"{self._folder(name)}/index.html", "history", **values)
        self._files.write(changed)
        put(self._files, pages)

    def _list(self) -> dict[str, bytes]:
        names = [(name, folder_of(name)) for name in sorted(self._years) if self._years_of(name)]
        return page(f"{self._section}/index.html", "names", section=self._section, names=names)

    def _years_of(self, name: str) -> list[str]:
        return sorted(year for year, has_values in self._years[name].items() if has_values)

    def _folder(self, name: str) -> str:
        return f"{self._section}/{folder_of(name)}"


def _merged(old: Values, renewed: set[str], new: Mapping[date, dict[str, Any]]) -> Values:
    series = {key: {d: v for d, v in own.items() if d not in renewed} for key, own in old.items()}
    for day, values in new.items():
        for key, value in values.items():
            series.setdefault(key, {})[f"{day:%m-%d}"] = value
    return {key: own for key, own in series.items() if own}
