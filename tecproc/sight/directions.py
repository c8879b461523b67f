"""Times and directions: from CSV as spreadsheets save it, or for one source in the sky."""

from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from tecproc.core.arrays import Floats, Strings, Times
from tecproc.core.dates import parse_day, with_iso_date
from tecproc.core.errors import FormatError, UsageError
from tecproc.core.geometry import Site
from tecproc.core.timescales import gps_to_utc, to_gps_time
from tecproc.formats import samples
from tecproc.formats.samples import ANGLE_HEADINGS, DEGREES, MISSING
from tecproc.formats.spreadsheet import Row, Table
from tecproc.sight.sky import DEG_PER_HOUR, azimuth_elevation, parse_angle

# Over five days at every second, and a few minutes of work.
MOST_ROWS = 500_000

_RA, _EPOCH = "(r ?a|right ascension)", "( ?(j ?)?2000| icrs)?"
_HEADINGS = {
    **ANGLE_HEADINGS,
    "ra": f"{_RA}{_EPOCH}",
    "ra_deg": f"{_RA}{_EPOCH} deg(rees?)?",
    "ra_h": f"{_RA}{_EPOCH} (h|hours?|hms|h m s)",
    "dec": f"(dec?|decl|declination){_EPOCH}({DEGREES}| dms| d m s)",
    "target": "(target|object|source)( id| name)?",
}
# By column: the unit of a sexagesimal value, and that of a plain number.
_UNITS_DEG = {
    "ra": (DEG_PER_HOUR, 1.0),
    "ra_deg": (1.0, 1.0),
    "ra_h": (DEG_PER_HOUR, DEG_PER_HOUR),
    "dec": (1.0, 1.0),
}
_RA_FORM = "must be 0 to 360 degrees, like 187.706, or hours, like 12:30:49.4 or 12.514h"
_DEC_FORM = "must be within ±90 degrees, like 12.391 or +12:23:28"
_NEEDS = "time_utc or time_gps, with azimuth,elevation or ra,dec (or give --ra and --dec)"
_TAKEN_AS_UTC = "Times without a zone were taken as UTC. Name the column time_gps if they are not."


class Source(NamedTuple):
    """A position in J2000."""

    ra_deg: float
    dec_deg: float

    @classmethod
    def parse(cls, ra: str, dec: str) -> "Source":
        source = cls(parse_angle(ra, *_UNITS_DEG["ra"]), parse_angle(dec))
        if not _in_range("ra", source.ra_deg):
            raise UsageError(f"--ra {ra!r} {_RA_FORM}")
        if not _in_range("dec", source.dec_deg):
            raise UsageError(f"--dec {dec!r} {_DEC_FORM}")
        return source


@dataclass(frozen=True)
class Directions:
    """Rows in the order given. Angles are NaN where a row has none."""

    time_gps: Times
    azimuth_deg: Floats
    elevation_deg: Floats
    target: Strings | None = None
    notes: tuple[str, ...] = ()


def parse_directions(raw: bytes, name: str, site: Site, source: Source | None = None) -> Directions:
    """The directions in a CSV file; or, with a `source`, its directions at the file's times."""
    needs = "time_utc or time_gps" if source else _NEEDS
    table = samples.parse_samples(raw, name, _HEADINGS, needs, times_alone=source is not None)
    if len(table.rows) > MOST_ROWS:
        raise FormatError(name, f"has over {MOST_ROWS:,} rows; split it")
    columns, time_gps = set(table.rows[0].cells), samples.gps_times(table, to_the_second=False)
    if source and columns & _HEADINGS.keys() - {"target"}:
        raise UsageError(f"{name} has its own directions; leave out --ra and --dec")
    angles = _towards(source, site, time_gps) if source else _own_angles(table, site, time_gps)
    names = [row.cells["target"][:200] for row in table.rows if "target" in columns]
    notes = (_TAKEN_AS_UTC,) if samples.time_column(table) == "time" else ()
    return Directions(time_gps, *angles, np.array(names) if names else None, notes)


