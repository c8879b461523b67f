"""Reads broadcast ephemerides from RINEX 2, 3 and 4 navigation files."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.constants import SECONDS_PER_DAY, SYSTEMS
from tecproc.core.timescales import (
    GPS_EPOCH,
    GPS_MINUS_BEIDOU_S,
    SECONDS_PER_WEEK,
    gps_seconds,
    to_gps_time,
)
from tecproc.formats.containers import Content
from tecproc.formats.damage import damage_notes
from tecproc.formats.fixed_columns import Lines
from tecproc.formats.orbit_epochs import NavigationHeader, parse_navigation_header

Records = NDArray[np.void]

# Where each quantity is: (line of the record, field of the line). Angles are in radians. In the
# ICD, `node` is Ω0, `perigee` is ω, and each `_rate` is a dotted symbol.
_KEPLER_FIELDS = {
    "a_rate": (1, 0), "crs": (1, 1), "delta_n": (1, 2), "m0": (1, 3),
    "cuc": (2, 0), "e": (2, 1), "cus": (2, 2), "sqrt_a": (2, 3),
    "toe_of_week_s": (3, 0), "cic": (3, 1), "node": (3, 2), "cis": (3, 3),
    "i0": (4, 0), "crc": (4, 1), "perigee": (4, 2), "node_rate": (4, 3),
    "i_rate": (5, 0), "n_rate": (5, 1),
}  # fmt: skip
_GLONASS_FIELDS = {
    "x": (1, 0), "vx": (1, 1), "ax": (1, 2),
    "y": (2, 0), "vy": (2, 1), "ay": (2, 2),
    "z": (3, 0), "vz": (3, 1), "az": (3, 2),
}  # fmt: skip
_FIELD_WIDTH = 19

# `time_s` is the orbit's reference time in GPS seconds. Lengths are in metres.
_COMMON: list[tuple[str, Any]] = [("sv", "U3"), ("time_s", float), ("healthy", bool)]
KEPLER = np.dtype(_COMMON + [(name, float) for name in _KEPLER_FIELDS], align=True)
GLONASS = np.dtype(_COMMON + [(name, float) for name in (*_GLONASS_FIELDS, "channel")], align=True)

# RINEX 4 message kinds. The modern ones add two rates, and move the health field.
_LEGACY_KINDS = (b"LNAV", b"INAV", b"FNAV", b"D1", b"D2", b"FDMA")
_MODERN_HEALTH_LINE = {b"GCNAV": 6, b"GCNV2": 6, b"JCNAV": 6, b"JCNV2": 6}
_MODERN_HEALTH_LINE |= {b"CCNV1": 8, b"CCNV2": 8, b"CCNV3": 7}
_LEGACY, _UNKNOWN = 0, -1
# A QZSS satellite sends either L1C/A or L1C/B, and always flags the other.
QZSS_HEALTH_MASK = 0b101110
# The satellites that are not geostationary are inclined by 35° to 66°.
_INCLINED_RAD = np.radians([35, 66])
_ANGLES = ("m0", "node", "perigee", "i0", "delta_n", "node_rate", "i_rate", "n_rate")


@dataclass(frozen=True)
class NavigationFile:
    """Ephemerides in the order of the file, as arrays of `KEPLER` and `GLONASS`."""

    kepler: Records
    glonass: Records
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Table:
    """Where some records are among the lines; every array has one item per record."""

    lines: Lines
    row: Ints
    n_lines: Ints
    indent: Ints
    system: Ints
    kind: Ints

    def __getitem__(self, keep: Bools) -> "_Table":
        arrays = (self.row, self.n_lines, self.indent, self.system, self.kind)
        return _Table(self.lines, *(array[keep] for array in arrays))

    def of(self, systems: str) -> Bools:
        return np.isin(self.system, list(systems.encode()), kind="sort")

    def field(self, line: Ints | int, place: int) -> Floats:
        present = line < self.n_lines
        column = self.indent + place * _FIELD_WIDTH
        values = self.lines.numbers(self.row + line * present, column, _FIELD_WIDTH)
        return np.where(present, values, np.nan)

    def runs_past(self, n_lines: int) -> Bools:
        """Whether numbers follow a record's last line: then one is doubled, or one is lost."""
        return np.isfinite(self.field(n_lines, 0))


