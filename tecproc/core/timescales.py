"""GPS time: its days, and conversions to and from the other scales of GNSS files."""

from datetime import date

import numpy as np

from tecproc.core.arrays import Floats, Times

GPS_EPOCH = np.datetime64("1980-01-06", "ns")
SECONDS_PER_WEEK = 604_800
GPS_MINUS_BEIDOU_S = 14

_SECOND = np.timedelta64(1, "s")
_GPS_MINUS_SCALE_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": GPS_MINUS_BEIDOU_S, "TAI": -19}
# RINEX and SP3 write GLONASS epochs in UTC, without the three hours of Moscow time.
_UTC_SCALES = ("UTC", "GLO")
TIME_SYSTEMS = (*_GPS_MINUS_SCALE_S, *_UTC_SCALES)

# GPS - UTC grew by one second at the start of each of these months (IERS Bulletin C).
_LEAPS_UTC = np.array(
    [
        *("1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01"),
        *("1991-01", "1992-07", "1993-07", "1994-07", "1996-01", "1997-07"),
        *("1999-01", "2006-01", "2009-01", "2012-07", "2015-07", "2017-01"),
    ],
    dtype="datetime64[ns]",
)
_LEAPS_GPS = _LEAPS_UTC + np.arange(1, _LEAPS_UTC.size + 1) * _SECOND

Span = tuple[np.datetime64, np.datetime64]

HOUR = np.timedelta64(3600, "s")
DAY = 24 * HOUR
# Chosen: how far from the sampling grid an epoch may lie. Receivers' clocks drift by milliseconds.
EPOCH_TOLERANCE = np.timedelta64(500, "ms")


def to_gps_time(time: Times, time_system: str) -> Times:
    """GPS time of epochs written in one of `TIME_SYSTEMS`; ValueError for any other."""
    time = np.asarray(time, dtype="datetime64[ns]")
    if time_system in _UTC_SCALES:
        return time + np.searchsorted(_LEAPS_UTC, time, side="right") * _SECOND
    if time_system not in _GPS_MINUS_SCALE_S:
        raise ValueError(f"unknown time system {time_system!r}")
    return time + _GPS_MINUS_SCALE_S[time_system] * _SECOND


def gps_to_utc(time: Times) -> Times:
    """UTC of GPS epochs. A leap second, which datetime64 lacks, reads as the second after it."""
    time = np.asarray(time, dtype="datetime64[ns]")
    return time - np.searchsorted(_LEAPS_GPS, time, side="right") * _SECOND


def gps_seconds(time: Times | np.datetime64) -> Floats:
    """Seconds since the GPS epoch, to a quarter of a microsecond: 1 mm of a satellite's path."""
    return np.asarray((np.asarray(time, dtype="datetime64[ns]") - GPS_EPOCH) / _SECOND)


def from_gps_seconds(whole_seconds: int) -> np.datetime64:
    return GPS_EPOCH + np.timedelta64(whole_seconds, "s")


def day_span(day: date) -> Span:
    """The day's first instant and the next day's."""
    start = np.datetime64(day, "ns")
    return start, start + DAY


def describe_days(times: list[np.datetime64]) -> str:
    """The days that the times span, as `2020-01-01` or `2020-01-01 to 2020-01-03`."""
    first, last = (str(time.astype("datetime64[D]")) for time in (min(times), max(times)))
    return first if first == last else f"{first} to {last}"


def clock_time(moment: np.datetime64) -> str:
    """The time of day, as `12:05:00`."""
    return str(np.datetime_as_string(moment, "s"))[11:]
