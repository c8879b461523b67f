"""What is derived from one station-day's stored rays, in their stored order."""

from functools import cached_property, lru_cache, partial

import numpy as np

from tecproc.archive import schema
from tecproc.archive.lazy import Block
from tecproc.archive.packing import unpack_rays
from tecproc.archive.snapshot import Snapshot, cached_record
from tecproc.arrays import Ints
from tecproc.satellites import SV_NAMES
from tecproc.station import indices


class StoredRays:
    """A station-day. `sv` is each ray's satellite slot, and `epoch` its place in the day."""

    def __init__(self, snapshot: Snapshot, day: int, station: str) -> None:
        self._snapshot, self._day, self._station = snapshot, day, station
        self._science = snapshot.science
        place = day, snapshot.station_slots[station], slice(None)
        n_rays = ray_counts(snapshot, day)[station]
        self._fields = unpack_rays(snapshot.read("stations/rays", *place, slice(n_rays)))
        self._cell = self._fields["cell"].astype(np.intp)
        self.sv, self.epoch = np.divmod(self._cell, self._science.epochs_per_day)

    @cached_property
    def ray_in_cell(self) -> Ints:
        """By sv slot * epochs per day + epoch; -1 without a ray."""
        found = np.full(SV_NAMES.size * self._science.epochs_per_day, -1, np.int32)
        found[self._cell] = np.arange(self._cell.size)
        return found

    def values(self, name: str, which: Ints, windows: indices.Windows | None = None) -> Block:
        """A variable of the `stec` entry or, with `windows`, of `indices`."""
        if windows:
            return self._index(name, windows)[which]
        if name in schema.RAY_STEPS:
            return self._fields[name][which]
        shell, elevation = self._science.shell, self._fields["elevation"][which].astype(float)
        if name == "vtec":
            return np.asarray(self._fields["stec"][which] / shell.mapping(elevation))
        table = cached_record(self._snapshot, self._day, "status")
        row = table["station"].index(self._station)
        azimuth = self._fields["azimuth"][which].astype(float)
        lat, lon = shell.pierce_point(table["lat"][row], table["lon"][row], elevation, azimuth)
        return lat if name == "ipp_lat" else lon

    def _index(self, name: str, windows: indices.Windows) -> Block:
        """Always of the whole day, so that no value depends on what is asked for."""
        interval_s = self._science.interval_s
        if name == "roti":
            source, window_s = "stec", windows.roti_window_s
            index = partial(indices.roti, step_s=windows.rot_step_s)
        else:
            source, window_s = "vtec", windows.dtec_window_s
            index = partial(indices.detrended)
        arc = self._fields["arc"].astype(np.int64)
        return indices.along_arcs(
            partial(index, interval_s=interval_s, window_s=window_s),
            np.where(arc < 0, -1, arc * SV_NAMES.size + self.sv),
            self.epoch,
            self.values(source, np.arange(arc.size)),
        )


stored_rays = lru_cache(maxsize=2)(StoredRays)


def ray_counts(snapshot: Snapshot, day: int) -> dict[str, int]:
    counts: dict[str, int] = cached_record(snapshot, day, "contents")["n_rays"]
    return counts
