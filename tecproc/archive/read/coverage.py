"""Which stations a version has on which days. Counts need only the index, reasons the records."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from datetime import date
from functools import cached_property

import numpy as np

from tecproc.archive import schema
from tecproc.archive.read.blocks import NO_STATUS
from tecproc.archive.read.caveats import DayCaveats, caveats_of_days
from tecproc.archive.read.checks import fixed_shares, flags_of_days
from tecproc.archive.read.midnight.days import is_provisional
from tecproc.archive.read.period import Period, to_date
from tecproc.archive.snapshot import Snapshot
from tecproc.core.arrays import Bools, Ints

# A state and its reason.
Result = tuple[str, str]

_ABSENT: Result = (NO_STATUS["state"], NO_STATUS["reason"])


@dataclass(frozen=True)
class StatusSpan:
    """Consecutive days on which a station had the same state, reason and caveats."""

    first_day: date
    last_day: date
    state: str
    reason: str
    caveats: str


class Coverage:
    """The stations listed in a period. `used` (published day, station) is true where `ok`."""

    def __init__(self, snapshot: Snapshot, start: date | None, end: date | None) -> None:
        self._snapshot = snapshot
        self.days: Ints = snapshot.days[Period.between(start, end).touches(snapshot.days)]
        self.dates = [to_date(day) for day in self.days.tolist()]
        bounds = [*self.days.tolist(), *(schema.day_number(day) for day in (start, end) if day)]
        span = np.arange(min(bounds), max(bounds) + 1) if bounds else self.days
        self.unpublished: Ints = np.setdiff1d(span, self.days)
        names = np.array(snapshot.slots.stations, str)
        listed = self._members("listed_stations", names.size)
        slots = np.flatnonzero(listed.any(axis=0))
        slots = slots[np.argsort(names[slots])]
        self.stations: list[str] = names[slots].tolist()
        self.used: Bools = self._members("used_stations", names.size)[:, slots]
        self._listed: Bools = listed[:, slots]

    @cached_property
    def caveats(self) -> list[DayCaveats]:
        """Those of each published day."""
        return list(caveats_of_days(self._snapshot, self.days))

    @cached_property
    def flags(self) -> list[list[str]]:
        """Those of each published day."""
        return list(flags_of_days(self._snapshot, self.days))

    @cached_property
    def provisional(self) -> Bools:
        """Whether each published day is."""
        return is_provisional(self._snapshot, self.days)

    def fixed_shares(self, rows: slice = slice(None)) -> list[float]:
        """The share of rays with fixed ambiguities, on the published days in those rows."""
        return list(fixed_shares(self._snapshot, self.days[rows]))

    def failures(self, row: int) -> dict[str, Result]:
        """The stations that were not used on the day in that row."""
        return self._results(row, np.flatnonzero(~self.used[row]).tolist())

    def latest_failures(self, columns: Iterable[int]) -> dict[str, tuple[date, Result]]:
        """For each station that has one, the last published day on which it was not used."""
        by_row = defaultdict(list)
        for column in columns:
            if (rows := np.flatnonzero(~self.used[:, column])).size:
                by_row[int(rows[-1])].append(column)
        return {
            station: (self.dates[row], result)
            for row, some in by_row.items()
            for station, result in self._results(row, some).items()
        }

    def history(self, station: str) -> list[StatusSpan]:
        column = self.stations.index(station)
        history: list[StatusSpan] = []
        for row, day in enumerate(self.dates):
            first = day
            if self.used[row, column]:
                result = "ok", "", self.caveats[row].station_label(station)
            else:
                result = *self._results(row, [column])[station], ""
            last = history[-1] if history else None
            if last and astuple(last)[2:] == result and (day - last.last_day).days == 1:
                first = history.pop().first_day
            history.append(StatusSpan(first, day, *result))
        return history

    def _results(self, row: int, columns: list[int]) -> dict[str, Result]:
        recorded: dict[str, Result] = {}
        if self._listed[row, columns].any():
            table = self._snapshot.record(int(self.days[row]), "status")
            results = zip(table["state"], table["reason"], strict=True)
            recorded = dict(zip(table["station"], results, strict=True))
        return {self.stations[c]: recorded.get(self.stations[c], _ABSENT) for c in columns}

    def _members(self, kind: str, n_slots: int) -> Bools:
        if not self.days.size or not n_slots:
            return np.zeros((self.days.size, n_slots), bool)
        place = self.days, schema.MEMBERS.index(kind), slice(-(-n_slots // 8))
        bits = self._snapshot.read("index/members", *place)
        return np.unpackbits(bits, axis=1, count=n_slots).view(bool)
