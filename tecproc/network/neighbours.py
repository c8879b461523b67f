"""Which rays each station-epoch is conditioned on.

The exact likelihood conditions every ray on all that come before it, at cubic cost. Keeping only
the station's recent past and its nearest earlier stations (Vecchia's approximation) is linear.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tecproc.arrays import Floats, Ints

_OWN_LAGS = (1, 2, 4)
# For the nearest earlier station, then the next, and so on.
_NEIGHBOUR_LAGS = ((0, 1), (0,), (0,))
# Bounds the cost where tracking is broken into very many short arcs.
_MOST_CONDITIONING_ROWS = 48

# A station's rows by epoch, and the lags to take from it.
_Source = tuple[dict[int, Ints], Sequence[int]]


@dataclass(frozen=True)
class Block:
    """`rows` are the conditioning rows, then the `size` rows of one station at one epoch."""

    station: int
    epoch: int
    rows: Ints
    size: int


def coarse_to_fine(positions: Floats) -> Ints:
    """Stations from the middle one on, each as far as can be from all before it."""
    order = [int(np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin())]
    distance = np.full(len(positions), np.inf)
    while len(order) < len(positions):
        distance = np.minimum(distance, np.linalg.norm(positions - positions[order[-1]], axis=1))
        distance[order[-1]] = -1
        order.append(int(distance.argmax()))
    return np.array(order)


def station_blocks(rays: pd.DataFrame, positions: Floats) -> list[list[Block]]:
    """Each station's blocks in time order, for rays with `station` and `epoch`.

    Stations must be numbered coarse to fine.
    """
    rows_of = _rows_by_station(rays, len(positions))
    blocks = []
    for station, own in enumerate(rows_of):
        distance = np.linalg.norm(positions[:station] - positions[station], axis=1)
        nearest = np.argsort(distance, kind="stable")[: len(_NEIGHBOUR_LAGS)]
        others = zip([rows_of[other] for other in nearest], _NEIGHBOUR_LAGS, strict=False)
        sources: list[_Source] = [(own, _OWN_LAGS), *others]
        blocks.append(
            [
                Block(station, epoch, np.concatenate([*_past(sources, epoch), rows]), rows.size)
                for epoch, rows in own.items()
            ]
        )
    return blocks


def _rows_by_station(rays: pd.DataFrame, n_stations: int) -> list[dict[int, Ints]]:
    station, epoch = rays["station"].to_numpy(), rays["epoch"].to_numpy()
    order = np.lexsort((epoch, station)).astype(np.int32)
    edges = np.flatnonzero(np.diff(station[order]) | np.diff(epoch[order])) + 1
    rows_of: list[dict[int, Ints]] = [{} for _ in range(n_stations)]
    for rows in np.split(order, edges):
        rows_of[station[rows[0]]][int(epoch[rows[0]])] = rows
    return rows_of


def _past(sources: Sequence[_Source], epoch: int) -> Iterator[Ints]:
    for rows_at, lags in sources:
        for lag in lags:
            if epoch - lag in rows_at:
                yield rows_at[epoch - lag][:_MOST_CONDITIONING_ROWS]
