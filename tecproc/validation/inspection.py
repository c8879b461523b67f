"""What a file is, what it holds, and whether it can be used."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from tecproc.core.arrays import Times
from tecproc.core.errors import TecprocError, UnusableDataError
from tecproc.core.geometry import Site
from tecproc.formats.containers import Content
from tecproc.formats.detect import FileKind, file_kind
from tecproc.formats.observations import Observations
from tecproc.formats.orbit_epochs import orbit_epochs
from tecproc.formats.rtcm.navigation import ephemeris_times
from tecproc.formats.rtcm.recording import Recording
from tecproc.formats.rtcm.times import from_ms
from tecproc.orbits.orbits import parse_orbits
from tecproc.settings import Settings
from tecproc.slant.line_of_sight import header_site
from tecproc.slant.signals import choose_signals, is_needed, with_modern_names
from tecproc.sources.files import read_head, read_whole
from tecproc.sources.names import long_station_name, marker_notes, station_id
from tecproc.sources.positions import given_id, require_unswapped
from tecproc.sources.readers import observations_in
from tecproc.sources.rollover import rollovers_behind_name
from tecproc.sources.station_day import grid_notes

_TITLES = {
    FileKind.RTCM: "RTCM 3 stream",
    FileKind.SP3: "SP3 orbits",
    FileKind.IONEX: "IONEX maps",
    FileKind.BIAS_SINEX: "biases (Bias-SINEX)",
    FileKind.DCB: "biases (DCB)",
}
_NO_ORBIT = "it gives no orbit of GPS, GLONASS, Galileo, BeiDou or QZSS"


@dataclass
class Inspection:
    """Filled in as far as the file could be read. It is usable if there are no `problems`."""

    kind: str = FileKind.UNKNOWN
    facts: list[tuple[str, str]] = field(default_factory=list)
    # What was dropped or repaired.
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def inspect_file(location: str, settings: Settings) -> Inspection:
    """What the file is and holds, judged by the settings' positions, systems and interval."""
    found = Inspection()
    try:
        kind = file_kind(read_head(location).data)
        found.kind = _TITLES.get(kind, kind)
        if kind is FileKind.UNKNOWN:
            found.problems.append("it is not RINEX, RTCM 3, SP3, IONEX, Bias-SINEX or a DCB file")
        elif kind is FileKind.OBSERVATIONS:
            _observations(read_whole(location), settings, found)
        elif kind in (FileKind.NAVIGATION, FileKind.SP3):
            _orbits(read_whole(location), kind, found)
        elif kind is FileKind.RTCM:
            _stream(read_whole(location), settings, found)
        elif kind is FileKind.IONEX:
            _maps(read_whole(location), found)
        else:
            _biases(read_whole(location), found)
    except TecprocError as error:
        found.problems.append(str(error))
    return found


def _stream(content: Content, settings: Settings, found: Inspection) -> None:
    recording = Recording(content)
    counts = sorted(Counter(recording.numbers[recording.numbers > 0].tolist()).items())
    found.facts.append(("Messages", ", ".join(f"{number} ({count})" for number, count in counts)))
    if recording.has_observations or not recording.ephemerides:
        _observations(content, settings, found)
    if not recording.ephemerides:
        return
    orbits = parse_orbits([content])
    found.notes += [
        n for n in orbits.notes if n.removeprefix(f"{content.name}: ") not in found.notes
    ]
    if times_ms := sorted(time_ms for _, time_ms in ephemeris_times(recording)):
        span = _span(np.array([from_ms(times_ms[0]), from_ms(times_ms[-1])]), "GPS time")[1]
        found.facts += [("Ephemerides", _counts(orbits.satellites)), ("", span)]
    if not (recording.has_observations or orbits.satellites):
        found.problems.append(_NO_ORBIT)


def _observations(content: Content, settings: Settings, found: Inspection) -> None:
    obs = observations_in(content, lambda s, code: s in settings.systems and is_needed(s, code))
    station = station_id(obs.header.marker_name, content.name)
    source = f"marker name: {obs.header.marker_name or 'none'}"
    if obs.header.from_stream:
        source = "from the file's name"
    else:
        found.kind = f"observations (RINEX {obs.header.version:.2f})"
    found.notes += [*obs.notes, *marker_notes(obs.header.marker_name, content.name)]
    found.facts += [
        ("Station", f"{station} ({source})"),
        ("Receiver", obs.header.receiver_type or "not stated"),
        _span(obs.time, "GPS time"),
        _rate(obs.time),
    ]
    if obs.restarts:
        found.facts.append(("Restarts", str(len(obs.restarts))))
    long_name = long_station_name(obs.header.marker_name, content.name)
    _position(obs, settings.positions.get(given_id(settings.positions, station, long_name)), found)
    _signals(obs, settings.systems, found)
    if obs.time.size < 2:
        found.problems.append("fewer than two epochs")
    found.notes += grid_notes(obs.time, settings.interval_s)


