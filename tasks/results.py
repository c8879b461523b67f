"""What flows tell their callers: progress, a day's result, and the summary of a backfill."""

import textwrap
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from logging import getLogger
from typing import Literal

from tecproc.core.credentials import scrubbed
from tecproc.core.errors import TecprocError, UsageError

# Called with a stage's name, the steps done, and their total if it is known.
Progress = Callable[[str, int, int | None], None]
State = Literal["published", "up to date", "to do", "failed"]
_DAY = timedelta(days=1)
_log = getLogger("tecproc.days")


@dataclass(frozen=True)
class DayResult:
    day: date
    # False if the archive already held this day from the same inputs and settings.
    published: bool
    used: tuple[str, ...]
    # Reasons, by station.
    skipped: Mapping[str, str]
    missing: tuple[str, ...]
    # What was dropped or repaired on the way.
    notes: tuple[str, ...] = ()
    # Why the day, though published, deserves a look.
    flags: tuple[str, ...] = ()
    # Reasons, for those of the missing stations whose source could not be reached.
    unreachable: Mapping[str, str] = field(default_factory=dict)
    # Sentences that say if the day is partial or simulated.
    caveats: tuple[str, ...] = ()
    # The share of the rays whose ambiguities this run fixed.
    fixed_share: float = 0.0

    @property
    def fixed_lines(self) -> list[str]:
        return [f"Ambiguities fixed: {self.fixed_share:.0%} of rays"] if self.fixed_share else []


@dataclass(frozen=True)
class DayStatus:
    """One line on a day among many."""

    day: date
    state: State
    detail: str = ""
    flagged: bool = False
    caveats: tuple[str, ...] = ()

    @classmethod
    def of(cls, result: DayResult) -> "DayStatus":
        counts = {"used": result.used, "skipped": result.skipped, "missing": result.missing}
        detail = ", ".join(f"{len(names)} {kind}" for kind, names in counts.items() if names)
        if result.unreachable:
            detail += f", of which {len(result.unreachable)} out of reach"
        detail = "; ".join([f"stations: {detail}", *(f"flagged: {flag}" for flag in result.flags)])
        state: State = "published" if result.published else "up to date"
        return cls(result.day, state, scrubbed(detail), bool(result.flags), result.caveats)

    @classmethod
    def after(cls, day: date, error: BaseException) -> "DayStatus":
        """Logs the error, and keeps only its text, since a traceback holds the whole day."""
        expected = isinstance(error, TecprocError | OSError)
        detail = scrubbed(f"{'' if expected else f'unexpected {type(error).__name__}: '}{error}")
        _log.error("%s failed: %s", day, detail, exc_info=None if expected else error)
        return cls(day, "failed", detail)


class BackfillSummary:
    """Counts and failures of a range of days. `on_day` is called as each day is counted."""

    def __init__(
        self, start: date, end: date, on_day: Callable[["BackfillSummary", DayStatus], None]
    ) -> None:
        if end < start:
            raise UsageError(f"the last day, {end}, is before the first, {start}")
        self.start, self.end, self.total = start, end, (end - start).days + 1
        self.counts: Counter[State] = Counter()
        self.failures: dict[date, str] = {}
        self._on_day, self._since_s = on_day, time.monotonic()

    @property
    def done(self) -> int:
        return self.counts.total()

    @property
    def left_s(self) -> float | None:
        """At the pace of the days published, as if all the rest needed work."""
        if not self.counts["published"] or self.done == self.total:
            return None
        pace_s = (time.monotonic() - self._since_s) / self.counts["published"]
        return pace_s * (self.total - self.done)

    def days(self) -> Iterator[date]:
        return (self.start + number * _DAY for number in range(self.total))

    def start_clock(self) -> None:
        self._since_s = time.monotonic()

    def add(self, status: DayStatus) -> None:
        self.counts[status.state] += 1
        if status.state == "failed":
            self.failures[status.day] = status.detail
        self._on_day(self, status)

    def require_no_failure(self) -> None:
        if self.done != self.total:
            raise RuntimeError(f"{self.done} results for {self.total} days")
        if self.failures:
            listed = textwrap.indent("\n".join(self._failure_lines()), "  ")
            raise TecprocError(f"{len(self.failures)} of {self.total} days failed:\n{listed}")

    def _failure_lines(self) -> Iterator[str]:
        """Consecutive days that failed alike share a line."""
        alike = {day: why.replace(str(day), "these days") for day, why in self.failures.items()}
        for day, why in sorted(alike.items()):
            if alike.get(day - _DAY) != why:
                first = day
            if alike.get(day + _DAY) != why:
                yield f"{day}: {self.failures[day]}" if day == first else f"{first} to {day}: {why}"
