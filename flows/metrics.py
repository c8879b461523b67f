"""What a scheduled run tells Prometheus, through a file for node_exporter's textfile collector."""

import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from logging import getLogger
from pathlib import Path

from prometheus_client import CollectorRegistry, Gauge, write_to_textfile

from tecproc.archive.read.checks import fixed_shares, flags_of_days
from tecproc.archive.read.period import to_date
from tecproc.core.errors import TecprocError, UsageError
from tecproc.settings import Settings
from tecproc_tasks.quality import newest_snapshot
from tecproc_tasks.results import DayStatus

# A name, its help text, and either its value or a label with a value for each of its texts.
_Metric = tuple[str, str, float | tuple[str, Mapping[str, float]]]
_log = getLogger("tecproc.serve")


class StageClock:
    """Sums the seconds of each stage over a run's days. A stage lasts until the next begins."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._stage, self._since_s = "", 0.0

    def begin(self, stage: str, *progress: object) -> None:
        now_s = time.monotonic()
        if self._stage:
            self.seconds[self._stage] += now_s - self._since_s
        self._stage, self._since_s = stage, now_s

    def stop(self) -> None:
        self.begin("")


def require_writable(metrics_file: str) -> None:
    path = Path(metrics_file).expanduser()
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise UsageError(f"metrics_file is {path}: must be a file in a folder that you can write")


def write_metrics(
    settings: Settings, deployment: str, statuses: Sequence[DayStatus], clock: StageClock
) -> None:
    """Replaces the file in one step, if one is set. A failure to do so is only logged."""
    if not settings.metrics_file:
        return
    registry = CollectorRegistry()
    for name, text, value in (*_of_run(statuses, clock), *_of_newest_day(settings)):
        if isinstance(value, tuple):
            gauge = Gauge(name, text, ["deployment", value[0]], registry=registry)
            for label, number in value[1].items():
                gauge.labels(deployment, label).set(number)
        else:
            Gauge(name, text, ["deployment"], registry=registry).labels(deployment).set(value)
    try:
        write_to_textfile(str(Path(settings.metrics_file).expanduser()), registry)
    except OSError as error:
        _log.error("The metrics could not be written: %s", error)


def _of_run(statuses: Sequence[DayStatus], clock: StageClock) -> Iterator[_Metric]:
    counts: Counter[str] = Counter(status.state for status in statuses)
    days = {state: counts[state] for state in ("published", "up to date", "failed")}
    yield "tecproc_last_run_timestamp_seconds", "When the last run ended.", time.time()
    yield "tecproc_last_run_days", "The last run's days.", ("state", days)
    yield "tecproc_last_run_stage_seconds", "Summed over its days.", ("stage", clock.seconds)


def _of_newest_day(settings: Settings) -> Iterator[_Metric]:
    """Nothing if the archive has no day, or cannot be read."""
    try:
        snapshot = newest_snapshot(settings.archive or "", settings.version)
        if snapshot is None or not snapshot.days.size:
            return
        day = int(snapshot.days[-1])
        states = snapshot.record(day, "status")["state"]
        [flags] = flags_of_days(snapshot, snapshot.days[-1:])
        [fixed] = fixed_shares(snapshot, snapshot.days[-1:])
    except TecprocError as error:
        _log.error("The metrics lack the newest day: %s", error)
        return
    end = datetime.combine(to_date(day), datetime.min.time(), UTC) + timedelta(days=1)
    stations = {"used": states.count("ok")} | {n: states.count(n) for n in ("skipped", "missing")}
    yield "tecproc_newest_day_timestamp_seconds", "The newest published day's end.", end.timestamp()
    yield "tecproc_newest_day_stations", "That day's stations.", ("state", stations)
    yield "tecproc_newest_day_flags", "The number of that day's flags.", len(flags)
    yield "tecproc_newest_day_fixed_share", "The share of its rays with fixed ambiguities.", fixed
