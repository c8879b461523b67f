"""Which of a map's columns to draw, so that a region across the date line is in one piece."""

import numpy as np

from tecproc.arrays import Floats, Ints

_EMPTY_SECTOR_DEG = 90


def columns_eastwards(lon_deg: Floats, used: Ints) -> Ints:
    """From the western edge of the used columns to their eastern one."""
    gaps_deg = np.diff(lon_deg[used], prepend=lon_deg[used[-1]] - 360)
    widest = int(gaps_deg.argmax())
    is_ring = len(lon_deg) > 1 and np.isclose(len(lon_deg) * (lon_deg[1] - lon_deg[0]), 360)
    if is_ring and widest and gaps_deg[widest] > _EMPTY_SECTOR_DEG:
        return np.arange(used[widest], used[widest - 1] + len(lon_deg) + 1) % len(lon_deg)
    return np.arange(used[0], used[-1] + 1)
