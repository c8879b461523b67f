"""Station positions that the user gives, in a CSV file or as a table in the settings."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import Any

from tecproc.core.errors import FormatError, TecprocError, UnusableDataError
from tecproc.core.geometry import Site, wrap_longitude
from tecproc.formats.spreadsheet import MAX_TABLE_BYTES, Row, Table, parse_table
from tecproc.sources.files import PinnedFile, file_name, read_head, read_start
from tecproc.sources.names import STATION_ID, long_station_name
from tecproc.sources.readers import peek

_ECEF, _GEODETIC = ("x", "y", "z"), ("lat", "lon", "height")
_METRES, _DEGREES = "( (m|metres|meters))?", "( (deg|degrees))?"
_HEADINGS = {
    "station": "(station|site|marker)( ?(id|code))?|id|code",
    "name": "((station|site|marker) ?)?name",
    **{axis: f"(ecef )?{axis}( ecef)?{_METRES}" for axis in _ECEF},
    "lat": f"lat(itude)?{_DEGREES}( n)?",
    "lon": f"(lon|long|lng|longitude){_DEGREES}( e)?",
    "height": f"(ellipsoidal )?(h|height|alt|altitude|elevation){_METRES}",
}
_LAYOUTS: list[Sequence[str]] = [("station", *_ECEF), ("station", *_GEODETIC)]
_NO_HEIGHT: list[Sequence[str]] = [("station", "lat", "lon")]
# Chosen: how many times nearer to the header a position must come when its angles are swapped.
_SWAP_RATIO = 10
_MOST_NAMES = 10
_ID_RULE = "must be an id of 4 or 9 letters and digits, such as BRUX, 0759 or BRUX00BEL"


def read_positions(location: str) -> dict[str, Site]:
    """Positions by id, in capitals. Raises FormatError, naming the line and the value."""
    table = _table(read_start(location, MAX_TABLE_BYTES + 1), file_name(location))
    sites: dict[str, Site] = {}
    for row in table.rows:
        if not STATION_ID.fullmatch(row.cells["station"].upper()):
            raise table.error(row, "station", _ID_RULE)
        try:
            _add(sites, row.cells["station"], _row_site(table, row))
        except ValueError as error:
            raise FormatError(table.name, str(error), row.line) from None
    if not sites:
        raise FormatError(table.name, "has headings but no positions")
    return sites


def positions_from_mapping(entries: Mapping[str, Any]) -> dict[str, Site]:
    """From `[x, y, z]`, or tables of x, y, z or of lat, lon, height. Raises ValueError."""
    sites: dict[str, Site] = {}
    for name, entry in entries.items():
        if not STATION_ID.fullmatch(name.strip().upper()):
            raise ValueError(f"{name!r} {_ID_RULE}")
        _add(sites, name.strip(), entry if isinstance(entry, Site) else _entry_site(name, entry))
    return sites


def ground_site(values: Sequence[Any], *, geodetic: bool | None = None) -> Site | None:
    """The site at lat, lon (degrees) and height (m), or at ECEF x, y, z (m).

    By default the size of the numbers tells which. None unless they are a place on the ground.
    """
    try:
        first, second, third = map(float, values)
    except (TypeError, ValueError):
        return None
    in_degrees = abs(first) <= 90 and abs(second) <= 360
    if not math.hypot(first, second, third) < 1e8 or (geodetic and not in_degrees):
        return None
    if in_degrees and geodetic is not False:
        site = Site(first, second if -180 <= second < 180 else float(wrap_longitude(second)), third)
    else:
        site = Site.from_ecef((first, second, third))
    return site if site.on_the_ground else None


def require_unswapped(given: Site, header_ecef_m: Sequence[float] | None) -> None:
    """Raises if the given position is near the header's only with its angles the other way."""
    if abs(given.lon_deg) > 90 or not (header := ground_site(header_ecef_m or (), geodetic=False)):
        return
    away_m = header.distance_m(given)
    swapped_m = header.distance_m(Site(given.lon_deg, given.lat_deg, given.height_m))
    if away_m > _SWAP_RATIO * max(swapped_m, 1000):
        raise UnusableDataError(
            f"the given latitude and longitude seem swapped: they are {given.lat_deg:.3f} and "
            f"{given.lon_deg:.3f}, and the header's {header.lat_deg:.3f} and {header.lon_deg:.3f}"
        )