def parse_navigation(content: Content) -> NavigationFile:
    """Read every GPS, GLONASS, Galileo, BeiDou and QZSS ephemeris. A bad one becomes a note."""
    header = parse_navigation_header(content)
    table = _find_records(Lines(content.data, header.body_offset), header)
    known = table.kind != _UNKNOWN
    in_kepler, in_glonass = known & table.of("GECJ"), known & table.of("R")
    with np.errstate(over="ignore", invalid="ignore"):
        kepler, kepler_ok = _kepler_records(table[in_kepler], header)
        glonass, glonass_ok = _glonass_records(table[in_glonass], header)
    bad = ~table.of(SYSTEMS + "SI>")
    bad[in_kepler], bad[in_glonass] = ~kepler_ok, ~glonass_ok
    kepler = kepler.compress(kepler_ok)
    problems = [*header.notes, *_rejections(content.name, table.lines.line_numbers[table.row[bad]])]
    if converted := _convert_semicircles(kepler):
        problems.append(
            f"{content.name}: the orbits of {converted} have their angles in semicircles; "
            "they were converted to radians"
        )
    if not (kepler_ok.any() or glonass_ok.any()):
        problems.append(f"{content.name}: holds no usable ephemeris")
    return NavigationFile(kepler, glonass[glonass_ok], tuple(problems))


def _find_records(lines: Lines, header: NavigationHeader) -> _Table:
    """A record runs from one unindented line to the next, however many lines that is."""
    first, in_header = lines.characters(0), _later_headers(lines)
    row = np.flatnonzero((first > ord(" ")) | (lines.characters(1) > ord(" ")) | in_header)
    lettered = (first[row] > ord("9")) | (header.major_version > 2)
    system = np.where(lettered, first[row], ord(header.default_system))
    kind = np.full(row.size, _LEGACY)
    for index in np.flatnonzero(system[:-1] == ord(">")):
        kind[index + 1] = _message_kind(lines.text(row[index]))
    table = _Table(lines, row, np.diff(row, append=len(lines)), 3 + lettered, system, kind)
    return table[~in_header[row]]


def _later_headers(lines: Lines) -> Bools:
    """The lines of the headers that lie among the records when files were joined end to end."""
    inside, start = np.zeros(len(lines), dtype=bool), None
    for row in np.flatnonzero(np.isin(lines.characters(60), [ord("R"), ord("E")])).tolist():
        label = lines.text(row)[60:]
        if label.startswith(b"RINEX VERSION"):
            start = row
        elif label.startswith(b"END OF HEADER") and start is not None:
            inside[start : row + 1], start = True, None
    return inside


def _message_kind(line: bytes) -> int:
    """`_LEGACY`, `_UNKNOWN`, or for a modern message the line that holds its health."""
    kind = line[10:14].strip()
    if line[2:5] != b"EPH":
        return _UNKNOWN
    return _LEGACY if kind in _LEGACY_KINDS else _MODERN_HEALTH_LINE.get(line[6:7] + kind, _UNKNOWN)


