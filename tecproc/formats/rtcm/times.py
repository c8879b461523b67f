"""Arithmetic on a stream's times, which count milliseconds of a week or of a day."""

from functools import lru_cache

import numpy as np

from tecproc.core.timescales import GPS_EPOCH, GPS_MINUS_BEIDOU_S, gps_to_utc

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
WEEK_MS = 7 * DAY_MS
# GPS and QZSS broadcast ten bits of the week.
ROLLOVER_MS = 1024 * WEEK_MS
GPS_MINUS_BEIDOU_MS = 1000 * GPS_MINUS_BEIDOU_S
# GLONASS time is Moscow's.
GLONASS_MINUS_UTC_MS = 3 * HOUR_MS

_MS = np.timedelta64(1, "ms")


def to_ms(time: np.datetime64) -> int:
    return int((time - GPS_EPOCH.astype("datetime64[ms]")) // _MS)


def from_ms(time_ms: int) -> np.datetime64:
    return GPS_EPOCH + time_ms * _MS


def nearest(time_ms: int, period_ms: int, near_ms: int) -> int:
    """The time plus the whole number of periods that brings it nearest to `near_ms`."""
    return near_ms + (time_ms - near_ms + period_ms // 2) % period_ms - period_ms // 2


def glonass_minus_gps_ms(near_ms: int) -> int:
    """Three hours less the leap seconds at a GPS time."""
    day = near_ms // DAY_MS
    leap_ms = _leap_ms(day * DAY_MS)
    return GLONASS_MINUS_UTC_MS - (
        leap_ms if leap_ms == _leap_ms((day + 1) * DAY_MS) else _leap_ms(near_ms)
    )


@lru_cache(16)
def _leap_ms(time_ms: int) -> int:
    return time_ms - to_ms(gps_to_utc(np.array([from_ms(time_ms)]))[0])
