"""Satellite positions at a day's epochs, computed once for all the stations that share them."""

from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from tecproc.arrays import Bools, Floats, Ints, Times
from tecproc.orbits.orbits import Orbits
from tecproc.satellites import SV_NAMES

# A day at 10 s, which takes 0.2 MB for each satellite.
_MOST_SHARED_EPOCHS = 8640


class _Table:
    """Positions at fixed times, filled in as they are asked for."""

    def __init__(self, time: Times) -> None:
        self.time = time.copy()
        self._satellites: dict[str, tuple[Floats, Bools]] = {}

    def positions_m(self, orbits: Orbits, sv: str, rows: Ints) -> Floats:
        if sv not in self._satellites:
            blank = np.empty((self.time.size, 3)), np.zeros(self.time.size, bool)
            self._satellites.setdefault(sv, blank)
        positions_m, known = self._satellites[sv]
        if (new := rows[~known[rows]]).size:
            positions_m[new] = orbits.positions_ecef_m(sv, self.time[new])
            known[new] = True  # Last, so that no other thread reads a row before it is filled.
        return positions_m.take(rows, axis=0)


# Kept outside `Orbits`, so that it is never pickled.
_TABLES: WeakKeyDictionary[Orbits, _Table] = WeakKeyDictionary()


def shared_positions_m(orbits: Orbits, sv: Ints, epoch: Ints, time: Times) -> Floats:
    """Each row's position at `time[epoch]`, for rows sorted by satellite and rising times.

    A position depends on its own time alone, so earlier calls cannot change the result.
    """
    table = _table_with(orbits, time) if time.size <= _MOST_SHARED_EPOCHS else None
    rows = np.searchsorted(table.time, time)[epoch] if table else epoch
    positions_m = np.empty((sv.size, 3))
    for first, stop in pairwise(np.flatnonzero(np.diff(sv, prepend=-1, append=-1))):
        name, own = str(SV_NAMES[sv[first]]), rows[first:stop]
        if table:
            positions_m[first:stop] = table.positions_m(orbits, name, own)
        else:
            positions_m[first:stop] = orbits.positions_ecef_m(name, time[own])
    return positions_m


def _table_with(orbits: Orbits, time: Times) -> _Table:
    """The last table if it has all these times, or else a new one in its place."""
    table = _TABLES.get(orbits)
    if table is None or (table.time.take(table.time.searchsorted(time), mode="clip") != time).any():
        table = _TABLES[orbits] = _Table(time)
    return table
