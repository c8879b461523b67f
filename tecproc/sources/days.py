"""Days in GPS time."""

from datetime import date

import numpy as np

Span = tuple[np.datetime64, np.datetime64]

HOUR = np.timedelta64(3600, "s")
DAY = 24 * HOUR
# How far from the sampling grid an epoch may lie; receivers' clocks drift by milliseconds.
EPOCH_TOLERANCE = np.timedelta64(500, "ms")


def day_span(day: date) -> Span:
    """Its midnight and the next."""
    start = np.datetime64(day, "ns")
    return start, start + DAY


def describe_days(times: list[np.datetime64]) -> str:
    first, last = (str(time.astype("datetime64[D]")) for time in (min(times), max(times)))
    return first if first == last else f"{first} to {last}"
