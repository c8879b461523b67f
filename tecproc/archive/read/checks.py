"""Quality checks of a published day. docs/operations.md lists them.

What a day shows by itself is stored with it. What compares it with earlier days is derived on
reading, so that the order in which days were published does not matter.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from tecproc.archive import schema
from tecproc.archive.records import UNREACHABLE, Table
from tecproc.archive.snapshot import Snapshot
from tecproc.core.arrays import Ints
from tecproc.core.caveats import listed
from tecproc.settings import MIN_STATION_SHARE

USUAL_DAYS = 14
_MOST_NEGATIVE_SHARE = 0.05
# A jump must pass both: a small network's errors are large, and a large one's too small.
_JUMP_NS, _JUMP_SIGMAS = 2.0, 5.0
_MAPS_PER_READ, _DAYS_PER_READ = 12, 256
# Chosen: a figure is poor above both this many TECU, and a multiple of the other stations' median.
_POOR_TECU = {"code_noise_tecu": ("code noise", 15.0), "arc_offset_rms_tecu": ("arc offsets", 5.0)}
_POOR_RATIO = 3.0
# Notes that find no fault with a station's data. Any other tells of a repair or a loss.
_ROUTINE_NOTE = re.compile(
    "left out, (no orbit|unknown GLONASS channel)|lacks code and phase on two frequencies"
    "|the position is the given one|epochs in more than one file|other files cover the day better"
    "|s grid only every|is not tracked|its orbits are wrong|ignored, loss-of-lock flags"
    # A change of receiver, after which each period has its own DCBs.
    "|^the receiver has new DCBs from|^receiver DCB of .* by period"
    # One satellite's ranges point to its orbit, and many a sound receiver has a few odd values.
    r"|for a time, ranges disagree with the orbit: \w+$|^left out, .*: \d\d? (value|code|ray)s? of"
)


def own_flags(status: Table, has_map_value: bool) -> list[str]:
    """The flags to store with a day: those that depend on no other day, and on no setting."""
    empty = [] if has_map_value else ["the maps hold no value"]
    return [*_unreachable_stations(status), *_negative_tec(status), *empty]


def day_flags(snapshot: Snapshot, day: int, min_station_share: float) -> list[str]:
    """Why a published day's data deserve a look."""
    contents = snapshot.record(day, "contents")
    if (own := contents.get("flags")) is None:
        own = own_flags(snapshot.record(day, "status"), _has_map_value(snapshot, day))
    return [*own, *next(_derived_flags(snapshot, np.array([day]), {day: min_station_share}))]


def lost_stations(contents: Mapping[str, Any]) -> list[str]:
    """The flag of a day that replaced one with other stations. It finds no fault with the data."""
    lost = contents.get("lost_stations")
    return [f"stations lost since the day was last published: {listed(lost)}"] if lost else []


def flags_of_days(snapshot: Snapshot, days: Ints) -> Iterator[list[str]]:
    """All flags of each published day, read in batches so that years take seconds.

    Release 0.1.0 stored no flags. Its days are checked here, except for their maps.
    """
    for first in range(0, days.size, _DAYS_PER_READ):
        some = days[first : first + _DAYS_PER_READ]
        contents = dict(_documents(snapshot, some, "contents"))
        unchecked = some[["flags" not in own for own in contents.values()]]
        for day, status in _documents(snapshot, unchecked, "status"):
            contents[day]["flags"] = own_flags(status, has_map_value=True)
        shares = {n: own.get("min_station_share", MIN_STATION_SHARE) for n, own in contents.items()}
        derived = _derived_flags(snapshot, some, shares)
        for own, others in zip(contents.values(), derived, strict=True):
            yield lost_stations(own) + own["flags"] + others


def fixed_shares(snapshot: Snapshot, days: Ints) -> Iterator[float]:
    """Each published day's share of rays with fixed ambiguities. Older releases fixed none."""
    for first in range(0, days.size, _DAYS_PER_READ):
        for _, contents in _documents(snapshot, days[first : first + _DAYS_PER_READ], "contents"):
            yield contents.get("fixed_share", 0.0)


def station_faults(status: Table) -> dict[str, list[str]]:
    """What is wrong with each station at fault: its skip, its repairs, or its poor figures."""
    faults: dict[str, list[str]] = {name: [] for name in status["station"]}
    for name, state, reason, notes in zip(
        *(status[key] for key in ("station", "state", "reason", "notes")), strict=True
    ):
        if state == "skipped":
            faults[name].append(f"skipped: {reason}")
        elif state == "ok":
            faults[name] += [note for note in notes if not _ROUTINE_NOTE.search(note)]
    for name, fault in _poor_figures(status):
        faults[name].append(fault)
    return {name: found for name, found in faults.items() if found}