def _position(obs: Observations, given: Site | None, found: Inspection) -> None:
    try:
        headers = (obs.header, *(header for _, header in obs.header_changes))
        site, *_ = (given or header_site(header) for header in headers)
        require_unswapped(site, obs.header.position_ecef_m)
    except UnusableDataError as error:
        found.problems.append(str(error))
        return
    place = f"lat {site.lat_deg:.5f}, lon {site.lon_deg:.5f}, height {site.height_m:.0f} m"
    found.facts.append(("Position", f"{place} ({'as given' if given else 'from the header'})"))


def _signals(obs: Observations, systems: str, found: Inspection) -> None:
    usable = False
    for system, codes in obs.header.codes.items():
        if system not in systems:
            status = "not used"
        elif system not in obs.systems:
            status = "no code or phase on a band that is used"
        elif pair := choose_signals(system, with_modern_names(system, obs.systems[system]).values):
            count, usable = np.unique(obs.systems[system].prn).size, True
            status = f"uses {'-'.join(pair.codes)} and {'-'.join(pair.phases)}; {count} satellites"
        else:
            status = "lacks code and phase on two frequencies"
        found.facts += [(f"System {system}", status), ("", f"listed: {' '.join(codes)}")]
    if not usable:
        found.problems.append(f"no system out of {systems} has code and phase on two frequencies")


def _orbits(content: Content, kind: FileKind, found: Inspection) -> None:
    orbits = parse_orbits([content])
    found.notes += orbits.notes
    if (epochs := orbit_epochs(content)).size:
        found.facts.append(_span(epochs, "as written"))
        found.facts += [_rate(epochs)] if kind is FileKind.SP3 else []
        if rollovers_behind_name(epochs[epochs.size // 2], content.name):
            found.problems.append("its dates are a GPS week rollover before the day in its name")
    found.facts.append(("Satellites", _counts(orbits.satellites)))
    if not orbits.satellites:
        found.problems.append(_NO_ORBIT)


def _maps(content: Content, found: Inspection) -> None:
    from tecproc.formats.products.ionex import parse_ionex  # It loads xarray, which takes a while.

    file = parse_ionex(content)
    time, lat, lon = (file.maps[axis].values for axis in ("time", "lat", "lon"))
    grid = f"lat {lat[0]:g} to {lat[-1]:g}, lon {lon[0]:g} to {lon[-1]:g}; {lat.size} by {lon.size}"
    pairs = " ".join(file.biases.pairs) or "none"
    found.facts += [_span(time, "UT"), _rate(time), ("Grid", grid), ("Bias pairs", pairs)]
    found.notes += file.notes


def _biases(content: Content, found: Inspection) -> None:
    from tecproc.formats.products.biases import parse_biases

    biases = parse_biases(content)
    found.notes += biases.notes
    if not (entries := biases.entries):
        found.problems.append("it holds no code biases")
        return
    found.facts += [
        _span(np.array(biases.span), "as written") if biases.span else ("Span", "not stated"),
        ("Satellites", _counts({e.owner for e in entries if not e.is_receiver})),
        ("Receivers", str(len({e.owner for e in entries if e.is_receiver}))),
        ("Bias pairs", " ".join(biases.pairs) or "none"),
    ]


def _span(time: Times, scale: str) -> tuple[str, str]:
    ends = (time[[0, -1]] + np.timedelta64(500, "ms")).astype("datetime64[s]")
    first, last = (str(end).replace("T", " ") for end in ends)
    return "Span", f"{first} to {last} ({scale})"


def _rate(time: Times) -> tuple[str, str]:
    if time.size < 2:
        return "Rate", "one epoch"
    steps_s = np.diff(time) / np.timedelta64(1, "s")
    usual_s = float(np.median(steps_s))
    gaps = np.count_nonzero(steps_s > 1.5 * usual_s)
    return "Rate", f"{round(usual_s, 3):g} s; {time.size} epochs; gaps: {gaps}"


def _counts(satellites: Iterable[str]) -> str:
    counts = Counter(name[0] for name in satellites)
    return ", ".join(f"{system} {count}" for system, count in sorted(counts.items())) or "none"
