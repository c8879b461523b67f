"""Recognises SP3 files and reads their epoch lines."""

import re
from datetime import datetime, timedelta

import numpy as np

_FIRST_LINE = re.compile(rb"(?:\xef\xbb\xbf)?\s*#[a-z ][PV ]\d{4} ")


def is_sp3(data: bytes) -> bool:
    return _FIRST_LINE.match(data[:1024]) is not None


def parse_epoch(line: bytes) -> np.datetime64 | None:
    """The time on a line like `*  2020  6 25  0 15  0.00000000`; None if it is damaged."""
    try:
        *whole, second = line[1:].split()[:6]
        year, month, day, hour, minute = map(int, whole)
        if not (1980 <= year <= 2200 and 0 <= float(second) <= 60):
            return None
        time = datetime(year, month, day, hour, minute) + timedelta(seconds=float(second))
    except (ValueError, OverflowError):
        return None
    return np.datetime64(time, "ns")
