"""A day's stages as Prefect tasks. They run in the flow's process and hand the work to Dask."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from logging import getLogger
from typing import Any, NamedTuple

from distributed import Future, KilledWorker
from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun

from tecproc.archive.records import StationStatus, bias_details, fixed_share
from tecproc.archive.write.changes import Changes, DayTarget
from tecproc.core.credentials import scrubbed_errors
from tecproc.core.errors import StorageError, UnusableDataError
from tecproc.grid import choose_grid
from tecproc.network.biases.periods import period_notes
from tecproc.network.methods import AnySolution
from tecproc_tasks import network
from tecproc_tasks import station as on_worker
from tecproc_tasks.job import MAPS, WRITE, DayJob, StationFutures
from tecproc_tasks.plan import DayPlan
from tecproc_tasks.quality import Findings, read_findings
from tecproc_tasks.results import DayResult
from tecproc_tasks.station import Skip, Stored, Summary

_stage = task(cache_policy=NO_CACHE, persist_result=False)
_log = getLogger("tecproc.stages")


def _storage_failed(task: "Task[..., Any]", run: TaskRun, state: State[Any]) -> bool:
    if failed := isinstance(error := state.result(raise_on_failure=False), StorageError):
        _log.warning("%s", error)
    return failed


# Icechunk retries each request, so these retries are for an outage that outlasts that.
_stage_with_retries = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=2,
    retry_delay_seconds=[1, 4],
    retry_condition_fn=_storage_failed,
)


# What passes between stages is a plain class: Prefect would walk through, and try to record,
# every item of a dataclass or a collection.
class Stations:
    """Each station's rays, full and thinned, on the workers; and its summary or skip."""

    def __init__(
        self, futures: StationFutures, results: Mapping[str, Summary | Skip], notes: tuple[str, ...]
    ) -> None:
        ordered = sorted(results.items())
        self.read = {name: result for name, result in ordered if isinstance(result, Summary)}
        self.skips = {name: result for name, result in ordered if isinstance(result, Skip)}
        self.thinned = {name: futures.thinned[name] for name in self.read}
        self.rays, self.notes = futures.rays, notes

    def leave_out(self, skips: Mapping[str, Skip]) -> None:
        self.skips |= skips
        self.thinned = {name: own for name, own in self.thinned.items() if name not in skips}


class Solved:
    def __init__(self, job: DayJob, stations: Stations) -> None:
        job.progress("Solving the network", 0, None)
        self.solution = network.solve_day(job, stations.thinned)
        _leave_out(job, stations, {name: Skip(why) for name, why in self.solution.rejected.items()})


class Written(NamedTuple):
    """Chunks that nobody sees yet, the stations in them, and those that failed on the way."""

    changes: list[Changes]
    used: list[StationStatus]
    failed: Mapping[str, Skip]


@_stage
@scrubbed_errors()
def process_stations(job: DayJob) -> Stations:
    """Each station's levelled slant TEC, which stays on the workers, or why it has none."""
    plan = job.plan
    job.progress("Reading orbits", 0, None)
    futures = job.submit_stations()
    notes = *plan.inputs.notes, *plan.published.notes, *futures.orbit_notes.result()
    ended = dict(job.finished("Slant TEC", futures.summaries))
    fatal = {name: _fatal(plan, name) for name, future in ended.items() if _kills_workers(future)}
    summaries = job.client.gather({name: own for name, own in ended.items() if name not in fatal})
    stations = Stations(futures, summaries | fatal | futures.unread, notes)
    _leave_out(job, stations, stations.skips)
    return stations


@_stage
@scrubbed_errors()
def solve_network(job: DayJob, stations: Stations) -> Solved:
    """The code biases and the ionosphere, from all stations' thinned observations."""
    return Solved(job, stations)


@_stage_with_retries
@scrubbed_errors()
def publish(job: DayJob, stations: Stations, solved: Solved) -> DayResult:
    """Writes the day's products where no reader sees them, and then commits them all at once."""
    while (written := _write(job, stations, solved.solution)).failed:
        # A skipped station must leave no trace in the biases and maps.
        _leave_out(job, stations, written.failed)
        solved.solution = Solved(job, stations).solution
    result = _commit(job, stations, solved.solution, written)
    for note in result.notes:
        _log.info("%s: %s", result.day, note)
    _log.info("%s is published; stations used: %d", result.day, len(result.used))
    return result


@_stage_with_retries
@scrubbed_errors()
def read_back(job: DayJob) -> Findings:
    """The published day's flags and caveats, once the days that it is compared with have ended."""
    job.wait_for_earlier_days()
    return read_findings(job.plan)


def _write(job: DayJob, stations: Stations, solution: AnySolution) -> Written:
    target = _begin(job, stations, solution)
    store = _store_on_workers if job.workers_reach_archive else _store_here
    maps, results = store(job, stations, solution, target)
    failed = {name: result for name, result in results.items() if isinstance(result, Skip)}
    good = [result for result in results.values() if not isinstance(result, Skip)]
    return Written([maps, *(pair[0] for pair in good)], [pair[1] for pair in good], failed)


