"""Reads one day's block of a view's variable. Each takes (snapshot, name, day, steps, *labels)."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from tecproc.archive import schema
from tecproc.archive.lazy import Block
from tecproc.archive.packing import unpack_rays
from tecproc.archive.snapshot import Snapshot
from tecproc.archive.variables import VARIABLES
from tecproc.arrays import Ints, Strings
from tecproc.satellites import SV_NAMES, sv_slot

_NO_RAY = {"arc": -1, "flags": 0}
NO_STATUS = {"state": "missing", "reason": "no observations for this day", "notes": ""}
BIAS_OWNERS = {
    "satellite_dcb": ("sv", "pair"),
    "receiver_dcb": ("station", "pair"),
    "link_dcb": ("station", "sv"),
}


def maps(snapshot: Snapshot, name: str, day: int, steps: Ints, rows: Ints, columns: Ints) -> Block:
    # Slices are far quicker than lists, and no chunk exists outside the day's window.
    wanted = steps, rows, columns
    box = snapshot.read(f"maps/{name}", day, *(slice(a.min(), a.max() + 1) for a in wanted))
    return box[np.ix_(*(axis - axis.min() for axis in wanted))]


def rays(
    snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings, svs: Strings
) -> Block:
    shape, dtype = (steps.size, stations.size, svs.size), VARIABLES["stec"][name][0]
    block = np.full(shape, _NO_RAY.get(name, np.nan), dtype)
    epochs = snapshot.science.epochs_per_day
    cells = steps[:, None] + np.array([sv_slot(sv) for sv in svs]) * epochs
    n_rays = _record(snapshot, day, "contents")["n_rays"]
    for column, station in enumerate(stations):
        if n_rays.get(station):
            fields = _station_rays(snapshot, day, station)
            found = np.take(fields["ray_in_cell"], cells)
            present = found >= 0
            values = _ray_values(snapshot, name, day, station, found[present])
            block[:, column][present] = values
    return block


def station_vtec(snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings) -> Block:
    slots = np.array([snapshot.station_slots[station] for station in stations])
    series = snapshot.read("stations/vtec", day, slots, schema.STATION_FIELDS.index(name))
    block = series[:, steps].T
    return np.nan_to_num(block) if name == "n_satellites" else block


def biases(
    snapshot: Snapshot, name: str, day: int, steps: Ints, first: Strings, second: Strings
) -> Block:
    kind = name.removesuffix("_sigma")
    table = _record(snapshot, day, kind)
    values = np.array(table["dcb_ns" if name == kind else "sigma_ns"], float)
    owners = [np.array(table[owner], str) for owner in BIAS_OWNERS[kind]]
    rows, columns = (np.unique(names, return_inverse=True) for names in owners)
    # The last row and column stand for labels that the day lacks.
    dense = np.full((rows[0].size + 1, columns[0].size + 1), np.nan)
    dense[rows[1], columns[1]] = values
    return np.asarray(dense[np.ix_(_find(first, rows[0]), _find(second, columns[0]))])


def status(snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings) -> Block:
    table = _record(snapshot, day, "status")
    column = table.get(name, [None] * len(table["station"]))
    if name == "notes":
        column = ["\n".join(notes) for notes in column]
    values = np.array([*column, NO_STATUS.get(name)], object if name in NO_STATUS else float)
    return values[_find(stations, table["station"])]


def pairs_used(
    snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings, systems: Strings
) -> Block:
    table = _record(snapshot, day, "status")
    pairs: list[dict[str, str]] = [*table["pairs"], {}]
    rows = _find(stations, table["station"])
    return np.array([[pairs[row].get(system, "") for system in systems] for row in rows], object)


def _find(labels: Strings, among: Any) -> Ints:
    """Positions, or -1."""
    return np.asarray(pd.Index(among, dtype=object).get_indexer(pd.Index(labels, dtype=object)))


@lru_cache(maxsize=64)
def _record(snapshot: Snapshot, day: int, name: str) -> Any:
    return snapshot.record(day, name)


@lru_cache(maxsize=2)
def _station_rays(snapshot: Snapshot, day: int, station: str) -> dict[str, Block]:
    n_rays = _record(snapshot, day, "contents")["n_rays"][station]
    slot = snapshot.station_slots[station]
    fields = unpack_rays(snapshot.read("stations/rays", day, slot, slice(None), slice(n_rays)))
    ray_in_cell = np.full(SV_NAMES.size * snapshot.science.epochs_per_day, -1, np.int32)
    ray_in_cell[fields["cell"].astype(np.intp)] = np.arange(n_rays)
    return fields | {"ray_in_cell": ray_in_cell}


def _ray_values(snapshot: Snapshot, name: str, day: int, station: str, which: Ints) -> Block:
    fields, shell = _station_rays(snapshot, day, station), snapshot.science.shell
    if name in schema.RAY_STEPS:
        return fields[name][which]
    elevation = fields["elevation"][which].astype(float)
    if name == "vtec":
        return np.asarray(fields["stec"][which] / shell.mapping(elevation))
    table = _record(snapshot, day, "status")
    row = table["station"].index(station)
    azimuth = fields["azimuth"][which].astype(float)
    lat, lon = shell.pierce_point(table["lat"][row], table["lon"][row], elevation, azimuth)
    return lat if name == "ipp_lat" else lon
