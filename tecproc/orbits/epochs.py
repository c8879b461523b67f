"""The times in an orbit file, from its epoch lines alone."""

import re
from datetime import datetime

import numpy as np

from tecproc.arrays import Times
from tecproc.errors import FormatError
from tecproc.formats.containers import Content
from tecproc.formats.navigation_header import parse_navigation_header
from tecproc.formats.sp3_epochs import is_sp3, parse_epoch

_SP3_EPOCH = re.compile(rb"\n(\*[^\n]*)")
_NAVIGATION_EPOCH = re.compile(rb"\n[GRECJ]?[ \d]\d ((?:\d\d)?[ \d]\d(?: [ \d]\d){5})")


def orbit_epochs(content: Content) -> Times:
    """The distinct epochs of a navigation or SP3 file, as written, in order."""
    epochs = _sp3_epochs(content) if is_sp3(content.data) else _navigation_epochs(content)
    return np.unique(np.array([epoch for epoch in epochs if epoch is not None], "datetime64[ns]"))


def _sp3_epochs(content: Content) -> list[np.datetime64 | None]:
    return [parse_epoch(line) for line in _SP3_EPOCH.findall(content.data)]


def _navigation_epochs(content: Content) -> list[np.datetime64 | None]:
    try:
        header = parse_navigation_header(content)
    except FormatError:
        return []
    if header.default_system == "S":
        return []
    written = set(_NAVIGATION_EPOCH.findall(content.data, header.body_offset - 1))
    return [_navigation_epoch(text) for text in written]


def _navigation_epoch(text: bytes) -> np.datetime64 | None:
    try:
        year, month, day, hour, minute, second = map(int, text.split())
        if year < 100:
            year += 2000 if year < 80 else 1900
        time = datetime(year, month, day, hour, minute, min(second, 59))
    except ValueError:
        return None
    return np.datetime64(time, "ns") if 1980 <= year <= 2200 else None