def _poor_figures(status: Table) -> Iterator[tuple[str, str]]:
    for name, share in _negative_shares(status).items():
        yield name, f"negative slant TEC in {share:.0%} of rays"
    for column, (label, least_tecu) in _POOR_TECU.items():
        figures = pd.Series(np.array(status[column], float), index=status["station"]).dropna()
        for station, tecu in figures[figures > least_tecu].items():
            if tecu > _POOR_RATIO * (usual := figures.drop(station).median()):
                yield str(station), f"{label} of {tecu:.1f} TECU, where others have {usual:.1f}"


def _unreachable_stations(status: Table) -> Iterator[str]:
    reasons = zip(status["station"], status["reason"], strict=True)
    if names := [name for name, reason in reasons if reason.startswith(UNREACHABLE)]:
        yield f"stations out of reach: {listed(names)}"


def _derived_flags(
    snapshot: Snapshot, days: Ints, min_shares: Mapping[int, float]
) -> Iterator[list[str]]:
    recent = np.intersect1d(days[:, None] - np.arange(USUAL_DAYS + 1), snapshot.days)
    used = _station_counts(snapshot, recent, "used_stations")
    wanted = _station_counts(snapshot, days, "listed_stations")
    dcbs = dict(_documents(snapshot, np.intersect1d([days - 1, days], recent), "satellite_dcb"))
    for day in days.tolist():
        before = [used[n] for n in range(day - USUAL_DAYS, day) if used.get(n)]
        usual = int(median(before)) if before else 0
        few = _few_stations(used[day], wanted[day], usual, min_shares[day])
        yield [*few, *_dcb_jumps(dcbs[day], dcbs.get(day - 1))]


def _documents(snapshot: Snapshot, days: Ints, name: str) -> Iterator[tuple[int, Any]]:
    texts = snapshot.read("records", days, schema.RECORDS.index(name)).tolist() if days.size else []
    return zip(days.tolist(), map(json.loads, texts), strict=True)


def _station_counts(snapshot: Snapshot, days: Ints, kind: str) -> dict[int, int]:
    bits = snapshot.read("index/members", days, schema.MEMBERS.index(kind))
    return dict(zip(days.tolist(), np.bitwise_count(bits).sum(axis=1).tolist(), strict=True))


def _few_stations(used: int, wanted: int, usual: int, min_share: float) -> Iterator[str]:
    for expected, which in ((wanted, "asked for or found"), (usual, "that recent days had")):
        if expected and used / expected < min_share:
            yield f"few stations: {used} of the {expected} {which}, under {min_share:.0%}"
            return


def _negative_tec(status: Table) -> Iterator[str]:
    if bad := [f"{name} {share:.0%}" for name, share in _negative_shares(status).items()]:
        yield f"negative slant TEC: {listed(bad)} of rays"


def _negative_shares(status: Table) -> dict[str, float]:
    shares = zip(status["station"], status["negative_share"], strict=True)
    return {name: share for name, share in shares if (share or 0) > _MOST_NEGATIVE_SHARE}


def _has_map_value(snapshot: Snapshot, day: int) -> bool:
    first_row, n_rows, first_column, n_columns = snapshot.record(day, "contents")["window"]
    rows = slice(first_row, first_row + n_rows)
    _, n_maps, _, around = snapshot.array("maps/vtec").shape
    # The second part lies past the date line.
    end = first_column + n_columns
    parts = slice(first_column, min(end, around)), slice(0, max(end - around, 0))
    for first in range(0, n_maps, _MAPS_PER_READ):
        maps = slice(first, first + _MAPS_PER_READ)
        if any(
            np.isfinite(snapshot.read("maps/vtec", day, maps, rows, part)).any() for part in parts
        ):
            return True
    return False


def _dcb_jumps(today: Table, yesterday: Table | None) -> Iterator[str]:
    now, then = _dcbs(today), _dcbs(yesterday) if yesterday else {}
    changes_ns: dict[str, dict[str, float]] = defaultdict(dict)
    for sv, pair in now.keys() & then.keys():
        changes_ns[pair][sv] = now[sv, pair][0] - then[sv, pair][0]
    jumps = []
    for pair, by_sv in changes_ns.items():
        # Each day has its own datum, which moves all the satellites of a pair alike.
        datum_ns = median(by_sv.values())
        for sv, change_ns in by_sv.items():
            sigma_ns = math.hypot(now[sv, pair][1], then[sv, pair][1])
            if abs(jump_ns := change_ns - datum_ns) > max(_JUMP_NS, _JUMP_SIGMAS * sigma_ns):
                jumps.append(f"{sv} {jump_ns:+.1f} ns")
    if jumps:
        yield f"satellite DCBs jumped since the day before: {listed(sorted(jumps))}"


def _dcbs(table: Table) -> dict[tuple[str, str], tuple[float, float]]:
    """Each DCB and its standard error in ns, by satellite and pair."""
    rows = zip(*(table[key] for key in ("sv", "pair", "dcb_ns", "sigma_ns")), strict=True)
    return {(sv, pair): (ns, sigma or 0.0) for sv, pair, ns, sigma in rows if ns is not None}
