"""Tables with a time and some angles in each row: a radar's track, or a telescope's directions."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from tecproc.core.arrays import Floats, Times
from tecproc.core.errors import FormatError
from tecproc.core.timescales import to_gps_time
from tecproc.formats.spreadsheet import Row, Table, parse_table

_TIME, DEGREES = "(date ?time|time ?stamp|time|epoch)", "( deg(rees?)?)?"
# Patterns of headings, as `parse_table` takes them.
TIME_HEADINGS = {
    "time_utc": f"({_TIME} )?utc|utc {_TIME}",
    "time_gps": f"({_TIME} )?gpst?|gps {_TIME}",
    "time": _TIME,
}
ANGLE_HEADINGS = {"azimuth": f"az(im|imuth)?{DEGREES}", "elevation": f"el(ev|evation)?{DEGREES}"}
MISSING = {"", "nan", "na", "n/a", "#n/a"}

_LIMITS_DEG = {"lat": 90, "lon": 360, "azimuth": 360, "elevation": 90}
_TURN_RAD = 6.3  # 2π, rounded up.
_ISO = re.compile(r"([\d-]{10}T\d\d:\d\d(:\d\d(?:[.,]\d+)?)?) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?")


def parse_samples(
    raw: bytes, name: str, headings: Mapping[str, str], needs: str, times_alone: bool = False
) -> Table:
    """The rows under a time and any of `headings`. `needs` tells the user which those are."""
    layouts: list[Sequence[str]] = [(time, other) for time in TIME_HEADINGS for other in headings]
    layouts += [(time,) for time in TIME_HEADINGS if times_alone]
    try:
        table = parse_table(raw, name, {**TIME_HEADINGS, **headings}, layouts)
    except FormatError as error:
        if error.problem.startswith("has no row of headings"):
            raise FormatError(name, f"has no row of headings with {needs}") from None
        raise
    if not table.rows:
        raise FormatError(name, "has headings but no samples")
    return table


def numbers(table: Table, column: str) -> Floats:
    """A column's values; NaN where a cell is empty."""
    return np.array([_number(table, row, column) for row in table.rows])


def _number(table: Table, row: Row, column: str) -> float:
    if row.cells[column].lower() in MISSING:
        return np.nan
    value = table.number(row, column)
    if abs(value) > (limit := _LIMITS_DEG.get(column, np.inf)):
        raise table.error(row, column, f"must be within ±{limit} degrees")
    return value


def look_like_radians(around: Floats, up: Floats) -> bool:
    """Whether all pairs of angles, such as azimuth and elevation, are within 2π and π/2."""
    known = np.isfinite(around + up)
    small = (np.abs(around) <= _TURN_RAD) & (np.abs(up) <= _TURN_RAD / 4)
    return bool(known.any() and small[known].all())


def require_degrees(name: str, azimuth: Floats, elevation: Floats) -> None:
    """Radians would pass for a direction on the northern horizon."""
    if look_like_radians(azimuth, elevation):
        problem = "the angles look like radians: no azimuth is over 6.3, and no elevation over 1.6"
        raise FormatError(name, f"{problem}; give degrees")


def time_column(table: Table) -> str:
    return next(column for column in TIME_HEADINGS if column in table.rows[0].cells)


def gps_times(table: Table, to_the_second: bool = True) -> Times:
    """The rows' times. Unless `to_the_second`, seconds may be left out, and `time` is UTC."""
    column = time_column(table)
    moments = [_moment(table, row, column, to_the_second) for row in table.rows]
    return to_gps_time(np.array(moments, "datetime64[us]"), "GPS" if "gps" in column else "UTC")


def _moment(table: Table, row: Row, column: str, to_the_second: bool) -> datetime:
    """In UTC, unless the column is of GPS time."""
    moment = parse_time(table.iso_time(row, column), to_the_second)
    if moment is None:
        clock = "a time with seconds" if to_the_second else "a time"
        form = f"must be a date since 1980 and {clock}, like 2024-03-20 12:00:00.5"
        raise table.error(row, column, form)
    if moment.tzinfo and column == "time_gps":
        raise table.error(row, column, "GPS time has no zone; drop it, or use time_utc")
    if not moment.tzinfo and column == "time" and to_the_second:
        raise table.error(row, column, "may be UTC or GPS; name the column time_utc or time_gps")
    return without_zone(moment)


def parse_time(text: str, needs_seconds: bool) -> datetime | None:
    """An ISO 8601 time of the GPS era, or None."""
    if (found := _ISO.fullmatch(text.upper())) and (found[2] or not needs_seconds):
        with suppress(ValueError):
            moment = datetime.fromisoformat(found[1] + (found[3] or "").replace("UTC", "Z"))
            return moment if 1980 <= moment.year < 2200 else None
    return None


def without_zone(moment: datetime) -> datetime:
    """In UTC, if it has a zone."""
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
