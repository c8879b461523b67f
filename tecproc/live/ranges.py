"""Code against the orbits, which shows that a station's position, clock or date is wrong."""

import numpy as np

from tecproc.core.arrays import Floats
from tecproc.core.geometry import Site
from tecproc.formats.rtcm.stream import Epoch

# Chosen: the satellites' own clocks, which are not known here, scatter by a quarter of this.
_SCATTER_M = 400e3
# As in `slant.checks.ranges`. It takes a position 30 km off, or a time 30 s off.
_SCATTER_M_S = 3.0
# Over whole minutes, the error of interpolated orbits cancels.
_SPAN_S, _LONGEST_SPAN_S = 60, 600
_FEWEST_SATELLITES = 4


class RangeCheck:
    """A gross error shows in one epoch. A smaller one shows in the rates, after a minute."""

    def __init__(self) -> None:
        self._earlier: tuple[int, Floats] | None = None
        self._rates_agree = True

    def passes(self, epoch: Epoch, gps_s: int, site: Site, positions_m: Floats) -> bool:
        excess_m, has_code = np.full(len(positions_m), np.nan), np.isfinite(epoch.code_m)
        sv = epoch.sv[has_code]
        excess_m[sv] = epoch.code_m[has_code] - np.linalg.norm(
            positions_m[sv] - site.ecef_m, axis=1
        )
        if _scatter(excess_m) > _SCATTER_M:
            return False
        span_s = gps_s - self._earlier[0] if self._earlier else np.inf
        if self._earlier and _SPAN_S <= span_s <= _LONGEST_SPAN_S:
            self._rates_agree = _scatter(excess_m - self._earlier[1]) / span_s <= _SCATTER_M_S
        if not 0 <= span_s < _SPAN_S:
            self._earlier = gps_s, excess_m
        return self._rates_agree


def _scatter(values: Floats) -> float:
    """The median distance from the median, which is the receiver's clock; 0 for too few."""
    values = np.sort(values[np.isfinite(values)])
    if values.size < _FEWEST_SATELLITES:
        return 0.0
    return float(np.sort(np.abs(values - values[values.size // 2]))[values.size // 2])
