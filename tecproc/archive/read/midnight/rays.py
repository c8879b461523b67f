"""A station-day's rays as they are read: joined to the neighbouring days', with what is derived."""

from collections.abc import Iterator
from functools import cached_property, lru_cache, partial

import numpy as np

from tecproc.archive import schema
from tecproc.archive.read.lazy import Block
from tecproc.archive.read.midnight.days import joined_ends
from tecproc.archive.snapshot import Snapshot, cached_record
from tecproc.core.arrays import Floats, Ints
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.satellites import SV_NAMES
from tecproc.slant import indices
from tecproc.slant.indices import Windows
from tecproc.slant.midnight import DayRays, End, Join, arc_ends, arc_shifts, join_arcs

# For each ray: its satellite slot, arc, epoch, STEC and elevation.
_Series = tuple[Ints, Ints, Ints, Floats, Floats]


class StoredRays:
    """A station-day's rays. `sv` is each one's satellite slot, and `epoch` its index in the day."""

    def __init__(self, snapshot: Snapshot, day: int, station: str) -> None:
        self._snapshot, self._day, self._station = snapshot, day, station
        self._processing = snapshot.processing
        place = day, snapshot.station_slots[station], slice(None)
        n_rays = ray_counts(snapshot, day)[station]
        packed = snapshot.read("stations/rays", *place, slice(n_rays))
        self._fields: dict[str, Block] = schema.unpack_rays(packed)
        self._cell = self._fields["cell"].astype(np.intp)
        self.sv, self.epoch = np.divmod(self._cell, self._processing.epochs_per_day)

    @cached_property
    def ray_in_cell(self) -> Ints:
        """The ray's index at each sv slot * epochs per day + epoch, or -1."""
        found = np.full(SV_NAMES.size * self._processing.epochs_per_day, -1, np.int32)
        found[self._cell] = np.arange(self._cell.size)
        return found

    def values(self, name: str, which: Ints, windows: Windows | None = None) -> Block:
        """A variable of the `stec` entry or, with `windows`, of `indices`, for the rays `which`.

        `vtec` = `stec` / M(elevation), in TECU. It and the pierce points, in degrees, come from the
        version's thin shell: see `Shell`.
        """
        if windows:
            return self._index(name, windows)[which]
        if name == "stec":
            return self._stec[which]
        if name in schema.RAY_STEPS:
            return self._fields[name][which]
        shell, elevation = self._processing.shell, self._fields["elevation"][which].astype(float)
        if name == "vtec":
            return np.asarray(self._stec[which] / shell.mapping(elevation))
        table = cached_record(self._snapshot, self._day, "status")
        row = table["station"].index(self._station)
        azimuth = self._fields["azimuth"][which].astype(float)
        lat, lon = shell.pierce_point(table["lat"][row], table["lon"][row], elevation, azimuth)
        return lat if name == "ipp_lat" else lon

    def unjoined(self) -> DayRays:
        arc, stec, sigma = (self._fields[n] for n in ("arc", "stec", "stec_sigma"))
        interval_s = self._processing.interval_s
        return DayRays(self.sv, arc, self.epoch * interval_s, stec, sigma, interval_s)

    @cached_property
    def _joins(self) -> dict[int, dict[int, Join]]:
        """By the second of the day at which they lie, and by satellite."""
        ends = partial(_arc_ends, self._snapshot, self._station)
        return {
            end.own_s: join_arcs(ends(self._day)[end.own_s], ends(end.neighbour)[end.neighbour_s])
            for end in joined_ends(self._snapshot, self._day)
            if ray_counts(self._snapshot, end.neighbour).get(self._station)
        }

    @cached_property
    def _stec(self) -> Block:
        stored = self._fields["stec"]
        return stored + arc_shifts(self.unjoined(), self._joins) if self._joins else stored

    def _index(self, name: str, windows: Windows) -> Block:
        """ROTI in TECU/min or detrended VTEC in TECU, always computed over whole arcs."""
        own = self.sv, self._fields["arc"], self.epoch, self._stec, self._fields["elevation"]
        sv, arc, epoch, tec, elevation = map(np.concatenate, zip(own, *self._beyond(), strict=True))
        if name == "roti":
            index = partial(indices.roti, window_s=windows.roti_window_s, step_s=windows.rot_step_s)
        else:
            how = {"method": windows.dtec_method, "shortest_s": windows.dtec_shortest_s}
            index = partial(indices.detrended, window_s=windows.dtec_window_s, **how)  # type: ignore[arg-type]
            tec = tec / self._processing.shell.mapping(elevation.astype(float))
        return indices.along_arcs(
            partial(index, interval_s=self._processing.interval_s),
            np.where(arc < 0, -1, arc.astype(np.int64) * SV_NAMES.size + sv),
            epoch,
            tec,
        )

    def _beyond(self) -> Iterator[_Series]:
        """Each joined arc's rays on the other day, with this day's arc numbers and epochs.

        They take this midnight's shift alone, so that no day depends on more than its neighbours.
        """
        for midnight_s, joins in self._joins.items():
            days = 1 if midnight_s else -1
            other = stored_rays(self._snapshot, self._day + days, self._station)
            rays, epoch = other.unjoined(), other.epoch + days * self._processing.epochs_per_day
            for sv, join in joins.items():
                at = np.flatnonzero(rays.of_arc(sv, join.other_arc))
                arc, stec = np.full(at.size, join.arc), rays.stec[at] + join.other_shift_tecu
                yield rays.sv[at], arc, epoch[at], stec, other.values("elevation", at)


# A day and its two neighbours, and one more for comparing two versions.
stored_rays = lru_cache(maxsize=4)(StoredRays)


def ray_counts(snapshot: Snapshot, day: int) -> dict[str, int]:
    counts: dict[str, int] = cached_record(snapshot, day, "contents")["n_rays"]
    return counts


@lru_cache(maxsize=2048)
def _arc_ends(snapshot: Snapshot, station: str, day: int) -> dict[int, dict[int, End]]:
    """They are small, and kept so that the neighbours are not decoded for each variable and day."""
    rays = stored_rays(snapshot, day, station).unjoined()
    return {midnight_s: arc_ends(rays, midnight_s) for midnight_s in (0, SECONDS_PER_DAY)}
