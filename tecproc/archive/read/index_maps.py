"""The `index_maps` entry: the rays' ROTI and detrended TEC, averaged in the maps' cells."""

from dataclasses import dataclass
from functools import lru_cache
from numbers import Real

import numpy as np

from tecproc.archive.read.lazy import Block
from tecproc.archive.read.midnight.days import subgrid
from tecproc.archive.read.midnight.rays import ray_counts, stored_rays
from tecproc.archive.read.variables import VARIABLES
from tecproc.archive.snapshot import Snapshot
from tecproc.core.arrays import Floats, Ints
from tecproc.core.errors import UsageError
from tecproc.slant.indices import Windows

# A map takes the rays of this long around its time. A longer mean would flatten the waves.
_LONGEST_MEAN_S = 300
# Stations are summed this many at a time, so that memory follows the cells and not the rays.
_STATIONS_AT_ONCE = 32

# Cells, as flat indices (map, row, column) in the global grid; and each one's sum and count.
_Sums = tuple[Ints, Floats, Floats]


@dataclass(frozen=True)
class Gridding:
    windows: Windows
    # Lower rays carry multipath, and their pierce points are less sure.
    min_elevation_deg: float = 30.0

    def __post_init__(self) -> None:
        if not (isinstance(self.min_elevation_deg, Real) and 0 <= self.min_elevation_deg < 90):
            raise UsageError(
                f"min_elevation_deg must be from 0 to 89, not {self.min_elevation_deg!r}"
            )


def index_block(
    snapshot: Snapshot, name: str, day: int, steps: Ints, rows: Ints, columns: Ints, how: Gridding
) -> Block:
    cells, total, count = _day_sums(snapshot, day, how)[name]
    shape = snapshot.processing.maps_per_day, *subgrid(snapshot, day).global_shape
    wanted = np.ravel_multi_index(np.ix_(steps, rows, columns), shape)
    at = np.searchsorted(cells, wanted)
    return np.where(np.append(cells, -1)[at] == wanted, np.append(total / count, 0)[at], np.nan)


@lru_cache(maxsize=8)
def _day_sums(snapshot: Snapshot, day: int, how: Gridding) -> dict[str, _Sums]:
    """Both indices at once, since decoding the rays costs most."""
    nothing = np.empty(0, np.int64), np.empty(0), np.empty(0)
    parts: dict[str, list[_Sums]] = {name: [nothing] for name in VARIABLES["index_maps"]}
    for station in (name for name, n_rays in ray_counts(snapshot, day).items() if n_rays):
        rays = stored_rays(snapshot, day, station)
        which, cells = _cells(snapshot, day, station, how.min_elevation_deg)
        for name, own in parts.items():
            known = np.isfinite(values := rays.values(name, which, how.windows))
            own.append((cells[known], values[known], np.ones(known.sum())))
            if len(own) > _STATIONS_AT_ONCE:
                own[:] = [_summed(own)]
    return {name: _summed(own) for name, own in parts.items()}


def _cells(
    snapshot: Snapshot, day: int, station: str, min_elevation_deg: float
) -> tuple[Ints, Ints]:
    """The station's rays that enter a map, and the cell of each."""
    processing, grid = snapshot.processing, subgrid(snapshot, day)
    rays, every_s = stored_rays(snapshot, day, station), processing.map_interval_s
    span_s = min(every_s, _LONGEST_MEAN_S)
    step, after_s = np.divmod(rays.epoch * processing.interval_s + span_s // 2, every_s)
    high = rays.values("elevation", np.arange(step.size)) >= min_elevation_deg
    which = np.flatnonzero(high & (after_s < span_s) & (step < processing.maps_per_day))
    lat, lon = (rays.values(name, which) for name in ("ipp_lat", "ipp_lon"))
    row = np.round((lat + 90) / grid.step_deg[0]).astype(np.int64)
    column = np.round((lon + 180) / grid.step_deg[1]).astype(np.int64) % grid.global_shape[1]
    inside = np.isin(row, grid.rows) & np.isin(column, grid.columns)
    cells = (step[which] * grid.global_shape[0] + row) * grid.global_shape[1] + column
    return which[inside], cells[inside]


def _summed(parts: list[_Sums]) -> _Sums:
    cells, total, count = map(np.concatenate, zip(*parts, strict=True))
    distinct, which = np.unique(cells, return_inverse=True)
    total, count = (np.bincount(which, own).astype(float) for own in (total, count))
    return distinct, total, count
