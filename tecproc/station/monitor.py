"""Runs the station monitor: once, or on and on as files arrive."""

import hashlib
import json
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from tecproc.core.atomic_write import write_atomically
from tecproc.core.caveats import SIMULATED
from tecproc.core.errors import TecprocError, UnusableDataError, UsageError
from tecproc.core.timescales import Span
from tecproc.sources.files import list_files
from tecproc.sources.index import stored_path
from tecproc.sources.observation_files import SurveyedFile, survey_file
from tecproc.station.days import files_by_day, process_day, solution_span
from tecproc.station.outputs import Draw, is_written, write_day
from tecproc.station.solution import MonitorDay, Options

Say = Callable[[str], None]

_STATE = ".tecproc-station.json"
# A file that is cut short and has not grown for this long is used as it is.
_ABANDONED_S = 600.0
# New orbits, biases or ambiguities redo only this many of the latest days, and those that failed.
_OPEN_DAYS = 2


class Monitor:
    """Processes a receiver's days, and records in the output folder which files each used."""

    def __init__(
        self, places: Sequence[str], options: Options, out: Path, draw: Draw, say: Say, warn: Say
    ) -> None:
        self._places, self._options, self._out = places, options, out
        self._draw, self._say, self._warn = draw, say, warn
        self._surveyed: dict[str, SurveyedFile] = {}
        self._made: dict[str, dict[str, Any]] = {}
        self._station: str | None = None
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            state = json.loads((out / _STATE).read_bytes())
            self._surveyed = {row[0]: SurveyedFile(*row) for row in state["files"]}
            self._made, self._station = state["days"], state["station"]
        self._seen: dict[str, str] = {}
        self._unusable: dict[str, str] = {}
        self._failed: dict[date, object] = {}
        self._settled: object = None

    def run_once(self) -> bool:
        """Processes every day of the files. False if a file is damaged or a day failed."""
        files = _stamps(list_files(self._places))
        intact = self._survey(files)
        if not (days := self._days(self._surveyed.values())):
            of = f" of {self._options.station}" if self._options.station else ""
            where = ", ".join(self._places)
            raise UnusableDataError(f"there is no readable RINEX observation file{of} in {where}")
        products = self._products()
        made = [self._process(day, *solution_span(day, days), products) for day in days]
        return intact and all(made)

    def poll(self, stopping: Callable[[], bool] = lambda: False) -> None:
        """Reads the files that have stopped changing, and processes the days that are due."""
        before, self._seen = self._seen, _stamps(list_files(self._places))
        known = {location: file.stamp for location, file in self._surveyed.items()}
        still = {k: v for k, v in self._seen.items() if v in (before.get(k), known.get(k))}
        self._survey(still, stopping)
        ready = [file for file in self._surveyed.values() if _is_finished(file)]
        products = self._products()
        if self._settled == (state := (ready, products)):
            return
        days = self._days(ready)
        latest = list(days)[-_OPEN_DAYS:]
        for day in days:
            if stopping():
                return
            span, obs_files = solution_span(day, days)
            if self._is_due(day, obs_files, products, day in latest):
                self._process(day, span, obs_files, products)
        self._settled = state

    def _days(self, obs_files: Iterable[SurveyedFile]) -> dict[date, list[SurveyedFile]]:
        days = files_by_day(obs_files, self._options.station)
        for own in days.values():
            if self._station not in (None, own[0].station):
                raise UsageError(f"{self._out} holds {self._station}; choose another --out")
        return days

    def _survey(self, files: dict[str, str], stopping: Callable[[], bool] = lambda: False) -> bool:
        self._surveyed = {k: p for k, p in self._surveyed.items() if files.get(k) == p.stamp}
        self._unusable = {k: v for k, v in self._unusable.items() if files.get(k) == v}
        intact = True
        for location, stamp in files.items():
            if location in self._surveyed or location in self._unusable or stopping():
                continue
            try:
                file = survey_file(location, stamp)
            except TecprocError as error:
                self._warn(f"left out, as it now is: {error}")
                file, intact = None, False
            if file:
                self._surveyed[location] = file
            else:
                self._unusable[location] = stamp
        return intact

    def _products(self) -> str:
        """A hash that changes with the orbits, the biases and the ambiguities."""
        options = self._options
        files = list_files([*options.orbits, *options.biases])
        files += [options.ambiguities] if options.ambiguities else []
        # Orbits may share the watched folder with the observations.
        observations = self._seen.keys() - self._unusable.keys()
        found = {k: v for k, v in _stamps(files).items() if k not in observations}
        if options.archive:
            from tecproc.archive.read.reader import open_archive

            found["archive"] = open_archive(options.archive, options.version).snapshot_id
        return hashlib.sha256(ascii(found).encode()).hexdigest()

    def _is_due(
        self, day: date, obs_files: Sequence[SurveyedFile], products: str, is_open: bool
    ) -> bool:
        if self._failed.get(day) == (attempt := (list(obs_files), products)):
            return False
        if not (made := self._made.get(str(day))) or not is_written(self._out, str(day)):
            return True
        due = (
            any(made["files"].get(file.location) != file.stamp for file in obs_files)
            or made["options"] != repr(self._options)
            or (is_open and made["products"] != products)
        )
        if due and not _covers(obs_files, made["spans"]):
            self._warn(f"{day}: left as it is, since a file behind its rows is gone or unfinished")
            self._failed[day] = attempt
            return False
        return due

    def _process(
        self, day: date, span: Span, obs_files: Sequence[SurveyedFile], products: str
    ) -> bool:
        try:
            result = process_day(day, span, obs_files, self._options)
        except UsageError:
            raise
        except TecprocError as error:
            self._warn(f"{day}: {error}")
            self._failed[day] = list(obs_files), products
            return False
        write_day(result, self._options, self._out, self._draw)
        self._failed.pop(day, None)
        self._remember(result, obs_files, products)
        self._report(result)
        return True

    def _remember(
        self, result: MonitorDay, obs_files: Sequence[SurveyedFile], products: str
    ) -> None:
        day, self._station = result.day, result.station
        self._made[str(day)] = {
            "files": {file.location: file.stamp for file in obs_files},
            "spans": [(file.first, file.last) for file in obs_files if day in file.days],
            "options": repr(self._options),
            "products": products,
        }
        files = [astuple(file) for file in self._surveyed.values()]
        state = {"station": self._station, "files": files, "days": self._made}
        write_atomically(self._out / _STATE, json.dumps(state).encode())

    def _report(self, result: MonitorDay) -> None:
        day = result.day
        for note in (*[SIMULATED] * result.rays.simulated, *result.notes):
            self._say(f"{day}: {note}")
        if empty := int(np.isnan(result.zenith.vtec).sum()):
            self._say(f"{day}: {empty} of {result.rays.time.size} epochs have no TEC")
        vtec, sigma = np.nanmean(result.zenith.vtec), np.nanmean(result.zenith.sigma)
        self._say(
            f"{result.station} {day}: {result.rays.time.size} epochs at "
            f"{result.rays.interval_s:g} s, mean VTEC {vtec:.1f} ± {sigma:.1f} TECU"
        )


def _stamps(locations: Iterable[str]) -> dict[str, str]:
    """For each file that is still there, a text that changes when it does."""
    found = {}
    for location in locations:
        with suppress(FileNotFoundError):
            status = stored_path(location).stat()
            found[location] = f"{status.st_size} {status.st_mtime_ns}"
    return found


def _is_finished(file: SurveyedFile) -> bool:
    age_s = time.time() - int(file.stamp.split()[1]) / 1e9
    return not file.cut_short or age_s > _ABANDONED_S


def _covers(obs_files: Sequence[SurveyedFile], spans: Sequence[Sequence[str]]) -> bool:
    """Whether each span lies within a file. ISO times sort as text.

    Times are compared, not names, since files may be compressed or merged later.
    """
    return all(any(p.first <= a and b <= p.last for p in obs_files) for a, b in spans)