def given_id(ids: Collection[str], station: str, long_name: str) -> str:
    """Which of the given `ids` means this station; empty if none does, or if that is in doubt.

    Nine characters go to the station of that `long_name`, whatever its id. A station whose files
    name no country takes the only id that begins with its own.
    """
    if exact := next((name for name in (long_name, station) if name in ids), ""):
        return exact
    alike = [name for name in ids if name[:4] == station]
    return alike[0] if len(alike) == 1 and long_name[6:] in ("", "XXX", "UNK") else ""


def station_positions(
    positions: Mapping[str, Site],
    stations: Mapping[str, Sequence[PinnedFile]],
    missing: Collection[str] = (),
) -> tuple[dict[str, Site], list[str]]:
    """The given positions by station, and a note on those that no station takes."""
    any_long = any(len(name) > 4 for name in positions)
    ids = {
        station: given_id(positions, station, _long_name(files, positions) if any_long else "")
        for station, files in stations.items()
    }
    unused = [name for name in positions.keys() - ids.values() if name[:4] not in missing]
    taken = {station: positions[name] for station, name in ids.items() if name}
    return taken, _unmatched_notes(sorted(unused))


def _long_name(files: Sequence[PinnedFile], wanted: Collection[str]) -> str:
    """The nine characters in a station's files; a `wanted` name if they differ among them."""
    first = ""
    for file in files:
        if (name := long_station_name(_marker_name(file), file.name)) in wanted:
            return name
        first = first or name
    return first


def _marker_name(file: PinnedFile) -> str:
    if file.marker is not None:
        return file.marker
    try:
        found = peek(read_head(file.location))
    except TecprocError:
        # The cause shows when the station is read.
        return ""
    return found[0].marker_name if found else ""


def _unmatched_notes(unused: Sequence[str]) -> list[str]:
    if not unused:
        return []
    names = " ".join(unused[:_MOST_NAMES]) + (" ..." if len(unused) > _MOST_NAMES else "")
    return [f"given positions that match no station of this day ({len(unused)}): {names}"]


def _table(raw: bytes, name: str) -> Table:
    """A column of names holds the ids only if no other does."""
    errors = []
    for layouts, ids in product((_LAYOUTS, _NO_HEIGHT), ("station", "name")):
        try:
            table = parse_table(raw, name, _HEADINGS | {"station": _HEADINGS[ids]}, layouts)
        except FormatError as error:
            if error.line is not None:
                raise
            errors.append(error)
            continue
        if layouts is _NO_HEIGHT:
            raise FormatError(name, "has no column of heights in metres; add one named height")
        return table
    raise errors[0]


def _row_site(table: Table, row: Row) -> Site:
    has_ecef = any(row.cells.get(axis) for axis in _ECEF)
    columns = _ECEF if has_ecef or "lat" not in row.cells else _GEODETIC
    return _site(row.cells["station"], columns, [table.number(row, column) for column in columns])


def _entry_site(name: str, entry: Any) -> Site:
    if isinstance(entry, list | tuple) and len(entry) == len(_ECEF):
        entry = dict(zip(_ECEF, entry, strict=True))
    for columns in (_ECEF, _GEODETIC):
        if isinstance(entry, Mapping) and set(entry) == set(columns):
            values = [entry[column] for column in columns]
            if all(isinstance(v, int | float) and not isinstance(v, bool) for v in values):
                return _site(name, columns, values)
    if isinstance(entry, Mapping) and set(entry) == {"lat", "lon"}:
        raise ValueError(f"{name} has no height; add one, in metres")
    raise ValueError(f"{name} must be [x, y, z] in metres, or {{lat = …, lon = …, height = …}}")


def _site(name: str, columns: Sequence[str], values: Sequence[float]) -> Site:
    geodetic = columns == _GEODETIC
    site = ground_site(values, geodetic=geodetic)
    if site is None or (geodetic and values[1] < -180):
        given = ", ".join(f"{c} = {v:.12g}" for c, v in zip(columns, values, strict=True))
        units = "Earth-centred metres" if columns == _ECEF else "degrees and metres"
        swapped = geodetic and abs(values[1]) <= 90 < abs(values[0])
        hint = "; are latitude and longitude swapped?" if swapped else ""
        raise ValueError(f"{name} at {given} is not a place on the ground, in {units}{hint}")
    return site


def _add(sites: dict[str, Site], name: str, site: Site) -> None:
    key = name.upper()
    if sites.setdefault(key, site) != site:
        raise ValueError(f"{key} has a second, different position; keep one")