def _commit(job: DayJob, stations: Stations, solution: AnySolution, written: Written) -> DayResult:
    job.progress("Committing", 0, None)
    plan = job.plan
    reasons = {name: skip.reason for name, skip in sorted(stations.skips.items())}
    biases = solution.biases
    used = [replace(s, notes=(*s.notes, *period_notes(biases, s.station))) for s in written.used]
    statuses = [*used, *plan.missing_statuses()]
    statuses += [_skipped(n, skip, stations.read.get(n)) for n, skip in stations.skips.items()]
    statuses.sort(key=lambda status: status.station)
    day_notes = [*solution.notes, *stations.notes]
    details: dict[str, Any] = {"skipped": reasons, "notes": day_notes, "solution": solution.details}
    details["min_station_share"] = plan.min_station_share
    details["simulated"] = [status.station for status in statuses if status.simulated]
    details |= bias_details(biases, used)
    provenance = plan.provenance(details, all(skip.settled for skip in stations.skips.values()))
    plan.writer.commit(written.changes, biases, statuses, provenance)
    notes = [f"{status.station}: {note}" for status in used for note in status.notes]
    result = plan.result(reasons, published=True, notes=[*day_notes, *notes])
    return replace(result, fixed_share=fixed_share(used))


def _begin(job: DayJob, stations: Stations, solution: AnySolution) -> DayTarget:
    plan = job.plan
    sites = [stations.read[name].site for name in sorted(solution.stations)]
    step_deg = plan.writer.step_deg or (job.spacing.wait() if job.spacing else None)
    grid = choose_grid(sites, plan.processing, step_deg)
    target = plan.writer.begin(solution.stations, solution.pairs, grid)
    if job.spacing:
        job.spacing.pass_on(grid.step_deg)
    return target


def _store_on_workers(
    job: DayJob,
    stations: Stations,
    solution: AnySolution,
    target: DayTarget,
) -> tuple[Changes, dict[str, Stored | Skip]]:
    stored = {}
    for name, own in sorted(solution.stations.items()):
        given = stations.rays[name], name, own, job.plan.day, target.for_station(name)
        stored[name] = job.submit(on_worker.store_station, *given, priority=WRITE)
    parts = network.draw_maps(job, solution, target.grid)
    maps = job.submit(on_worker.store_maps, parts, target, priority=MAPS)
    steps = dict(enumerate([*parts, maps, *stored.values()]))
    for _, future in job.finished("Calibrating and mapping", steps):
        if future.status != "finished":
            future.result()
    return maps.result(), job.gather_stored(stored)


def _store_here(
    job: DayJob,
    stations: Stations,
    solution: AnySolution,
    target: DayTarget,
) -> tuple[Changes, dict[str, Stored | Skip]]:
    """For a folder that the workers cannot see: the products come back one at a time."""
    calibrated = {}
    for name, own in sorted(solution.stations.items()):
        given = stations.rays[name], name, own, job.plan.day, target.processing
        calibrated[name] = job.submit(on_worker.calibrate, *given, priority=WRITE)
    parts = network.draw_maps(job, solution, target.grid)
    stored = {
        name: on_worker.store_calibrated(future.result(), target)
        for name, future in job.finished("Calibrating and mapping", calibrated)
    }
    return on_worker.store_maps(job.client.gather(parts), target), dict(sorted(stored.items()))


def _leave_out(job: DayJob, stations: Stations, skips: Mapping[str, Skip]) -> None:
    """Raises if no station is left."""
    for name, skip in skips.items():
        _log.warning("%s: station %s is skipped: %s", job.plan.day, name, skip.reason)
    stations.leave_out(skips)
    if not stations.thinned:
        raise _nothing_usable(job, stations.skips)


def _kills_workers(future: "Future[Any]") -> bool:
    return future.status == "error" and isinstance(future.exception(), KilledWorker)


def _fatal(plan: DayPlan, station: str) -> Skip:
    files = ", ".join(file.name for file in plan.inputs.stations[station][:3])
    return Skip(f"each worker that tried {files} died, perhaps for lack of memory", settled=False)


def _skipped(name: str, skip: Skip, summary: Summary | None) -> StationStatus:
    if summary is None:
        return StationStatus(name, "skipped", skip.reason, skip.site)
    return StationStatus(name, "skipped", skip.reason, summary.site, notes=summary.notes)


def _nothing_usable(job: DayJob, skips: Mapping[str, Skip]) -> UnusableDataError:
    names = defaultdict(list)
    for name, skip in sorted(skips.items()):
        names[skip.reason].append(name)
    lines = [f"  {' '.join(some)}: {reason}" for reason, some in names.items()]
    return UnusableDataError("\n".join([f"no usable station for {job.plan.day}:", *lines]))