def following(source: Source, site: Site, start: str, end: str, step_s: float) -> Directions:
    """A source's directions from `start` to `end` in UTC, both included."""
    first, last = _utc("--start", start), _utc("--end", end, of_day=timedelta(1, 0, -1))
    if last < first:
        raise UsageError(f"--end {end} is before --start {start}")
    if not 1e-3 <= step_s <= 1e9:
        raise UsageError(f"--step-s must be from 0.001 to 1e9 seconds, not {step_s:g}")
    step = np.timedelta64(round(step_s * 1e6), "us")
    if (n_rows := int((last - first) // step) + 1) > MOST_ROWS:
        raise UsageError(f"that makes {n_rows:,} rows, over {MOST_ROWS:,}; raise --step-s")
    time_gps = to_gps_time(first + step * np.arange(n_rows), "UTC")
    return Directions(time_gps, *_towards(source, site, time_gps))


def _utc(flag: str, text: str, of_day: timedelta = timedelta()) -> np.datetime64:
    """A day alone stands for its time `of_day`."""
    if ":" not in (iso := with_iso_date(text)):
        return np.datetime64(parse_day(text), "us") + np.timedelta64(of_day)
    if not (moment := samples.parse_time(iso, needs_seconds=False)):
        raise UsageError(f"{flag} {text!r} is not a time since 1980, like 2024-03-20T12:00")
    return np.datetime64(samples.without_zone(moment), "us")


def _towards(source: Source, site: Site, time_gps: Times) -> tuple[Floats, Floats]:
    ra_deg, dec_deg = (np.full(time_gps.size, angle) for angle in source)
    return azimuth_elevation(ra_deg, dec_deg, site, gps_to_utc(time_gps))


def _own_angles(table: Table, site: Site, time_gps: Times) -> tuple[Floats, Floats]:
    columns = table.rows[0].cells.keys()
    if ANGLE_HEADINGS.keys() <= columns:
        azimuth, elevation = (samples.numbers(table, column) for column in ANGLE_HEADINGS)
        samples.require_degrees(table.name, azimuth, elevation)
        return azimuth, elevation
    ra = next((column for column in ("ra_deg", "ra_h", "ra") if column in columns), None)
    if not (ra and "dec" in columns):
        raise FormatError(table.name, f"needs the headings {_NEEDS}")
    ra_deg, dec_deg = (np.array([_degrees(table, r, c) for r in table.rows]) for c in (ra, "dec"))
    if ra == "ra" and _may_be_radians(table, ra_deg, dec_deg):
        problem = "ra and dec look like radians; give degrees, in a column named ra_deg"
        raise FormatError(table.name, problem)
    return azimuth_elevation(ra_deg, dec_deg, site, gps_to_utc(time_gps))


def _may_be_radians(table: Table, ra_deg: Floats, dec_deg: Floats) -> bool:
    sexagesimal = any(set(row.cells["ra"].lower()) & set(":h ") for row in table.rows)
    return not sexagesimal and samples.look_like_radians(ra_deg, dec_deg)


def _degrees(table: Table, row: Row, column: str) -> float:
    if (text := row.cells[column]).lower() in MISSING:
        return np.nan
    units_deg = _UNITS_DEG[column]
    # Spreadsheets write a small number with an exponent.
    has_exponent = "e-" in text.lower() or "e+" in text.lower()
    value = (
        table.number(row, column) * units_deg[1] if has_exponent else parse_angle(text, *units_deg)
    )
    if not _in_range(column, value):
        raise table.error(row, column, _DEC_FORM if column == "dec" else _RA_FORM)
    return value


def _in_range(column: str, angle_deg: float) -> bool:
    return abs(angle_deg) <= 90 if column == "dec" else 0 <= angle_deg <= 360
