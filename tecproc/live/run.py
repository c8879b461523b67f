"""Runs the live network on streams or on recorded files, and keeps its output folder."""

import json
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import xarray as xr

from tecproc.archive.read.reader import Archive
from tecproc.core.atomic_write import locked_folder, write_atomically
from tecproc.core.caveats import SIMULATED, comment_attrs
from tecproc.core.errors import FormatError, UnusableDataError, UsageError
from tecproc.core.timescales import from_gps_seconds
from tecproc.live import checkpoint
from tecproc.live.estimator.biases import KnownBiases
from tecproc.live.network import LiveNetwork, Received
from tecproc.live.orbits import MOST_WAITING_FRAMES, LiveOrbits
from tecproc.live.replay import replayed
from tecproc.live.station import StationEpoch
from tecproc.live.stores import Stores
from tecproc.live.streams.address import Address
from tecproc.live.streams.dating import Dating
from tecproc.live.streams.ordering import Ordering
from tecproc.live.streams.receiver import Destinations, Receiver
from tecproc.live.streams.recording import EPHEMERIDES, record
from tecproc.network.solver.threads import one_blas_thread
from tecproc.settings import Settings
from tecproc.slant.flags import Flag

Say = Callable[[str], None]

_STATE, _STREAMS = ".tecproc-live", "streams"
# The stores' numbers and axes rest on these.
_FIXED_SETTINGS = {"systems", "shell_height_km", "mapping_function", "map_step_deg"}
# In data time: how often the arcs are saved, and the share of fixed rays is told.
_SAVED_EVERY_S, _REPLAY_SAVED_EVERY_S, _REPORTED_EVERY_S = 60, 3600, 3600
# Station-epochs that are written together when the data come faster than real time.
_MOST_WAITING = 1000
_HIGH_DEG = 20


@dataclass(frozen=True)
class LiveOptions:
    """`settings.orbits` are local paths, or none. `archive` gives the biases to start from."""

    settings: Settings
    out: Path
    archive: Archive | None = None
    say: Say = print
    stopping: threading.Event = field(default_factory=threading.Event)
    on_map: Callable[[xr.Dataset], None] | None = None


def follow_streams(addresses: Sequence[Address], options: LiveOptions) -> None:
    """Publishes the streams' TEC until `options.stopping` is set."""
    folder, dating = options.out / _STREAMS, Dating(options.settings.orbits, options.say)
    with _started(options, len(addresses), _SAVED_EVERY_S) as run:
        network, ephemerides = run.network, SimpleQueue[bytes]()
        ordering = Ordering((address.station for address in addresses), options.say, network.gps_s)
        shared = ordering, ephemerides, folder, dating, network.orbits
        to = Destinations(*shared, options.say, options.stopping)
        for address in addresses:
            Receiver(address, to).start()
        unsaved: list[bytes] = []
        while (batch := ordering.take(0 if run.stores.n_waiting else 0.2)) or not _idle(run, to):
            frames = [ephemerides.get() for _ in range(ephemerides.qsize())]
            unsaved = [*unsaved, *network.orbits.add(frames)][-MOST_WAITING_FRAMES:]
            if not batch:
                continue
            if run.process(batch):
                dating.confirmed = from_gps_seconds(network.gps_s)
            ordering.gps_s = network.gps_s
            if unsaved:
                with suppress(OSError):  # The streams' threads tell of a full disk.
                    record(folder, EPHEMERIDES, batch[0].epoch.time, b"".join(unsaved))
                unsaved = []


def _idle(run: "_Run", to: Destinations) -> bool:
    """Writes what is waiting. True once the run is to stop and no epoch is left."""
    run.stores.flush()
    return to.stopping.is_set()


def replay_files(options: LiveOptions) -> None:
    """Publishes the TEC of `settings.obs` as if they were streams, until they end."""
    settings = options.settings
    n_stations, batches = replayed(
        settings.obs, settings.stations, settings.processing, options.say
    )
    with _started(options, n_stations, _REPLAY_SAVED_EVERY_S) as run:
        resumed_s, is_new = run.network.gps_s, False
        for batch in batches:
            if options.stopping.is_set():
                return
            if batch[0].gps_s > resumed_s:
                is_new |= run.process(batch)
        if resumed_s and not is_new:
            raise UsageError(
                f"the files add nothing to {options.out}, which ends at {_clock(resumed_s)}; "
                "choose another --out"
            )
        if not is_new:
            raise UnusableDataError("no epoch of the files gave TEC")


def _clock(gps_s: int) -> str:
    return str(from_gps_seconds(gps_s).astype("datetime64[s]"))


