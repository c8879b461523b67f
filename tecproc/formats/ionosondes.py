"""Ionosondes' readings of the F2 peak: GIRO's tabulated characteristics, or a CSV."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from tecproc.core.arrays import Floats, Strings, Times
from tecproc.core.errors import FormatError
from tecproc.core.timescales import to_gps_time
from tecproc.formats.spreadsheet import MAX_TABLE_BYTES, Row, Table, parse_table

# As `GEO 50.1N 4.6E, URSI-Code DB049` or `GEO ( 50.1 N 4.6 E ), URSI-Code DB049`.
_LOCATION = re.compile(
    r"#\s*Location:\s*GEO[\s(]*(-?\d+\.?\d*)\s*([NS])[\s,]*(-?\d+\.?\d*)\s*([EW])[\s),]*"
    r"(?:URSI-Code\s+(\w+))?",
    re.ASCII,
)
# GIRO's confidence score is 0 to 100, 999 for scaling by hand and −1 if unknown. Chosen.
_LEAST_CONFIDENCE = 50
_HEADINGS = {
    "time": "(date ?time|time ?stamp|time|epoch)( utc?)?|utc( time)?",
    "lat": "lat(itude)?( deg(rees?)?)?",
    "lon": "lon(g|gitude)?( deg(rees?)?)?",
    "foF2": "fo ?f2( mhz)?",
    "hmF2": "hm ?f2( km)?",
    "station": "station|ionosonde|ursi( code)?|site",
}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "-", "--", "---"}
# Beyond these, a value is in another unit or a mark for a missing one.
_RANGES = {
    "lat": (-90, 90, "degrees"),
    "lon": (-360, 360, "degrees"),
    "foF2": (0.3, 30, "MHz"),
    "hmF2": (120, 1000, "km"),
}
_Reading = tuple[str, datetime, float, float, float, float]


@dataclass(frozen=True, eq=False)
class Soundings:
    """A row for each reading, in GPS time. Either value may be NaN."""

    station: Strings
    time: Times
    lat_deg: Floats
    lon_deg: Floats
    fof2_mhz: Floats
    hmf2_km: Floats


def parse_soundings(files: Sequence[tuple[str, bytes]]) -> Soundings:
    """The readings in files, given by name and content. Times in them are UTC."""
    readings: list[_Reading] = []
    for name, raw in files:
        text = _as_text(raw, name)
        found = list(_of_giro(text, name) if _LOCATION.search(text) else _of_csv(raw, name))
        if not (usable := [own for own in found if np.isfinite(own[4:]).any()]):
            raise FormatError(name, "has no usable reading of foF2 or hmF2")
        readings += usable
    station, time, *numbers = zip(*readings, strict=True)
    gps_time = to_gps_time(np.array(time, "datetime64[us]"), "UTC")
    return Soundings(np.array(station), gps_time, *np.array(numbers, float))


def _as_text(raw: bytes, name: str) -> str:
    if len(raw) > MAX_TABLE_BYTES:
        raise FormatError(name, f"is over the limit of {MAX_TABLE_BYTES >> 20} MiB for a table")
    return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")


def _of_giro(text: str, name: str) -> Iterator[_Reading]:
    """Several tables may follow each other. Values out of range are failed scalings."""
    site, columns = None, ["Time"]
    for number, line in enumerate(text.splitlines(), 1):
        if found := _LOCATION.search(line):
            lat = float(found[1]) * (-1 if found[2] == "S" else 1)
            lon = float(found[3]) * (-1 if found[4] == "W" else 1)
            site = found[5] or _place_name(lat, lon), lat, lon
        elif (words := line.lstrip("# \t").split())[:1] == ["Time"]:
            columns = words
        elif words and not line.lstrip().startswith("#"):
            if not site or len(words) != len(columns) or abs(site[1]) > 90:
                raise FormatError(name, "is not a row of GIRO's table, under its headings", number)
            cells = dict(zip(columns, words, strict=True))
            if not 0 <= _giro_number(cells.get("CS", "")) < _LEAST_CONFIDENCE:
                values = (
                    _within(_giro_number(cells.get(own, "")), own) for own in ("foF2", "hmF2")
                )
                yield (
                    site[0],
                    _utc(words[0], name, number),
                    site[1],
                    site[2],
                    next(values),
                    next(values),
                )


def _giro_number(text: str) -> float:
    return float(text) if re.fullmatch(r"-?\d+\.?\d*", text, re.ASCII) else np.nan


def _within(value: float, column: str) -> float:
    return value if _RANGES[column][0] <= value <= _RANGES[column][1] else np.nan


def _of_csv(raw: bytes, name: str) -> Iterator[_Reading]:
    layouts = [("time", "lat", "lon", own) for own in ("foF2", "hmF2", "station")]
    try:
        table = parse_table(raw, name, _HEADINGS, layouts)
    except FormatError as error:
        if error.problem.startswith("has no row of headings"):
            needs = "time,lat,lon and foF2 or hmF2"
            raise FormatError(name, f"is not GIRO's table, and has no headings {needs}") from None
        raise
    for row in table.rows:
        lat, lon, fof2_mhz, hmf2_km = (_csv_number(table, row, column) for column in _RANGES)
        station = row.cells.get("station", "")[:20] or _place_name(lat, lon)
        yield (
            station,
            _utc(table.iso_time(row, "time"), name, row.line),
            lat,
            lon,
            fof2_mhz,
            hmf2_km,
        )


def _csv_number(table: Table, row: Row, column: str) -> float:
    if row.cells.get(column, "").lower() in _MISSING and column not in ("lat", "lon"):
        return np.nan
    if np.isnan(value := _within(table.number(row, column), column)):
        raise table.error(row, column, "must be from {} to {} {}".format(*_RANGES[column]))
    return value


def _utc(text: str, name: str, line: int) -> datetime:
    try:
        moment = datetime.fromisoformat(re.sub(r" ?(UTC|Z)$", "Z", text.upper()))
    except ValueError:
        moment = None
    if not (moment and ":" in text and 1980 <= moment.year < 2200):
        raise FormatError(name, f"{text[:40]!r} is not a time like 2024-03-20 12:00", line)
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def _place_name(lat: float, lon: float) -> str:
    return f"{lat:.1f},{lon:.1f}"
