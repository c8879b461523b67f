"""A day's stages as Prefect tasks. They run in the flow's process and hand the work to Dask."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, as_completed
from prefect import task
from prefect.cache_policies import NO_CACHE

from tecproc.archive.changes import Changes
from tecproc.archive.records import StationStatus
from tecproc.errors import UnusableDataError
from tecproc.grid import choose_grid
from tecproc.products import DayBiases
from tecproc_tasks import station as on_worker
from tecproc_tasks.methods import METHODS, AnySolution
from tecproc_tasks.outcome import DayOutcome, Report
from tecproc_tasks.plan import DayPlan
from tecproc_tasks.station import Digest, Skip

_Key = TypeVar("_Key")
_stage = task(cache_policy=NO_CACHE, persist_result=False)


# What passes between stages is a plain class: Prefect would walk through, and try to record,
# every item of a dataclass or a collection.
class DayJob:
    """A planned day and the cluster that it runs on. Several may share one client."""

    __slots__ = ("client", "plan", "report")

    def __init__(self, plan: DayPlan, client: Client, report: Report) -> None:
        self.plan, self.client, self.report = plan, client, report

    def submit(self, function: Callable[..., Any], *args: Any, priority: int = 0) -> "Future[Any]":
        future: Future[Any] = self.client.submit(function, *args, pure=False, priority=priority)
        return future

    def finished(
        self, stage: str, futures: Mapping[_Key, "Future[Any]"]
    ) -> Iterator[tuple[_Key, "Future[Any]"]]:
        """The futures as they end, with progress reported."""
        keys = {future.key: key for key, future in futures.items()}
        self.report(stage, 0, len(keys))
        for done, future in enumerate(as_completed(futures.values(), loop=self.client.loop), 1):
            yield keys[future.key], future
            self.report(stage, done, len(keys))


class Stations:
    """Each station's rays, still on the workers, and its digest or the reason it has none."""

    def __init__(
        self,
        rays: Mapping[str, "Future[Any]"],
        results: Mapping[str, Digest | Skip],
        notes: tuple[str, ...],
    ) -> None:
        self.rays, self.notes = rays, notes
        ordered = sorted(results.items())
        self.digests = {name: result for name, result in ordered if isinstance(result, Digest)}
        self.skips = {name: result for name, result in ordered if isinstance(result, Skip)}


class Solved:
    def __init__(self, solution: AnySolution) -> None:
        self.solution = solution


class Written:
    """Chunks that nobody sees yet, and what became of each station that has a file."""

    def __init__(
        self, changes: list[Changes], used: list[StationStatus], skips: Mapping[str, Skip]
    ) -> None:
        self.changes, self.used, self.skips = changes, used, dict(sorted(skips.items()))


@_stage
def process_stations(job: DayJob) -> Stations:
    plan = job.plan
    job.report("Reading orbits", 0, None)
    # A task, not scattered data: Dask copies it once to each worker, and can make it again.
    orbits = job.submit(on_worker.load_orbits, plan.inputs.orbits, plan.day)
    notes = (
        *plan.inputs.notes,
        *plan.published.notes,
        *job.submit(on_worker.orbit_notes, orbits).result(),
    )
    # Largest first, so that no worker is left with a long one at the end.
    by_size = sorted(plan.inputs.stations.items(), key=lambda item: -sum(f.size for f in item[1]))
    rays, digests = {}, {}
    for name, files in by_size:
        how = (plan.science, plan.inputs.positions.get(name), plan.inputs.reader)
        rays[name] = job.submit(on_worker.process_station, files, orbits, plan.day, *how)
        digests[name] = job.submit(on_worker.digest_of, rays[name], priority=1)
    results = {name: _digest(future) for name, future in job.finished("Slant TEC", digests)}
    stations = Stations(rays, results, notes)
    if not stations.digests:
        raise _nothing_usable(job, stations.skips)
    return stations


