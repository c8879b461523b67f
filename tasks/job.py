"""A planned day, bound to the cluster that it runs on."""

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures as local
from itertools import chain
from logging import getLogger
from threading import Lock
from typing import Any, TypeVar
from weakref import WeakSet

from distributed import Client, Future, as_completed

from tecproc.sources.day_inputs import DayInputs
from tecproc.sources.files import PinnedFile, UnavailableError
from tecproc_tasks import station as on_worker
from tecproc_tasks.builds import call_on, is_foreign
from tecproc_tasks.downloads import on_downloads
from tecproc_tasks.plan import DayPlan
from tecproc_tasks.results import Progress
from tecproc_tasks.station import Skip, Stored

# Dask priorities. Later stages go first, so that concurrent days end in order and free memory.
THIN, WRITE, MAPS, SOLVE = 1, 2, 3, 4
# Of files that are shipped to foreign workers, and wait in the memory of this process.
_MOST_UNSENT_BYTES = 64 << 20
_MERGED_AT_ONCE = 100
_Key = TypeVar("_Key")
_log = getLogger("tecproc.stages")


class GridSpacing:
    """Chooses a new version's grid spacing from its earliest day, whichever is solved first.

    Each day of a backfill has one, made from that of the day before.
    """

    def __init__(self, earlier: "GridSpacing | None" = None) -> None:
        self._earlier = earlier._own if earlier else None
        self._own: local.Future[tuple[float, float] | None] = local.Future()

    def wait(self) -> tuple[float, float] | None:
        """The earlier days' spacing in degrees, or None once they have all ended without one."""
        return self._earlier.result() if self._earlier else None

    def pass_on(self, step_deg: tuple[float, float] | None) -> None:
        """Each day must call this, however it ends. Only the first call counts."""
        if not self._own.done():
            self._own.set_result(step_deg or self.wait())


