"""The rate-of-TEC index over the five minutes that end with each epoch."""

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.satellites import SV_NAMES
from tecproc.slant.indices import FEWEST_SAMPLES, ROTI_SHARE, Windows

_WINDOW_S, _STEP_S = Windows.roti_window_s, Windows.rot_step_s


class TrailingRoti:
    """Keeps one station's last five minutes of phase TEC, in a row for each second."""

    def __init__(self) -> None:
        self._gps_s = np.full(_WINDOW_S + 1, -1)
        self._tec = np.full((_WINDOW_S + 1, SV_NAMES.size), np.nan)

    def add(self, gps_s: int, sv: Ints, tec: Floats, starts: Bools) -> tuple[Floats, Floats]:
        """ROTI of the satellites, as `indices.roti` defines it, and its sigma, in TECU/min.

        sigma = ROTI / √(2·(n − 1)), for the n rates in the window that do not overlap.
        """
        row = gps_s % self._gps_s.size
        self._tec[row], self._tec[:, sv[starts]] = np.nan, np.nan
        self._gps_s[row], self._tec[row, sv] = gps_s, tec
        rows = np.roll(np.arange(self._gps_s.size), -row - 1)
        rows = rows[self._gps_s[rows] >= gps_s - _WINDOW_S]
        times = self._gps_s[rows]
        interval_s = int(np.diff(times).min(initial=_WINDOW_S))
        lag_s = -(-_STEP_S // interval_s) * interval_s
        before = np.searchsorted(times, times - lag_s)
        paired = times[before] == times - lag_s
        series = self._tec[:, sv]
        rate = (series[rows[paired]] - series[rows[before[paired]]]) * 60 / lag_s
        count = np.isfinite(rate).sum(axis=0)
        fewest = max(FEWEST_SAMPLES, ROTI_SHARE * ((_WINDOW_S - lag_s) // interval_s + 1))
        count = np.where(count >= fewest, count, np.nan)
        rate = np.nan_to_num(rate, copy=False)
        mean, square = rate.sum(axis=0) / count, (rate**2).sum(axis=0) / count
        roti = np.sqrt(np.maximum(square - mean**2, 0))
        return roti, roti / np.sqrt(2 * (count - 1) * interval_s / lag_s)
