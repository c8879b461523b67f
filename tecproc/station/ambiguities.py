"""Levels for phase alone: from a network's archive, or from a table of ambiguities."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from tecproc.constants import carrier_hz, tecu_per_ns
from tecproc.errors import FormatError, UnusableDataError
from tecproc.formats.spreadsheet import MAX_TABLE_BYTES, Row, Table, parse_table
from tecproc.network.solution import StationSolution
from tecproc.satellites import SV_NAMES
from tecproc.slant.rays import StationRays
from tecproc.sources.files import file_name, read_start

_HEADINGS = {
    "sv": "sv|sat|satellite",
    "start": "start|from",
    "end": "end|to",
    "n1": "n1( cycles)?",
    "n2": "n2( cycles)?",
}
_TIME = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ]+(\d\d?):(\d\d)(?::(\d\d)(?:\.0*)?)?")
_SAME_EPOCH = np.timedelta64(50, "ms")
# An ambiguity is wrong if it is this far from what the code says.
_WORST_SIGMAS, _WORST_TECU = 5.0, 5.0


def read_ambiguities(location: str) -> pd.DataFrame:
    """`sv` (slot), `start`, `end`, `n1` and `n2`, by satellite and time."""
    raw = read_start(location, MAX_TABLE_BYTES + 1)
    table = parse_table(raw, file_name(location), _HEADINGS, [tuple(_HEADINGS)])
    if not table.rows:
        raise FormatError(table.name, "has headings but no ambiguities")
    spans = pd.DataFrame([_span(table, row) for row in table.rows], columns=[*_HEADINGS, "line"])
    spans = spans.drop_duplicates(list(_HEADINGS)).sort_values(["sv", "start"])
    if (overlaps := spans["start"] < spans.groupby("sv")["end"].shift()).any():
        line = int(spans.loc[overlaps, "line"].iloc[0])
        raise FormatError(table.name, "overlaps another span of the same satellite", line)
    return spans


def from_table(rays: StationRays, own: StationSolution, spans: pd.DataFrame) -> StationSolution:
    """Offsets are NaN for arcs that the table lacks, or that contradict the station's code."""
    samples = _samples(rays).sort_values("time")
    spans = spans.astype({"sv": samples["sv"].dtype, "start": samples["time"].dtype})
    found = pd.merge_asof(
        samples, spans.sort_values("start"), left_on="time", right_on="start", by="sv"
    )
    # Later slips are mended in `tec_levelled`, so a span's first sample sets the level.
    found = found[found["time"] <= found["end"]].drop_duplicates(["arc", "line"])
    arcs = rays.arcs.iloc[found["arc"]]
    per_cycle = np.reshape([*map(_tecu_per_cycle, arcs["pair"], arcs["tecu_per_ns"])], (-1, 2))
    stec = found["tec_phase"] - found["n1"] * per_cycle[:, 0] + found["n2"] * per_cycle[:, 1]
    by_arc = (stec - found["tec_levelled"]).groupby(found["arc"]).median()
    offset = by_arc.reindex(range(len(rays.arcs))).to_numpy(float)
    misfit = np.abs(offset - own.offset_tecu)
    if not (agrees := misfit < _WORST_TECU + _WORST_SIGMAS * own.sigma_tecu).any():
        cause = "contradict the code" if len(found) else "cover no arc"
        raise UnusableDataError(f"the ambiguities {cause}; check their times, signs and units")
    # The table states no errors, and can be checked no better than the code allows.
    sigma = np.hypot(own.sigma_tecu, misfit)
    return replace(own, offset_tecu=np.where(agrees, offset, np.nan), sigma_tecu=sigma)


def from_archive(
    rays: StationRays, own: StationSolution, url: str, version: str, station: str, day: date
) -> StationSolution:
    """Offsets are NaN for arcs that share no epoch with the station's published rays."""
    from tecproc.archive.reader import open_archive

    published = open_archive(url, version).rays(day, day, stations=station).dropna(subset="stec")
    samples = _samples(rays).sort_values("time")
    published = published[["time", "sv", "stec", "stec_sigma"]].assign(
        sv=pd.Index(SV_NAMES).get_indexer(pd.Index(published["sv"].astype(str)))
    )
    found = pd.merge_asof(
        published.astype(samples.dtypes[["time", "sv"]].to_dict()).sort_values("time"),
        samples,
        on="time",
        by="sv",
        direction="nearest",
        tolerance=pd.Timedelta(_SAME_EPOCH),
    ).dropna(subset="arc")
    if found.empty:
        raise UnusableDataError(f"the archive has no ray of {station} at these files' epochs")
    arcs = found.assign(offset=found["stec"] - found["tec_levelled"]).groupby("arc")
    # The archive may have split an arc that is whole here.
    sigma = (arcs["stec_sigma"].min() ** 2 + arcs["offset"].var(ddof=0)) ** 0.5
    offset_tecu, sigma_tecu = (
        values.reindex(range(len(rays.arcs))).to_numpy(float)
        for values in (arcs["offset"].median(), sigma)
    )
    return replace(own, offset_tecu=offset_tecu, sigma_tecu=sigma_tecu)


def _samples(rays: StationRays) -> pd.DataFrame:
    table = rays.rays[rays.rays["arc"] >= 0]
    return table[["sv", "arc", "tec_phase", "tec_levelled"]].assign(time=rays.time[table["epoch"]])


def _tecu_per_cycle(pair: str, own_tecu_per_ns: float) -> tuple[float, float]:
    first_hz, second_hz = (carrier_hz(pair[0], band, 0) for band in (pair[3], pair[7]))
    # A GLONASS channel scales both carriers alike, and TEC per ns by the square of that.
    channel_factor = (own_tecu_per_ns / tecu_per_ns(first_hz, second_hz)) ** 0.5
    tecu_hz = float(own_tecu_per_ns * 1e9 / channel_factor)
    return tecu_hz / first_hz, tecu_hz / second_hz


def _span(table: Table, row: Row) -> tuple[int, datetime, datetime, float, float, int]:
    text = row.cells["sv"].upper()
    if not (slots := np.flatnonzero(text[:1] + text[1:].strip().zfill(2) == SV_NAMES)).size:
        raise table.error(row, "sv", "must be a satellite, such as G07")
    start, end = _time(table, row, "start"), _time(table, row, "end")
    if end < start:
        raise table.error(row, "end", "is before the start")
    return int(slots[0]), start, end, table.number(row, "n1"), table.number(row, "n2"), row.line


def _time(table: Table, row: Row, column: str) -> datetime:
    if found := _TIME.fullmatch(row.cells[column]):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups())
        with suppress(ValueError):
            if 1980 <= year < 2200:
                return datetime(year, month, day, hour, minute, second)
    raise table.error(row, column, "must be GPS time, year first, as 2024-03-20 14:05:00")