def _start_records(table: _Table, header: NavigationHeader, dtype: np.dtype[np.void]) -> Records:
    """Records with the satellite and the epoch as written; a NaN time if either is unreadable."""
    records = np.zeros(table.row.size, dtype)
    prn = table.lines.numbers(table.row, table.indent - 3, 2)
    named = (prn >= 1) & (prn < 100) & (prn == np.floor(prn))
    codes = np.stack([table.system, ord("0") + prn // 10, ord("0") + prn % 10], axis=1)
    records["sv"][named] = codes[named].astype(np.uint32).view("U3")[:, 0]
    widths = (5, 3, 3, 3, 3, 3) if header.major_version > 2 else (3, 3, 3, 3, 3, 5)
    parts = [
        table.lines.numbers(table.row, table.indent - 1 + sum(widths[:index]), width)
        for index, width in enumerate(widths)
    ]
    records["time_s"] = np.where(named, _calendar_seconds(np.stack(parts, axis=1)), np.nan)
    return records


def _calendar_seconds(parts: Floats) -> Floats:
    """Seconds since the GPS epoch for rows of year, month, day, hour, minute and second."""
    parts[:, 0] += np.select([parts[:, 0] < 80, parts[:, 0] < 100], [2000, 1900])
    lowest, highest = (1980, 1, 1, 0, 0, 0), (2200, 12, 31, 24, 59, 60)
    valid = np.asarray(((parts >= lowest) & (parts <= highest)).all(axis=1))
    year, month, day, hour, minute, second = np.where(valid[:, None], parts, lowest).T
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    seconds = gps_seconds(months) + (day - 1) * SECONDS_PER_DAY + hour * 3600 + minute * 60 + second
    return np.where(valid, seconds, np.nan)


def _kepler_records(table: _Table, header: NavigationHeader) -> tuple[Records, Bools]:
    records = _start_records(table, header, KEPLER)
    for name, (line, place) in _KEPLER_FIELDS.items():
        records[name] = table.field(line, place)
    legacy, beidou = table.kind == _LEGACY, table.of("C")
    records["a_rate"][legacy] = records["n_rate"][legacy] = 0
    # Modern GPS and QZSS messages hold the time of prediction there; their toe is the epoch.
    at_epoch = ~legacy & ~beidou
    records["toe_of_week_s"][at_epoch] = records["time_s"][at_epoch] % SECONDS_PER_WEEK
    # The week comes from the epoch: writers disagree on the week field's origin and rollover.
    half_week = SECONDS_PER_WEEK / 2
    lead_s = (records["toe_of_week_s"] - records["time_s"] + half_week) % SECONDS_PER_WEEK
    lead_s -= half_week
    records["time_s"] += lead_s + beidou * GPS_MINUS_BEIDOU_S
    health = np.nan_to_num(table.field(np.where(legacy, 6, table.kind), 1)).astype(np.int64)
    records["healthy"] = np.where(legacy & table.of("J"), health & QZSS_HEALTH_MASK, health) == 0
    sound = plausible_kepler(records) & (np.abs(lead_s) <= 6 * 3600)
    return records, sound & ~(legacy & table.runs_past(8))


def _convert_semicircles(records: Records) -> str:
    """Converts angles that were left in the unit of the broadcast. Returns their satellites.

    The inclination shows it. A geostationary one does not, so it follows most of its system.
    """
    low, high = _INCLINED_RAD
    wrong = (records["i0"] > low / np.pi) & (records["i0"] < high / np.pi)
    inclined, system = records["i0"] > low / np.pi, records["sv"].astype("U1")
    for letter in np.unique(system[wrong]):
        own = system == letter
        if 2 * wrong[own].sum() > inclined[own].sum():
            wrong |= own & ~inclined
    for name in _ANGLES:
        records[name][wrong] *= np.pi
    return " ".join(np.unique(records["sv"][wrong]))


def plausible_kepler(records: Records) -> Bools:
    """Bounds far wider than any navigation satellite needs. A missing field fails them."""
    limits = {
        ("m0", "node", "perigee", "i0"): 7.0,
        ("cuc", "cus", "cic", "cis"): 1e-2,
        ("crs", "crc", "a_rate"): 1e5,
        ("delta_n", "node_rate", "i_rate", "n_rate"): 1e-5,
    }
    checks = [np.abs(records[name]) < limit for names, limit in limits.items() for name in names]
    checks += [records["e"] >= 0, records["e"] < 0.5, np.abs(records["sqrt_a"] - 5750) < 1250]
    return np.asarray(np.all(checks, axis=0))


def _glonass_records(table: _Table, header: NavigationHeader) -> tuple[Records, Bools]:
    records = _start_records(table, header, GLONASS)
    dated = np.isfinite(records["time_s"])
    utc = GPS_EPOCH + np.rint(records["time_s"][dated]).astype("timedelta64[s]")
    records["time_s"][dated] = gps_seconds(to_gps_time(utc, "UTC"))
    for name, (line, place) in _GLONASS_FIELDS.items():
        records[name] = table.field(line, place) * 1000
    records["healthy"] = np.nan_to_num(table.field(1, 3)) == 0
    channel = table.field(2, 3)
    channel[channel > 128] -= 256  # Some receivers write the byte unsigned.
    records["channel"] = np.where(np.isin(channel, np.arange(-7, 25)), channel, np.nan)
    return records, dated & plausible_glonass(records) & ~table.runs_past(5)


def plausible_glonass(records: Records) -> Bools:
    """Bounds far wider than the constellation's orbits need. A missing field fails them."""
    radius, speed, acceleration = (
        np.sqrt(sum(records[prefix + axis] ** 2 for axis in "xyz")) for prefix in ("", "v", "a")
    )
    return np.asarray((np.abs(radius - 25.5e6) < 2e6) & (speed < 6000) & (acceleration < 1e-2))


def _rejections(name: str, line_numbers: Ints) -> list[str]:
    problem = "record rejected: its satellite, epoch or orbit is missing or impossible"
    return damage_notes(
        line_numbers.tolist(), lambda n: f"{name}, line {n}: {problem}", f"{name}: "
    )