@_stage
def solve(job: DayJob, stations: Stations) -> Solved:
    job.report("Solving the network", 0, None)
    rows = {name: digest.rows for name, digest in stations.digests.items()}
    plan, method = job.plan, METHODS[job.plan.science.method]
    given = plan.published.biases, plan.published.background
    return Solved(method.solve(rows, plan.day, plan.science, *given, threads=_cores(job.client)))


@_stage
def write(job: DayJob, stations: Stations, solved: Solved) -> Written:
    plan, solution = job.plan, solved.solution
    sites = [stations.digests[name].rows.site for name in sorted(solution.stations)]
    grid = choose_grid(sites, plan.science, plan.writer.step_deg)
    target = plan.writer.begin(solution.stations, solution.pairs, grid)
    method = METHODS[plan.science.method]
    blocks = method.map_blocks(solution.field, plan.science)
    parts = [job.submit(method.draw_maps, block, grid) for block in blocks]
    maps = job.submit(on_worker.store_maps, parts, target)
    stored = {
        name: job.submit(on_worker.store_station, stations.rays[name], name, own, plan.day, target)
        for name, own in sorted(solution.stations.items())
    }
    steps = dict(enumerate([*parts, maps, *stored.values()]))
    for _, future in job.finished("Calibrating and mapping", steps):
        if future.status != "finished":
            future.result()
    results = job.client.gather(stored)
    skips = stations.skips | {name: Skip(reason) for name, reason in solution.rejected.items()}
    skips |= {name: result for name, result in results.items() if isinstance(result, Skip)}
    if not (good := [result for result in results.values() if not isinstance(result, Skip)]):
        raise _nothing_usable(job, skips)
    return Written([maps.result(), *(pair[0] for pair in good)], [pair[1] for pair in good], skips)


@_stage
def commit(job: DayJob, stations: Stations, solved: Solved, written: Written) -> DayOutcome:
    job.report("Committing", 0, None)
    plan, solution = job.plan, solved.solution
    reasons = {name: skip.reason for name, skip in written.skips.items()}
    statuses = [*written.used, *plan.missing_statuses()]
    statuses += [_skipped(name, why, stations.digests.get(name)) for name, why in reasons.items()]
    statuses.sort(key=lambda status: status.station)
    details = {"skipped": reasons, "notes": list(stations.notes), "solution": solution.details}
    provenance = plan.provenance(details, all(skip.settled for skip in written.skips.values()))
    plan.writer.commit(written.changes, _without(solution.biases, reasons), statuses, provenance)
    notes = [f"{status.station}: {note}" for status in written.used for note in status.notes]
    return plan.outcome(reasons, published=True, notes=[*stations.notes, *notes])


def _digest(future: "Future[Digest | Skip]") -> Digest | Skip:
    try:
        return future.result()
    except KilledWorker:
        return Skip("each worker that tried it died, perhaps for lack of memory", settled=False)


def _cores(client: Client) -> int:
    """The workers are idle during the solve, so it may use as many threads."""
    return max(1, min(len(client.nthreads()), int(CPU_COUNT)))


def _skipped(name: str, reason: str, digest: Digest | None) -> StationStatus:
    if digest is None:
        return StationStatus(name, "skipped", reason)
    return StationStatus(name, "skipped", reason, digest.rows.site, notes=digest.notes)


def _without(biases: DayBiases, stations: Mapping[str, str]) -> DayBiases:
    receivers, links = (
        table[~table["station"].isin(stations)] for table in (biases.receivers, biases.links)
    )
    return replace(biases, receivers=receivers, links=links)


def _nothing_usable(job: DayJob, skips: Mapping[str, Skip]) -> UnusableDataError:
    names = defaultdict(list)
    for name, skip in sorted(skips.items()):
        names[skip.reason].append(name)
    lines = [f"  {' '.join(some)}: {reason}" for reason, some in names.items()]
    return UnusableDataError("\n".join([f"no usable station for {job.plan.day}:", *lines]))
