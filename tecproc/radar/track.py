"""A target's track, from CSV as spreadsheets save it, and its passes."""

from dataclasses import dataclass

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints, Strings, Times
from tecproc.core.errors import FormatError
from tecproc.formats import samples
from tecproc.formats.samples import ANGLE_HEADINGS, DEGREES, TIME_HEADINGS

ECEF, GEODETIC, ANGLES = ("x", "y", "z"), ("lat", "lon", "height"), ("azimuth", "elevation")

_LENGTHS = {axis: f"(ecef )?{axis}" for axis in ECEF} | {"height": "(height|alt(itude)?)"}
_OTHERS = {
    "target": "(target|object|pass)( id| name)?",
    "lat": f"lat(itude)?{DEGREES}",
    "lon": f"lon(g|gitude)?{DEGREES}",
    **ANGLE_HEADINGS,
    **{name: f"{words}( m)?" for name, words in _LENGTHS.items()},
    **{f"{name}_km": f"{words} km" for name, words in _LENGTHS.items()},
    "range": "range m",
    "range_km": "range km",
    "range_rate": "range ?rate (m s|mps)",
    "range_rate_km": "range ?rate km s",
    "doppler": "doppler( shift)? hz",
    "range without unit": "range",
    "range rate without unit": "range ?rate",
    "doppler without unit": "doppler( shift)?",
}
_NEEDS = "time_utc or time_gps, with x,y,z or lat,lon,height or azimuth,elevation"
# Beyond escape speed: the next sample is of another target.
_FASTEST_M_S = 20e3
# Allows for noise in the positions of closely spaced samples.
_JITTER_M = 5e3


@dataclass(frozen=True)
class Track:
    """Rows in the file's order. `values` are in metres, seconds, degrees and hertz, or NaN."""

    name: str
    line: Ints
    time_gps: Times
    target: Strings
    values: dict[str, Floats]

    def has(self, *columns: str) -> bool:
        return all(column in self.values for column in columns)


def parse_track(raw: bytes, name: str) -> Track:
    """The track in a CSV file. Raises FormatError, naming the line and the value."""
    table = samples.parse_samples(raw, name, _OTHERS, _NEEDS)
    columns = list(table.rows[0].cells)
    values: dict[str, Floats] = {}
    for column in (c for c in columns if c not in (*TIME_HEADINGS, "target")):
        if column.endswith("without unit"):
            advice = "name it range_m, range_km, range_rate_m_s, range_rate_km_s or doppler_hz"
            raise FormatError(name, f"has a column of {column}; {advice}")
        if (quantity := column.removesuffix("_km")) in values:
            raise FormatError(name, f"has {quantity} in both metres and kilometres; keep one")
        values[quantity] = samples.numbers(table, column) * (1 if quantity == column else 1000)
    track = Track(
        name,
        np.array([row.line for row in table.rows]),
        samples.gps_times(table),
        np.array([row.cells.get("target", "")[:200] for row in table.rows]),
        values,
    )
    if not any(track.has(*layout) for layout in (ECEF, GEODETIC, ANGLES)):
        raise FormatError(name, f"needs the headings {_NEEDS}")
    if not (track.has(*ECEF) or track.has(*GEODETIC)):
        samples.require_degrees(name, values["azimuth"], values["elevation"])
    return track


@dataclass(frozen=True)
class Passes:
    """A track's division into passes of a target over the radar.

    `order` sorts the track's rows by target and time; the other arrays are in that order.
    """

    order: Ints
    seconds: Floats
    starts: Bools

    @property
    def number(self) -> Ints:
        """Each row's pass, counted from 1."""
        return np.cumsum(self.starts.astype(np.int64))[np.argsort(self.order)]

    def rate(self, values: Floats) -> Floats:
        """The rate of change per second, by second-order differences within a pass.

        No difference spans a missing value. A lone sample gets NaN.
        """
        ordered, rates = values[self.order], np.full(values.size, np.nan)
        known = np.isfinite(ordered)
        breaks = np.flatnonzero(self.starts[1:] | (known[1:] != known[:-1])) + 1
        for segment in np.split(np.arange(values.size), breaks):
            if segment.size > 1 and known[segment[0]]:
                rates[self.order[segment]] = np.gradient(
                    ordered[segment], self.seconds[segment], edge_order=2 if segment.size > 2 else 1
                )
        return rates


def find_passes(track: Track, ecef_m: Floats, max_gap_s: float) -> Passes:
    """Splits the track at each gap, change of target name and jump of position."""
    order = np.lexsort((track.time_gps, track.target))
    seconds = (track.time_gps[order] - track.time_gps.min()) / np.timedelta64(1, "s")
    step_s, other = np.diff(seconds), track.target[order][1:] != track.target[order][:-1]
    for row in np.flatnonzero((step_s == 0) & ~other)[:1]:
        first, second = track.line[order[row : row + 2]]
        problem = (
            f"has the same time as line {first}; keep the fractions of seconds, "
            "or tell targets apart in a column named target"
        )
        raise FormatError(track.name, problem, int(second))
    moved_m = np.linalg.norm(np.diff(ecef_m[order], axis=0), axis=1)
    ends = other | (step_s > max_gap_s) | (moved_m > _FASTEST_M_S * step_s + _JITTER_M)
    return Passes(order, seconds, np.concatenate([[True], ends]))
