"""Divides a large network among tasks whose size does not grow with it.

As in the densification of a reference frame, a global core gives the satellites' biases, and
regional parts are then solved with those fixed. All sizes are empirical.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from tecproc.core.arrays import Floats, Ints
from tecproc.core.caveats import SHORT_SPAN_H
from tecproc.network.biases.shape_error import hours_with_data
from tecproc.network.biases.unknowns import CUSTOMARY_PAIRS
from tecproc.network.executor import Executor, Future
from tecproc.network.solver.vecchia import maximin_order
from tecproc.network.thinning import ThinnedObservations

# The most stations that one task takes. A network within this is solved whole.
MOST_STATIONS = 128
_CORE_STATIONS, _PART_STATIONS = 80, 64
# Further stations join the core until each satellite's pair has this many receivers in it.
_RECEIVERS_PER_BIAS = 5
# A part is solved together with this many stations just outside it, and of the core.
_NEIGHBOURS, _CORE_NEIGHBOURS = 6, 6
# On a day that is short for all, a record counts as long from this share of the longest.
_SHARE_OF_LONGEST = 0.75

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Tracking:
    """A station's place, hours of data, and satellites' slots by pair: chosen, or only measured."""

    position_m: Floats
    hours: float
    chosen: Mapping[str, Ints]
    measured: Mapping[str, Ints]

    @classmethod
    def of(cls, station: ThinnedObservations) -> "Tracking":
        tables = (station.arcs, "pair"), (station.intra_frequency, "other_pair")
        chosen, measured = (
            {str(pair): np.unique(own) for pair, own in table["sv"].groupby(table[column])}
            for table, column in tables
        )
        return cls(np.array(station.site.ecef_m), hours_with_data(station.rays), chosen, measured)


@dataclass(frozen=True)
class Part:
    """Stations that are solved together. The results for the `halo` are thrown away."""

    own: tuple[str, ...]
    halo: tuple[str, ...]


def batches(stations: Mapping[str, _Value], size: int | None = None) -> Iterator[dict[str, _Value]]:
    """In the mapping's order: all at once if a task can take them, or else `size` at a time."""
    names = list(stations)
    size = min(size, MOST_STATIONS) if size and len(names) > MOST_STATIONS else MOST_STATIONS
    for first in range(0, len(names), size):
        yield {name: stations[name] for name in names[first : first + size]}


def tracking(thinned: Mapping[str, Future], executor: Executor) -> dict[str, Tracking]:
    """What each station tracks, from futures of their `ThinnedObservations`."""
    found = executor.gather([executor.submit(_tracking, some) for some in batches(thinned)])
    return {name: own for some in found for name, own in some.items()}


def _tracking(thinned: Mapping[str, ThinnedObservations]) -> dict[str, Tracking]:
    return {name: Tracking.of(own) for name, own in thinned.items()}


def spread_out(positions_m: Mapping[str, Floats]) -> list[str]:
    """The names in `maximin_order`, so that the first few of them span the network."""
    names = sorted(positions_m)
    return [names[k] for k in maximin_order(np.array([positions_m[name] for name in names]))]


def chosen_pairs(stations: Mapping[str, Tracking]) -> frozenset[str]:
    return frozenset(pair for own in stations.values() for pair in own.chosen)


def long_records(stations: Mapping[str, Tracking]) -> set[str]:
    """The stations with enough data to find their own level, far from any other."""
    least_h = min(SHORT_SPAN_H, _SHARE_OF_LONGEST * max(own.hours for own in stations.values()))
    return {name for name, own in stations.items() if own.hours >= least_h}


def core_stations(stations: Mapping[str, Tracking]) -> list[str]:
    """Stations spread over the whole network, which between them see every satellite's DCB."""
    solved, core = {*chosen_pairs(stations), *CUSTOMARY_PAIRS}, list[str]()
    receivers: Counter[tuple[str, int, bool]] = Counter()
    long = long_records(stations)
    groups = [group for group in (long, stations.keys() - long) if group]
    for name in chain(*(spread_out({n: stations[n].position_m for n in own}) for own in groups)):
        own = stations[name]
        biases = [
            (pair, sv, table is own.chosen)
            for table in (own.chosen, own.measured)
            for pair in solved & table.keys()
            for sv in table[pair].tolist()
        ]
        if len(core) < _CORE_STATIONS or any(receivers[b] < _RECEIVERS_PER_BIAS for b in biases):
            core.append(name)
            receivers.update(biases)
    return core


def with_neighbours(some: Sequence[str], stations: Mapping[str, Tracking], count: int) -> list[str]:
    """Some stations, and the `count` nearest to each."""
    names = sorted(stations)
    tree = KDTree([stations[name].position_m for name in names])
    nearest = tree.query([stations[name].position_m for name in some], count + 1)[1]
    return sorted({*some, *(names[k] for k in nearest.ravel() if k < len(names))})


def regional_parts(stations: Mapping[str, Tracking], core: Sequence[str]) -> list[Part]:
    """Each station in one part. The halo ties a part's level to those around it."""
    names = np.array(sorted(stations))
    positions_m = np.array([stations[name].position_m for name in names])
    in_core, parts = np.isin(names, core), []
    for own in _bisected(np.arange(names.size), positions_m):
        outside = np.argsort(KDTree(positions_m[own]).query(positions_m)[0], kind="stable")
        outside = outside[~np.isin(outside, own)]
        beside = outside[: 4 * _NEIGHBOURS]
        beside = beside[maximin_order(positions_m[beside])[:_NEIGHBOURS]] if beside.size else beside
        halo = np.union1d(beside, outside[in_core[outside]][:_CORE_NEIGHBOURS])
        parts.append(Part(tuple(names[np.sort(own)].tolist()), tuple(names[halo].tolist())))
    return parts


def _bisected(stations: Ints, positions_m: Floats) -> list[Ints]:
    """Cut across their longest axis, again and again, into nearly equal sets."""
    if (count := -(-stations.size // _PART_STATIONS)) == 1:
        return [stations]
    centred = positions_m[stations] - positions_m[stations].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    # An eigenvector's sign is arbitrary.
    order = np.argsort(centred @ (axis * np.sign(axis[np.abs(axis).argmax()])), kind="stable")
    halves = np.split(stations[order], [stations.size * (count // 2) // count])
    return [own for half in halves for own in _bisected(half, positions_m)]
