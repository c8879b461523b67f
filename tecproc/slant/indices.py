"""Indices of irregularities and of travelling disturbances, from TEC along an arc.

A series is one arc's TEC in TECU, every `interval_s`, with NaN where a sample is missing.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import lru_cache
from numbers import Real

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.errors import UsageError

DETRENDINGS = "mean", "savgol", "bandpass"
# Chosen: the fewest samples, and the least share of a window, that give an index.
FEWEST_SAMPLES = 5
ROTI_SHARE = 0.5
_DTEC_SHARE = 0.8


@dataclass(frozen=True)
class Windows:
    """Window lengths of `roti` and `detrended`. The defaults are the customary ones."""

    roti_window_s: int = 300
    rot_step_s: int = 30
    dtec_window_s: int = 3600
    # One of `DETRENDINGS`; and for a band-pass, the shortest period that it keeps.
    dtec_method: str = "mean"
    dtec_shortest_s: int = 600

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name.endswith("_s")):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 1 <= float(value) <= SECONDS_PER_DAY) or value % 1:
                raise UsageError(
                    f"{name} must be whole seconds from 1 to {SECONDS_PER_DAY}, not {value!r}"
                )
            object.__setattr__(self, name, int(float(value)))
        if self.dtec_method not in DETRENDINGS:
            raise UsageError(
                f"dtec_method is one of {', '.join(DETRENDINGS)}, not {self.dtec_method!r}"
            )
        if self.dtec_method == "bandpass" and 2 * self.dtec_shortest_s > self.dtec_window_s:
            raise UsageError("a band-pass needs dtec_window_s to be twice dtec_shortest_s or more")


def roti(tec: Floats, interval_s: int, window_s: int, step_s: int) -> Floats:
    """Rate-of-TEC index in TECU/min: the standard deviation of ROT in a window around each sample.

        ROT = (TEC(t + step) − TEC(t)) / step,   ROTI = √(⟨ROT²⟩ − ⟨ROT⟩²)

    `step_s` is rounded up to whole intervals. NaN unless the window holds half of its rates, and
    at least five. Pi et al. (1997), Geophys. Res. Lett. 24, 2283.
    """
    lag, span = -(-step_s // interval_s), window_s // interval_s
    n_rates = span - lag + 1
    rate = np.full(tec.size, np.nan)
    rate[:-lag] = (tec[lag:] - tec[:-lag]) * 60 / (lag * interval_s)
    count, total, squares = (
        _window_sums(values, span // 2, max(n_rates, 0))
        for values in (np.isfinite(rate).astype(float), rate, rate**2)
    )
    enough = np.isfinite(tec) & (count >= max(FEWEST_SAMPLES, ROTI_SHARE * n_rates))
    count = np.where(enough, count, np.nan)
    return np.asarray(np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0)))


def detrended(
    tec: Floats, interval_s: int, window_s: int, method: str = "mean", shortest_s: int = 600
) -> Floats:
    """Detrended TEC in TECU, which shows travelling ionospheric disturbances.

        mean:      TEC − its running mean over a centred window
        savgol:    TEC − the parabola that fits it best in that window
        bandpass:  its periods from `shortest_s` to `window_s`, by a filter twice that long

    NaN unless the whole filter lies within the series and holds 80% of its samples, and at least
    five. Maps of detrended TEC: Tsugawa et al. (2007), doi:10.1029/2007GL031663. The parabola:
    Savitzky and Golay (1964), Anal. Chem. 36, 1627.
    """
    half = window_s // (interval_s if method == "bandpass" else 2 * interval_s)
    width, index, present = 2 * half + 1, np.arange(tec.size), np.isfinite(tec)
    if not present.any() or not FEWEST_SAMPLES <= width <= tec.size:
        return np.full(tec.size, np.nan)
    known = index[present]
    # On a slope, a filter that merely skipped a gap would show a wave.
    filled = np.interp(index, known, tec[present])
    count = _window_sums(present.astype(float), half, width)
    enough = count >= max(FEWEST_SAMPLES, _DTEC_SHARE * width)
    inside = (index - half >= known[0]) & (index + half <= known[-1])
    waves = np.convolve(filled, _taps(method, half, shortest_s / interval_s), "same")
    return np.where(enough & inside & present, waves, np.nan)


@lru_cache(maxsize=8)
def _taps(method: str, half: int, shortest: float) -> Floats:
    """The weights of the filter that `detrended` applies. `shortest` is in samples."""
    lag = np.arange(-half, half + 1)
    trends = np.vander(lag / half, 1 if method == "mean" else 3)
    taps, taper = (lag == 0).astype(float), np.ones(lag.size)
    if method == "bandpass":
        # The difference of two low-pass filters, each a sinc under a Hann window.
        taper = np.cos(np.pi / 2 * lag / (half + 1)) ** 2
        fast, slow = (2 / period * np.sinc(2 * lag / period) for period in (max(shortest, 2), half))
        taps = taper * (fast - slow)
    # Whatever the filter would keep of a trend is taken out of it.
    tapered = taper[:, None] * trends
    return np.asarray(taps - tapered @ np.linalg.solve(trends.T @ tapered, trends.T @ taps))


def along_arcs(index: Callable[[Floats], Floats], arc: Ints, epoch: Ints, tec: Floats) -> Floats:
    """Applies `index` to each arc's series alone. Rays come in any order; arc -1 gets NaN."""
    result = np.full(tec.size, np.nan)
    order = np.lexsort((epoch, arc))
    order = order[arc[order] >= 0]
    for rays in np.split(order, np.flatnonzero(np.diff(arc[order])) + 1):
        if rays.size >= FEWEST_SAMPLES:
            place = epoch[rays] - epoch[rays[0]]
            series = np.full(place[-1] + 1, np.nan)
            series[place] = tec[rays]
            result[rays] = index(series)[place]
    return result


def _window_sums(values: Floats, before: int, width: int) -> Floats:
    """Sum of the `width` values from `before` rows before each. NaN and missing count as 0."""
    running = np.concatenate([[0], np.nancumsum(values)])
    first = np.arange(values.size) - before
    return np.asarray(running.take(first + width, mode="clip") - running.take(first, mode="clip"))
