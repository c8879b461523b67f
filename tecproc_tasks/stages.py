"""A day's stages as Prefect tasks. They run in the flow's process and hand the work to Dask."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker
from prefect import task
from prefect.cache_policies import NO_CACHE

from tecproc.archive.changes import Changes, DayTarget
from tecproc.archive.records import StationStatus
from tecproc.credentials import scrubbed_errors
from tecproc.errors import UnusableDataError
from tecproc.grid import choose_grid
from tecproc.products import DayBiases
from tecproc.sources.files import UnavailableError
from tecproc_tasks import station as on_worker
from tecproc_tasks.job import DayJob
from tecproc_tasks.methods import METHODS, AnySolution
from tecproc_tasks.outcome import DayOutcome
from tecproc_tasks.station import Digest, Skip, Stored

# Later stages go first, so that days in flight end in order and free their memory.
_DIGEST, _WRITE, _SOLVE = 1, 2, 3
_stage = task(cache_policy=NO_CACHE, persist_result=False)


# What passes between stages is a plain class: Prefect would walk through, and try to record,
# every item of a dataclass or a collection.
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
@scrubbed_errors()
def process_stations(job: DayJob) -> Stations:
    plan = job.plan
    job.report("Reading orbits", 0, None)
    # A task, not scattered data: Dask copies it once to each worker, and can make it again.
    orbits = job.submit(on_worker.load_orbits, job.shipped(plan.inputs.orbits), plan.day)
    notes = (
        *plan.inputs.notes,
        *plan.published.notes,
        *job.submit(on_worker.orbit_notes, orbits).result(),
    )
    # Largest first, so that no worker is left with a long one at the end.
    by_size = sorted(plan.inputs.stations.items(), key=lambda item: -sum(f.size for f in item[1]))
    rays, digests = {}, {}
    results: dict[str, Digest | Skip] = {}
    for name, files in by_size:
        try:
            readable = job.shipped(files)
        except UnavailableError as error:
            results[name] = Skip.after(error)
            continue
        how = (plan.science, plan.inputs.positions.get(name), plan.inputs.reader)
        rays[name] = job.submit(on_worker.process_station, readable, orbits, plan.day, *how)
        digests[name] = job.submit(on_worker.digest_of, rays[name], priority=_DIGEST)
    results |= {name: _digest(future) for name, future in job.finished("Slant TEC", digests)}
    stations = Stations(rays, results, notes)
    if not stations.digests:
        raise _nothing_usable(job, stations.skips)
    return stations


@_stage
@scrubbed_errors()
def solve(job: DayJob, stations: Stations) -> Solved:
    job.report("Solving the network", 0, None)
    plan = job.plan
    problem = plan.day, plan.science, plan.published
    if job.turn is None and not job.remote:
        return Solved(on_worker.solve_day(stations.digests, *problem, _cores(job.client)))
    # Made again beside the rays, which saves sending them back.
    digests = {
        name: job.submit(on_worker.digest_of, stations.rays[name], priority=_SOLVE)
        for name in stations.digests
    }
    return Solved(job.submit(on_worker.solve_day, digests, *problem, priority=_SOLVE).result())


@_stage
@scrubbed_errors()
def write(job: DayJob, stations: Stations, solved: Solved) -> Written:
    solution = solved.solution
    target = _begin(job, stations, solution)
    method = METHODS[job.plan.science.method]
    blocks = method.map_blocks(solution.field, job.plan.science)
    parts = [job.submit(method.draw_maps, block, target.grid, priority=_WRITE) for block in blocks]
    store = _store_on_workers if job.workers_reach_archive else _store_here
    maps, results = store(job, stations, solution, parts, target)
    skips = stations.skips | {name: Skip(reason) for name, reason in solution.rejected.items()}
    skips |= {name: result for name, result in results.items() if isinstance(result, Skip)}
    if not (good := [result for result in results.values() if not isinstance(result, Skip)]):
        raise _nothing_usable(job, skips)
    return Written([maps, *(pair[0] for pair in good)], [pair[1] for pair in good], skips)


@_stage
@scrubbed_errors()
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


def _begin(job: DayJob, stations: Stations, solution: AnySolution) -> DayTarget:
    plan = job.plan
    sites = [stations.digests[name].rows.site for name in sorted(solution.stations)]
    step_deg = plan.writer.step_deg or (job.turn.wait() if job.turn else None)
    grid = choose_grid(sites, plan.science, step_deg)
    target = plan.writer.begin(solution.stations, solution.pairs, grid)
    if job.turn:
        job.turn.hand_on(grid.step_deg)
    return target


def _store_on_workers(
    job: DayJob,
    stations: Stations,
    solution: AnySolution,
    parts: list["Future[Any]"],
    target: DayTarget,
) -> tuple[Changes, dict[str, Stored | Skip]]:
    maps = job.submit(on_worker.store_maps, parts, target, priority=_WRITE)
    stored = {}
    for name, own in sorted(solution.stations.items()):
        given = stations.rays[name], name, own, job.plan.day, target
        stored[name] = job.submit(on_worker.store_station, *given, priority=_WRITE)
    steps = dict(enumerate([*parts, maps, *stored.values()]))
    for _, future in job.finished("Calibrating and mapping", steps):
        if future.status != "finished":
            future.result()
    return maps.result(), job.client.gather(stored)


def _store_here(
    job: DayJob,
    stations: Stations,
    solution: AnySolution,
    parts: list["Future[Any]"],
    target: DayTarget,
) -> tuple[Changes, dict[str, Stored | Skip]]:
    """For a folder that the workers cannot see: the products come back one at a time."""
    calibrated = {}
    for name, own in sorted(solution.stations.items()):
        given = stations.rays[name], name, own, job.plan.day, target.science
        calibrated[name] = job.submit(on_worker.calibrate, *given, priority=_WRITE)
    stored = {
        name: on_worker.store_calibrated(future.result(), target)
        for name, future in job.finished("Calibrating and mapping", calibrated)
    }
    return on_worker.store_maps(job.client.gather(parts), target), dict(sorted(stored.items()))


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
