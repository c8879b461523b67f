"""Decodes the ephemeris messages of GPS, GLONASS, Galileo, BeiDou and QZSS."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tecproc.formats.rtcm.frames import Fields, message_number
from tecproc.formats.rtcm.times import (
    DAY_MS,
    GPS_MINUS_BEIDOU_MS,
    HOUR_MS,
    ROLLOVER_MS,
    WEEK_MS,
    glonass_minus_gps_ms,
    nearest,
    to_ms,
)

# A field's name, its coding, its width in bits, and its unit. The codings are unsigned, two's
# complement, and sign and magnitude. Fields without a name, such as the clock's, are not needed.
_Field = tuple[str, str, int, float]

_ANGLE, _RATE = math.pi * 2**-31, math.pi * 2**-43


def _unused(width: int) -> _Field:
    return "", "u", width, 1


def _orbit(width: int, radius_m: float, angle_rad: float, toe: _Field) -> list[_Field]:
    """The Keplerian elements. Systems differ in the harmonic corrections and in the time."""
    return [
        ("crs", "s", width, radius_m), ("delta_n", "s", 16, _RATE), ("m0", "s", 32, _ANGLE),
        ("cuc", "s", width, angle_rad), ("e", "u", 32, 2**-33), ("cus", "s", width, angle_rad),
        ("sqrt_a", "u", 32, 2**-19), toe, ("cic", "s", width, angle_rad),
        ("node", "s", 32, _ANGLE), ("cis", "s", width, angle_rad), ("i0", "s", 32, _ANGLE),
        ("crc", "s", width, radius_m), ("perigee", "s", 32, _ANGLE), ("node_rate", "s", 24, _RATE),
    ]  # fmt: skip


def _axis(name: str) -> list[_Field]:
    km = 1000
    return [
        (f"v{name}", "m", 24, km * 2**-20),
        (name, "m", 27, km * 2**-11),
        (f"a{name}", "m", 5, km * 2**-30),
    ]


_PRN, _I_RATE = ("prn", "u", 6, 1), ("i_rate", "s", 14, _RATE)
_GPS_ORBIT = _orbit(16, 2**-5, 2**-29, ("toe_of_week_s", "u", 16, 16))
_GALILEO = [
    _PRN, ("week", "u", 12, 1), _unused(18), _I_RATE, _unused(72),
    *_orbit(16, 2**-5, 2**-29, ("toe_of_week_s", "u", 14, 60)),
]  # fmt: skip
_LAYOUTS: dict[int, tuple[str, list[_Field]]] = {
    1019: ("G", [
        _PRN, ("week", "u", 10, 1), _unused(6), _I_RATE, _unused(80), *_GPS_ORBIT, _unused(8),
        ("health", "u", 6, 1),
    ]),
    1020: ("R", [
        _PRN, ("channel", "u", 5, 1), _unused(16), ("health", "u", 1, 1), _unused(1),
        ("tb_s", "u", 7, 900), *_axis("x"), *_axis("y"), *_axis("z"), _unused(52),
        ("day", "u", 11, 1), _unused(2), ("has_cycle", "u", 1, 1), _unused(43),
        ("cycle", "u", 5, 1),
    ]),
    1042: ("C", [
        _PRN, ("week", "u", 13, 1), _unused(4), _I_RATE, _unused(84),
        *_orbit(18, 2**-6, 2**-31, ("toe_of_week_s", "u", 17, 8)), _unused(20),
        ("health", "u", 1, 1),
    ]),
    1044: ("J", [
        ("prn", "u", 4, 1), _unused(70), *_GPS_ORBIT, _I_RATE, _unused(2), ("week", "u", 10, 1),
        _unused(4), ("health", "u", 6, 1),
    ]),
    1045: ("E", [*_GALILEO, _unused(10), ("health", "u", 3, 1)]),
    1046: ("E", [*_GALILEO, _unused(20), ("health", "u", 6, 1)]),
}  # fmt: skip
EPHEMERIS_MESSAGES = tuple(_LAYOUTS)

# When each system's week 0 began.
_ORIGIN_MS = {"G": 0, "J": 0, "E": ROLLOVER_MS, "C": 1356 * WEEK_MS + GPS_MINUS_BEIDOU_MS}
# GLONASS counts days within cycles of four years.
_FIRST_CYCLE_MS, CYCLE_MS = to_ms(np.datetime64("1996-01-01")), 1461 * DAY_MS
_MOST_GLONASS_CHANNEL = 13
# Chosen: within this of a week's end, encoders write the orbit's week or that of its broadcast.
_WEEK_EDGE_MS = 3 * HOUR_MS


@dataclass(frozen=True)
class Ephemeris:
    """An ephemeris as it was sent. Values are in metres, seconds and radians."""

    sv: str
    values: Mapping[str, float]

    @property
    def channel(self) -> float:
        """A GLONASS satellite's frequency channel; NaN if it is not valid."""
        channel = self.values["channel"] - 7
        return channel if channel <= _MOST_GLONASS_CHANNEL else math.nan

    @property
    def week_in_doubt(self) -> bool:
        if self.sv[0] == "R":
            return False
        return abs(nearest(int(self.values["toe_of_week_s"]) * 1000, WEEK_MS, 0)) < _WEEK_EDGE_MS

    def stated_time(self) -> tuple[int, int]:
        """The orbit's reference time, and the period to which that is ambiguous, or 0.

        GLONASS's is without the leap seconds.
        """
        system, values = self.sv[0], self.values
        if system != "R":
            time_ms = int(values["week"]) * WEEK_MS + int(values["toe_of_week_s"]) * 1000
            return _ORIGIN_MS[system] + time_ms, ROLLOVER_MS * (system in "GJ")
        time_ms = _FIRST_CYCLE_MS + int(values["tb_s"]) * 1000 - glonass_minus_gps_ms(0)
        if not values["day"]:
            return time_ms, DAY_MS
        time_ms += int(values["day"] - 1) * DAY_MS
        if values["has_cycle"] and values["cycle"]:
            return time_ms + int(values["cycle"] - 1) * CYCLE_MS, 0
        return time_ms, CYCLE_MS

    def time_ms(self, sent_ms: int) -> int | None:
        """The orbit's reference time, given about when it was sent; None if the two disagree."""
        stated_ms, period_ms = self.stated_time()
        if self.sv[0] == "R":
            time_ms = nearest(stated_ms, DAY_MS, sent_ms)
            if (time_ms - stated_ms) % (period_ms or CYCLE_MS):
                return None
            return time_ms + glonass_minus_gps_ms(0) - glonass_minus_gps_ms(time_ms)
        time_ms = nearest(stated_ms, ROLLOVER_MS, sent_ms)
        in_sent_week_ms = nearest(stated_ms, WEEK_MS, sent_ms)
        if self.week_in_doubt and abs(in_sent_week_ms - time_ms) == WEEK_MS:
            return in_sent_week_ms if abs(in_sent_week_ms - sent_ms) < DAY_MS else time_ms
        return time_ms


def parse_ephemeris(frame: bytes) -> Ephemeris | None:
    """The ephemeris in one of `EPHEMERIS_MESSAGES`; None if it is short or of no satellite."""
    (system, layout), fields = _LAYOUTS[message_number(frame)], Fields(frame)
    read = {"u": fields.unsigned, "s": fields.signed, "m": fields.sign_magnitude}
    try:
        values = {name: read[coding](width) * unit for name, coding, width, unit in layout}
    except EOFError:
        return None
    # GPS's numbers above 32 stand for SBAS satellites.
    if not 1 <= values["prn"] <= (32 if system == "G" else 63):
        return None
    return Ephemeris(f"{system}{values['prn']:02.0f}", values)
