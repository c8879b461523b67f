"""Reads one day's block of a view's variable, and derives what is not stored."""

from typing import Any

import numpy as np
import pandas as pd

from tecproc.archive import schema
from tecproc.archive.read.caveats import day_caveats
from tecproc.archive.read.lazy import Block
from tecproc.archive.read.midnight.biases import steadied
from tecproc.archive.read.midnight.days import is_provisional
from tecproc.archive.read.midnight.rays import ray_counts, stored_rays
from tecproc.archive.read.midnight.vtec import joined_station_vtec, joined_vtec
from tecproc.archive.read.variables import VARIABLES
from tecproc.archive.snapshot import Snapshot, cached_record
from tecproc.core.arrays import Ints, Strings
from tecproc.core.caveats import span_texts
from tecproc.core.satellites import sv_slot
from tecproc.slant.indices import Windows

NO_RAY = {"arc": -1, "flags": 0}
NO_STATUS = {"state": "missing", "reason": "no observations for this day", "notes": ""}
BIAS_OWNERS = {
    "satellite_dcb": ("sv", "pair"),
    "receiver_dcb": ("station", "pair"),
    "link_dcb": ("station", "sv"),
}


def maps(snapshot: Snapshot, name: str, day: int, steps: Ints, rows: Ints, columns: Ints) -> Block:
    # Slices are far quicker than lists, and no chunk exists outside the day's subgrid.
    wanted = steps, rows, columns
    box = snapshot.read(f"maps/{name}", day, *(slice(a.min(), a.max() + 1) for a in wanted))
    block = box[np.ix_(*(axis - axis.min() for axis in wanted))]
    return joined_vtec(snapshot, day, block, *np.ix_(*wanted)) if name == "vtec" else block


def rays(
    snapshot: Snapshot,
    name: str,
    day: int,
    steps: Ints,
    stations: Strings,
    svs: Strings,
    windows: Windows | None = None,
) -> Block:
    dtype = VARIABLES["indices" if windows else "stec"][name][0]
    block = np.full((steps.size, stations.size, svs.size), NO_RAY.get(name, np.nan), dtype)
    epochs = snapshot.processing.epochs_per_day
    cells = steps[:, None] + np.array([sv_slot(sv) for sv in svs]) * epochs
    n_rays = ray_counts(snapshot, day)
    for column, station in enumerate(stations):
        if n_rays.get(station):
            stored = stored_rays(snapshot, day, station)
            found = np.take(stored.ray_in_cell, cells)
            present = found >= 0
            block[:, column][present] = stored.values(name, found[present], windows)
    return block


def station_vtec(snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings) -> Block:
    slots = np.array([snapshot.station_slots[station] for station in stations])
    if name == "vtec":
        return joined_station_vtec(snapshot, day, steps, slots)
    series = snapshot.read("stations/vtec", day, slots, schema.STATION_FIELDS.index(name))
    block = series[:, steps].T
    return np.nan_to_num(block) if name == "n_satellites" else block


def bias_kind(name: str) -> str:
    return name.removesuffix("_sigma").removesuffix("_daily")


def biases(
    snapshot: Snapshot, name: str, day: int, steps: Ints, first: Strings, second: Strings
) -> Block:
    kind = bias_kind(name)
    table = (cached_record if "_daily" in name else steadied)(snapshot, day, kind)
    values = np.array(table["sigma_ns" if name.endswith("_sigma") else "dcb_ns"], float)
    owners = [np.array(table[owner], str) for owner in BIAS_OWNERS[kind]]
    rows, columns = (np.unique(names, return_inverse=True) for names in owners)
    # The last row and column stand for labels that the day lacks.
    dense = np.full((rows[0].size + 1, columns[0].size + 1), np.nan)
    dense[rows[1], columns[1]] = values
    return np.asarray(dense[np.ix_(_find(first, rows[0]), _find(second, columns[0]))])


def status(snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings) -> Block:
    table = cached_record(snapshot, day, "status")
    column = table.get(name, [None] * len(table["station"]))
    if name == "notes":
        column = ["\n".join(notes) for notes in column]
    values = np.array([*column, NO_STATUS.get(name)], object if name in NO_STATUS else float)
    return values[_find(stations, table["station"])]


def data_spans(snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings) -> Block:
    spans = day_caveats(snapshot, day).station_spans
    return np.array([" ".join(span_texts(spans.get(station, ()))) for station in stations], object)


def simulated(snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings) -> Block:
    return np.isin(stations, day_caveats(snapshot, day).simulated)


def caveats(snapshot: Snapshot, name: str, day: int, steps: Ints) -> Block:
    return np.array(["\n".join(day_caveats(snapshot, day).sentences())], object)


def provisional(snapshot: Snapshot, name: str, day: int, steps: Ints) -> Block:
    return is_provisional(snapshot, np.array([day]))


def pairs_used(
    snapshot: Snapshot, name: str, day: int, steps: Ints, stations: Strings, systems: Strings
) -> Block:
    table = cached_record(snapshot, day, "status")
    pairs: list[dict[str, str]] = [*table["pairs"], {}]
    rows = _find(stations, table["station"])
    return np.array([[pairs[row].get(system, "") for system in systems] for row in rows], object)


def _find(labels: Strings, among: Any) -> Ints:
    """The position of each label in `among`, or -1."""
    return np.asarray(pd.Index(among, dtype=object).get_indexer(pd.Index(labels, dtype=object)))