class DayJob:
    """Several may share one client. Only the concurrent days of a backfill have a `spacing`."""

    # Prefect would record a parameter's `vars()`.
    __slots__ = (
        "_cancelled", "_futures", "_lock", "_progress", "_stations", "_unsent_bytes", "client",
        "plan", "spacing", "wait_for_earlier_days",
    )  # fmt: skip

    def __init__(
        self,
        plan: DayPlan,
        client: Client,
        progress: Progress | None = None,
        spacing: GridSpacing | None = None,
        wait_for_earlier_days: Callable[[], None] = lambda: None,
    ) -> None:
        self.wait_for_earlier_days = wait_for_earlier_days
        self.plan, self.client, self._progress, self.spacing = plan, client, progress, spacing
        self._futures: WeakSet[Future[Any]] = WeakSet()
        self._cancelled, self._lock = False, Lock()
        self._stations: StationFutures | None = None
        self._unsent_bytes = 0

    @property
    def remote(self) -> bool:
        return is_foreign(self.client)

    @property
    def workers_reach_archive(self) -> bool:
        return not self.remote or self.plan.writer.url.startswith("s3://")

    def progress(self, stage: str, done: int, total: int | None) -> None:
        if not done:
            _log.info("%s: %s", self.plan.day, stage)
        if self._progress:
            self._progress(stage, done, total)

    def submit_stations(self) -> "StationFutures":
        """Gives the workers the day's stations, once. Their failures show only in the results."""
        self._stations = self._stations or StationFutures(self)
        return self._stations

    def submit(self, function: Callable[..., Any], *args: Any, priority: int = 0) -> "Future[Any]":
        named = args[0] if function in (on_downloads, on_worker.network_step) else function
        key, call = (
            f"{named.__name__.lstrip('_')}-{uuid.uuid4().hex}",
            call_on(self.client, function),
        )
        with self._lock:
            if self._cancelled:
                raise local.CancelledError
            future: Future[Any] = self.client.submit(*call, *args, key=key, priority=priority)
            self._futures.add(future)
        return future

    def submit_reading(
        self, function: Callable[..., Any], files: Sequence[PinnedFile], *args: Any
    ) -> "Future[Any]":
        """`function(files, *args)` on a worker, wherever the files are."""
        handles = self.plan.inputs.on_workers
        downloads = {f.location: handles[f.location] for f in files if f.location in handles}
        if self.remote:
            files = [f if f.location in downloads else self._shipped(f) for f in files]
        if downloads:
            return self.submit(on_downloads, function, files, downloads, *args)
        return self.submit(function, files, *args)

    def _shipped(self, file: PinnedFile) -> PinnedFile:
        if self._unsent_bytes > _MOST_UNSENT_BYTES:
            # Tasks reach the scheduler in order, so once this one is done the others have left.
            self.submit(int, priority=SOLVE).result()
            self._unsent_bytes = 0
        self._unsent_bytes += file.size
        return file.carrying()

    def finished(
        self, stage: str, futures: Mapping[_Key, "Future[Any]"]
    ) -> Iterator[tuple[_Key, "Future[Any]"]]:
        """The futures as they end, with progress reported."""
        keys = {future.key: key for key, future in futures.items()}
        self.progress(stage, 0, len(keys))
        for done, future in enumerate(as_completed(futures.values(), loop=self.client.loop), 1):
            yield keys[future.key], future
            self.progress(stage, done, len(keys))

    def gather_stored(self, stored: Mapping[str, "Future[Any]"]) -> dict[str, Stored | Skip]:
        """The stations' writes. Workers merge them in groups, which spares this process."""
        futures = list(stored.values())
        groups = [futures[n : n + _MERGED_AT_ONCE] for n in range(0, len(futures), _MERGED_AT_ONCE)]
        merges = [self.submit(on_worker.merge_stored, group, priority=MAPS) for group in groups]
        return dict(zip(stored, chain(*self.client.gather(merges)), strict=True))

    def cancel(self) -> None:
        """Frees all that the day holds on the cluster. Any thread may call it."""
        with self._lock:
            self._cancelled, futures = True, list(self._futures)
        self._stations = None
        # Not `client.cancel`: the scheduler drops the client if it meets a task without a future.
        for future in (*futures, *self.plan.inputs.on_workers.values()):
            future.release()


class StationFutures:
    """Submits each station's task. It needs no Prefect, so it may come before the flow."""

    def __init__(self, job: DayJob) -> None:
        plan, inputs = job.plan, job.plan.inputs
        # A task, not scattered data: Dask copies it once to each worker, and can make it again.
        orbits = job.submit_reading(on_worker.load_orbits, inputs.orbits, plan.day)
        self.orbit_notes = job.submit(on_worker.orbit_notes, orbits, priority=THIN)
        self.rays: dict[str, Future[Any]] = {}
        self.thinned: dict[str, Future[Any]] = {}
        self.summaries: dict[str, Future[Any]] = {}
        self.unread: dict[str, Skip] = {}
        # Largest first, so that no worker is left with a long one at the end.
        by_size = sorted(inputs.stations.items(), key=lambda item: -sum(f.size for f in item[1]))
        choices = inputs.reader, inputs.fix_ambiguities and len(inputs.stations) > 1
        for name, files in by_size:
            how = orbits, plan.day, plan.processing, inputs.positions.get(name), *choices
            try:
                self.rays[name] = job.submit_reading(on_worker.process_station, files, *how)
            except UnavailableError as error:
                self.unread[name] = Skip.after(error)
                continue
            self.thinned[name] = job.submit(on_worker.thinned_part, self.rays[name], priority=THIN)
            self.summaries[name] = job.submit(on_worker.summarise, self.rays[name], priority=THIN)
        _free_when_read(inputs)


def _free_when_read(inputs: DayInputs) -> None:
    """Lets Dask drop each download once the tasks that were submitted have read it."""
    handles = inputs.on_workers
    later = {handles.get(file.location) for file in (*inputs.biases, *inputs.background)}
    for future in set(handles.values()) - later:
        future.release()