@contextmanager
def _started(options: LiveOptions, n_stations: int, saved_every_s: int) -> Iterator["_Run"]:
    with locked_folder(options.out, "live"), one_blas_thread(), np.errstate(all="ignore"):
        run = _Run(options, n_stations, saved_every_s)
        yield run
        run.save()
        run.report()


class _Run:
    def __init__(self, options: LiveOptions, n_stations: int, saved_every_s: int) -> None:
        self._options, self._state, self._saved_every_s = (
            options,
            options.out / _STATE,
            saved_every_s,
        )
        self._require_same_settings()
        self._biases_before = cache(self._read_biases)
        self.stores = Stores(options.out, options.settings.processing, n_stations)
        self.network = self._resumed()
        self._saved_s, self._saved_steps_s, self._reported_s = 0, [0.0], 0
        self._high_rays = self._fixed_rays = 0
        self.save()

    def process(self, batch: Sequence[Received]) -> bool:
        """Whether it gave any TEC."""
        epochs, found = self.network.process(batch)
        if any(own.header.simulated for own in batch):
            self.stores.attrs |= comment_attrs([SIMULATED])
        self.stores.add(epochs, found)
        if found and self._options.on_map:
            self._options.on_map(found.dataset().assign_attrs(self.stores.attrs))
        self._count(epochs)
        gps_s = self.network.gps_s
        if gps_s // self._saved_every_s != self._saved_s // self._saved_every_s:
            self.save()
        elif self.stores.n_waiting >= _MOST_WAITING:
            self.stores.flush()
        self._reported_s = self._reported_s or gps_s
        if gps_s // _REPORTED_EVERY_S != self._reported_s // _REPORTED_EVERY_S:
            self.report()
        return bool(epochs)

    def save(self) -> None:
        """The results first, so that a resumed run leaves no hole."""
        self.stores.flush()
        if not self.network.parts:
            return
        checkpoint.save(self.network, self._state)
        if (steps_s := [part.filter.gps_s for part in self.network.parts]) != self._saved_steps_s:
            checkpoint.save_filters(self.network, self._state)
        self._saved_s, self._saved_steps_s = self.network.gps_s, steps_s

    def report(self) -> None:
        gps_s = self._reported_s = self.network.gps_s
        if self._high_rays:
            stations = sum(own.gps_s > gps_s - 60 for own in self.network.stations.values())
            self._options.say(
                f"{_clock(gps_s)}: stations with TEC: {stations}; "
                f"rays above {_HIGH_DEG}° with fixed ambiguities: "
                f"{self._fixed_rays / self._high_rays:.0%}"
            )
        self._high_rays = self._fixed_rays = 0

    def _count(self, epochs: Sequence[StationEpoch]) -> None:
        for own in epochs:
            flags = np.asarray(own.rays["flags"][own.rays["elevation"] > _HIGH_DEG], int)
            self._high_rays += flags.size
            self._fixed_rays += int(np.count_nonzero(flags & int(Flag.AMBIGUITY_FIXED)))

    def _resumed(self) -> LiveNetwork:
        network, say = self._new_network(), self._options.say
        for draft in self._state.glob(".tecproc-draft-*"):
            shutil.rmtree(draft, ignore_errors=True)
        try:
            if checkpoint.restore(network, self._state):
                say(f"Resuming from {_clock(network.gps_s)}.")
        except FormatError as error:
            say(f"Starting afresh, since {error}.")
            return self._new_network()
        return network

    def _new_network(self) -> LiveNetwork:
        settings = self._options.settings

        def biases(time: np.datetime64) -> KnownBiases:
            return self._biases_before(time.astype("datetime64[D]").item())

        orbits, say = LiveOrbits(settings.orbits), self._options.say
        return LiveNetwork(settings, orbits, biases, say)

    def _read_biases(self, day: date) -> KnownBiases:
        archive, say = self._options.archive, self._options.say
        known = KnownBiases.newest(archive, day) if archive else KnownBiases()
        if known.day:
            say(f"Biases that are not yet known start from those of {known.day}.")
        elif archive:
            say(f"The archive has no day before {day}, so biases start unknown.")
        return known

    def _require_same_settings(self) -> None:
        path = self._state / "settings.json"
        wanted = self._options.settings.model_dump(mode="json", include=_FIXED_SETTINGS)
        with suppress(FileNotFoundError, ValueError):
            for name, value in json.loads(path.read_bytes()).items():
                if wanted.get(name) != value and any(self._options.out.glob("[!.]*.zarr")):
                    raise UsageError(
                        f"{self._options.out} was written with {name} = {value}, not "
                        f"{wanted.get(name)}; choose another --out"
                    )
        write_atomically(path, json.dumps(wanted).encode())
