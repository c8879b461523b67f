"""Shifts that many unknowns make together, which plain iteration would find slowly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from tecproc.arrays import Floats, Ints
from tecproc.network.tables import Network

# Stations this near their cluster's first see much the same along a satellite's pass.
_CLUSTER_RADII_KM = (1000.0, 200.0)


@dataclass(frozen=True)
class Modes:
    """`shifts` (unknown, mode), and each mode's group, in order from 0."""

    shifts: sparse.csr_array
    group: Ints

    @classmethod
    def single(cls, group: Ints) -> "Modes":
        """Each unknown alone."""
        return cls(sparse.eye_array(group.size, format="csr"), group)

    @classmethod
    def together(cls, shifts: sparse.csr_array) -> "Modes":
        return cls(shifts, np.zeros(shifts.shape[1], int))

    @classmethod
    def joined(cls, levels: Sequence["Modes"]) -> "Modes":
        firsts = np.cumsum([0, *(level.group.max(initial=-1) + 1 for level in levels)])
        groups = [level.group + first for level, first in zip(levels, firsts, strict=False)]
        return cls(sparse.hstack([level.shifts for level in levels], "csr"), np.concatenate(groups))

    def dealt(self, count: int) -> list["Modes"]:
        """The groups, dealt out in turn into at most so many hands."""
        hands = (np.flatnonzero(self.group % count == hand) for hand in range(count))
        return [Modes(self.shifts[:, own], self.group[own] // count) for own in hands if own.size]


def pass_modes(
    network: Network, rays: pd.DataFrame, arc_column: Ints, n_unknowns: int
) -> list[Modes]:
    """One mode for the arcs of each pass of a satellite over each cluster of stations.

    Close stations fix the differences between those arcs far better than their common level.
    """
    by_arc = rays.groupby("arc")
    arcs = by_arc.agg(station=("station", "first"), first=("step", "min"), last=("step", "max"))
    arcs["sv"], levels = network.arcs["sv"].to_numpy()[arcs.index], []
    for radius_km in _CLUSTER_RADII_KM:
        cluster = _clusters(network.positions_m, radius_km * 1000)
        own = arcs.assign(cluster=cluster[arcs["station"]])
        own = own[np.bincount(cluster)[own["cluster"]] > 1]
        own = own.sort_values(["cluster", "sv", "first"], kind="stable")
        reached = own.groupby(["cluster", "sv"])["last"].cummax()
        before = reached.groupby([own["cluster"], own["sv"]]).shift(fill_value=-1)
        begins = (own["first"] > before).to_numpy()
        entries = np.ones(len(own)), (arc_column[own.index], np.cumsum(begins) - 1)
        group = np.unique(own["cluster"].to_numpy()[begins], return_inverse=True)[1]
        levels.append(Modes(sparse.csr_array(entries, shape=(n_unknowns, group.size)), group))
    return levels


def _clusters(positions_m: Floats, radius_m: float) -> Ints:
    """For each station: the nearest of the first stations, which are coarse to fine."""
    distance_m, cluster = np.full(len(positions_m), np.inf), np.zeros(len(positions_m), int)
    for station, position_m in enumerate(positions_m):
        if distance_m[station] > radius_m:
            own_m = np.linalg.norm(positions_m - position_m, axis=1)
            cluster[own_m < distance_m] = station
            distance_m = np.minimum(distance_m, own_m)
    return cluster
